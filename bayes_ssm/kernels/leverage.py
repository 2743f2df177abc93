"""Stochastic volatility with leverage, given the mixture's components (Omori and others 2007).

A component j makes the log square y = h + N(0, v), and the noise's size a line in y - h. The log
variance h is then a linear Gaussian model whose next shock leans on that line.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Pointer, Vector, entry, kernel, loop
from bayes_ssm.kernels.log_density import Coordinates, enter, room_for
from bayes_ssm.kernels.mixture import HEIGHTS, MEANS, PRECISIONS, VARIANCES, quick_exp
from bayes_ssm.kernels.native import unpacker

_SIZES = np.exp(MEANS / 2 + VARIANCES / 8)
Y, VARIANCE, SIZE = range(3)  # rows of `Given.series`. SIZE has the sign of the noise.


class Given(NamedTuple):
    coordinates: Coordinates
    places: Ints  # in theta, of the mean, phi, sigma and the leverage. -1 for one that is fixed.
    values: Vector  # those four
    series: Matrix  # (3, n), with Y NaN at gaps


_unpack = unpacker(Given)


@entry
def weigh(errors: Vector, logs: Vector, h: Vector, values: Vector, table: Matrix) -> float:
    """As `mixture.weigh`, with each time's next shock in both densities."""
    mean, phi, sigma, rho, n = values[0], values[1], values[2], values[3], len(h)
    shocks, leans, sharp = np.zeros(n), np.zeros(n), 1.0 / (1.0 - rho * rho)
    for t in range(n - 1):
        shocks[t] = (h[t + 1] - mean - phi * (h[t] - mean)) / sigma
        leans[t] = math.copysign(1.0, errors[t]) * rho
    for j in range(10):
        before, after = table[j], table[j + 1]
        for t in range(n):
            rest = logs[t] - h[t] - MEANS[j]
            z, w = rest * PRECISIONS[j], shocks[t] - leans[t] * _SIZES[j] * (1.0 + 0.5 * rest)
            after[t] = before[t] + HEIGHTS[j] * quick_exp(-0.5 * (z * z + sharp * w * w))
    total = 0.0
    for t in range(n):
        if logs[t] == logs[t]:
            z = abs(errors[t]) * math.exp(-0.5 * h[t])
            w = shocks[t] - leans[t] * z
            total -= 0.5 * (h[t] + z * z + sharp * w * w) + math.log(table[10, t])
    return total


@entry
def choose(errors: Vector, logs: Vector, table: Matrix, uniforms: Vector, series: Matrix) -> None:
    """Draw each time's component."""
    for t in range(len(logs)):
        j, height = 0, uniforms[t] * table[10, t]
        for i in range(1, 10):
            j += table[i, t] < height
        series[Y, t], series[VARIANCE, t] = logs[t] - MEANS[j], VARIANCES[j]
        series[SIZE, t] = math.copysign(_SIZES[j], errors[t])


@loop
def _filter(series: Matrix, values: Vector, kept: Matrix) -> float:
    """The log likelihood. If `kept` has rows, h[t] given h[t + 1] is N(k0 + k1 h[t + 1], k2)."""
    mean, phi, sigma, rho, n = values[0], values[1], values[2], values[3], series.shape[1]
    a, P, squares, logs, product = mean, sigma * sigma / (1.0 - phi * phi), 0.0, 0.0, 1.0
    for t in range(n):
        y, T, c, Q = series[Y, t], phi, mean * (1.0 - phi), sigma * sigma
        if y == y:
            F = P + series[VARIANCE, t]
            weight, error, lean = 1.0 / F, y - a, rho * sigma * series[SIZE, t]
            a, P = a + P * weight * error, P * weight * series[VARIANCE, t]
            squares, product = squares + error * error * weight, product * F
            if not 1e-100 < product < 1e100:
                logs, product = logs + math.log(product), 1.0
            T, c, Q = phi - 0.5 * lean, c + lean * (1.0 + 0.5 * y), Q * (1.0 - rho * rho)
        later, spread = c + T * a, T * T * P + Q
        if len(kept):
            gain = P * T / spread if t < n - 1 else 0.0
            kept[t, 0], kept[t, 1], kept[t, 2] = a - gain * later, gain, P * (1.0 - gain * T)
        a, P = later, spread
    return -0.5 * (squares + logs + math.log(product))


@entry
def draw(series: Matrix, values: Vector, h: Vector) -> None:
    """Turn standard normal numbers in h into a draw of the log variances."""
    kept, later = np.empty((len(h), 3)), 0.0
    _filter(series, values, kept)
    for t in range(len(h) - 1, -1, -1):
        h[t] = later = kept[t, 0] + kept[t, 1] * later + math.sqrt(kept[t, 2]) * h[t]


@kernel
def _value(given: Given, x: Vector) -> float:
    registers, theta, _ = room_for(given.coordinates)
    value, values = enter(given.coordinates, x, registers, theta), given.values.copy()
    for i in range(4):
        if given.places[i] >= 0:
            values[i] = theta[given.places[i]]
    return value + _filter(given.series, values, given.series[:0])


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`. It has no gradient."""
    out[0] = _value(_unpack(data), numba.carray(x, size))
    return 0 if math.isfinite(out[0]) else 1
