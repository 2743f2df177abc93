"""Proper scores of forecasts. Smaller is better, and the last axis is the horizon."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special, stats


def rows_of(table: pd.DataFrame, name: Hashable, level: str = "model") -> pd.DataFrame:
    """Those with one label of a level. Unlike `loc`, it takes a tuple for one label."""
    chosen = [label == name for label in table.index.get_level_values(level)]
    return table[chosen].droplevel(level)


def by_horizon(summary: pd.DataFrame) -> pd.DataFrame:
    """A backtest's CRPS, with a column a model."""
    models = summary.index.unique("model")
    return pd.DataFrame({str(name): rows_of(summary, name)["crps"] for name in models})


def crps(draws: np.ndarray, y: np.ndarray) -> np.ndarray:
    """E|Y - y| - E|Y - Y'| / 2, from draws (draw, horizon), with no bias from their number."""
    n = len(draws)
    errors = np.sort(draws - y, axis=0)
    ranks = 2 * np.arange(1, n + 1) - n - 1
    with np.errstate(invalid="ignore"):
        found = np.abs(errors).mean(axis=0) - ranks @ errors / max(n * (n - 1), 1)
    return np.where(np.isinf(errors).any(axis=0), np.inf, found)  # a mean would pass over a NaN


def normal_crps(mean: np.ndarray, sd: np.ndarray, y: np.ndarray) -> np.ndarray:
    z = (y - mean) / sd
    return sd * (z * special.erf(z / np.sqrt(2)) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def smoothed_log_score(draws: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Minus the log of a kernel estimate of the density, or for counts of the probability.

    The kernel is a t, so that a value beyond every draw is not given an absurd score.
    """
    n, (low, high) = len(draws), np.quantile(draws, [0.25, 0.75], axis=0)
    spread = np.where(high > low, (high - low) / 1.349, draws.std(axis=0))
    kernel = stats.t(5, loc=0.0, scale=np.where(spread > 0, spread, 1.0) * 0.6 * n**-0.2)
    if (draws == np.round(draws)).all():
        gap = np.abs(draws - y)
        near = (kernel.sf(gap - 0.5) - kernel.sf(gap + 0.5)).mean(axis=0)
        hits = (gap == 0).sum(axis=0)
        return -np.log((hits + 10 * near) / (n + 10))  # the kernel counts only where hits are few
    return np.log(n) - special.logsumexp(kernel.logpdf(y - draws), axis=0)
