"""Whether a value at risk is exceeded as often as it says, and at independent times."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayes_ssm.stats.result import TestResult


def tail_of(level: float) -> float:
    """The chance of a loss beyond the value at risk."""
    if not 0.5 <= level < 1:
        raise ValueError(f"level is the chance of a smaller loss, such as 0.99, not {level}.")
    return 1 - level


def _loglike(hits: np.ndarray, chance: float | None = None) -> float:
    """Of independent trials, at `chance` or else at its estimate."""
    count, n = int(hits.sum()), len(hits)
    chance = count / max(n, 1) if chance is None else chance
    return float(special.xlogy(count, chance) + special.xlog1py(n - count, -chance))


def risk_tests(
    y: ArrayLike, value_at_risk: ArrayLike, level: float = 0.99
) -> dict[str, TestResult]:
    """Likelihood ratio tests of the times at which the loss, -y, exceeded its value at risk.

    The p-values are from the chi-squared law, which is rough with under ten exceedances.

    Parameters
    ----------
    y : array or Series
        The returns. Times at which either input is NaN are left out.
    value_at_risk : array or Series
        For each time, from the data before it, as a positive loss. Two Series are matched by label.
    level : float
        The chance of a smaller loss that it claims.

    Returns
    -------
    dict of TestResult
        "coverage" is Kupiec's test of how often it is exceeded. "independence" is Christoffersen's
        test that one exceedance makes the next no likelier, and "joint" is his test of both.

    Examples
    --------
    >>> risk_tests(y, fit.risk(0.99)["value_at_risk"], 0.99)["joint"].pvalue

    References
    ----------
    Kupiec (1995), Techniques for verifying the accuracy of risk measurement models. Journal of
    Derivatives 3. Christoffersen (1998), Evaluating interval forecasts. International Economic
    Review 39.
    """
    chance = tail_of(level)
    if isinstance(y, pd.Series) and isinstance(value_at_risk, pd.Series):
        y = y.reindex(value_at_risk.index)
    returns, limits = np.asarray(y, float), np.asarray(value_at_risk, float)
    if returns.ndim != 1 or returns.shape != limits.shape:
        raise ValueError(
            f"y and value_at_risk should be one series each, of one length, not of the shapes "
            f"{returns.shape} and {limits.shape}."
        )
    known = ~np.isnan(returns + limits)
    if known.sum() < 2:
        raise ValueError("y and value_at_risk have under two times in common. Check their labels.")
    hits = (-returns > limits)[known]
    after = [hits[1:][hits[:-1] == before] for before in (False, True)]
    coverage = 2 * (_loglike(hits) - _loglike(hits, chance))
    independence = 2 * (sum(map(_loglike, after)) - _loglike(hits[1:]))

    def test(name: str, statistic: float, freedom: int, null: str) -> TestResult:
        statistic = max(statistic, 0.0)
        return TestResult(name, statistic, float(special.chdtrc(freedom, statistic)), null)

    often, apart = f"it is exceeded {100 * chance:.3g}% of the time", "at independent times"
    return {
        "coverage": test("Kupiec LR", coverage, 1, often),
        "independence": test("Christoffersen LR", independence, 1, f"it is exceeded {apart}"),
        "joint": test("Christoffersen joint LR", coverage + independence, 2, f"{often}, {apart}"),
    }
