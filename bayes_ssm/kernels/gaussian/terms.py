"""The likelihood time by time, with its gradient for y too. See `kernels.terms`."""

import math

import numpy as np

from bayes_ssm.kernels.gaussian.backward import run_back
from bayes_ssm.kernels.gaussian.forward import (
    FULL_ERROR,
    FULL_WEIGHT,
    LOG_2PI,
    WEIGHT,
    new_trace,
    run_filter,
)
from bayes_ssm.kernels.gaussian.stationary import start, start_back
from bayes_ssm.kernels.gaussian.system import Layout, System, at, matrices
from bayes_ssm.kernels.gaussian.template import fill, fill_back, room, unpack_template
from bayes_ssm.kernels.jit import YES, Ints, Matrix, Vector, entry, inline
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.terms import MISFIT, share_rest


@inline
def _serves(system: System, layout: Layout, n: int) -> bool:
    Z, c, T, Q, _, _, d, h = system
    for times in (
        len(Z) // layout.p,
        len(c),
        len(T) // layout.m,
        len(Q) // layout.m,
        len(d),
        len(h),
    ):
        if times != 1 and times != n:
            return False
    return True


@entry
def terms(packed: Ints, theta: Vector, y: Matrix, out: Vector, dtheta: Vector, dy: Matrix) -> float:
    template, (n, p) = unpack_template(packed), y.shape
    layout = template.layout
    registers, buffer = room(template)
    system = matrices(buffer, layout.shapes)
    if p != layout.p or len(theta) != template.tape.inputs or not _serves(system, layout, n):
        return MISFIT
    fill(template, theta, registers, buffer)
    if not start(system, layout.stationary):
        return -math.inf
    trace = new_trace(layout, n, n if layout.wants_Z + layout.wants_T else 0)
    value, folded = run_filter(system, layout, y, trace)
    if not math.isfinite(value):
        return -math.inf
    for cell in range(n * p):
        error, weight = trace.cells[cell, FULL_ERROR], trace.cells[cell, FULL_WEIGHT]
        if weight > 0.0:
            out[cell // p] += 0.5 * (math.log(weight) - LOG_2PI - error * error * weight)
        elif trace.cells[cell, WEIGHT] > 0.0:
            out[cell // p] = math.nan
    share_rest(out, value)

    dbuffer, rows, W = np.zeros(len(buffer)), len(trace.a), layout.width
    grad, space = matrices(dbuffer, layout.shapes), np.zeros((rows + layout.m) * W)
    timed = System(grad.Z, grad.c, grad.T, grad.Q, grad.a1, grad.P1, view(dy, 0, n, p), grad.h)
    r, N = view(space, 0, rows, W), view(space, rows * W, layout.m, W)
    run_back(system, layout, trace, folded, timed, r, N, YES)
    for t in range(n):
        for i in range(p):
            grad.d[at(grad.d, t, 1), i] += dy[t, i]
            dy[t, i] = -dy[t, i]
    start_back(system, layout.stationary, grad)
    fill_back(template, registers, dbuffer, dtheta)
    return value
