"""What Python, PyTensor and NUTS call of the path recursion."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.gaussian.stationary import start, start_back
from bayes_ssm.kernels.gaussian.system import matrices
from bayes_ssm.kernels.gaussian.template import Template, fill, fill_back, room
from bayes_ssm.kernels.jit import NO, Ints, Matrix, Pointer, Vector, entry
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import unpacker
from bayes_ssm.kernels.paths.form import Form, new_path, noise_density, walk, walk_back


class Walker(NamedTuple):
    n: int
    template: Template
    form: Form


class Joint(NamedTuple):
    """The posterior of the parameters and the missing data, which follow them in the point."""

    coordinates: Coordinates
    walker: Walker
    y: Matrix


_unpack_walker, _unpack_joint = unpacker(Walker), unpacker(Joint)


@entry
def transform(
    packed: Ints,
    theta: Vector,
    x: Vector,
    states: Matrix,
    signal: Vector,
    cotangents: Vector,
    gradient: Vector,
) -> float:
    """Fill `signal` from x, and return the log prior of x.

    If `states` has rows, x is first filled from them. If `cotangents` (for the signal, then the
    log prior) is not empty, `gradient` is filled (for theta, then x).
    """
    n, template, form = _unpack_walker(packed)
    layout = template.layout
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, path = matrices(buffer, layout.shapes), new_path(layout, n)
    if not start(system, layout.stationary):
        return -math.inf
    for t in range(len(states)):
        for j in range(layout.m):
            path.a[t, j] = states[t, j]
    value = walk(system, layout, form, x, path, len(states) > 0)
    for t in range(len(signal)):
        signal[t] = path.signal[t]
    if len(cotangents):
        dbuffer = np.zeros(len(buffer))
        grad = matrices(dbuffer, layout.shapes)
        dx = gradient[len(theta) :]
        walk_back(system, layout, form, x, path, cotangents, path.a[:0], cotangents[n], grad, dx)
        start_back(system, layout.stationary, grad)
        fill_back(template, registers, dbuffer, gradient[: len(theta)])
    return value


def density(size: int, point: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, (n, template, form), y = _unpack_joint(data)
    layout, k = template.layout, template.tape.inputs
    x, dx = numba.carray(point, size), numba.carray(gradient, size)
    priors, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, x, priors, theta)
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, path = matrices(buffer, layout.shapes), new_path(layout, n)
    if not start(system, layout.stationary):
        return 1
    value += walk(system, layout, form, x[k:], path, NO)

    dbuffer, dsignal, variance = np.zeros(len(buffer)), np.zeros(n), system.h[0, 0]
    grad = matrices(dbuffer, layout.shapes)
    loglike, squares, count = noise_density(y, path.signal, variance)
    grad.h[0, 0] = 0.5 * (squares / variance - count) / variance
    for t in range(n):
        if y[t, 0] == y[t, 0]:
            dsignal[t] = (y[t, 0] - path.signal[t]) / variance
    walk_back(system, layout, form, x[k:], path, dsignal, path.a[:0], 1.0, grad, dx[k:])
    start_back(system, layout.stationary, grad)
    fill_back(template, registers, dbuffer, dtheta)
    out[0] = value + loglike
    return leave(coordinates, value + loglike, priors, dtheta, dx)
