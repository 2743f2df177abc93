"""Non-Gaussian models: the Gaussian density of a path, times a traced factor for each time."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.gaussian.stationary import start, start_back
from bayes_ssm.kernels.gaussian.system import matrices
from bayes_ssm.kernels.gaussian.template import fill, fill_back, room
from bayes_ssm.kernels.jit import NO, Matrix, Pointer, Vector, kernel
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import call, is_null, unpacker, view
from bayes_ssm.kernels.paths.entries import Tapped, read_taps, taps_back
from bayes_ssm.kernels.paths.form import new_path, walk, walk_back


class Factor(NamedTuple):
    """A traced program. Its series are what is tapped, and then known ones."""

    address: int
    width: int
    states: int
    series: Matrix
    path: Tapped


class Posterior(NamedTuple):
    coordinates: Coordinates
    factor: Factor


_unpack_posterior = unpacker(Posterior)


@kernel
def _joint(
    factor: Factor, theta: Vector, x: Vector, wanted: bool, dtheta: Vector, dx: Vector
) -> float:
    """The log factor plus the Gaussian log density of x, and if `wanted` its gradient."""
    address, width, states, known, (taps, (n, template, form)) = factor
    layout, k, columns, live = template.layout, len(theta), known.shape[1], 1 + len(taps)
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, path = matrices(buffer, layout.shapes), new_path(layout, n)
    if not start(system, layout.stationary):
        return -math.inf
    value = walk(system, layout, form, x, path, NO)

    series = view(np.empty(n * columns), 0, n, columns)  # chains share `known`
    for t in range(n):
        for j in range(live, columns):
            series[t, j] = known[t, j]
    read_taps(path, taps, series)
    slopes, result, work = np.zeros(k + n * live), np.zeros(1 + states), np.empty(n * width)
    if not wanted:
        call(address, theta, series, n, work, result, 0)
        return value + result[0]
    call(address, theta, series, n, work, result, slopes)

    dsignal, dpath = taps_back(taps, view(slopes, k, n, live), layout.width)
    dbuffer = np.zeros(len(buffer))
    grad = matrices(dbuffer, layout.shapes)
    walk_back(system, layout, form, x, path, dsignal, dpath, 1.0, grad, dx)
    start_back(system, layout.stationary, grad)
    fill_back(template, registers, dbuffer, dtheta)
    for i in range(k):
        dtheta[i] += slopes[i]
    return value + result[0] if math.isfinite(value + result[0]) else -math.inf


def density(size: int, point: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, factor = _unpack_posterior(data)
    priors, theta, dtheta = room_for(coordinates)
    x, k = numba.carray(point, size), len(theta)
    dx = numba.carray(gradient, size)
    value = enter(coordinates, x, priors, theta)
    out[0] = value = value + _joint(factor, theta, x[k:], not is_null(gradient), dtheta, dx[k:])
    if is_null(gradient):
        return 0 if math.isfinite(value) else 1
    return leave(coordinates, value, priors, dtheta, dx)
