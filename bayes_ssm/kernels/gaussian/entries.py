"""What Python calls. Each takes a packed `Template`, and parameters as the rows of `thetas`."""

import math

import numpy as np

from bayes_ssm.kernels.gaussian.backward import run_back
from bayes_ssm.kernels.gaussian.forward import Trace, new_trace, run_filter
from bayes_ssm.kernels.gaussian.simulate import draw_states, factor, run_forward, shake
from bayes_ssm.kernels.gaussian.stationary import start, start_back
from bayes_ssm.kernels.gaussian.system import matrices
from bayes_ssm.kernels.gaussian.template import fill, log_likelihood, room, unpack_template
from bayes_ssm.kernels.jit import ZERO, Cube, IntMatrix, Ints, Matrix, Vector, entry
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import copy


@entry
def likelihood(packed: Ints, y: Matrix, theta: Vector, dtheta: Vector) -> float:
    """See `log_likelihood`."""
    return log_likelihood(unpack_template(packed), y, theta, dtheta)


@entry
def moments(
    packed: Ints,
    y: Matrix,
    theta: Vector,
    kept: int,
    dbuffer: Vector,
    shapes: IntMatrix,
    r: Matrix,
    N: Matrix,
    through_start: bool,
) -> tuple[float, int, Trace]:
    """The log likelihood, the time of the fold, and the filter's trace.

    Unless `dbuffer` is empty the backward pass runs too, into a gradient with `shapes`.
    """
    template = unpack_template(packed)
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system, trace = (
        matrices(buffer, template.layout.shapes),
        new_trace(template.layout, len(y), kept),
    )
    if not start(system, template.layout.stationary):
        return -math.inf, 0, trace
    value, folded = run_filter(system, template.layout, y, trace)
    if len(dbuffer) and value > -math.inf:
        grad = matrices(dbuffer, shapes)
        run_back(system, template.layout, trace, folded, grad, r, N, len(dbuffer) > 0)
        if through_start:
            start_back(system, template.layout.stationary, grad)
    return value, folded, trace


@entry
def smoothed_draws(
    packed: Ints, y: Matrix, thetas: Matrix, states: Cube, rng: np.random.Generator
) -> bool:
    """Fill `states` (draws, n, W) with paths given y. False if any draw failed."""
    template = unpack_template(packed)
    registers, buffer = room(template)
    system = matrices(buffer, template.layout.shapes)
    for i in range(len(thetas)):
        fill(template, thetas[i], registers, buffer)
        if not start(system, template.layout.stationary):
            return False
        if not draw_states(system, template.layout, y, states[i], rng):
            return False
    return True


@entry
def forward_draws(
    packed: Ints, past: Matrix, thetas: Matrix, states: Cube, y: Cube, rng: np.random.Generator
) -> bool:
    """Fill `states` (draws, steps, W) and y (draws, steps, p) by running the model forward.

    The start is the model's own, plus what `states[:, 0]` holds. With rows in `past`, only
    `states[:, 0]` is drawn: it is the state that follows them, from which a forecast starts.
    """
    template = unpack_template(packed)
    layout = template.layout
    registers, buffer = room(template)
    system = matrices(buffer, layout.shapes)
    m, W = layout.m, layout.width
    L, spare = view(np.zeros(m * W), 0, m, W), view(np.zeros(2 * m * W), 0, 2 * m, W)
    for i in range(len(thetas)):
        fill(template, thetas[i], registers, buffer)
        if not start(system, layout.stationary):
            return False
        a, P = states[i], system.P1
        if len(past):
            trace = new_trace(layout, len(past), ZERO)
            if not run_filter(system, layout, past, trace)[0] > -math.inf:
                return False
            copy(a, 0, trace.a, len(trace.a) - 1, 1)
            P = trace.P
        else:
            for j in range(m):
                a[0, j] += system.a1[0, j]
        shake(a, ZERO, L, factor(P, ZERO, L), rng)
        if not len(past):
            run_forward(system, layout, a, y[i], spare, rng)
    return True
