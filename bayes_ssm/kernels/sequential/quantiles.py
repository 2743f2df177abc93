"""Weighted moments and quantiles, either side of NumPy's sort.

That is several times faster than its argsort, so each key carries its index in its last bits.
"""

import numpy as np

from bayes_ssm.kernels.jit import Ints, Vector, entry


@entry
def make_keys(x: Vector, weights: Vector, mask: int, keys: Vector) -> tuple[float, float]:
    """Returns the mean and variance. A value with no weight may be NaN."""
    mean = variance = 0.0
    for i in range(len(x)):
        mean += weights[i] * x[i] if weights[i] > 0.0 else 0.0
    for i in range(len(x)):
        away = x[i] - mean
        keys[i] = away if weights[i] > 0.0 and abs(away) < np.inf else 0.0
        variance += weights[i] * away * away if weights[i] > 0.0 else 0.0
    bits = keys.view(np.int64)
    for i in range(len(x)):
        # Off zero, where the index alone would make a subnormal number.
        bits[i] = (bits[i] & ~mask) | i | ((keys[i] == 0.0) << 52)
    return mean, variance


@entry
def read_keys(
    x: Vector, weights: Vector, mask: int, bits: Ints, probabilities: Vector, out: Vector
) -> None:
    """The quantiles at rising `probabilities`, from the sorted keys."""
    j, below = 0, weights[bits[0] & mask]
    for k in range(len(probabilities)):
        while below < probabilities[k] and j < len(x) - 1:
            j += 1
            below += weights[bits[j] & mask]
        out[k] = x[bits[j] & mask]
