"""Realised variance, and its model-free estimators (Barndorff-Nielsen and others 2004, 10.4)."""

import warnings
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayes_ssm.data.observations import prepare
from bayes_ssm.data.types import ColumnLike, Numeric
from bayes_ssm.stats.realised_returns import Prices, Spacing, daily_returns


def _whole(value: object, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{what} should be a whole number, {least} or more, not {value!r}.")
    return int(value)


def _table(
    mean: np.ndarray, square: np.ndarray, index: pd.Index, level: float, log: bool
) -> pd.DataFrame:
    """Estimates with these mean squared errors, of the variance or of its log."""
    if not 0 < level < 1:
        raise ValueError(f"level is a probability, such as 0.95, not {level}.")
    sd = np.sqrt(square)
    reach = NormalDist().inv_cdf((1 + level) / 2) * sd
    back: Callable[[np.ndarray], np.ndarray] = np.exp if log else np.asarray
    columns = {"estimate": back(mean), "sd_of_log" if log else "sd": sd}
    return pd.DataFrame(columns | {"lower": back(mean - reach), "upper": back(mean + reach)}, index)


class RealisedMeasures:
    """Each day's realised `variance` and `quarticity`, from `intraday` returns.

    `realised_variance` makes one from prices. For daily figures that come with no quarticity, the
    variance is taken to be constant within each day, which understates the errors.

    Every table has an estimate of the day's actual variance, its sd and an interval. With
    `log=True` they are worked out for the log of the variance, and the estimate and the interval
    are turned back. Days are consecutive steps, and a NaN is a gap.
    """

    def __init__(
        self, variance: ColumnLike, *, intraday: Numeric, quarticity: Numeric | None = None
    ) -> None:
        given = {"intraday": intraday, "quarticity": quarticity}
        aligned = {name: x.fillna(0) for name, x in given.items() if isinstance(x, pd.Series)}
        data = prepare(variance, aligned or None, list(aligned), absent="skip", allow_constant=True)
        self._calendar, index = data.calendar, data.calendar.index
        if (data.y < 0).any():
            raise ValueError("A realised variance cannot be negative. Pass variances, not logs.")
        for name, x in given.items():
            if (
                x is not None
                and np.asarray(x).shape not in ((), data.y.shape)
                and name not in aligned
            ):
                raise ValueError(f"{name} should be one number, or one for each day.")
        given |= data.columns
        seen = np.isfinite(data.y)
        self.variance = pd.Series(data.y, index, name="realised_variance")
        self.intraday: pd.Series = pd.Series(given["intraday"], index, name="intraday")
        if not (self.intraday[seen] >= 1).all():
            raise ValueError("intraday is the number of returns in a day, so it is 1 or more.")
        fourth = data.y**2 / (1 + 2 / self.intraday) if quarticity is None else given["quarticity"]
        self.quarticity: pd.Series = pd.Series(fourth, index, dtype=float, name="quarticity")
        self.quarticity = self.quarticity.where(seen)
        if not (self.quarticity[data.y > 0] > 0).all():
            raise ValueError("quarticity should be positive on each day that has a variance.")

    def _measured(self, log: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each day's measure, and the variance of its error. In logs a flat day is a gap."""
        x, square = self.variance.to_numpy(), (2 * self.quarticity / self.intraday).to_numpy()
        if log:
            x = np.where(x > 0, x, np.nan)
            return np.log(x), square / x**2
        return x, square

    def intervals(self, level: float = 0.95, *, log: bool = True) -> pd.DataFrame:
        """From each day's own returns, by the limit theory. It is more accurate in logs."""
        return _table(*self._measured(log), self.variance.index, level, log)

    def _regress(
        self, offsets: np.ndarray, present: np.ndarray, log: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best weights on days at `offsets` from the one wanted, and the mean squared error.

        There is an answer for each row of `present`, which says which of those days are known.
        """
        x, square = self._measured(log)
        count, span = int(np.isfinite(x).sum()), int(np.ptp(np.r_[offsets, 0]))
        if count < 2 * span + 10 or np.nanmin(x) == np.nanmax(x):
            raise ValueError(
                f"Weights across {span + 1} days need {2 * span + 10} days of variances that "
                f"differ, and there are {count}. Use more data, or fewer lags, leads or steps."
            )
        centred = np.nan_to_num(x - np.nanmean(x))
        products = np.array([centred[k:] @ centred[: len(x) - k] for k in range(span + 1)])
        seen = np.isfinite(x).astype(float)
        pairs = np.array([seen[k:] @ seen[: len(x) - k] + k for k in range(span + 1)])
        covariance = products / pairs  # over the number of days, where there are no gaps
        actual = np.r_[covariance[0] - np.nanmean(square), covariance[1:]]

        patterns, place = np.unique(present, axis=0, return_inverse=True)
        weights = np.zeros(patterns.shape)
        for row, known in zip(weights, patterns, strict=True):
            days = offsets[known]
            row[known] = np.linalg.solve(covariance[abs(days[:, None] - days)], actual[abs(days)])
        squares = actual[0] - weights @ actual[abs(offsets)]
        if (squares < 0).any():
            warnings.warn(
                "The errors of these realised variances are too large for the variation between "
                "days, so the weights are doubtful and some sds are NaN. Use more days, more "
                "returns a day or fewer lags, or a RealisedVariance model.",
                stacklevel=4,
            )
        return weights[place.ravel()], np.where(squares < 0, np.nan, squares)[place.ravel()]

    def _pooled(
        self, days: np.ndarray, offsets: np.ndarray, log: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        x = self._measured(log)[0]
        places = days[:, None] + offsets
        near = np.where((places >= 0) & (places < len(x)), x[places.clip(0, len(x) - 1)], np.nan)
        weights, squares = self._regress(offsets, np.isfinite(near), log)
        return np.nanmean(x) + np.nansum(weights * (near - np.nanmean(x)), axis=1), squares

    def weights(self, *, lags: int = 4, leads: int = 4, log: bool = False) -> pd.Series:
        """The weight of each day about the one estimated. The sample's mean takes the rest."""
        offsets = np.arange(-_whole(lags, "lags", 0), _whole(leads, "leads", 0) + 1)
        weights = self._regress(offsets, np.ones((1, len(offsets)), bool), log)[0][0]
        return pd.Series(weights, pd.Index(offsets, name="offset"), name="weight")

    def smooth(
        self, *, lags: int = 4, leads: int = 4, log: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """The best linear estimate from the days about each, or from those of them that exist."""
        offsets = np.arange(-_whole(lags, "lags", 0), _whole(leads, "leads", 0) + 1)
        pooled = self._pooled(np.arange(len(self.variance)), offsets, log)
        return _table(*pooled, self.variance.index, level, log)

    def filter(self, *, lags: int = 4, log: bool = False, level: float = 0.95) -> pd.DataFrame:
        """`smooth` with no later days. The weights and the mean come from the whole sample."""
        return self.smooth(lags=lags, leads=0, log=log, level=level)

    def forecast(
        self, steps: int, *, lags: int = 6, log: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """The best linear forecast of each coming day's variance, from the last `lags` days."""
        index, n = self._calendar.future(steps), len(self.variance)
        last = np.arange(-_whole(lags, "lags", 1), 0)
        pooled = [self._pooled(np.array([n + k]), last - k, log) for k in range(steps)]
        mean, square = np.hstack(pooled)
        return _table(mean, square, index, level, log)

    def __repr__(self) -> str:
        table = self.intervals().assign(returns=self.intraday)
        return f"Realised variance, with 95% intervals by way of its log\n{table}"


def realised_variance(prices: Prices, *, every: Spacing = 1) -> RealisedMeasures:
    """Each day's sum of squared log returns, and its quarticity. Overnight returns are left out.

    Args:
        prices: A Series indexed by date and time, or a table with a row for each day.
        every: The spacing of the returns: a number of prices, or a time such as "5min", counted
            from the day's first price. Each point then takes the last price at or before it.
    """
    days, returns = daily_returns(prices, every)
    count = pd.Series([len(each) for each in returns], days, dtype=int)
    if not count.any():
        raise ValueError("No day has two prices, so there are no returns. Pass intraday prices.")
    variance, fourth = (
        pd.Series([np.sum(each**power) for each in returns], days).where(count > 0)
        for power in (2, 4)
    )
    return RealisedMeasures(variance, intraday=count, quarticity=count * fourth / 3)
