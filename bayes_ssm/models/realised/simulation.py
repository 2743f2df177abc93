"""Exact draws of a variance that is a sum of Gamma Ornstein-Uhlenbeck processes."""

import numpy as np
from scipy.signal import lfilter

from bayes_ssm.components.base import Values
from bayes_ssm.models.realised.spot import error_variance, rates

MOST_JUMPS = 20_000_000
DAILY_JUMPS, PERIODS = 10, 3  # in a day of `quick_series`


def _integrals(
    shape: float, size: float, rate: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A process's integral over `count` units of time. It decays between exponential jumps."""
    if shape * rate * count > MOST_JUMPS:
        raise ValueError(
            f"This variance would take {shape * rate * count:.2g} jumps to simulate. Use a larger "
            "sigma, a smaller rate or fewer days."
        )
    jumps = rng.poisson(shape * rate * count)
    interval, sizes = rng.integers(count, size=jumps), rng.exponential(size, jumps)
    spent = -np.expm1(-rate * rng.random(jumps))  # by the end of the jump's own interval
    arrivals = np.r_[rng.gamma(shape, size), np.bincount(interval, sizes * (1 - spent), count)[:-1]]
    opening = lfilter([1.0], [1.0, -np.exp(-rate)], arrivals)
    return (np.bincount(interval, sizes * spent, count) - np.expm1(-rate) * opening) / rate


def intraday_variances(
    values: Values, days: int, intraday: int, rng: np.random.Generator
) -> np.ndarray:
    """Each process's part (processes, days, intraday) in the variance of each return.

    The processes share the mean as they share the variance, so that their sum is Gamma too.
    """
    if values["mean"] == 0:
        raise ValueError("A variance that is never negative needs a spot_mean above zero.")
    squares = np.square(values["sigma"])
    parts = np.zeros((len(squares), days * intraday))
    if not squares.any():
        parts += values["mean"] / len(squares)
    size = squares.sum() / values["mean"]
    for part, square, rate in zip(parts, squares, np.array(rates(values)), strict=True):
        if square:
            part[:] = _integrals(square / size**2, size, rate / intraday, len(part), rng)
    return parts.reshape(len(squares), days, intraday) / intraday


def quick_series(values: Values, days: int, intraday: int, rng: np.random.Generator) -> np.ndarray:
    """Realised variances with the true mean and autocovariances, and nearly the true law.

    The returns of a few periods in each day are drawn as one sum of squares. A process of very
    many small jumps, which is nearly Gaussian, has fewer and larger ones above a constant.
    """
    squares, spot = np.square(values["sigma"]), np.full(days * PERIODS, float(values["mean"]))
    for square, rate in zip(squares, np.array(rates(values)), strict=True):
        if square:
            shape = min(square * (values["mean"] / squares.sum()) ** 2, DAILY_JUMPS / rate)
            size = np.sqrt(square / shape)
            spot += _integrals(shape, size, rate / PERIODS, len(spot), rng) - shape * size
    shape = error_variance(values, PERIODS) / error_variance(values, intraday) / 2
    return (spot * rng.gamma(shape, 1 / shape, len(spot))).reshape(days, PERIODS).mean(axis=1)
