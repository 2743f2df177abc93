"""A Gibbs chain for a sum of curves, and the updates of its positive parameters."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.jit import Cube, IntMatrix, Ints, Matrix, Vector, inline, kernel
from bayes_ssm.kernels.nonparametric.filter import Curve, Trace
from bayes_ssm.kernels.nonparametric.regression import regress
from bayes_ssm.kernels.slice_sampling import slice_sampler
from bayes_ssm.kernels.tape import VALUE, Tape, run

# What an update holds fixed. For eta: nothing of its curve, the curve, or its standardised shocks.
MARGINAL, CENTRED, NONCENTRED, NOISE, TAILS = range(5)


class Sweep(NamedTuple):
    """J curves over n rows. The parameters' `values` are J etas, sigma and nu."""

    gaps: Matrix  # (J, n), each in the order of its own x
    masses: Matrix
    root: Matrix
    continuous: int
    shocks: Vector  # (J,): how many each curve has
    orders: IntMatrix  # (J, n): the row at each place in that order
    positions: Matrix  # (J, n): the distance from the first
    projectors: Cube  # (J, m, n): from a curve to the first state of its nearest polynomial
    linear: Matrix  # (n, p)
    dummies: Matrix  # the prior's observations of each first state and the linear coefficients
    prior: Tape  # from `values` to their log prior
    bounds: Matrix  # (J + 2, 2), equal for a value that is fixed
    y: Vector
    sides: Ints  # 1 where the latent value is above y, -1 where below, and 0 where it is y
    heavy: int  # whether the noise is Student's t
    forms: Ints  # the updates of eta
    at_random: int  # whether a sweep makes one of them, or all


class Chain(NamedTuple):
    """One chain's state and working space. The last five belong to the curve being updated."""

    sweep: Sweep
    values: Vector
    residuals: Vector
    roughness: Vector  # (J,): each curve's squared shocks
    sums: Vector  # two numbers that sum up the likelihood for the update in hand
    trial: Vector
    registers: Matrix
    data: Matrix
    weights: Vector
    dummies: Matrix
    U: Matrix
    nothing: Trace


@inline
def curve_of(sweep: Sweep, j: int) -> Curve:
    return Curve(sweep.gaps[j], sweep.masses[j], sweep.root, sweep.continuous)


@inline
def is_free(sweep: Sweep, i: int) -> bool:
    return sweep.bounds[i, 0] < sweep.bounds[i, 1]


@kernel
def _density(step: float, chain: Chain, kind: int, i: int) -> float:
    """The log density after a step in the log of value i, which is left in `chain.trial`."""
    sweep, trial, J, value = chain.sweep, chain.trial, len(chain.roughness), 0.0
    for k in range(J + 2):
        trial[k] = chain.values[k]
        if is_free(sweep, k):
            # The etas make up for a step in sigma, or the curves' shocks would pin it down.
            move = step if k == i else -2.0 * step if kind == NOISE and k < J else 0.0
            trial[k], value = trial[k] * math.exp(move), value + move
            if not sweep.bounds[k, 0] < trial[k] < sweep.bounds[k, 1]:
                return -math.inf
    run(sweep.prior, trial, chain.registers)
    value += chain.registers[sweep.prior.outputs[0], VALUE]
    variance, nu = trial[J] * trial[J], trial[J + 1]
    if kind == MARGINAL:
        curve, U = curve_of(sweep, i), chain.U
        logs = regress(curve, trial[i], chain.data, chain.weights, chain.dummies, U, chain.nothing)
        return value - 0.5 * (logs + U[len(U) - 1, len(U) - 1] / variance)
    if kind == NONCENTRED:
        stretch = math.expm1(0.5 * step)
        return value + stretch * (chain.sums[1] - 0.5 * stretch * chain.sums[0]) / variance
    if sweep.heavy and kind != CENTRED:  # the weights are integrated out, and drawn afterwards
        each = math.lgamma(0.5 * (nu + 1.0)) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu)
        for residual in chain.residuals:
            value += each - 0.5 * (nu + 1.0) * math.log1p(residual * residual / (nu * variance))
    if kind == NOISE:
        value -= 0.5 * (chain.sums[0] * math.log(variance) + chain.sums[1] / variance)
    for j in range(J):
        if (kind == NOISE or j == i) and trial[j] > 0.0:
            size = variance * trial[j]
            value -= 0.5 * (sweep.shocks[j] * math.log(size) + chain.roughness[j] / size)
    return value


_slice = slice_sampler(_density, 20)


@kernel
def update(
    chain: Chain, kind: int, i: int, widths: Matrix, rate: float, rng: np.random.Generator
) -> float:
    """Move value i by slice sampling, whose width adapts at `rate`. Gives the log step."""
    step = _slice(0.0, widths[kind, i], (chain, kind, i), rng)
    for k in range(len(chain.values) if step else 0):
        chain.values[k] = chain.trial[k]
    widths[kind, i] += rate * (4.0 * abs(step) - widths[kind, i])
    return step
