"""A draw of the states, with what the rest of a non-Gaussian model's sweep needs of it."""

import math

import numpy as np

from bayes_ssm.kernels.gaussian.scalar import is_noisy_scalar, run_scalar
from bayes_ssm.kernels.gaussian.simulate import draw_states
from bayes_ssm.kernels.gaussian.stationary import start
from bayes_ssm.kernels.gaussian.system import System, advance, at, matrices
from bayes_ssm.kernels.gaussian.template import fill, room, unpack_template
from bayes_ssm.kernels.jit import ZERO, Ints, Matrix, Vector, entry, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import copy, dot


@loop
def _sample_backward(system: System, steps: Matrix, a: Matrix, rng: np.random.Generator) -> None:
    """One stationary state, from `run_scalar`'s steps. It is a third of the general cost."""
    for t in range(len(steps) - 1, -1, -1):
        z, phi = system.Z[at(system.Z, t, 1), 0], system.T[at(system.T, t, 1), 0]
        mean = steps[t, 0] + steps[t, 1] * z * steps[t, 3] * steps[t, 2]
        variance = steps[t, 1] * (system.h[0, 0] * steps[t, 3] if steps[t, 3] else 1.0)
        if t + 1 < len(steps) and steps[t + 1, 1] > 0.0:
            share = variance / steps[t + 1, 1]
            mean += share * phi * (a[t + 1, 0] - steps[t + 1, 0])
            variance = share * system.Q[at(system.Q, t, 1), 0]
        a[t, 0] = mean + math.sqrt(variance) * rng.standard_normal()


@entry
def draw(
    packed: Ints,
    y: Matrix,
    theta: Vector,
    a: Matrix,
    signal: Vector,
    shocks: Matrix,
    rng: np.random.Generator,
) -> bool:
    """Fill the states a (n, W), the signal and, if it has rows, the shock that leaves each time.

    With no rows in y, the states are taken as they are. False if the filter failed.
    """
    template = unpack_template(packed)
    layout, n = template.layout, len(a)
    registers, buffer = room(template)
    fill(template, theta, registers, buffer)
    system = matrices(buffer, layout.shapes)
    if not start(system, layout.stationary):
        return False
    if len(y) and is_noisy_scalar(system, layout) and not len(layout.diffuse):
        steps = view(np.empty(4 * n), 0, n, 4)
        run_scalar(system, len(layout.diffuse) > 0, y, steps)
        _sample_backward(system, steps, a, rng)
    elif len(y) and not draw_states(system, layout, y, a, rng):
        return False
    for t in range(n):
        signal[t] = system.d[at(system.d, t, 1), 0] + dot(system.Z, at(system.Z, t, 1), a, t)
    spare = view(np.zeros(layout.width), 0, 1, layout.width)
    for t in range(len(shocks) - 1):
        copy(shocks, t, a, t, 1)
        advance(shocks, t, system.T, ZERO, layout.forward, spare)
        for j in range(layout.m):
            shocks[t, j] = a[t + 1, j] - shocks[t, j] - system.c[0, j]
    return True
