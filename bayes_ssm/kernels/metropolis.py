"""Metropolis-Hastings on a compiled log density: the collapsed sampler's update."""

import math

import numpy as np

from bayes_ssm.kernels.jit import Cube, Ints, Matrix, Vector, entry, kernel
from bayes_ssm.kernels.native import call

DEGREES = 4.0  # of the t proposal, whose tails must be heavier than the posterior's


@kernel
def _density(address: int, data: Ints, x: Vector, out: Vector) -> float:
    return -math.inf if call(address, len(x), x, 0, out, data) else out[0]


@kernel
def _log_proposal(x: Vector, centres: Matrix, roots: Cube, shares: Vector, z: Vector) -> float:
    total = -math.inf
    for c in range(len(shares)):
        squares, value = 0.0, math.log(shares[c])
        for i in range(len(x)):
            rest = x[i] - centres[c, i]
            for j in range(i):
                rest -= roots[c, i, j] * z[j]
            z[i] = rest / roots[c, i, i]
            squares += z[i] * z[i]
            value -= math.log(roots[c, i, i])
        value -= 0.5 * (DEGREES + len(x)) * math.log1p(squares / DEGREES)
        total = max(total, value) + math.log1p(math.exp(-abs(total - value)))
    return total


@entry
def sweeps(
    address: int,
    data: Ints,
    x: Vector,
    centres: Matrix,
    roots: Cube,
    shares: Vector,
    jumps: int,
    walks: int,
    steps: Vector,
    rate: float,
    out: Matrix,
    rng: np.random.Generator,
) -> int:
    """Move x through one sweep for each row of `out`, and record it there.

    A sweep is `jumps` independent proposals from a mixture of t's with these centres, lower
    Cholesky factors and shares, which carry it where the mixture fits. Then come random walk steps
    on `walks` coordinates in a row, which carry it where it does not. Their sizes, `steps`, adapt
    at `rate`; zero holds one still.

    Returns how many jumps were accepted, or -1 if x is still an impossible point.
    """
    k = len(x)
    trial, z, cell = np.zeros(k), np.zeros(k), np.zeros(1)
    value, taken = _density(address, data, x, cell), 0
    for row in range(len(out)):
        here = _log_proposal(x, centres, roots, shares, z) if jumps else 0.0
        for _ in range(jumps):
            c, rest = 0, rng.random() - shares[0]
            while rest > 0.0 and c + 1 < len(shares):
                c, rest = c + 1, rest - shares[c + 1]
            stretch = math.sqrt(0.5 * DEGREES / rng.standard_gamma(0.5 * DEGREES))
            for i in range(k):
                z[i], trial[i] = stretch * rng.standard_normal(), centres[c, i]
                for j in range(i + 1):
                    trial[i] += roots[c, i, j] * z[j]
            proposed = _density(address, data, trial, cell)
            there = _log_proposal(trial, centres, roots, shares, z)
            if math.log(rng.random()) < proposed - value + here - there:
                value, here, taken = proposed, there, taken + 1
                for i in range(k):
                    x[i] = trial[i]
        first = int(k * rng.random())
        for place in range(first, first + walks):
            i = place % k
            if steps[i] > 0.0:
                before = x[i]
                x[i] += steps[i] * rng.standard_normal()
                proposed = _density(address, data, x, cell)
                accepted = math.log(rng.random()) < proposed - value
                value, x[i] = (proposed, x[i]) if accepted else (value, before)
                steps[i] *= math.exp(rate * (accepted - 0.44))
        for i in range(k):
            out[row, i] = x[i]
    return taken if value > -math.inf else -1
