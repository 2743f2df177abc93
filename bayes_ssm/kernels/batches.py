"""What a proposal needs, at many points in one call."""

import math

import numpy as np

from bayes_ssm.kernels.gaussian.system import at, matrices
from bayes_ssm.kernels.gaussian.template import fill, room, unpack_template
from bayes_ssm.kernels.jit import Cube, Ints, Matrix, Vector, entry
from bayes_ssm.kernels.native import call
from bayes_ssm.kernels.rows import dot


@entry
def log_densities(address: int, data: Ints, points: Matrix, out: Vector) -> None:
    """A log density with `kernels.log_density.SIGNATURE` at each row, or -inf where it fails."""
    cell = np.zeros(1)
    for i in range(len(points)):
        failed = call(address, points.shape[1], points[i], 0, cell, data)
        out[i] = -math.inf if failed else cell[0]


@entry
def program_values(
    address: int, theta: Vector, series: Matrix, column: int, rows: Matrix, out: Vector
) -> None:
    """The sum of a traced program with no state, with each row in turn as a column of `series`."""
    cell = np.zeros(1)
    for i in range(len(rows)):
        for t in range(len(series)):
            series[t, column] = rows[i, t]
        call(address, theta, series, len(series), cell, cell, 0)
        out[i] = cell[0]


@entry
def signals_of(packed: Ints, thetas: Matrix, states: Cube, out: Matrix) -> None:
    """Fill `out` (draws, n) with d + Z a, for the packed `Template` of one series."""
    template = unpack_template(packed)
    registers, buffer = room(template)
    system = matrices(buffer, template.layout.shapes)
    Z, d = system.Z, system.d
    for i in range(len(thetas)):
        fill(template, thetas[i], registers, buffer)
        a = states[i]
        for t in range(len(a)):
            out[i, t] = d[at(d, t, 1), 0] + dot(Z, at(Z, t, 1), a, t)
