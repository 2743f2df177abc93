"""BFGS on a compiled log density, for when it has to be climbed hundreds of times."""

import math

import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Vector, entry, kernel, loop
from bayes_ssm.kernels.native import call

LONGEST = 2.0  # step in any coordinate: a longer one lands where a bounded parameter is flat
SETTLED, CLOSE, TIE = 1e-10, 1e-4, 1e-6  # in units of the log density


@kernel
def _density(address: int, data: Ints, x: Vector, gradient: Vector, out: Vector) -> float:
    return -math.inf if call(address, len(x), x, gradient, out, data) else out[0]


@loop
def _form(H: Matrix, x: Vector, product: Vector) -> float:
    """x' H x, leaving H x in `product`."""
    total = 0.0
    for i in range(len(x)):
        product[i] = 0.0
        for j in range(len(x)):
            product[i] += H[i, j] * x[j]
        total += x[i] * product[i]
    return total


@kernel
def _climb(address: int, data: Ints, x: Vector, usual: Matrix) -> tuple[float, bool]:
    """Move x uphill. Returns the height, and whether the slope has vanished."""
    k, H = len(x), usual.copy()
    g, d, out = np.zeros(k), np.zeros(k), np.zeros(1)
    trial, change, spare = np.zeros(k), np.zeros(k), np.zeros(k)
    value = _density(address, data, x, g, out)
    if value == -math.inf:
        return value, False
    for _ in range(200 + 40 * k):
        slope, reach = _form(H, g, d), 0.0
        if not slope > 0.0 or _form(usual, g, spare) < SETTLED:
            break
        for i in range(k):
            reach = max(reach, abs(d[i]) / LONGEST)

        # Bisect for the weak Wolfe conditions, which also suit a kink.
        low, high, step = 0.0, math.inf, min(1.0, 1.0 / reach)
        reached, bend = value, 0.0
        for _ in range(30):
            for i in range(k):
                trial[i] = x[i] + step * d[i]
            reached, bend = _density(address, data, trial, change, out), 0.0
            for i in range(k):
                change[i] = g[i] - change[i]
                bend += change[i] * d[i]
            if not reached >= value + 1e-4 * step * slope:
                high = step
            elif bend < 0.1 * slope and step * reach < 0.99:
                low = step
            else:
                break
            step = 0.5 * (low + high) if high < math.inf else min(3.0 * step, 1.0 / reach)
        if not reached > value:
            break

        value = reached
        for i in range(k):
            d[i], x[i] = trial[i] - x[i], trial[i]
            g[i] -= change[i]
        bend *= step
        if bend > 0.0:
            weight = (1.0 + _form(H, change, spare) / bend) / bend
            for i in range(k):
                for j in range(k):
                    H[i, j] += weight * d[i] * d[j] - (d[i] * spare[j] + spare[i] * d[j]) / bend
    return value, _form(usual, g, spare) < CLOSE


@entry
def highest(address: int, data: Ints, starts: Matrix, usual: Matrix, best: Vector) -> bool:
    """Leave in `best` the highest point that a start leads to, and say whether it is a peak.

    `usual` is a guess at the inverse of the curvature. Of equal peaks, the first is kept.
    """
    top, found, x = -math.inf, False, np.zeros(len(best))
    for row in range(len(starts)):
        for i in range(len(x)):
            x[i] = starts[row, i]
        value, is_peak = _climb(address, data, x, usual)
        if value > top + (-TIE if is_peak and not found else TIE):
            top, found = value, is_peak
            for i in range(len(x)):
                best[i] = x[i]
    return found
