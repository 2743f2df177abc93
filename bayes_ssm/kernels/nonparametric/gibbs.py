"""Gibbs sweeps for a sum of curves: backfitting, with latent data for noise that is not normal."""

import math

import numpy as np

from bayes_ssm.kernels.jit import ZERO, Cube, Ints, Matrix, Vector, entry, kernel, loop
from bayes_ssm.kernels.native import unpacker
from bayes_ssm.kernels.nonparametric.conditional import (
    MARGINAL,
    NOISE,
    NONCENTRED,
    TAILS,
    Chain,
    Sweep,
    curve_of,
    is_free,
    update,
)
from bayes_ssm.kernels.nonparametric.filter import new_trace
from bayes_ssm.kernels.nonparametric.regression import draw_curve, regress

_unpack = unpacker(Sweep)


@kernel
def _normal_above(bound: float, rng: np.random.Generator) -> float:
    """A standard normal beyond `bound`. In the tail, by Robert's (1995) exponential proposals."""
    rate = 0.5 * (bound + math.sqrt(bound * bound + 4.0))
    while bound < 0.0:
        z = rng.standard_normal()
        if z > bound:
            return z
    while True:
        z = bound - math.log(1.0 - rng.random()) / rate
        if not math.log(rng.random()) > -0.5 * (z - rate) * (z - rate):
            return z


@loop
def _dummy_residual(sweep: Sweep, row: int, states: Matrix, beta: Vector) -> float:
    (J, m, n), dummy = sweep.projectors.shape, sweep.dummies[row]
    residual = dummy[len(dummy) - 1]
    for k in range(J * m):
        residual -= dummy[k] * states[k // m * n, k % m]
    for k in range(len(beta)):
        residual -= dummy[J * m + k] * beta[k]
    return residual


@loop
def _isolate(chain: Chain, j: int, states: Matrix, beta: Vector, weights: Vector) -> None:
    """Set up the regression on curve j and the linear terms, of what the other curves leave."""
    sweep, (J, m, n), p = chain.sweep, chain.sweep.projectors.shape, len(beta)
    for t in range(n):
        row = sweep.orders[j, t]
        chain.data[t, p] = chain.residuals[row] + states[j * n + t, 0]
        chain.weights[t] = weights[row]
        for k in range(p):
            chain.data[t, k] = sweep.linear[row, k]
            chain.data[t, p] += sweep.linear[row, k] * beta[k]
    for row in range(len(sweep.dummies)):
        target = _dummy_residual(sweep, row, states, beta)
        for k in range(m + p):
            chain.dummies[row, k] = sweep.dummies[row, j * m + k if k < m else (J - 1) * m + k]
            target += chain.dummies[row, k] * (states[j * n, k] if k < m else beta[k - m])
        chain.dummies[row, m + p] = target


@kernel
def _wiggle(chain: Chain, j: int, states: Matrix, beta: Vector) -> Matrix:
    """Curve j's states less their nearest polynomial's, which is what the shocks' scale stretches.

    The likelihood of a stretch is left in `chain.sums`.
    """
    sweep, (_, m, n) = chain.sweep, chain.sweep.projectors.shape
    start, wiggle, squares, products = np.zeros(m), np.zeros((n, m)), 0.0, 0.0
    for i in range(m):
        for t in range(n):
            start[i] += sweep.projectors[j, i, t] * states[j * n + t, 0]
    for t in range(n):
        for i in range(m):
            wiggle[t, i], term = states[j * n + t, i], 1.0
            for k in range(i, m):
                wiggle[t, i] -= term * start[k]
                term *= sweep.positions[j, t] / (k - i + 1)
        squares += chain.weights[t] * wiggle[t, 0] * wiggle[t, 0]
        products += chain.weights[t] * wiggle[t, 0] * chain.residuals[sweep.orders[j, t]]
    for row in range(len(sweep.dummies)):
        moved = 0.0
        for i in range(m):
            moved += sweep.dummies[row, j * m + i] * wiggle[0, i]
        squares += moved * moved
        products += moved * _dummy_residual(sweep, row, states, beta)
    chain.sums[0], chain.sums[1] = squares, products
    return wiggle


@entry
def sweeps(
    packed: Ints,
    values: Vector,
    beta: Vector,
    states: Matrix,
    residuals: Vector,
    weights: Vector,
    widths: Matrix,
    rate: float,
    out: Matrix,
    slots: Ints,
    kept: Cube,
    rng: np.random.Generator,
) -> bool:
    """Make a sweep for each row of `out`, and record the values and beta there.

    `states` (J n, m) is copied to `kept` at that sweep's slot, unless it is negative. `residuals`
    are the latent data less the signal, and `weights` their relative precisions.
    """
    sweep = _unpack(packed)
    (J, m, n), p = sweep.projectors.shape, len(beta)
    chain = Chain(
        sweep,
        values,
        residuals,
        np.zeros(J),
        np.zeros(2),
        np.zeros(J + 2),
        np.zeros((J + 3 + len(sweep.prior.code), 4)),
        np.zeros((n, p + 1)),
        np.zeros(n),
        np.zeros((len(sweep.dummies), m + p + 1)),
        np.zeros((m + p + 1, m + p + 1)),
        new_trace(ZERO, m, m),
    )
    path, drawn, signal = new_trace(n, ZERO + 1, m), np.zeros(m + p), np.zeros(n)
    data, U = chain.data, chain.U
    for done in range(len(out)):
        for j in range(J):
            curve, chosen = curve_of(sweep, j), int(len(sweep.forms) * rng.random())
            _isolate(chain, j, states, beta, weights)
            if is_free(sweep, j) and sweep.forms[0] == MARGINAL:
                update(chain, sweep.forms[0], j, widths, rate, rng)
            regress(curve, values[j], data, chain.weights, chain.dummies, U, chain.nothing)
            chain.roughness[j] = draw_curve(
                curve, values[j], float(values[J]), data, chain.weights, U, drawn, path, rng
            )
            for k in range(p):
                beta[k] = drawn[m + k]
            for t in range(n):
                residual = data[t, p] - path.a[t, 0, 0]
                for k in range(p):
                    residual -= data[t, k] * beta[k]
                residuals[sweep.orders[j, t]] = residual
                for i in range(m):
                    states[j * n + t, i] = path.a[t, 0, i]
            for place, form in enumerate(sweep.forms):
                skipped = sweep.at_random and place != chosen
                if form == MARGINAL or skipped or not is_free(sweep, j):
                    continue
                wiggle = _wiggle(chain, j, states, beta) if form == NONCENTRED else states[:0]
                step = update(chain, form, j, widths, rate, rng)
                stretch = math.expm1(0.5 * step)
                chain.roughness[j] *= math.exp(step) if form == NONCENTRED else 1.0
                for t in range(len(wiggle)):
                    residuals[sweep.orders[j, t]] -= stretch * wiggle[t, 0]
                    for i in range(m):
                        states[j * n + t, i] += stretch * wiggle[t, i]

        squares = 0.0
        for t in range(n):
            squares += residuals[t] * residuals[t]
        if not math.isfinite(squares):
            return False
        chain.sums[0], chain.sums[1] = n + len(sweep.dummies), 0.0 if sweep.heavy else squares
        for row in range(len(sweep.dummies)):
            chain.sums[1] += _dummy_residual(sweep, row, states, beta) ** 2
        for k in range(4 if is_free(sweep, J + 1) else 1):  # twice, as sigma and nu trade off
            if is_free(sweep, J + k % 2):
                update(chain, TAILS if k % 2 else NOISE, J + k % 2, widths, rate, rng)

        sigma, nu = values[J], values[J + 1]
        for t in range(n):
            signal[t] = 0.0
            for k in range(p):
                signal[t] += sweep.linear[t, k] * beta[k]
        for k in range(J * n):
            signal[sweep.orders[k // n, k % n]] += states[k, 0]
        for t in range(n):
            residuals[t], scale = sweep.y[t] - signal[t], sweep.sides[t] * sigma
            if scale:
                residuals[t] = scale * _normal_above(residuals[t] / scale, rng)
            if sweep.heavy:
                spread = nu + (residuals[t] / sigma) ** 2
                weights[t] = 2.0 * rng.standard_gamma(0.5 * (nu + 1.0)) / spread

        for k in range(J + 2 + p):
            out[done, k] = values[k] if k < J + 2 else beta[k - J - 2]
        if slots[done] >= 0:
            for k in range(J * n):
                for i in range(m):
                    kept[slots[done], k, i] = states[k, i]
    return True
