"""The joint density of an additive model's parameters u and its whitened coefficients z.

The coefficients' prior is exp(-|D beta|^2 / 2), and a fixed quadratic stands in for the log
likelihood. Together they give a Gaussian with precision U'U and mean U^-1 w, and beta is
U^-1 (w + z). The density of (u, z) uses the true likelihood, so the quadratic only decides how near
z is to a standard normal that is independent of u. In normal noise it is exactly that.
"""

import math
from typing import NamedTuple

from bayes_ssm.kernels.jit import IntMatrix, Ints, Matrix, Vector, entry, kernel, loop
from bayes_ssm.kernels.log_density import log_prior
from bayes_ssm.kernels.native import call, unpacker
from bayes_ssm.kernels.nonparametric.bordered import (
    Shape,
    Sparse,
    add,
    add_squares,
    add_transposed,
    apply,
    dot,
    factorise,
    place,
    solve_lower,
    solve_upper,
    times_upper,
)
from bayes_ssm.kernels.tape import Tape


class Additive(NamedTuple):
    """The tape gives the parameters, the factors, the gain, and last what u alone adds."""

    shape: Shape
    tape: Tape
    shocks: Sparse  # D, but for each entry's factor and each row's local factor
    factors: Ints  # each entry's output of the tape
    design: Sparse  # each row's signal, and after it any log scale
    split: int  # the first coefficient of the log scale, whose quadratic has no gain
    monotone: IntMatrix  # the first and last-plus-one coefficient of each monotone curve
    rises: Vector  # what each of those adds to its curve at a slope of one
    value: int  # the address of the family's log density, or 0 if the quadratic is exact
    score: int  # and of its derivatives


class Quadratic(NamedTuple):
    """gain * (height + score' d - d' curvature d / 2), where d = beta - centre."""

    curvature: Vector
    centre: Vector
    score: Vector
    height: Vector  # one number
    pull: Vector  # score + curvature @ centre
    origin: Vector  # the family's parameters, which come first in u
    drift: Matrix  # how the pull follows each of them


class Point(NamedTuple):
    u: Vector
    outputs: Vector
    entries: Vector  # of D
    root: Vector
    w: Vector
    beta: Vector
    fixed: Vector  # the part of the log density that z does not move, and log |U|


class Room(NamedTuple):
    """One chain's own arrays."""

    local: Vector  # for each row of D
    z: Vector
    registers: Matrix
    series: Matrix  # what the family reads, with the predictors first
    by_row: Vector
    shocks: Vector
    spare: Matrix  # two rows like beta


unpack_model, unpack_quadratic = unpacker(Additive), unpacker(Quadratic)
unpack_point, unpack_room = unpacker(Point), unpacker(Room)


@kernel
def prepare(model: Additive, quadratic: Quadratic, room: Room, point: Point) -> bool:
    """Fill in all that follows from u alone. False where the density is zero."""
    shape, (starts, columns, values), root, w = model.shape, model.shocks, point.root, point.w
    constant = log_prior(model.tape, point.u, room.registers, point.outputs)
    if not math.isfinite(constant):
        return False
    gain, size = point.outputs[-1], len(w)
    gained = place(shape, model.split, model.split) if model.split < size else len(root)
    for i in range(len(root)):
        root[i] = quadratic.curvature[i] * (gain if i < gained else 1.0)
    for r in range(len(room.local)):
        for a in range(starts[r], starts[r + 1]):
            point.entries[a] = values[a] * point.outputs[model.factors[a]] * room.local[r]
    add_squares(shape, Sparse(starts, columns, point.entries), root)
    point.fixed[1] = factorise(shape, root)
    point.fixed[0] = constant - point.fixed[1]
    for i in range(size):
        w[i] = quadratic.pull[i]
        for k in range(len(quadratic.origin)):
            w[i] += (point.u[k] - quadratic.origin[k]) * quadratic.drift[k, i]
        w[i] *= gain if i < model.split else 1.0
    solve_lower(shape, root, w)
    return math.isfinite(point.fixed[0])


@loop
def _place_rows(model: Additive, room: Room, point: Point, z: Vector) -> None:
    """beta from z, and from it the shocks and each row's predictors."""
    beta, heights = point.beta, room.spare[0]
    for i in range(len(z)):
        beta[i] = point.w[i] + z[i]
    solve_upper(model.shape, point.root, beta)
    apply(Sparse(model.shocks.starts, model.shocks.columns, point.entries), beta, room.shocks)
    if not model.value:
        return
    for i in range(len(z)):
        heights[i] = beta[i]
    for j in range(len(model.monotone)):
        first, height = model.monotone[j, 0], 0.0
        for i in range(first, model.monotone[j, 1]):
            slope = beta[i] + (beta[first] if i > first else 0.0)
            height += model.rises[i] * (max(slope, 0.0) + math.log1p(math.exp(-abs(slope))))
            heights[i] = height
    apply(model.design, heights, room.by_row)
    count = len(room.by_row) // len(room.series)
    for t in range(len(room.series)):
        for k in range(count):
            room.series[t, k] = room.by_row[t * count + k]


@loop
def density(model: Additive, quadratic: Quadratic, room: Room, point: Point, z: Vector) -> float:
    """The log density at z of a point that has been prepared. It leaves beta there."""
    _place_rows(model, room, point, z)
    moved, half = room.spare[0], room.spare[1]
    if model.value:
        call(model.value, point.outputs, room.series, len(room.series), half, half, 0)
        likelihood = half[0]
    else:
        for i in range(len(z)):
            moved[i] = point.beta[i] - quadratic.centre[i]
        times_upper(model.shape, quadratic.curvature, 0.5, moved, half)
        likelihood = quadratic.height[0] + dot(moved, quadratic.score) - dot(moved, half)
        likelihood *= point.outputs[-1]
    total = point.fixed[0] + likelihood - dot(room.shocks, room.shocks) / 2
    return total if math.isfinite(total) else -math.inf


@loop
def force(model: Additive, room: Room, point: Point, z: Vector, out: Vector) -> None:
    """The gradient for z of the log density, less that of a standard normal."""
    _place_rows(model, room, point, z)
    call(model.score, point.outputs, room.series, len(room.series), room.by_row, out, 0)
    for i in range(len(out)):
        out[i] = 0.0
    add_transposed(model.design, 1.0, room.by_row, out)
    for j in range(len(model.monotone)):
        first, later, shared = model.monotone[j, 0], 0.0, 0.0
        for i in range(model.monotone[j, 1] - 1, first - 1, -1):
            slope = point.beta[i] + (point.beta[first] if i > first else 0.0)
            later += out[i]
            out[i] = later * model.rises[i] / (1 + math.exp(-slope))
            shared += out[i]
        out[first] = shared
    prior = Sparse(model.shocks.starts, model.shocks.columns, point.entries)
    add_transposed(prior, -1.0, room.shocks, out)
    solve_lower(model.shape, point.root, out)
    add(out, 1.0, z)


@loop
def whiten(shape: Shape, point: Point, z: Vector) -> None:
    """The z that stands for the point's beta."""
    times_upper(shape, point.root, 1.0, point.beta, z)
    add(z, -1.0, point.w)


@entry
def evaluate(packed: tuple[Ints, Ints, Ints, Ints], share: float, probes: IntMatrix) -> float:
    """The log density at the point's u, and at the room's z plus this share of the point's own.

    Each row of `probes` gives the start, end and step of some rows of D. With probes, the room's
    shocks receive at each start about the sum of those rows' leverages, which is exact for one row.
    """
    m, q = unpack_model(packed[0]), unpack_quadratic(packed[1])
    r, p = unpack_room(packed[2]), unpack_point(packed[3])
    if not prepare(m, q, r, p):
        return -math.inf
    x = r.spare[0]
    if share:
        whiten(m.shape, p, x)
        add(r.z, share, x)
    value = density(m, q, r, p, r.z)
    for j in range(len(probes)):
        for i in range(len(x)):
            x[i] = 0.0
        for row in range(probes[j, 0], probes[j, 1], probes[j, 2]):
            sign = 1.0 if math.sin(float(row) * row) > 0 else -1.0  # so that cross terms cancel
            for a in range(m.shocks.starts[row], m.shocks.starts[row + 1]):
                x[m.shocks.columns[a]] += sign * p.entries[a]
        solve_lower(m.shape, p.root, x)
        r.shocks[probes[j, 0]] = dot(x, x)
    return value
