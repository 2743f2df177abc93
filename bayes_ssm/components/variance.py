"""Variances that move, for the `variance=` of a family or a component in a `StateSpace`."""

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass

from bayes_ssm.components.autoregression import AR
from bayes_ssm.components.base import Block, Frame, Values, is_on, whole_number
from bayes_ssm.parameters.parameter import (
    CORRELATION,
    POSITIVE,
    REAL,
    UNIT,
    Parameter,
    PriorLike,
)
from bayes_ssm.parameters.piece import MovingVariance, Units
from bayes_ssm.parameters.prior import HalfNormal, Uniform

LEVERAGE = (-1.0, 2.0)  # all that a GARCH's can be


@dataclass(frozen=True, repr=False)
class LogVariance(AR):
    """The component that an `SV` stands for. It is reported, but is no part of the signal."""

    size_of_shocks: float = 1.0

    is_signal: bool = False  # as it is in the Gaussian model that its sampler works with

    has_level = False

    def parameters(self, units: Units) -> list[Parameter]:
        own = Units(
            2 * math.log(self.size_of_shocks), 0.5, 0.2, units.n, {}, slack=2.0, is_scale=True
        )
        return super().parameters(own)

    def block(self, values: Values, frame: Frame) -> Block:
        block = super().block(values, frame)
        if not self.is_signal:
            block.states[0] = block.states[0]._replace(loading=None, path=self.label)
        return block


@dataclass(frozen=True, repr=False, kw_only=True)
class SV(MovingVariance):
    """Stochastic volatility: the log variance is an AR(1) with this `mean`, `phi` and `sigma`.

    On normal noise, `leverage` (True, a number or a prior) is the correlation between the noise
    and the log variance's next shock.
    """

    mean: PriorLike = None
    phi: PriorLike = None
    sigma: PriorLike = None
    leverage: PriorLike = False

    keywords = ("mean", "phi", "sigma", "leverage")

    def component(self, owner: str, size: float) -> LogVariance:
        return LogVariance(
            1, self.mean, size_of_shocks=size, phi=self.phi, sigma=self.sigma, name=f"{owner}_sv"
        )

    def correlation(self, owner: str) -> list[Parameter]:
        if not is_on(self.leverage):
            return []
        name = f"{owner}_sv_leverage"
        return [Parameter(name, "leverage", self.leverage, Uniform(-1, 1), 0.0, CORRELATION)]


def too_persistent(prefix: str, has_leverage: bool) -> ValueError:
    more = ", with half of its leverage," * has_leverage
    return ValueError(f"The alpha and beta of {prefix}{more} should sum to less than one.")


def _check_coefficient(parameter: Parameter, alpha: Parameter) -> None:
    low, high = LEVERAGE if parameter.adds_to else UNIT
    if parameter.is_fixed:
        sizes = alpha.fixed_values if alpha.is_fixed else alpha.each(0.0)
        if any(x < -size for x, size in zip(parameter.fixed_values, sizes, strict=False)):
            raise ValueError(f"To fix {parameter.name} below zero, fix alpha at its size or more.")
    elif not parameter.is_borrowed and any(
        prior.support[0] > low or prior.support[1] < high for prior in parameter.priors
    ):
        raise ValueError(
            f"The prior on {parameter.name} should span ({low:g}, {high:g}), as a "
            f"{'Normal' if parameter.adds_to else 'Beta'} does."
        )


@dataclass(frozen=True, repr=False)
class GARCH(MovingVariance):
    """variance = `omega` + `alpha` (p lagged squared shocks) + `beta` (q lagged variances).

    The shocks are not observed, so the filter uses the expectations of their squares (Harvey, Ruiz
    and Sentana 1992). `naive=True` uses the squares of their expectations. The variance starts at
    its unconditional value, and the sum of `alpha` and `beta` is kept below one.

    `leverage` (True, a number or a prior) is added to `alpha` after a negative shock, as in
    Glosten, Jagannathan and Runkle (1993). Half of it counts in that sum, and it is at least minus
    `alpha`.

    With `exact=True`, a `StateSpace` samples the shocks, and so has the true model's posterior.
    """

    p: int = 1
    q: int = 1
    _: KW_ONLY
    omega: PriorLike = None
    alpha: PriorLike = None
    beta: PriorLike = None
    leverage: PriorLike = False
    naive: bool = False
    exact: bool = False

    keywords = ("omega", "alpha", "beta", "leverage")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.naive and self.exact:
            raise ValueError("naive chooses a filter, and with exact=True there is none. Give one.")
        whole_number(self.p, "The ARCH order p", 1)
        if whole_number(self.q, "The GARCH order q", 0) == 0 and self.beta is not None:
            raise ValueError("beta needs a lagged variance. Use GARCH(p, q) with q of 1 or more.")

    def prefix(self, owner: str) -> str:
        return f"{owner}_{type(self).__name__.lower()}"

    def parameters(self, owner: str, size: float) -> list[Parameter]:
        prefix, variance = self.prefix(owner), size * size
        guess = variance * (0.03 if self.q else 0.3)
        found = [
            Parameter(
                f"{prefix}_omega",
                "omega",
                self.omega,
                HalfNormal(variance),
                guess,
                POSITIVE,
                role="gain",
            )
        ]
        for keyword, order, share in (
            ("alpha", self.p, 0.1 if self.q else 0.15),
            ("leverage", self.p * is_on(self.leverage), 0.05),
            ("beta", self.q, 0.85),
        ):
            if order:
                name, given = f"{prefix}_{keyword}", getattr(self, keyword)
                dim = f"{name}_lag" if order > 1 else None
                lags = tuple(range(1, order + 1)) if dim else ()
                plain = Parameter(
                    name, keyword, None, Uniform(0, 1), share / order, UNIT, dim=dim, labels=lags
                )
                if keyword == "leverage":
                    plain = dataclasses.replace(
                        plain, default=Uniform(*LEVERAGE), bounds=REAL, adds_to=f"{prefix}_alpha"
                    )
                found.append(dataclasses.replace(plain, given=given, budget=prefix, starts=(0.5,)))
        for parameter in found[1:]:
            _check_coefficient(parameter, found[1])
        left = 1 - sum(p.cost * sum(p.fixed_values) for p in found[1:] if p.is_fixed)
        if left <= 0:
            raise too_persistent(prefix, is_on(self.leverage))
        return [
            found[0],
            *(dataclasses.replace(p, guess=min(left, 1) * p.each(p.guess)[0]) for p in found[1:]),
        ]


@dataclass(frozen=True, repr=False)
class ARCH(GARCH):
    """`GARCH` with no lagged variances."""

    q: int = dataclasses.field(default=0, kw_only=True)
