"""What Python, PyTensor and NUTS call of the path recursion."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.gaussian.stationary import start, start_back
from bayes_ssm.kernels.gaussian.system import matrices
from bayes_ssm.kernels.gaussian.template import Template, fill, fill_back, room
from bayes_ssm.kernels.jit import (
    NO,
    YES,
    Cube,
    IntMatrix,
    Ints,
    Matrix,
    Pointer,
    Vector,
    entry,
    kernel,
    loop,
)
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import unpacker, view
from bayes_ssm.kernels.paths.form import Form, Path, new_path, walk, walk_back
from bayes_ssm.kernels.paths.observed import observed
from bayes_ssm.kernels.terms import MISFIT


class Walker(NamedTuple):
    n: int
    template: Template
    form: Form


class Joint(NamedTuple):
    """The posterior of the parameters and the missing data, which follow them in the point."""

    coordinates: Coordinates
    walker: Walker
    y: Matrix
    free: Ints  # the places in x that are sampled


class Tapped(NamedTuple):
    """What is read off a path at each time: the signal, and then each tap."""

    taps: IntMatrix  # (taps, 2): 0 for a state or 1 for the shock that leaves t; the state
    walker: Walker


_unpack_walker, _unpack_joint, _unpack_tapped = unpacker(Walker), unpacker(Joint), unpacker(Tapped)


@entry
def missing_data(packed: Ints, theta: Vector, x: Vector, states: Matrix) -> None:
    """Fill x from the states."""
    n, template, form = _unpack_walker(packed)
    layout = template.layout
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, path = matrices(buffer, layout.shapes), new_path(layout, n)
    if start(system, layout.stationary):
        for t in range(n):
            for j in range(layout.m):
                path.a[t, j] = states[t, j]
        walk(system, layout, form, x, path, YES)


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


@loop
def read_taps(path: Path, taps: IntMatrix, out: Matrix) -> None:
    n = len(out)
    for t in range(n):
        out[t, 0] = path.signal[t]
        for j in range(len(taps)):
            state = taps[j, 1]
            out[t, 1 + j] = path.shock[min(t + 1, n - 1), state] if taps[j, 0] else path.a[t, state]


@kernel
def taps_back(taps: IntMatrix, slopes: Matrix, width: int) -> tuple[Vector, Matrix]:
    """The adjoint of `read_taps`, as `walk_back` takes it."""
    n = len(slopes)
    rows = 2 * n if len(taps) else 0
    dsignal, dpath = np.zeros(n), view(np.zeros(rows * width), 0, rows, width)
    for t in range(n):
        dsignal[t] = slopes[t, 0]
        for j in range(len(taps)):
            dpath[n + min(t + 1, n - 1) if taps[j, 0] else t, taps[j, 1]] += slopes[t, 1 + j]
    return dsignal, dpath


@entry
def tapped(
    packed: Ints, theta: Vector, x: Vector, out: Matrix, weight: float, gradient: Vector
) -> float:
    """Fill `out` from x, and return the log prior of x.

    If `gradient` (for theta, then x) is not empty it is filled instead, and `out` and `weight` are
    the cotangents.
    """
    taps, (n, template, form) = _unpack_tapped(packed)
    layout = template.layout
    if len(theta) != template.tape.inputs or len(x) != form.size:
        return MISFIT
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, path = matrices(buffer, layout.shapes), new_path(layout, n)
    if not start(system, layout.stationary):
        return -math.inf
    value = walk(system, layout, form, x, path, NO)
    if len(gradient):
        dbuffer, (dsignal, dpath) = np.zeros(len(buffer)), taps_back(taps, out, layout.width)
        grad = matrices(dbuffer, layout.shapes)
        dx = gradient[len(theta) :]
        walk_back(system, layout, form, x, path, dsignal, dpath, weight, grad, dx)
        start_back(system, layout.stationary, grad)
        fill_back(template, registers, dbuffer, gradient[: len(theta)])
    else:
        read_taps(path, taps, out)
    return value if math.isfinite(value) else -math.inf


@kernel
def _joint(
    walker: Walker, y: Matrix, theta: Vector, x: Vector, dtheta: Vector, dx: Vector
) -> float:
    """The log density of x and y, with its gradient."""
    n, template, form = walker
    layout = template.layout
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, path = matrices(buffer, layout.shapes), new_path(layout, n)
    if not start(system, layout.stationary):
        return -math.inf
    value = walk(system, layout, form, x, path, NO)
    dbuffer, dpath = (
        np.zeros(len(buffer)),
        view(np.zeros(2 * n * layout.width), 0, 2 * n, layout.width),
    )
    grad = matrices(dbuffer, layout.shapes)
    value += observed(system, layout, form, y, path, 1.0, grad, dpath)
    walk_back(system, layout, form, x, path, np.zeros(n), dpath, 1.0, grad, dx)
    start_back(system, layout.stationary, grad)
    fill_back(template, registers, dbuffer, dtheta)
    return value if math.isfinite(value) else -math.inf


@kernel
def _on_free(joint: Joint, theta: Vector, x: Vector, dtheta: Vector, dx: Vector) -> float:
    free, size = joint.free, joint.walker.form.size
    whole, slopes = np.zeros(size), np.zeros(size)
    for i in range(len(free)):
        whole[free[i]] = x[i]
    value = _joint(joint.walker, joint.y, theta, whole, dtheta, slopes)
    for i in range(len(free)):
        dx[i] = slopes[free[i]]
    return value


@entry
def terms(packed: Ints, theta: Vector, x: Matrix, out: Vector, dtheta: Vector, dx: Matrix) -> float:
    """As `kernels.terms` has it, but x is the one row, and its density with y's the one term."""
    out[0] = _on_free(_unpack_joint(packed), theta, x[0], dtheta, dx[0])
    return out[0]


def density(size: int, point: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    joint = _unpack_joint(data)
    x, dx = numba.carray(point, size), numba.carray(gradient, size)
    priors, theta, dtheta = room_for(joint.coordinates)
    value = enter(joint.coordinates, x, priors, theta)
    out[0] = value = value + _on_free(joint, theta, x[len(theta) :], dtheta, dx[len(theta) :])
    return leave(joint.coordinates, value, priors, dtheta, dx)
