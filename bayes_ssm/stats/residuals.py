"""Tests of standardised residuals (Durbin and Koopman 2012, section 2.12). NaN marks a gap."""

import operator

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_ssm.stats.result import TestResult


def ljung_box(x: ArrayLike, lags: int | None = None, fitted: int = 0) -> TestResult:
    """Test for serial correlation at lags 1 to `lags`.

    `lags` defaults to the square root of the number of values, and to more than `fitted`, the
    number of degrees of freedom that estimation used up. Values keep their spacing across gaps:
    each lag is weighted by the pairs that it has, and a lag with none is left out.
    """
    values, seen = checked_values(x, 3)
    n = len(seen)
    if operator.index(fitted) < 0:
        raise ValueError(f"fitted must be 0 or more, not {fitted}.")
    if lags is None:
        lags = max(round(n**0.5), fitted + 1)
    if not fitted < operator.index(lags) < n:
        raise ValueError(
            f"lags must be more than fitted ({fitted}) and fewer than the {n} values, not {lags}."
        )
    present = ~np.isnan(values)
    centred = np.where(present, values - seen.mean(), 0.0)
    shifts = range(1, lags + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in shifts]) / (centred @ centred)
    pairs = np.array([np.count_nonzero(present[k:] & present[:-k]) for k in shifts])
    used = pairs > 0
    if used.sum() <= fitted:
        raise ValueError(f"The gaps leave too few pairs of values within {lags} lags. Raise lags.")
    statistic = float(n * (n + 2) * np.sum(correlations[used] ** 2 / pairs[used]))
    pvalue = float(special.chdtrc(used.sum() - fitted, statistic))
    null = f"no serial correlation up to lag {lags}"
    return TestResult(f"Ljung-Box Q({lags})", statistic, pvalue, null)


def normality(x: ArrayLike) -> TestResult:
    """The Bowman-Shenton (Jarque-Bera) test of skewness and kurtosis."""
    _, seen = checked_values(x, 3)
    z = (seen - seen.mean()) / seen.std()
    statistic = float(len(z) * (np.mean(z**3) ** 2 / 6 + (np.mean(z**4) - 3) ** 2 / 24))
    pvalue = float(special.chdtrc(2, statistic))
    return TestResult("Bowman-Shenton N", statistic, pvalue, "the values are normally distributed")


def changing_variance(x: ArrayLike) -> TestResult:
    """The two-sided H test: the last third's sum of squares over the first third's."""
    _, seen = checked_values(x, 5)
    h = round(len(seen) / 3)
    first, last = float(seen[:h] @ seen[:h]), float(seen[-h:] @ seen[-h:])
    if first == last == 0:
        raise ValueError("The first and last thirds of x are all zero, so H is undefined.")
    statistic = last / first if first else np.inf
    pvalue = float(2 * special.fdtr(h, h, min(first, last) / max(first, last)))
    null = "the variance is the same in the first and last thirds"
    return TestResult(f"H({h})", statistic, min(pvalue, 1.0), null)


def checked_values(x: ArrayLike, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """The values with and without their gaps, rescaled so that no power of them overflows."""
    values = np.ma.filled(np.ma.asarray(x, dtype=float), np.nan)
    if values.ndim != 1:
        raise ValueError(f"x must have one dimension, not the shape {values.shape}.")
    if np.isinf(values).any():
        raise ValueError(f"x is infinite at row {np.isinf(values).argmax()}. Use NaN for a gap.")
    seen = values[~np.isnan(values)]
    if len(seen) < fewest:
        raise ValueError(f"The test needs at least {fewest} values, and x has {len(seen)}.")
    if seen.min() == seen.max():
        raise ValueError("x is constant, so there is nothing to test.")
    scale = np.abs(seen).max()
    return values / scale, seen / scale
