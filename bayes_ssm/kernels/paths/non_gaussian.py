"""Non-Gaussian models: the Gaussian density of a path, times a traced factor for each time."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.gaussian.stationary import start, start_back
from bayes_ssm.kernels.gaussian.system import matrices
from bayes_ssm.kernels.gaussian.template import fill, fill_back, room
from bayes_ssm.kernels.jit import NO, Cube, IntMatrix, Ints, Matrix, Pointer, Vector, entry, kernel
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import call, unpacker, view
from bayes_ssm.kernels.paths.entries import Walker
from bayes_ssm.kernels.paths.form import new_path, walk, walk_back


class Factor(NamedTuple):
    """A traced program with no state. The address comes first, where an Op can renew it.

    Its series are the signal, then each tap, then y, and then known ones.
    """

    address: int
    width: int
    series: Matrix
    taps: IntMatrix  # (taps, 2): 0 for a state or 1 for the shock that leaves t; the state
    walker: Walker


class Posterior(NamedTuple):
    coordinates: Coordinates
    factor: Factor


_unpack_factor, _unpack_posterior, _unpack_walker = (
    unpacker(Factor),
    unpacker(Posterior),
    unpacker(Walker),
)


@kernel
def _joint(
    factor: Factor, theta: Vector, x: Vector, weight: float, dtheta: Vector, dx: Vector
) -> float:
    """The log factor plus `weight` times the Gaussian log density of x, with their gradient."""
    address, width, known, taps, (n, template, form) = factor
    layout, k, columns, live = template.layout, len(theta), known.shape[1], 1 + len(taps)
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, path = matrices(buffer, layout.shapes), new_path(layout, n)
    if not start(system, layout.stationary):
        return -math.inf
    value = weight * walk(system, layout, form, x, path, NO)

    series = view(np.empty(n * columns), 0, n, columns)  # chains share `known`
    for t in range(n):
        for j in range(live, columns):
            series[t, j] = known[t, j]
        series[t, 0] = path.signal[t]
        for j in range(len(taps)):
            series[t, 1 + j] = (
                path.shock[min(t + 1, n - 1), taps[j, 1]] if taps[j, 0] else path.a[t, taps[j, 1]]
            )
    slopes, result, work = np.zeros(k + n * live), np.zeros(1), np.empty(n * width)
    call(address, theta, series, n, work, result, slopes)

    rows = 2 * n if len(taps) else 0
    dsignal, dpath = np.zeros(n), view(np.zeros(rows * layout.width), 0, rows, layout.width)
    for t in range(n):
        dsignal[t] = slopes[k + t * live]
        for j in range(len(taps)):
            dpath[n + min(t + 1, n - 1) if taps[j, 0] else t, taps[j, 1]] += slopes[
                k + t * live + 1 + j
            ]
    dbuffer = np.zeros(len(buffer))
    grad = matrices(dbuffer, layout.shapes)
    walk_back(system, layout, form, x, path, dsignal, dpath, weight, grad, dx)
    start_back(system, layout.stationary, grad)
    fill_back(template, registers, dbuffer, dtheta)
    for i in range(k):
        dtheta[i] += slopes[i]
    return value + result[0] if math.isfinite(value + result[0]) else -math.inf


@entry
def likelihood(packed: Ints, y: Matrix, point: Vector, gradient: Vector) -> float:
    """The log factor at `point`, which is theta and then x. y is written into `packed`."""
    factor = _unpack_factor(packed)
    for t in range(len(y)):
        if y[t, 0] == y[t, 0]:
            factor.series[t, 1 + len(factor.taps)] = y[t, 0]
    k = factor.walker.template.tape.inputs
    return _joint(factor, point[:k], point[k:], 0.0, gradient[:k], gradient[k:])


def density(size: int, point: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, factor = _unpack_posterior(data)
    x, dx = numba.carray(point, size), numba.carray(gradient, size)
    priors, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, x, priors, theta)
    out[0] = value = value + _joint(factor, theta, x[len(theta) :], 1.0, dtheta, dx[len(theta) :])
    return leave(coordinates, value, priors, dtheta, dx)


@entry
def states_of(packed: Ints, thetas: Matrix, xs: Matrix, out: Cube) -> None:
    """Fill `out` (draws, n, m) with the states that each row of missing data stands for."""
    n, template, form = _unpack_walker(packed)
    registers, buffer = room(template)
    system, path = matrices(buffer, template.layout.shapes), new_path(template.layout, n)
    for i in range(len(thetas)):
        fill(template, thetas[i], registers, buffer)
        start(system, template.layout.stationary)
        walk(system, template.layout, form, xs[i], path, NO)
        for t in range(n):
            for j in range(out.shape[2]):
                out[i, t, j] = path.a[t, j]
