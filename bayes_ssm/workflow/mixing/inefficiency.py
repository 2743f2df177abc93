"""The inefficiency factor of a chain of any length, with an interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_ssm.stats.convergence import autocorrelation_time, normal_scores, split_chains

LEVEL = 0.95
MOST_BLOCKS = 20_000  # of a half chain
BATCHES = 16


class Inefficiency(NamedTuple):
    value: float
    lower: float
    upper: float


def _scores(x: np.ndarray) -> np.ndarray:
    """Normal scores. Those of a long run are read off its quantiles, which spares a sort."""
    if x.shape[1] <= MOST_BLOCKS:
        return normal_scores(x[None])[0]
    knots = np.sort(x[:, :: x.size // 2000].ravel())
    return np.interp(x, knots, ndtri((np.arange(len(knots)) + 0.5) / len(knots)))


def _relative_error(z: np.ndarray, lag: int) -> tuple[float, int]:
    """The standard error of the log of a sum of autocorrelations, and its degrees of freedom.

    Madras and Sokal's (1988) holds for a Gaussian chain. One that sticks now and then is less sure,
    which batches of the sum's own terms show. The larger is taken.
    """
    (chains, n), z = z.shape, z - z.mean()
    totals, steps = np.pad(z.cumsum(axis=1), ((0, 0), (1, 0))), np.arange(n)
    terms = z * (totals[:, np.minimum(steps + lag + 1, n)] - totals[:, np.maximum(steps - lag, 0)])
    terms = terms / max(terms.mean(), 1e-3 * z.var()) - z * z / z.var()
    each = max(1, min(math.ceil(BATCHES / chains), n // (2 * lag + 1)))
    means = terms[:, : n // each * each].reshape(chains * each, -1).mean(axis=1)
    gaussian = math.sqrt(2 * (2 * max(lag, 1) + 1) / z.size)
    return max(gaussian, means.std(ddof=1) / math.sqrt(len(means))), len(means) - 1


def inefficiency(draws: np.ndarray) -> Inefficiency:
    """Of one parameter (chain, draw): the draws over their bulk ESS. NaN if it never moved."""
    if not np.ptp(draws):
        return Inefficiency(math.nan, math.nan, math.nan)
    z = _scores(split_chains(draws[None])[0])
    size = math.ceil(z.shape[1] / MOST_BLOCKS)  # the means of blocks keep the long-run variance
    blocks = z[:, : z.shape[1] // size * size].reshape(len(z), -1, size).mean(axis=2)
    (time,), (lag,) = autocorrelation_time(blocks[None])
    value = float(time * size * blocks.var() / z.var())
    error, freedom = _relative_error(blocks, int(lag))
    factor = math.exp(min(stdtrit(freedom, (1 + LEVEL) / 2) * error, 50.0))
    return Inefficiency(value, value / factor, value * factor)
