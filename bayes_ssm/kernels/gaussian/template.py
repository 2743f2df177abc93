"""A model as data: how parameters fill the system matrices, and the likelihood of parameters."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.backward import run_back
from bayes_ssm.kernels.gaussian.forward import new_trace, run_filter
from bayes_ssm.kernels.gaussian.scalar import is_noisy_scalar, run_scalar, run_scalar_back
from bayes_ssm.kernels.gaussian.stationary import start, start_back
from bayes_ssm.kernels.gaussian.system import Layout, matrices
from bayes_ssm.kernels.jit import IntMatrix, Matrix, Vector, kernel, loop, pasted
from bayes_ssm.kernels.native import unpacker, view
from bayes_ssm.kernels.tape import ADJOINT, VALUE, Tape, run
from bayes_ssm.kernels.tape import run_back as run_tape_back


class Template(NamedTuple):
    """The matrices' buffer is `base`, plus `weights[i]` times a register at each `links[i]`."""

    layout: Layout
    tape: Tape
    base: Vector
    links: IntMatrix  # (links, 2): place in the buffer, register
    weights: Vector


unpack_template = unpacker(Template)


@loop
def fill(template: Template, theta: Vector, registers: Matrix, buffer: Vector) -> None:
    """Write the matrices at `theta` into `buffer`."""
    run(template.tape, theta, registers)
    for i in range(len(buffer)):
        buffer[i] = template.base[i]
    for i in range(len(template.links)):
        buffer[template.links[i, 0]] += template.weights[i] * registers[template.links[i, 1], VALUE]


@loop
def fill_back(template: Template, registers: Matrix, dbuffer: Vector, dtheta: Vector) -> None:
    """The adjoint of `fill`."""
    for i in range(len(template.links)):
        registers[template.links[i, 1], ADJOINT] += (
            template.weights[i] * dbuffer[template.links[i, 0]]
        )
    run_tape_back(template.tape, registers)
    for i in range(len(dtheta)):
        dtheta[i] = registers[i, ADJOINT]


@kernel
def room(template: Template) -> tuple[Matrix, Vector]:
    """Registers and a buffer for `fill`."""
    size = template.tape.inputs + len(template.tape.code) + 1
    return view(np.zeros(4 * size), 0, size, 4), np.empty(len(template.base))


@pasted
def either_likelihood(
    template: Template, y: Matrix, theta: Vector, dtheta: Vector, general: bool
) -> float:
    """See `log_likelihood`. Given a literal False, the general filter is never compiled."""
    layout, n = template.layout, len(y)
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system = matrices(buffer, layout.shapes)
    if not start(system, layout.stationary):
        return -math.inf
    dbuffer = np.zeros(len(buffer)) if len(dtheta) else buffer
    grad = matrices(dbuffer, layout.shapes)
    scalar = True
    if general:
        scalar = is_noisy_scalar(system, layout)
    if scalar:
        steps = view(np.empty(4 * n), 0, n, 4)
        value = run_scalar(system, len(layout.diffuse) > 0, y, steps)
        if not (len(dtheta) and value > -math.inf):
            return value
        run_scalar_back(system, steps, grad)
    elif general:
        trace = new_trace(layout, n, n if len(dtheta) and layout.wants_Z + layout.wants_T else 0)
        value, folded = run_filter(system, layout, y, trace)
        if not (len(dtheta) and value > -math.inf):
            return value
        rows, W = len(trace.a), layout.width
        space = np.zeros((rows + layout.m) * W)
        r, N = view(space, 0, rows, W), view(space, rows * W, layout.m, W)
        run_back(system, layout, trace, folded, grad, r, N, len(dtheta) > 0)
    start_back(system, layout.stationary, grad)
    fill_back(template, registers, dbuffer, dtheta)
    return value


@kernel
def log_likelihood(template: Template, y: Matrix, theta: Vector, dtheta: Vector) -> float:
    """The log likelihood at `theta`, with its gradient in `dtheta` unless that is empty."""
    return either_likelihood(template, y, theta, dtheta, True)
