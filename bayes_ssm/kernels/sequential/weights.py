"""Particles' weights, kept as logs."""

import math

from bayes_ssm.kernels.jit import Ints, Vector, entry
from bayes_ssm.kernels.mixture import quick_exp


@entry
def reweigh(logs: Vector, increments: Vector, weights: Vector) -> tuple[float, float, int]:
    """Add `increments` to `logs`, normalise them, and put their exponentials in `weights`.

    Returns the log of what they summed to, the effective sample size, and how many increments
    were undefined. Those count as impossible.
    """
    n, top, undefined = len(logs), -math.inf, 0
    for i in range(n):
        value = logs[i] + increments[i]
        if not value < math.inf:
            undefined += logs[i] > -40.0  # one with no weight to lose is no matter
            value = -math.inf
        logs[i] = value
        if value > top:
            top = value
    if top == -math.inf:
        return top, 0.0, undefined
    for i in range(n):
        weights[i] = quick_exp(logs[i] - top) * (logs[i] - top > -300.0)
    total = squares = 0.0
    for i in range(n):
        total += weights[i]
        squares += weights[i] * weights[i]
    shift, share = top + math.log(total), 1.0 / total
    for i in range(n):
        logs[i] -= shift
        weights[i] *= share
    return shift, total * total / squares, undefined


@entry
def locate(weights: Vector, points: Vector, chosen: Ints) -> None:
    """The particles under rising `points`, when the weights are laid end to end."""
    last = len(weights) - 1
    while last > 0 and weights[last] == 0.0:  # rounding must not carry a point on to these
        last -= 1
    j, edge = 0, weights[0]
    for i in range(len(points)):
        while edge <= points[i] and j < last:
            j += 1
            edge += weights[j]
        chosen[i] = j


@entry
def move_volatility(
    x: Vector, constant: float, phi: float, sigma: float, error: float, normals: Vector
) -> None:
    """Step the log variances x, and overwrite `normals` with the log densities of `error`."""
    log_square = 2.0 * math.log(abs(error)) if error != 0.0 else -math.inf
    for i in range(len(x)):
        x[i] = moved = constant + phi * x[i] + sigma * normals[i]
        normals[i] = -0.5 * (math.log(2 * math.pi) + moved + quick_exp(log_square - moved))
