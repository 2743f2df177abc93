"""Exact draws of a variance that is a sum of Gamma Ornstein-Uhlenbeck processes."""

import numpy as np
from scipy.signal import lfilter

from bayes_ssm.components.base import Values
from bayes_ssm.models.realised.spot import rates

MOST_JUMPS = 20_000_000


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
