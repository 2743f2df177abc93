"""The stationary autoregression."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import (
    Block,
    Component,
    Dynamic,
    Frame,
    State,
    Term,
    Values,
    is_on,
    whole_number,
)
from bayes_ssm.parameters.derived import Stretched
from bayes_ssm.parameters.parameter import CORRELATION, REAL, Details, Parameter, PriorLike, Role
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.polynomials import to_partials
from bayes_ssm.parameters.prior import Beta, HalfNormal, Normal, Uniform


def polynomial(component: Component, keyword: str, order: int, role: Role) -> list[Parameter]:
    """The coefficients of a lag polynomial: none, a scalar or a vector."""
    name = component.full_name(keyword)
    if order == 0:
        if getattr(component, keyword) is not None:
            raise ValueError(f"{name} was given, but its order is 0.")
        return []
    if order == 1:
        details: Details = {"default": Uniform(-1, 1), "bounds": CORRELATION}
        details["starts"] = (-0.5, 0.9)
    else:  # long lags are shrunk more, as they would be under a flat prior on the coefficients
        shapes = [(k + 2) / 2 for k in range(order)]
        details = {"default": tuple(Stretched(Beta(shape, shape)) for shape in shapes)}
        details |= {"dim": f"{name}_lag", "labels": tuple(range(1, order + 1))}
    details |= {"guess": 0.3 if role == "ar" else 0.1, "role": role}
    return [component.parameter(keyword, **details)]


def coefficients(values: Values, keyword: str) -> list[Scalar]:
    value = values.get(keyword, [])
    return value if isinstance(value, list) else [value]


def companion(
    first_row: Mapping[int, Scalar], size: int, top: int = 0
) -> dict[tuple[int, int], Scalar]:
    """The transition of a variable and its lags, which start at state `top`."""
    transition = {(top, top): 0.0} | {(top, j): value for j, value in first_row.items()}
    return transition | {(top + j, top + j - 1): 1.0 for j in range(1, size)}


@dataclass(frozen=True, repr=False)
class AR(Dynamic):
    """An autoregression of order `p`, about zero or about `mean` (True, a number or a prior).

    In `ScoreDriven`, `r` more lags of the score make it QARMA(p, r), with a vector `kappa`. In a
    scale, `leverage` (True, a number or a prior) lets falls raise it more than rises do.
    """

    p: int = 1
    mean: PriorLike = False
    _: KW_ONLY
    phi: PriorLike = None
    sigma: PriorLike = None
    kappa: PriorLike = None
    r: int = 0
    leverage: PriorLike = False

    default_name = "ar"
    keywords = ("mean", "phi", "sigma", "kappa", "leverage")

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.p, "The order of AR", 1)
        whole_number(self.r, "AR's r", 0)

    @property
    def size(self) -> int:
        return max(self.p, self.r + 1)

    @property
    def has_level(self) -> bool:
        return is_on(self.mean)

    def parameters(self, units: Units) -> list[Parameter]:
        phi = self.full_name("phi")

        def per_intercept(values: Values) -> Scalar:
            return 1 / (1 - sum(coefficients(values, phi)))

        def per_marginal_sd(values: Values) -> Scalar:
            return math.prod(1 - r * r for r in to_partials(coefficients(values, phi))) ** 0.5

        found = polynomial(self, "phi", self.p, "ar")
        if units.is_scale and self.p == 1:  # volatility persists
            persistent = Stretched(Beta(8, 1))
            found = [
                dataclasses.replace(found[0], default=persistent, guess=0.9, starts=(0.5, 0.99))
            ]
        if is_on(self.mean):
            found.append(self.mean_parameter("mean", units, factors={"conditional": per_intercept}))
        if units.gain is None:
            if self.r:
                raise ValueError("AR's r belongs to ScoreDriven. In StateSpace, use ARIMA.")
            return [
                *found,
                self.drive(units, units.reach, factors={"unconditional": per_marginal_sd}),
            ]
        return found + self._gains(units, units.gain)

    def _gains(self, units: Units, gain: float) -> list[Parameter]:
        signed, lags = Normal(0, gain), range(self.r + 1)
        details: Details = {
            "bounds": REAL,
            "guess": tuple(gain / 4 * (k == 0) for k in lags),
        }
        # A scale that fell after a large error would make the filter chaotic.
        details["default"] = (HalfNormal(gain) if units.is_scale else signed, *[signed] * self.r)
        if self.r:
            details |= {"dim": self.full_name("kappa_lag"), "labels": tuple(lags)}
        found = [self.drive(units, None, [1.0] * len(lags), **details)]
        if is_on(self.leverage):
            if not units.is_scale:
                raise ValueError("Leverage acts on volatility. Put this AR in `scale=`.")
            found.append(self.parameter("leverage", default=signed, guess=0.0, scale=gain / 10))
        return found

    def block(self, values: Values, frame: Frame) -> Block:
        phi = coefficients(values, "phi")
        if "kappa" in values:
            # State j holds what the past has already added to the value j steps ahead.
            gains = coefficients(values, "kappa") + [0.0] * self.size
            states = [State(Term(1.0), gains[0], leverage=values.get("leverage", 0.0))]
            states += [State(None, gain) for gain in gains[1 : self.size]]
            rows = {(j, 0): value for j, value in enumerate((phi + [0.0] * self.r)[: self.size])}
            rows |= {(j - 1, j): 1.0 for j in range(1, self.size)}
            return Block(states, rows, [Term(values["mean"])] if "mean" in values else [])
        constant = (1 - sum(phi)) * values["mean"] if "mean" in values else 0.0
        states = [State(Term(1.0), values["sigma"], constant)] + [State()] * (self.p - 1)
        return Block(states, companion(dict(enumerate(phi)), self.p))
