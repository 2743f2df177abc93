"""The Kalman filter for several parameter draws at once, which is many times faster a draw.

The diffuse start is that of `diffuse.py`. Coefficients with normal priors are more columns of the
same regression, which are never folded, and so are integrated out of the likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.batch import (
    NOISE,
    SPARE,
    TOTAL,
    USUAL,
    Batch,
    BatchedSystem,
    advance,
    new_batch,
    sandwich,
    set_draws,
    unpack_system,
)
from bayes_ssm.kernels.gaussian.diffuse import MOST_INFLATION
from bayes_ssm.kernels.gaussian.forward import LOG_2PI
from bayes_ssm.kernels.jit import ZERO, Cube, Ints, Matrix, Vector, entry, inline, loop
from bayes_ssm.kernels.simd import DRAWS, broadcast, increase, load, positive_part, store

# Added to each derivative, which would else decay into subnormal numbers, and those are slow.
_FLOOR = 1e-140


class History(NamedTuple):
    """What a smoother gives the filter and gets back. With no rows, the filter keeps nothing."""

    errors: Matrix  # n: what is to be taken from y, which becomes v
    gains: Matrix  # n * m: P z
    weights: Matrix  # n: 1 / F
    derivatives: Matrix  # n * k: those of v, until the fold


@loop
def _update(batch: Batch, m: int, first: int) -> None:
    """Apply `factors`, and fill `seen`, for P and the columns from `first` on.

    This is nearly all the work, so X is read once, and four vectors at a time.
    """
    X, gain, factors, seen, z, W = (
        batch.X,
        batch.gain,
        batch.factors,
        batch.seen,
        batch.z,
        len(batch.z),
    )
    i = 0
    while i < len(seen) - 3:
        f0, f1 = load(factors, i), load(factors, i + 1)
        f2, f3 = load(factors, i + 2), load(factors, i + 3)
        s0 = s1 = s2 = s3 = broadcast(0.0)
        left = i if i < W else 0  # of the diagonal: those cells stand for their mirror images too
        z0, z1, z2, z3 = load(z, left), load(z, left + 1), load(z, left + 2), load(z, left + 3)
        for j in range(min(i + 4, m)):
            at, g, zj = i * m + j, load(gain, j), load(z, j)
            x0, x1 = load(X, at) + f0 * g, load(X, at + m) + f1 * g
            x2, x3 = load(X, at + 2 * m) + f2 * g, load(X, at + 3 * m) + f3 * g
            store(X, at, x0)
            store(X, at + m, x1)
            store(X, at + 2 * m, x2)
            store(X, at + 3 * m, x3)
            s0, s1, s2, s3 = s0 + x0 * zj, s1 + x1 * zj, s2 + x2 * zj, s3 + x3 * zj
            if j < left:
                store(seen, j, load(seen, j) + x0 * z0 + x1 * z1 + x2 * z2 + x3 * z3)
        store(seen, i, s0)
        store(seen, i + 1, s1)
        store(seen, i + 2, s2)
        store(seen, i + 3, s3)
        i += 4 + first * (i + 4 == W)


@inline
def _rotate(batch: Batch, first: int) -> None:
    """Add the row `errors`, whose weight is in SPARE, to the regression."""
    U, x, C, weight = batch.U, batch.errors, len(batch.errors), load(batch.one, SPARE)
    for j in range(first, C - 1):
        xj, pivot = load(x, j), load(U, j * C + j)
        more = pivot + weight * xj * xj
        inverse = 1.0 / more
        cosine, sine = pivot * inverse, weight * xj * inverse
        store(U, j * C + j, more)
        for i in range(j + 1, C):
            xi, u = load(x, i), load(U, j * C + i)
            store(x, i, xi - xj * u)
            store(U, j * C + i, cosine * u + sine * xi)
        weight *= cosine
    increase(U, C * C - 1, weight * load(x, C - 1) * load(x, C - 1))


@inline
def _is_settled(batch: Batch) -> bool:
    """As `diffuse.is_settled`, for every draw."""
    U, x, k, C = batch.U, batch.errors, len(batch.norms), len(batch.errors)
    for i in range(DRAWS):
        for j in range(k - 1, -1, -1):
            pivot = U[j * C + j, i]
            if pivot <= 1e-3 * batch.norms[j, i] or pivot < 1e-150:
                return False
            if 0.0 < pivot * batch.spreads[j, i] < 1e-3:
                return False
        inflation = 0.0
        for j in range(k):
            total = 0.0
            for earlier in range(j):
                total -= U[earlier * C + j, i] * x[earlier, i]
            x[j, i] = total + math.copysign(math.sqrt(batch.norms[j, i]), total)
            inflation += x[j, i] * x[j, i] / U[j * C + j, i]
        if inflation >= MOST_INFLATION:
            return False
    return True


@loop
def _fold(batch: Batch, m: int) -> None:
    """Integrate the starts out of P and the other columns. Their own are left for the smoother."""
    X, U, W, C = batch.X, batch.U, len(batch.z), len(batch.errors)
    for j in range(len(batch.norms)):
        own, inverse = (W + j) * m, 1.0 / load(U, j * C + j)
        for later in range(j + 1, C):
            factor = 0.0 - load(U, j * C + later)
            for i in range(m):
                increase(X, (W + later) * m + i, factor * load(X, own + i))
        for row in range(m):
            factor = load(X, own + row) * inverse
            for i in range(m):
                increase(X, row * m + i, factor * load(X, own + i))


@inline
def _observe(model: BatchedSystem, batch: Batch, t: int, first: int, history: History) -> None:
    """Leave the update by y[t] in `gain` and `factors`, and 1 / F in SPARE."""
    seen, z, errors, C = batch.seen, batch.z, batch.errors, len(batch.errors)
    m, W, k = len(batch.c), len(batch.z), len(batch.norms)
    F, v = load(batch.one, NOISE), model.y[t] - load(seen, W + C - 1)
    for j in range(m):
        F += load(z, j) * load(seen, j)
        store(batch.gain, j, load(seen, j))
    for j in range(len(batch.d)):
        v -= model.offsets[t, j] * load(batch.d, j)
    if len(history.errors):
        v -= load(history.errors, t)
    weight = 1.0 / positive_part(F)
    store(batch.one, SPARE, weight)
    for j in range(first, C - 1):
        known = model.regressors[t, j - k] if j >= k else 0.0
        store(errors, j, _FLOOR - known - load(seen, W + j))
    store(errors, C - 1, v)
    for j in range(first, C):
        store(batch.factors, W + j, weight * load(errors, j))
    for j in range(first, k):
        increase(batch.norms, j, weight * load(errors, j) * load(errors, j))
    if len(history.errors):
        store(history.errors, t, v)
        store(history.weights, t, weight)
        for j in range(m):
            store(history.gains, t * m + j, load(seen, j))
        for j in range(first, k):
            store(history.derivatives, t * k + j, load(errors, j))


@inline
def _predict(model: BatchedSystem, batch: Batch, first: int) -> None:
    X, pattern, m, W = batch.X, model.template.layout.forward, len(batch.c), len(batch.z)
    k, C = len(batch.norms), len(batch.errors)
    if len(pattern.rows):
        sandwich(X, m, batch.T, pattern, batch.spare)
        advance(batch.gain, ZERO, batch.T, pattern, batch.spare, ZERO)
        for j in range(first, C):
            advance(X, (W + j) * m, batch.T, pattern, batch.spare, ZERO)
    minus_weight = 0.0 - load(batch.one, SPARE)
    for j in range(m):
        store(batch.factors, j, minus_weight * load(batch.gain, j))
        increase(X, (W + C - 1) * m + j, load(batch.c, j))
    for e in range(len(model.shocks)):
        increase(X, model.shocks[e, 0] * m + model.shocks[e, 1], load(batch.Q, e))
    for e in range(len(model.drifts)):
        increase(X, (W + k + model.drifts[e, 0]) * m + model.drifts[e, 1], broadcast(1.0))


@loop
def run_batch(model: BatchedSystem, batch: Batch, history: History) -> int:
    """Add the log likelihoods to TOTAL. Returns the number of times before the fold."""
    one, U, waves, y = batch.one, batch.U, model.waves, model.y
    m, k, C, n = len(batch.c), len(batch.norms), len(batch.errors), len(model.y)
    first, folded, count, usual, product = 0, 0, 0, load(one, USUAL), broadcast(1.0)
    for t in range(n + 1):
        for j in range(m if t < len(waves) else 0):
            store(batch.z, j, waves[t, j] * load(batch.loadings, j))
        if first < k and (t == n or _is_settled(batch)):
            _update(batch, m, first)
            _fold(batch, m)
            for j in range(m):
                store(batch.gain, j, broadcast(0.0))
            first, folded = k, t
        _update(batch, m, first)
        if t < n and y[t] == y[t]:
            _observe(model, batch, t, first, history)
            _rotate(batch, first)
            product *= usual * load(one, SPARE)  # one log for many steps
            count += 1
        else:
            for j in range(m):
                store(batch.gain, j, broadcast(0.0))
            store(one, SPARE, broadcast(0.0))
        if t < n:
            _predict(model, batch, first)
        if t == n or t % 16 == 15:
            store(one, SPARE, product)
            product = broadcast(1.0)
            for i in range(DRAWS):
                one[TOTAL, i] += 0.5 * math.log(one[SPARE, i])
    for i in range(DRAWS):
        logs = (count - k) * LOG_2PI + count * math.log(one[USUAL, i]) + U[C * C - 1, i]
        for j in range(C - 1):
            logs += math.log(U[j * C + j, i])
        one[TOTAL, i] -= 0.5 * logs
    return folded


@entry
def filter_batched(
    packed: Ints,
    thetas: Matrix,
    before: Cube,
    after: Cube,
    coefficients: Matrix,
    roots: Cube,
    out: Vector,
) -> None:
    """Fill `out` with the log likelihood at each theta, or -inf. The rest may have no rows.

    `before` and `after` are as in `filter_resumed`. `coefficients` (draws, r) holds standard
    normal numbers, which become draws given theta and y. `roots` (draws, r + 1, r + 1) gets the
    upper root of their regression's cross products, with their priors, and bordered by y.
    """
    model = unpack_system(packed)
    batch, filling = new_batch(model)
    X, U, none = batch.X, batch.U, batch.z[:0]
    m, W, k, C = len(batch.c), len(batch.z), len(batch.norms), len(batch.errors)
    for top in range(0, len(thetas), DRAWS):
        set_draws(model, thetas, top, batch, filling)
        for i in range(DRAWS if len(before) else 0):
            for row in range(m + 1):
                for j in range(m):
                    value = before[min(top + i, len(thetas) - 1), row, j]
                    X[(row if row < m else W + C - 1) * m + j, i] = value
        run_batch(model, batch, History(none, none, none, none))
        for i in range(min(DRAWS, len(thetas) - top)):
            draw, value = top + i, batch.one[TOTAL, i]
            out[draw] = value if np.isfinite(value) else -math.inf
            for row in range(m if len(after) else 0):
                after[draw, m, row] = X[(W + C - 1) * m + row, i]
                for j in range(row + 1):
                    after[draw, row, j] = after[draw, j, row] = X[row * m + j, i]
            for j in range(k, C if len(roots) else 0):
                roots[draw, j - k, j - k] = size = math.sqrt(U[j * C + j, i])
                for later in range(j + 1, C):
                    roots[draw, j - k, later - k] = size * U[j * C + later, i]
            for j in range(C - 2, k - 1 if len(coefficients) else C, -1):
                value = coefficients[draw, j - k] / math.sqrt(U[j * C + j, i]) - U[j * C + C - 1, i]
                for later in range(j + 1, C - 1):
                    value -= U[j * C + later, i] * coefficients[draw, later - k]
                coefficients[draw, j - k] = value
