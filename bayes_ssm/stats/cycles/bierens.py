"""The null distribution of Bierens' standardised periodogram ordinate.

At one frequency it is the share of the squares of one or two Brownian motions that their means
make up. That exceeds c when a quadratic form is positive, whose determinant is
cosh z (1 - (1 - tanh z / z) / c). It has one positive root, and Smirnov's integral starts there.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_CELLS = 1000


def _share(z: np.ndarray) -> np.ndarray:
    return np.where(z < 0.01, z**2 / 3 - 2 * z**4 / 15, 1 - np.tanh(z) / z)


def _above(c: np.ndarray, motions: int) -> np.ndarray:
    """The chance that the share exceeds c."""
    c = np.clip(c, 1e-9, 0.995)
    z = np.sqrt(3 * c / (1 - c))
    for _ in range(8):  # Newton's method on the log odds, which are nearly linear in log z
        share = _share(z)
        slope = (np.tanh(z) ** 2 - share) / (share * (1 - share))
        z = z * np.exp(-np.log(share / (1 - share) * (1 - c) / c) / slope)
    if motions == 2:
        return np.minimum(2 * c / (np.cosh(z) * (np.tanh(z) ** 2 - c)), 1.0)
    reach = np.arccosh(1 + 60 / z)
    v = reach[:, None] * (1 + _NODES) / 2
    w = z[:, None] * np.cosh(v)
    return (
        reach / np.pi * (np.tanh(v) / np.sqrt(np.cosh(w) * (_share(w) / c[:, None] - 1)) @ _WEIGHTS)
    )


def lower_tail(statistics: np.ndarray, motions: Sequence[int]) -> np.ndarray:
    """The chance of as small a largest ordinate, with `motions` at each frequency.

    With several, that depends on their variances. This is its upper bound, the chance for
    1 / sum(1 / share).
    """
    if len(motions) == 1:
        return 1 - _above(statistics, motions[0])
    found = np.ones(len(statistics))
    for i in np.flatnonzero(statistics < 1 / len(motions)):
        room = 1 / max(statistics[i], 1e-9) - len(motions)
        edges = 1 / (1 + room * (np.arange(_CELLS) + 0.5) / _CELLS)
        masses = {m: np.diff(_above(edges, m), prepend=0.0) for m in set(motions)}
        total = np.eye(1, _CELLS)[0]
        for m in motions:
            product = fft.rfft(total, 2 * _CELLS) * fft.rfft(masses[m], 2 * _CELLS)
            total = fft.irfft(product)[:_CELLS]
        found[i] = 1 - total.sum()
    return np.clip(found, 0, 1)
