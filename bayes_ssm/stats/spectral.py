"""Tests that set a sample's spectral distribution beside a model's (Anderson and Stephens 2004)."""

import math
import operator

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from bayes_ssm.data.types import Seed
from bayes_ssm.stats.residuals import checked_values
from bayes_ssm.stats.result import TestResult


def cumulated_periodogram(x: ArrayLike) -> TestResult:
    """Durbin's test of white noise: how far the cumulated periodogram strays from a line.

    Gaps (NaN) are closed up, which leaves white noise white.
    """
    _, seen = checked_values(x, 11)
    # Frequencies 0 and pi are left out, so that the rest are exactly independent exponentials.
    power = np.abs(fft.rfft(seen - seen.mean())[1 : (len(seen) + 1) // 2]) ** 2
    if power.sum() <= 1e-20 * len(seen) ** 2 * seen.var():
        raise ValueError("x only alternates between two values, so there is nothing to test.")
    n = len(power) - 1
    statistic = float(np.abs(power.cumsum() / power.sum() - np.arange(1, n + 2) / (n + 1)).max())
    modified = (statistic + 0.4 / n) * (n**0.5 + 0.2 + 0.68 / n**0.5)  # Stephens' form for any n
    pvalue = float(special.kolmogorov(modified))
    return TestResult("Durbin C", statistic, pvalue, "the values are white noise")


def anderson_stephens(x: ArrayLike, *, draws: int = 4000, seed: Seed = 0) -> TestResult:
    """Test that x is a stationary AR(1), with unknown mean and coefficient, against anything else.

    The p-value is the share of `draws` simulated AR(1) series, each with the first autocorrelation
    of x, whose statistic is as large. It is never below 1 / (draws + 1).
    """
    values, seen = checked_values(x, 10)
    present = np.flatnonzero(~np.isnan(values))
    if len(present) <= present[-1] - present[0]:
        gap = present[np.diff(present).argmax()] + 1
        raise ValueError(f"x has a gap at row {gap}. Test a stretch that has none.")
    if operator.index(draws) < 100:
        raise ValueError(f"draws must be 100 or more, not {draws}.")
    first = float(first_correlation(seen[:, None])[0])
    null = np.zeros(0)
    if abs(first) < 1:
        null = null_statistics(first, len(seen), draws, np.random.default_rng(seed))
    if len(null) < draws / 10:
        raise ValueError(
            f"The first autocorrelation of x is {first:.4f}, which a stationary series of this "
            "length hardly reaches. Test its differences."
        )
    statistic = float(distance(seen[:, None])[0])
    pvalue = float((1 + np.count_nonzero(null >= statistic)) / (1 + len(null)))
    return TestResult("Anderson-Stephens W2", statistic, pvalue, "the series is an AR(1)")


def autoregress(x: np.ndarray, rho: float | np.ndarray) -> np.ndarray:
    """out[t] = rho out[t - 1] + x[t]. Here and below, time runs down and series run across."""
    out = x.copy()
    for t in range(1, len(x)):
        out[t] += rho * out[t - 1]
    return out


def first_correlation(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=0)
    return np.einsum("tk,tk->k", x[1:], x[:-1]) / np.einsum("tk,tk->k", x, x) / (1 - 1 / len(x))


def distance(x: np.ndarray) -> np.ndarray:
    """The statistic (5.23), whose inner sums are a forward and a backward recursion."""
    n = len(x)
    size, lags = fft.next_fast_len(2 * n, real=True), np.arange(n)[:, None]
    sums = fft.irfft(np.abs(fft.rfft(x - x.mean(axis=0), size, axis=0)) ** 2, size, axis=0)[:n]
    r = sums / (n - lags) / (sums[0] / n)
    powers = np.cumprod(np.where(lags > 0, r[1], 1.0), axis=0)
    excess = (r - powers) / np.maximum(lags, 1)
    earlier, later = autoregress(excess, r[1]), autoregress(excess[::-1], r[1])[::-1]
    terms, square = (powers * later[0] - earlier - later + excess) ** 2, r[1] ** 2
    total = terms[1:].sum(axis=0) + terms[-1] * square / (1 - square)  # the rest is geometric
    return n * ((1 - square) / (1 + square) / np.pi) ** 2 * total


def null_statistics(first: float, n: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the statistic, given the first autocorrelation.

    Each series of shocks gets the coefficient at which it has that autocorrelation, and is dropped
    if there is none. It counts by how wide a range of coefficients would nearly do.
    """
    n = min(n, max(400, math.ceil(40 / (1 - abs(first)))))  # the law has settled by then

    def series(shocks: np.ndarray, rho: np.ndarray) -> np.ndarray:
        start = shocks[:1] / np.sqrt(np.maximum(1 - rho**2, 1 / n))
        return autoregress(np.vstack([start, shocks[1:]]), rho)

    found, weights, batch = [], [], max(1, 2_000_000 // n)
    for done in range(0, draws, batch):
        shocks = rng.standard_normal((n, min(batch, draws - done)))
        rho, slope = np.full(shocks.shape[1], first), np.ones(shocks.shape[1])
        x = series(shocks, rho)
        miss = first - first_correlation(x)
        for _ in range(6):  # secant steps
            step = np.clip(rho + miss / slope, -1 - 2 / n, 1 + 2 / n) - rho
            rho, x = rho + step, series(shocks, rho + step)
            before, miss = miss, first - first_correlation(x)
            moved = np.abs(step) > 1e-9
            slope[moved] = np.maximum((before - miss)[moved] / step[moved], 0.1)
        close = np.abs(miss) < 0.01 * (1 - abs(first))
        found.append(distance(x[:, close]) if close.any() else np.zeros(0))
        weights.append(1 / slope[close])
    statistics, weight = np.concatenate(found), np.concatenate(weights)
    if not len(statistics):
        return statistics
    evenly = (np.arange(len(weight)) + 0.5) / len(weight)
    return np.quantile(statistics, evenly, weights=weight, method="inverted_cdf")
