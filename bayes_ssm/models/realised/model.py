"""The model class."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import labels
from bayes_ssm.data.observations import Observations, regressors
from bayes_ssm.data.types import Params, Seed, SeriesLike
from bayes_ssm.models.marginal import MarginalModel
from bayes_ssm.models.realised.problem import RealisedProblem
from bayes_ssm.models.realised.spot import Spot
from bayes_ssm.parameters.parameter import PriorLike
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit


@dataclass(frozen=True, repr=False)
class RealisedVariance(MarginalModel[Fit["RealisedVariance"], Estimate["RealisedVariance"]]):
    """Daily realised variances, each from `intraday` returns, as noisy measures of the true ones.

    The spot variance is `mean` plus independent Ornstein-Uhlenbeck `processes`, each with its own
    standard deviation `sigma`. The slowest has the autocorrelation exp(-`rate` days), and each
    other decays `ratio` times as fast as the one before. The likelihood is a Gaussian
    quasi-likelihood (Barndorff-Nielsen and others 2004, 10.5).

    >>> RealisedVariance(78, processes=2).mle(stats.realised_variance(prices).variance)
    """

    intraday: int
    processes: int = 2
    _: KW_ONLY
    mean: PriorLike = None
    sigma: PriorLike = None
    rate: PriorLike = None
    ratio: PriorLike = None

    _keywords = Spot.keywords
    _instead_of_filter = "use actual_variance(y, params), which has the filtered variance"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("intraday", "processes"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 1))

    @property
    def components(self) -> tuple[Spot]:  # type: ignore[override]
        return (Spot(self.processes, self.mean, self.sigma, self.rate, self.ratio),)

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> RealisedProblem:
        if len(negative := np.flatnonzero(data.y < 0)):
            raise ValueError(
                f"y is negative at {labels.show_some(data.calendar.index[negative])}. Pass "
                "realised variances, not their logs or returns."
            )
        spot = replace(self.components[0], in_logs=integrate is None)  # as it is for `fit`
        return RealisedProblem(spot, self.intraday, data)

    def actual_variance(
        self, y: SeriesLike, params: Params, *, absent: str = "auto"
    ) -> pd.DataFrame:
        """Each day's actual variance, predicted from the day before, filtered and smoothed.

        Each has the root of its mean squared error beside it, and `realised_sd` is that of y.
        """
        problem = self._bind(self._prepare(y, None, absent))
        found = problem.moments(problem.space.theta(params))
        return pd.DataFrame(found, problem.data.calendar.index)

    def simulate_prices(self, n: int, params: Params, *, seed: Seed = None) -> pd.DataFrame:
        """The prices behind `simulate` with the same seed: a row a day, from open to close."""
        calendar, columns = regressors(n, None, ())
        problem = self._bind(Observations(np.full(n, np.nan), columns, calendar))
        rng = np.random.default_rng(seed)
        returns = problem.intraday_returns(problem.space.theta(params), rng)[0]
        logs = np.r_[0.0, returns.cumsum()]
        if np.abs(logs).max() > 700:
            raise ValueError(
                "The prices overflow. Give variances of log prices, such as 1e-4 for 1% a day."
            )
        places = self.intraday * np.arange(n)[:, None] + np.arange(self.intraday + 1)
        return pd.DataFrame(np.exp(logs[places]), calendar.index)
