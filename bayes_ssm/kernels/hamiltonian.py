"""Hamiltonian moves on a compiled log density that is close to a standard normal's.

A trajectory whose energy strays is run again with half the step. For the move to be reversible, it
is accepted only if the coarser steps also fail on the way back (Biron-Lattes and others 2024).
"""

import math

import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Vector, entry, loop
from bayes_ssm.kernels.native import call, view

STATS = ("diverging", "acceptance_rate", "n_steps", "step_size", "lp", "energy")
# A quarter of a turn, pi / 2, would make an independent draw of a standard normal.
SHORTEST, LONGEST = 1.0, 2.2
FAR_SHARE, FARTHER = 0.05, 5.0  # some go further, for a tail that is much wider than the body
MOST_STEPS, HALVINGS = 200, 6
STRAY = 7.0  # the range of the energy along a trajectory
POINT, SLOPE, MOMENTUM, NUMBERS = range(4)  # the rows of a state
VALUE, ENERGY, STEPS = range(3)  # its NUMBERS


@loop
def _follow(
    address: int, data: Ints, start: Matrix, end: Matrix, time: float, count: int, k: int
) -> bool:
    """Leapfrog for so long, in `count` steps. False, as soon as the energy strays."""
    x, slope, momentum, numbers = end[POINT], end[SLOPE], end[MOMENTUM], end[NUMBERS]
    for i in range(k):
        x[i], slope[i], momentum[i] = start[POINT, i], start[SLOPE, i], start[MOMENTUM, i]
    size, low, high = time / count, start[NUMBERS, ENERGY], start[NUMBERS, ENERGY]
    for _ in range(count):
        numbers[STEPS] += 1.0
        for i in range(k):
            momentum[i] += 0.5 * size * slope[i]
            x[i] += size * momentum[i]
        if call(address, k, x, slope, numbers, data):
            return False
        energy = -numbers[VALUE]
        for i in range(k):
            momentum[i] += 0.5 * size * slope[i]
            energy += 0.5 * momentum[i] * momentum[i]
        numbers[ENERGY], low, high = energy, min(low, energy), max(high, energy)
        if not high - low < STRAY:
            return False
    return True


@entry
def moves(
    address: int,
    data: Ints,
    x: Vector,
    step: Vector,
    target: float,
    length: float,
    out: Matrix,
    rng: np.random.Generator,
) -> bool:
    """Move x once for each row of `out`, and record there x and then `STATS`.

    `step` holds the step size and the number of moves that have adapted it. It adapts towards the
    acceptance rate `target`, unless that is zero. `length` multiplies that of a trajectory.
    Returns whether x is a possible point.
    """
    k, room = len(x), np.zeros(12 * (len(x) + 3))
    here, there, back = (
        view(room, 0, 4, k + 3),
        view(room, 4 * (k + 3), 4, k + 3),
        view(room, 8 * (k + 3), 4, k + 3),
    )
    for shrunk in range(40):  # towards the peak, which is at zero
        for i in range(k):
            here[POINT, i] = x[i] * 0.5**shrunk
        if not call(address, k, here[POINT], here[SLOPE], here[NUMBERS], data):
            break
    else:
        return False
    for row in range(len(out)):
        time = length * (SHORTEST + (LONGEST - SHORTEST) * rng.random())
        time *= FARTHER if rng.random() < FAR_SHARE else 1.0
        count = max(1, int(time / step[0] + rng.random()))
        if count > MOST_STEPS:
            time, count = time * MOST_STEPS / count, MOST_STEPS
        here[NUMBERS, ENERGY], there[NUMBERS, STEPS], back[NUMBERS, STEPS] = -here[NUMBERS, 0], 0, 0
        for i in range(k):
            here[MOMENTUM, i] = rng.standard_normal()
            here[NUMBERS, ENERGY] += 0.5 * here[MOMENTUM, i] * here[MOMENTUM, i]
        level = 0
        while level <= HALVINGS and not _follow(
            address, data, here, there, time, count << level, k
        ):
            level += 1
        chance = math.exp(min(0.0, here[NUMBERS, ENERGY] - there[NUMBERS, ENERGY]))
        accepted = rng.random() < chance and level <= HALVINGS
        for coarser in range(level):
            if accepted and _follow(address, data, there, back, -time, count << coarser, k):
                accepted = False
        steps = there[NUMBERS, STEPS] + back[NUMBERS, STEPS]
        if accepted:
            here, there = there, here
        for i in range(k):
            out[row, i] = x[i] = here[POINT, i]
        chance *= level == 0
        out[row, k], out[row, k + 1], out[row, k + 2] = level > HALVINGS, chance, steps
        out[row, k + 3] = time / (count << level)
        out[row, k + 4], out[row, k + 5] = here[NUMBERS, VALUE], here[NUMBERS, ENERGY]
        if target:
            step[1] += 1.0
            step[0] = min(1.2, step[0] * math.exp((chance - target) / (0.5 + step[1] / 8)))
    return True
