"""A Poisson or binomial draw as a function of one uniform, for use inside a traced step."""

import functools
import math

import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from bayes_ssm.kernels.jit import c_entry, inline


@inline
def _normal_quantile(uniform: float) -> float:
    """By Newton's method on the log of the nearer tail."""
    tail = max(min(uniform, 1.0 - uniform), 1e-17)
    z = 4.91 * (tail**0.14 - (1.0 - tail) ** 0.14)
    for _ in range(6):
        below = 0.5 * math.erfc(-z / math.sqrt(2.0))
        z -= math.log(below / tail) * below * math.sqrt(2.0 * math.pi) * math.exp(0.5 * z * z)
    return z if uniform < 0.5 else -z


def count(uniform: float, mean: float, trials: float) -> float:
    """Binomial with this mean or, if `trials` is negative, Poisson.

    Probabilities are taken off the uniform outward from the mode, in O(sd) steps.
    """
    if not 0.0 < mean < math.inf or 0.0 <= trials <= mean:
        return np.floor(mean + 0.5)  # a float, which `math.floor` would overflow
    p = max(mean / trials, 0.0)
    variance = mean * (1.0 - p)
    if variance > 1e5:  # with its skewness, the normal is then right to 1e-6
        z = _normal_quantile(uniform)
        return np.floor(
            mean + math.sqrt(variance) * z + (1.0 - 2.0 * p) * (z * z - 1.0) / 6.0 + 0.5
        )
    if trials < 0.0:
        a, b, mode = mean, 0.0, float(math.floor(mean))
        log_mass = mode * math.log(mean) - mean
    else:
        a, b, mode = mean / (1.0 - p), -p / (1.0 - p), float(math.floor(mean + p))
        log_mass = math.lgamma(trials + 1.0) - math.lgamma(trials - mode + 1.0)
        log_mass += mode * math.log(p) + (trials - mode) * math.log1p(-p)
    # In both, mass(k + 1) / mass(k) = (a + b k) / (k + 1).
    up = down = math.exp(log_mass - math.lgamma(mode + 1.0))
    rest, high, low = uniform - up, mode, mode
    while rest > 0.0 and up + down > 1e-18:
        up *= max(a + b * high, 0.0) / (high + 1.0)
        high += 1.0
        if rest <= up:
            return high
        down *= low / (a + b * (low - 1.0))
        low = max(low - 1.0, 0.0)
        rest -= up + down
        if rest <= 0.0:
            return low
    return mode


@functools.cache
def compiled() -> CFunc:
    return c_entry(count, types.float64(types.float64, types.float64, types.float64))
