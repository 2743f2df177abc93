"""The tests by name: what each takes, and its null hypothesis in words."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from bayes_ssm.data.types import ColumnLike
from bayes_ssm.stats.cycles import statistics
from bayes_ssm.stats.cycles.setup import Against, Fitted, Options, Window, is_fitted, sample_for
from bayes_ssm.stats.cycles.unit_roots import unit_root
from bayes_ssm.stats.result import TestResult
from bayes_ssm.stats.series import Regressors

# By the alternative: the statistic, its name, and the null hypothesis.
TESTS = {
    "deterministic": (statistics.wald, "Wald W", "there is no {}"),
    "permanent": (statistics.permanent, "kappa0", "there is no {}"),
    "nonstationary": (statistics.nonstationary, "kappa", "the {} is deterministic"),
    "transitory": (statistics.standardised_ordinate, "Bierens xi", "there is a permanent {}"),
    "stationary": (unit_root, "unit root kappa", "the {} is nonstationary"),
}
TRADING_DAYS = (0.348, 0.432, 0.304)  # cycles a month (Cleveland and Devlin)


def cycle_test(
    y: ColumnLike | Fitted,
    period: float | Sequence[float] | np.ndarray,
    X: Regressors | None = None,
    *,
    against: Against = "nonstationary",
    trend: bool = False,
    lags: int | None = None,
    window: Window | None = None,
    robust: bool = False,
) -> TestResult:
    """Test the cycle in y at one `period`, or jointly at several, chosen before y was seen.

    | against | the null hypothesis |
    |---|---|
    | "deterministic" | no cycle (the Wald test) |
    | "permanent", deterministic or not | no cycle |
    | "nonstationary" | a deterministic cycle |
    | "transitory", or no cycle | a permanent cycle (Bierens' test) |
    | "stationary" | a nonstationary cycle: complex unit roots |

    If y is a series, the test is nonparametric. A constant, a `trend` and the columns of X are
    removed, and the rest must be stationary. Its spectrum is estimated from `lags` autocovariances
    (0 for white noise) through a `window`: "bartlett", "parzen" or "quadratic". `robust` also
    allows its variance to change with the phase of the cycle. For a unit root, `lags` is the
    order of an autoregression instead.

    If y is the `mle` or `fit` of a Gaussian `StateSpace`, the test is parametric, and the model
    accounts for all of that. State the tested cycle in it as `Seasonal(period, harmonics=1)`.
    """
    try:
        periods = np.atleast_1d(np.asarray(period, dtype=float))
    except (TypeError, ValueError):
        periods = np.zeros(0)
    if periods.ndim > 1 or not len(periods) or not ((periods >= 2) & (periods < math.inf)).all():
        raise ValueError(
            f"period should be the steps in a cycle, 2 or more, or a list of such, not {period!r}."
        )
    if len(set(periods)) < len(periods):
        raise ValueError(f"A period is given twice in {period!r}.")
    what = "cycle of period " + " and of ".join(f"{each:g}" for each in periods)
    return _run(y, X, 1 / periods, what, Options(against, trend, lags, window, robust))


def seasonal_test(
    y: ColumnLike | Fitted,
    period: float,
    X: Regressors | None = None,
    *,
    against: Against = "nonstationary",
    harmonics: Sequence[int] | None = None,
    trend: bool = False,
    lags: int | None = None,
    window: Window | None = None,
    robust: bool = False,
) -> TestResult:
    """`cycle_test` at all the harmonics of a season, or at those listed, with the others fixed.

    The default tests whether the seasonal pattern is stable. With `robust` it is Canova and
    Hansen's test. against="permanent" tests whether there is one at all.
    """
    if not (isinstance(period, numbers.Real) and 2 <= float(period) < math.inf):
        raise ValueError(f"A seasonal period should be 2 or more, not {period!r}.")
    every = range(1, int(period // 2) + 1)
    chosen = list(every) if harmonics is None else harmonics
    if np.ndim(chosen) != 1 or not len(chosen) or not all(j in every for j in chosen):
        raise ValueError(f"harmonics should list some of 1 to {every[-1]}, not {harmonics!r}.")
    listed = sorted(set(map(int, chosen)))
    what = f"seasonal pattern of period {period:g}"
    what += "" if harmonics is None else f" at harmonics {listed}"
    options = Options(against, trend, lags, window, robust)
    options = dataclasses.replace(options, fixed=[j / period for j in every if j not in listed])
    return _run(y, X, np.array(listed) / period, what, options)


def trading_day_test(
    y: ColumnLike | Fitted,
    X: Regressors | None = None,
    *,
    against: Against = "permanent",
    joint: bool = True,
    trend: bool = False,
    lags: int | None = None,
    window: Window | None = None,
    robust: bool = False,
) -> TestResult:
    """`cycle_test` where the days of the week show in a monthly series, less its seasonal means.

    That is at 0.348 cycles a month and, if `joint`, also at 0.432 and 0.304.
    """
    index = getattr(y.y if is_fitted(y) else y, "index", None)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        months = np.diff(np.sort(12 * index.year + index.month))
        if len(months) and months.min() != 1:
            raise ValueError("trading_day_test needs a monthly series, and y's dates are not.")
    options = Options(against, trend, lags, window, robust, fixed=list(np.arange(1, 7) / 12))
    return _run(y, X, np.array(TRADING_DAYS[: 3 if joint else 1]), "trading day effect", options)


def level_test(
    y: ColumnLike | Fitted,
    X: Regressors | None = None,
    *,
    against: Literal["nonstationary", "stationary"] = "nonstationary",
    trend: bool = False,
    lags: int | None = None,
    window: Window | None = None,
) -> TestResult:
    """`cycle_test` at frequency zero, for a stochastic level.

    The default is the KPSS test, and with lags=0 that of Nyblom and Makelainen.
    against="stationary" tests for a unit root. `trend` allows a constant slope under both.
    """
    if against not in ("nonstationary", "stationary"):
        raise ValueError(f"against should be 'nonstationary' or 'stationary', not {against!r}.")
    return _run(y, X, np.zeros(1), "level", Options(against, trend, lags, window, False))


def _run(
    y: ColumnLike | Fitted,
    X: Regressors | None,
    frequencies: np.ndarray,
    what: str,
    options: Options,
) -> TestResult:
    if options.against not in list(TESTS):
        raise ValueError(f"against should be one of {list(TESTS)}, not {options.against!r}.")
    function, name, null = TESTS[options.against]
    sample = sample_for(y, X, frequencies, options)
    statistic, pvalue = function(sample)
    name += f"({sample.lags})" if sample.lags else ""
    what = "trend" if sample.level else what
    return TestResult(name, float(statistic[0]), float(pvalue[0]), null.format(what))
