"""A chain for an additive model, in the coordinates of `joint`.

The parameters move with z held, which carries every coefficient along. Then z moves as a whole:
exactly in normal noise, and else by Hamiltonian steps that solve the Gaussian part in closed form
(Shahbaba, Lan, Johnson and Neal 2014).
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.jit import IntMatrix, Ints, Matrix, Vector, entry, kernel, loop
from bayes_ssm.kernels.native import unpacker
from bayes_ssm.kernels.nonparametric.bordered import add, dot
from bayes_ssm.kernels.nonparametric.joint import (
    Additive,
    Point,
    Quadratic,
    Room,
    density,
    force,
    prepare,
    unpack_model,
    unpack_point,
    unpack_quadratic,
    unpack_room,
    whiten,
)

SCORES = np.linspace(-2.0, 2.0, 9)  # the normal scores at which quantiles are tabled
SHARPEST = 10.0  # the most that a local factor may be, which keeps the precision well conditioned
_BLOCK, _NU, _MOST_STEPS = 4, 6.0, 40


class Moves(NamedTuple):
    counts: Ints  # sweeps for a draw; and in a sweep, walks, leaps, rounds of z, and held walks
    reach: Vector  # one number: how many times a trajectory may be longer than a right angle
    widths: Vector  # of each parameter's walk, of a Hamiltonian step, and of each held walk
    quantiles: Matrix  # of each parameter, at SCORES
    copula: Matrix  # a lower root of the scores' correlation
    switches: IntMatrix  # for a curve that may be left out: its place in u, and if it can be linear
    adaptive: Ints  # the rows of D that have a local scale


_unpack_moves = unpacker(Moves)


@loop
def _log_t(x: float) -> float:
    return -(_NU + 1) / 2 * math.log1p(x * x / _NU)


@kernel
def _leap(moves: Moves, u: Vector, rng: np.random.Generator) -> float:
    """Redraw a few whitened scores of u from Student's t. It returns the log Hastings ratio.

    In a hard posterior, whose quantiles may be badly known, it sometimes walks in them instead.
    """
    size, table, root = len(moves.quantiles), moves.quantiles, moves.copula
    v, ratio, gap, last = np.zeros(size), 0.0, SCORES[1] - SCORES[0], len(SCORES) - 2
    for k in range(size):
        cell = 0
        while cell < last and u[k] > table[k, cell + 1]:
            cell += 1
        slope = (table[k, cell + 1] - table[k, cell]) / gap
        score = SCORES[cell] + (u[k] - table[k, cell]) / slope
        v[k] = (score - dot(root[k, :k], v)) / root[k, k]
        ratio -= math.log(slope)
    walk = moves.reach[0] > 1 and rng.random() < 0.6
    wanted, stride = min(_BLOCK, size) * (not walk), walk * 3 * rng.random() / math.sqrt(size)
    for k in range(size):
        if walk:
            v[k] += stride * rng.standard_normal()
        if rng.random() * (size - k) < wanted:
            wanted -= 1
            ratio += _log_t(v[k])
            spread = -2 * math.log((1 - rng.random()) * (1 - rng.random()) * (1 - rng.random()))
            v[k] = rng.standard_normal() / math.sqrt(spread / _NU)  # three make a chi-square(6)
            ratio -= _log_t(v[k])
        score = dot(root[k, : k + 1], v)
        cell = int(min(max((score - SCORES[0]) / gap, 0.0), last))
        slope = (table[k, cell + 1] - table[k, cell]) / gap
        u[k] = table[k, cell] + slope * (score - SCORES[cell])
        ratio += math.log(slope)
    return ratio


@kernel
def _switch(switch: Ints, u: Vector, rng: np.random.Generator) -> None:
    """Another of curved, linear and absent. u says whether the bends, and the line, are off."""
    at = switch[0]
    state = int(u[at] + u[at + 1])
    state = (state + 1 + int(2 * rng.random())) % 3 if switch[1] else 2 - state
    u[at], u[at + 1] = min(state, 1), state // 2


@loop
def _copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _shrink(
    model: Additive,
    quadratic: Quadratic,
    room: Room,
    point: Point,
    rows: Ints,
    rng: np.random.Generator,
) -> None:
    """The horseshoe's local scales given the shocks, by the slice of Polson, Scott and Windle."""
    before = room.local.copy()
    for r in rows:
        precision, shock = room.local[r] ** 2, 0.0
        for a in range(model.shocks.starts[r], model.shocks.starts[r + 1]):
            shock += point.entries[a] * point.beta[model.shocks.columns[a]]
        rate = max(shock**2 / precision / 2, 1e-200)
        most = min((1 + precision) / (1 - rng.random()) - 1, SHARPEST**2)
        drawn = -math.log1p(rng.random() * math.expm1(-rate * most)) / rate
        room.local[r] = math.sqrt(max(drawn, 1e-200))
    if not prepare(model, quadratic, room, point):  # rounding rules these scales out
        _copy(before, room.local)
        prepare(model, quadratic, room, point)
    whiten(model.shape, point, room.z)


@kernel
def _trajectory(
    model: Additive, room: Room, point: Point, z: Vector, moves: Moves, rng: np.random.Generator
) -> float:
    """Turn z by a right angle or more. It returns the fall in the kinetic energy."""
    velocity, push = np.empty(len(z)), np.empty(len(z))
    for i in range(len(z)):
        velocity[i] = rng.standard_normal()
    energy, angle = dot(velocity, velocity) / 2, 1.2 + 0.6 * rng.random()
    step = moves.widths[len(moves.quantiles)]
    # Shorter steps, now and then, get out of places where the likelihood is steep.
    steps = min(math.ceil(angle / step), _MOST_STEPS) * (3 if rng.random() < 0.1 else 1)
    step = min(step, angle / steps)
    steps = int(steps * moves.reach[0] ** rng.random())  # to cross a plateau
    cosine, sine = math.cos(step), math.sin(step)
    for done in range(steps + 1):
        force(model, room, point, z, push)
        add(velocity, step if 0 < done < steps else step / 2, push)
        for i in range(len(z) if done < steps else 0):
            z[i], velocity[i] = (
                cosine * z[i] + sine * velocity[i],
                cosine * velocity[i] - sine * z[i],
            )
    return energy - dot(velocity, velocity) / 2


@entry
def advance(
    packed: tuple[Ints, Ints, Ints, Ints, Ints, Ints],
    rate: float,
    parameters: Matrix,
    coefficients: Matrix,
    locals_: Matrix,
    rng: np.random.Generator,
) -> bool:
    """Make a draw for each row of `parameters`, going on from the first point's u and beta.

    `rate` is how fast the widths adapt. False if the chain is at a point that has no density.
    """
    model, quadratic = unpack_model(packed[0]), unpack_quadratic(packed[1])
    room, moves = unpack_room(packed[2]), _unpack_moves(packed[5])
    home = here = unpack_point(packed[3])
    there, z, size = unpack_point(packed[4]), room.z, len(moves.quantiles)
    if not prepare(model, quadratic, room, here):
        return False
    value, trial = 0.0, z.copy()
    walks, leaps, rounds = moves.counts[1], moves.counts[2], moves.counts[3]
    for draw in range(len(parameters)):
        whiten(model.shape, here, z)  # at every draw, so that batching does not alter the rounding
        value = density(model, quadratic, room, here, z)
        for _ in range(moves.counts[0]):
            for move in range(walks + leaps + len(moves.switches)):
                _copy(here.u, there.u)
                ratio, k = 0.0, move if walks == size else int(size * rng.random())
                if move < walks:  # with heavy tails, to reach a far plateau
                    there.u[k] += (
                        moves.widths[k] * rng.standard_normal() / (1 - rng.random()) ** 0.5
                    )
                elif move < walks + leaps:
                    ratio = _leap(moves, there.u, rng)
                else:
                    _switch(moves.switches[move - walks - leaps], there.u, rng)
                found = -math.inf
                if prepare(model, quadratic, room, there):
                    found = density(model, quadratic, room, there, z)
                accepted = math.log(1 - rng.random()) < found - value + ratio
                if accepted:
                    here, there, value = there, here, found
                if move < walks:
                    moves.widths[k] *= math.exp(rate * (accepted - 0.4))
            for k in range(moves.counts[4]):  # with beta held, for when the quadratic fits badly
                _copy(here.u, there.u)
                there.u[k] += moves.widths[size + 1 + k] * rng.standard_normal()
                found = -math.inf
                if prepare(model, quadratic, room, there):
                    _copy(here.beta, there.beta)
                    whiten(model.shape, there, trial)
                    found = density(model, quadratic, room, there, trial)
                ratio = there.fixed[1] - here.fixed[1]
                accepted = math.log(1 - rng.random()) < found - value + ratio
                if accepted:
                    here, there, value = there, here, found
                    _copy(trial, z)
                moves.widths[size + 1 + k] *= math.exp(rate * (accepted - 0.4))
            for _ in range(rounds):
                if len(moves.adaptive):
                    _shrink(model, quadratic, room, here, moves.adaptive, rng)
                    if model.value:
                        value = density(model, quadratic, room, here, z)
                if not model.value:
                    for i in range(len(z)):
                        z[i] = rng.standard_normal()
                    value = density(model, quadratic, room, here, z)
                    continue
                _copy(z, trial)
                _copy(here.beta, there.beta)
                fall = _trajectory(model, room, here, trial, moves, rng)
                found = density(model, quadratic, room, here, trial)
                change = found - value + fall
                if math.log(1 - rng.random()) < change:
                    _copy(trial, z)
                    value = found
                else:
                    _copy(there.beta, here.beta)
                chance = math.exp(min(change, 0.0)) if change == change else 0.0
                moves.widths[size] = min(moves.widths[size] * math.exp(rate * (chance - 0.85)), 2.0)
        _copy(here.u, parameters[draw])
        _copy(here.beta, coefficients[draw])
        for j in range(len(moves.adaptive)):
            locals_[draw, j] = room.local[moves.adaptive[j]]
    _copy(here.u, home.u)
    _copy(here.beta, home.beta)
    return math.isfinite(value)
