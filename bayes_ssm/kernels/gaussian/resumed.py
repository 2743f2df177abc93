"""The filter for many parameter draws, stopped at the end of some data and taken up again."""

import math

from bayes_ssm.kernels.gaussian.forward import new_trace, run_filter
from bayes_ssm.kernels.gaussian.stationary import start
from bayes_ssm.kernels.gaussian.system import matrices
from bayes_ssm.kernels.gaussian.template import fill, room, unpack_template
from bayes_ssm.kernels.jit import ZERO, Cube, Ints, Matrix, Vector, entry
from bayes_ssm.kernels.rows import copy


@entry
def filter_resumed(
    packed: Ints, y: Matrix, thetas: Matrix, before: Cube, after: Cube, out: Vector
) -> None:
    """Fill `out` with the log density of y at each theta, and `after` with the state that follows.

    A state is (m + 1, W): the covariance, then the mean. With no `before`, the start is the
    model's own.
    """
    template = unpack_template(packed)
    layout, m = template.layout, template.layout.m
    registers, buffer = room(template)
    system = matrices(buffer, layout.shapes)
    for i in range(len(thetas)):
        fill(template, thetas[i], registers, buffer)
        if len(before):
            copy(system.P1, 0, before[i], 0, m)
            copy(system.a1, 0, before[i], m, 1)
        elif not start(system, layout.stationary):
            out[i] = -math.inf
            continue
        trace = new_trace(layout, len(y), ZERO)
        out[i] = run_filter(system, layout, y, trace)[0]
        copy(after[i], 0, trace.P, 0, m)
        copy(after[i], m, trace.a, len(trace.a) - 1, 1)
