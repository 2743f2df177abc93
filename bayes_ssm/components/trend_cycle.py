"""A trend and a cycle whose shocks are correlated."""

import dataclasses
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_ssm.components.autoregression import coefficients, companion, polynomial
from bayes_ssm.components.base import (
    Block,
    Dynamic,
    Frame,
    State,
    Term,
    Values,
    is_on,
    whole_number,
)
from bayes_ssm.parameters.derived import Stretched
from bayes_ssm.parameters.parameter import CORRELATION, Details, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import Beta, Gamma


@dataclass(frozen=True, repr=False)
class TrendCycle(Dynamic):
    """A random walk with drift, `level`, plus an autoregression of order `p`, `cycle`.

    Their shocks have the correlation `correlation` (Morley, Nelson and Zivot 2003), or none with
    `correlated=False` (Clark 1987). Both papers have no noise: use `family=Normal(sigma=0)`.
    """

    p: int = 2
    correlated: bool = True
    _: KW_ONLY
    level_drift: PriorLike = None
    level_sigma: PriorLike = None
    cycle_phi: PriorLike = None
    cycle_sigma: PriorLike = None
    correlation: PriorLike = None

    default_name = "level"
    keywords = ("level_drift", "level_sigma", "cycle_phi", "cycle_sigma", "correlation")
    has_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.p, "The order of the cycle", 1)
        if not isinstance(self.correlated, bool):
            raise TypeError("correlated should be True or False. Give a value as correlation=.")
        if self.correlation is not None and not self.correlated:
            raise ValueError("correlation belongs to correlated shocks. Drop correlated=False.")
        unknown = (self.level_sigma, self.cycle_sigma, self.correlation)
        if self.correlated and self.p == 1 and all(given is None for given in unknown):
            raise ValueError(
                "With p=1 the data cannot tell the correlation from the two sigmas. Use p=2 or "
                "more, or give correlation a value."
            )
        if self.variance is not None:
            raise ValueError("TrendCycle takes no variance=. Put it on the Level of Level + AR.")

    @property
    def size(self) -> int:
        return 1 + self.p + self.correlated

    def full_name(self, keyword: str) -> str:
        return f"{self.name}_{keyword}" if self.name else keyword

    def parameters(self, units: Units) -> list[Parameter]:
        if units.gain is not None:
            raise ValueError("TrendCycle needs StateSpace. In ScoreDriven, use Level + AR.")
        found = [self.location("level_drift", 0.0, units.step)] if is_on(self.level_drift) else []
        (phi,) = polynomial(self, "cycle_phi", self.p, "ar")
        # The correlation means nothing at a sigma of zero, nor the split at a unit root, so the
        # default priors vanish there.
        shocks: Details = {"default": Gamma(2, 2.5 / units.step)} if self.correlated else {}
        first = (Stretched(Beta(8, 2)), *phi.each(phi.default)[1:])
        found.append(self.scale("level_sigma", units.step, **shocks))
        found.append(dataclasses.replace(phi, guess=0.8, default=first))
        found.append(self.scale("cycle_sigma", units.step, **shocks))
        if self.correlated:
            prior = Stretched(Beta(2, 2))
            found.append(
                self.parameter(
                    "correlation", default=prior, guess=0.0, bounds=CORRELATION, starts=(-0.9, 0.9)
                )
            )
        return found

    def block(self, values: Values, frame: Frame) -> Block:
        level_sigma, cycle_sigma = values["level_sigma"], values["cycle_sigma"]
        # Under the component's own name, this path is reported in place of the sum.
        level = State(Term(1.0), level_sigma, values.get("level_drift", 0.0), True, self.label)
        cycle = State(Term(1.0), cycle_sigma, path=self.full_name("cycle"))
        lagged = [State()] * (self.p - 1)
        transition = companion(dict(enumerate(coefficients(values, "cycle_phi"), 1)), self.p, 1)
        if not self.correlated:
            return Block([level, cycle, *lagged], transition)
        # The last state is the cycle's next shock, standardised, and the level takes a share of it.
        rho, shock = values["correlation"], self.p + 1
        level = level._replace(drive=level_sigma * np.sqrt(1 - rho * rho))
        transition |= {(0, 0): 1.0, (0, shock): rho * level_sigma, (1, shock): cycle_sigma}
        states = [level, cycle._replace(drive=0.0), *lagged, State(drive=1.0)]
        return Block(states, transition | {(shock, shock): 0.0})
