"""Stochastic volatility with a conjugate prior (Stroud, Polson and Müller 2004).

The log variance is x[t] = intercept + phi x[t - 1] + sigma N(0, 1). A path's sufficient statistics
are the six sums of products of (1, x[t - 1], x[t]), to which the prior adds its own.
"""

import math

import numpy as np

from bayes_ssm.kernels.jit import Matrix, Vector, entry, inline, kernel
from bayes_ssm.kernels.mixture import choose, weigh


@inline
def _add(sums: Vector, before: float, after: float) -> None:
    sums[0] += 1.0
    sums[1] += before
    sums[2] += before * before
    sums[3] += after
    sums[4] += before * after
    sums[5] += after * after


@kernel
def _draw_parameters(sums: Vector, gamma: float, theta: Vector, rng: np.random.Generator) -> None:
    """From their posterior, by the Cholesky factor of the sums and a standard gamma draw."""
    first = math.sqrt(sums[0])
    cross, upper = sums[1] / first, sums[3] / first
    second = math.sqrt(sums[2] - cross * cross)
    lower = (sums[4] - cross * upper) / second
    sigma = math.sqrt(0.5 * (sums[5] - upper * upper - lower * lower) / gamma)
    phi = (lower + sigma * rng.standard_normal()) / second
    theta[0] = (upper + sigma * rng.standard_normal() - cross * phi) / first
    theta[1], theta[2] = phi, sigma


@entry
def absorb(sums: Matrix, x: Matrix) -> None:
    """Add each step of each path to its sums."""
    for g in range(len(x)):
        for t in range(1, x.shape[1]):
            _add(sums[g], x[g, t - 1], x[g, t])


@entry
def extend(
    x: Vector, sums: Matrix, gammas: Vector, thetas: Matrix, rng: np.random.Generator
) -> None:
    """Storvik's move: parameters given the sums, and then the next log variance."""
    for g in range(len(x)):
        _draw_parameters(sums[g], gammas[g], thetas[g], rng)
        after = thetas[g, 0] + thetas[g, 1] * x[g] + thetas[g, 2] * rng.standard_normal()
        _add(sums[g], x[g], after)
        x[g] = after


@kernel
def _draw_path(
    theta: Vector,
    a: float,
    P: float,
    y: Vector,
    z: Vector,
    work: Vector,
    x: Vector,
    rng: np.random.Generator,
) -> None:
    """Forward filtering and backward sampling, from x[0] ~ N(a, P). y is x[1:] + N(0, 1 / z^2)."""
    intercept, phi, q, n = theta[0], theta[1], theta[2] * theta[2], len(y)
    for t in range(n):
        x[t], work[t] = a, P
        a, P = intercept + phi * a, phi * phi * P + q
        if y[t] == y[t]:
            P /= 1.0 + P * (z[t] * z[t])
            a += P * (z[t] * z[t]) * (y[t] - a)
    x[n] = a + math.sqrt(P) * rng.standard_normal()
    for t in range(n - 1, -1, -1):
        share = work[t] / (phi * phi * work[t] + q)
        x[t] += share * phi * (x[t + 1] - intercept - phi * x[t])
        x[t] += math.sqrt(share * q) * rng.standard_normal()


@entry
def sweep(
    x: Matrix,
    thetas: Matrix,
    sums: Matrix,
    squares: Vector,
    logs: Vector,
    start: Vector,
    gammas: Matrix,
    rng: np.random.Generator,
) -> int:
    """Gibbs sweeps over each row of x and its parameters, one for each column of `gammas`.

    `sums` hold all that came before x[:, 0]. That column stays as it is, unless `start` gives the
    mean and variance of its prior. The normal mixture only proposes a path, so the target is the
    exact posterior. Returns how many paths were accepted.
    """
    n, accepted = len(logs), 0
    table, other = np.zeros((11, n)), np.zeros((11, n))
    uniforms, y, z, work = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    trial, total = np.empty(n + 1), np.empty(6)
    for g in range(len(x)):
        path = x[g]
        a, P = (start[0], start[1]) if len(start) else (path[0], 0.0)
        current = weigh(squares, logs, path[1:], table)
        for i in range(gammas.shape[1]):
            for t in range(n):
                uniforms[t] = rng.random()
            choose(logs, table, uniforms, y, z)
            _draw_path(thetas[g], a, P, y, z, work, trial, rng)
            proposed = weigh(squares, logs, trial[1:], other)
            if not math.isfinite(current) or math.log(rng.random()) < proposed - current:
                current, table, other = proposed, other, table
                accepted += 1
                for t in range(n + 1):
                    path[t] = trial[t]
            for j in range(6):
                total[j] = sums[g, j]
            for t in range(n):
                _add(total, path[t], path[t + 1])
            _draw_parameters(total, gammas[g, i], thetas[g], rng)
    return accepted
