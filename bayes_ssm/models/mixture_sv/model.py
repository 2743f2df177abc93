"""The model class."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from bayes_ssm.data import labels
from bayes_ssm.data.observations import Observations
from bayes_ssm.models.marginal import MarginalModel
from bayes_ssm.models.mixture_sv.problem import MixtureProblem
from bayes_ssm.parameters.derived import Stretched
from bayes_ssm.parameters.parameter import (
    CORRELATION,
    POSITIVE,
    UNIT,
    Details,
    Parameter,
    PriorLike,
)
from bayes_ssm.parameters.prior import Beta, HalfNormal, LogNormal, Normal, Prior
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit


@dataclass(frozen=True, repr=False, kw_only=True)
class MixtureSV(MarginalModel[Fit["MixtureSV"], Estimate["MixtureSV"]]):
    """Stochastic volatility for returns, with no law assumed for their shocks.

    The log square of a return is an AR(1), with this `mean`, `phi` and `sigma`, plus one of two
    normals: the core or, with probability `tail_weight`, a tail that lies `tail_shift` below it.
    The filter merges the two after each step, so its likelihood is an approximation.

    >>> bootstrap(MixtureSV().mle(returns))
    """

    mean: PriorLike = None
    phi: PriorLike = None
    sigma: PriorLike = None
    core_sigma: PriorLike = None
    tail_shift: PriorLike = None
    tail_sigma: PriorLike = None
    tail_weight: PriorLike = 0.5

    _keywords = ("mean", "phi", "sigma", "core_sigma", "tail_shift", "tail_sigma", "tail_weight")
    _instead_of_filter = "use that of bs.StateSpace(family=bs.Normal(variance=bs.SV()))"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.phi, float) and abs(self.phi) == 1:
            raise ValueError("The volatility must be stationary, so phi cannot be 1 or -1.")
        if isinstance(self.tail_weight, float) and self.tail_weight in (0, 1):
            raise ValueError("tail_weight should lie strictly between 0 and 1.")

    def _parameters(self, centre: float) -> list[Parameter]:
        def own(keyword: str, prior: Prior, start: float, **details: Unpack[Details]) -> Parameter:
            details["default"], details["guess"] = prior, start
            return Parameter(f"sv_{keyword}", keyword, getattr(self, keyword), **details)

        # The guesses for the two normals are about those that suit a log chi-square.
        return [
            own("mean", Normal(centre, 3.75), centre, role="location"),
            own("phi", Stretched(Beta(8, 1)), 0.9, bounds=CORRELATION, starts=(0.5, 0.99)),
            own("sigma", HalfNormal(1.0), 0.3, bounds=POSITIVE, role="scale"),
            own("core_sigma", LogNormal(0.0, 0.5), 1.1, bounds=POSITIVE, role="scale"),
            own("tail_shift", HalfNormal(3.0), 2.0, bounds=POSITIVE),
            own("tail_sigma", LogNormal(1.0, 0.5), 2.6, bounds=POSITIVE, role="scale"),
            own("tail_weight", Beta(2, 2), 0.4, bounds=UNIT),
        ]

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> MixtureProblem:
        if len(zeros := np.flatnonzero(data.y == 0)):
            raise ValueError(
                f"A return of zero has no log square, and y is zero at "
                f"{labels.show_some(data.calendar.index[zeros])}. Subtract the mean from y, or set "
                "these values to NaN."
            )
        squares = np.log(data.y[np.isfinite(data.y)] ** 2)
        parameters = self._parameters(float(squares.mean()) + 1 if len(squares) else 0.0)
        return MixtureProblem(parameters, data)
