"""The stationary autoregression."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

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
from bayes_ssm.parameters.expression import Scalar
from bayes_ssm.parameters.parameter import CORRELATION, Given, Parameter
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.polynomials import to_partials
from bayes_ssm.parameters.prior import Beta, Uniform


def polynomial(component: Component, keyword: str, order: int, role: str) -> list[Parameter]:
    """The coefficients of a lag polynomial: none, a scalar or a vector."""
    name = component.full_name(keyword)
    if order == 0:
        if getattr(component, keyword) is not None:
            raise ValueError(f"{name} was given, but its order is 0.")
        return []
    if order == 1:
        details: dict[str, Any] = {"default": Uniform(-1, 1), "bounds": CORRELATION}
        details["starts"] = (-0.5, 0.9)
    else:  # long lags are shrunk more, as they would be under a flat prior on the coefficients
        shapes = [(k + 2) / 2 for k in range(order)]
        details = {"default": tuple(Stretched(Beta(shape, shape)) for shape in shapes)}
        details |= {"dim": f"{name}_lag", "labels": tuple(range(1, order + 1))}
    return [component.parameter(keyword, guess=0.3 if role == "ar" else 0.1, role=role, **details)]


def coefficients(values: Values, keyword: str) -> list[Scalar]:
    value = values.get(keyword, [])
    return value if isinstance(value, list) else [value]


def companion(
    first_row: dict[int, Scalar], size: int, top: int = 0
) -> dict[tuple[int, int], Scalar]:
    """The transition of a variable and its lags, which start at state `top`."""
    transition = {(top, top): 0.0} | {(top, j): value for j, value in first_row.items()}
    return transition | {(top + j, top + j - 1): 1.0 for j in range(1, size)}


@dataclass(frozen=True, repr=False)
class AR(Dynamic):
    """An autoregression of order `p`, about zero or about `mean` (True, a number or a prior)."""

    p: int = 1
    mean: Given = False
    _: KW_ONLY
    phi: Given = None
    sigma: Given = None

    default_name = "ar"
    keywords = ("mean", "phi", "sigma")

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.p, "The order of AR", 1)

    @property
    def size(self) -> int:
        return self.p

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
        if is_on(self.mean):
            found.append(self.mean_parameter("mean", units, factors={"conditional": per_intercept}))
        return [
            *found,
            self.scale("sigma", units.reach, factors={"unconditional": per_marginal_sd}),
        ]

    def block(self, values: Values, frame: Frame) -> Block:
        phi = coefficients(values, "phi")
        constant = (1 - sum(phi)) * values["mean"] if "mean" in values else 0.0
        states = [State(Term(1.0), values["sigma"], constant)] + [State()] * (self.p - 1)
        return Block(states, companion(dict(enumerate(phi)), self.p))
