"""A Poisson or binomial draw as a function of one uniform, for use inside a traced step."""

import functools
import math

from numba import types
from numba.core.ccallback import CFunc

from bayes_ssm.kernels.jit import c_entry


def count(uniform: float, mean: float, trials: float) -> float:
    """Binomial with this mean or, if `trials` is negative, Poisson.

    Probabilities are taken off the uniform outward from the mode, in O(sd) steps.
    """
    if not 0.0 < mean < 1e12 or 0.0 <= trials <= mean:  # past 1e12 the noise is under a millionth
        return math.floor(mean + 0.5) if math.isfinite(mean) else mean
    if trials < 0.0:
        a, b, mode = mean, 0.0, float(math.floor(mean))
        log_mass = mode * math.log(mean) - mean
    else:
        p = mean / trials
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
