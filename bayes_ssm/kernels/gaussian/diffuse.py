"""The exact diffuse start, by augmentation (de Jong 1991).

The filter carries, beside the state's mean, its derivative for each of the k diffuse starting
values. Their prediction errors are the rows of a regression, solved as it grows by Gentleman's
rotations. Once that regression is well conditioned it is folded into the mean and covariance,
and the derivatives are dropped. Koopman's exact initial filter folds after k observations, whatever
they say, and so loses every digit on a slow harmonic or a smooth regressor.
"""

import math
from typing import NamedTuple

from bayes_ssm.kernels.gaussian.system import Layout, System
from bayes_ssm.kernels.jit import Matrix, inline, loop
from bayes_ssm.kernels.rows import add, add_outer, combine, copy, dot, rescale

PIVOT, NORM, SPREAD, ESTIMATE, SHIFT, ROW = range(6)
MOST_INFLATION = 1e6  # of a start's variance by its likeness to the others, at the fold


class Diffuse(NamedTuple):
    """The regression on the starting values. Its information matrix is S = U' diag(pivots) U."""

    U: Matrix  # (k + 1, k + 1), unit upper triangular; the last column belongs to the data
    columns: Matrix  # (6, K), K being k + 1 padded: a row for each name above
    gain: Matrix  # (k, W): S^-1 A at the fold, where the rows of A are the derivatives
    G: Matrix  # (k, K): S^-1, and after `unfold` the gradient for S


@loop
def spread(system: System, layout: Layout, P: Matrix, diffuse: Diffuse) -> None:
    """Give each diffuse state a finite variance of its own size.

    Under a flat prior that changes no result, but it keeps F away from zero when noise is absent.
    """
    Z, Q = system.Z, system.Q
    noise, shock = 0.0, 0.0
    for i in range(layout.p):
        noise = max(noise, system.h[0, i])
    usual = noise
    for j in range(layout.m):
        usual += Z[0, j] * Z[0, j] * Q[j, j]
        shock = max(shock, Q[j, j], P[j, j])
    usual = usual if usual > 0.0 else shock if shock > 0.0 else 1.0
    for j in range(len(layout.diffuse)):
        state, loading = layout.diffuse[j], 0.0
        for row in range(len(Z)):
            loading = max(loading, abs(Z[row, state]))
        variance = Q[state, state]
        if loading > 0.0:
            # A state may reach y mostly through others, and too large a variance costs digits.
            for i in range(layout.m):
                loading = max(loading, abs(Z[0, i] * system.T[i, state]))
            variance = usual / (loading * loading)
        elif variance == 0.0 and noise == 0.0:
            variance = usual
        diffuse.columns[SPREAD, j] = variance
        P[state, state] += variance


@inline
def rotate(diffuse: Diffuse, V: Matrix, cell: int, v: float, weight: float) -> tuple[float, float]:
    """Add the row (V[cell], v). Returns its prediction error and precision, 0 if it is diffuse."""
    U, x = diffuse.U, diffuse.columns
    k = len(U) - 1
    x[ROW, k] = v
    for j in range(k):
        x[ROW, j] = V[cell, j]
        x[NORM, j] += weight * x[ROW, j] * x[ROW, j]
    for j in range(k):
        xj, pivot = x[ROW, j], x[PIVOT, j]
        information = weight * xj * xj
        if pivot == 0.0 and information <= 1e-18 * x[NORM, j]:  # rounding, not news
            continue
        x[PIVOT, j] = pivot + information
        inverse = 1.0 / (pivot + information)
        cosine, sine = pivot * inverse, weight * xj * inverse
        for i in range(j + 1, k + 1):
            xi = x[ROW, i]
            x[ROW, i] = xi - xj * U[j, i]
            U[j, i] = cosine * U[j, i] + sine * xi
        weight *= cosine
    return x[ROW, k], weight


@inline
def is_settled(diffuse: Diffuse) -> bool:
    """Whether folding now would cost few digits."""
    U, x = diffuse.U, diffuse.columns
    for j in range(len(U) - 1):
        pivot = x[PIVOT, j]
        if pivot <= 1e-3 * x[NORM, j] or 0.0 < pivot * x[SPREAD, j] < 1e-3:
            return False
    # Good pivots can hide a bad whole, so estimate its condition (Cline et al. 1979).
    inflation = 0.0
    for j in range(len(U) - 1):
        total = 0.0
        for i in range(j):
            total -= U[i, j] * x[ROW, i]
        x[ROW, j] = total + math.copysign(math.sqrt(x[NORM, j]), total)
        inflation += x[ROW, j] * x[ROW, j] / x[PIVOT, j]
    return inflation < MOST_INFLATION


@loop
def fold(diffuse: Diffuse, a: Matrix, P: Matrix) -> float:
    """Integrate the starting values out of a[k] and P. Returns log |S|, or NaN if S is singular."""
    U, x, gain, G = diffuse
    k = len(gain)
    log_determinant = 0.0
    for j in range(k):
        if x[PIVOT, j] <= 1e-18 * x[NORM, j]:
            return math.nan
        log_determinant += math.log(x[PIVOT, j])
        copy(gain, j, a, j, 1)
        G[j, j] = 1.0
        for i in range(j):
            add(gain, j, -U[i, j], gain, i, 1)
            add(G, j, -U[i, j], G, i, 1)
        add_outer(P, len(P), 1.0 / x[PIVOT, j], gain, j, gain, j)
    for j in range(k - 1, -1, -1):
        rescale(gain, j, 1.0 / x[PIVOT, j])
        rescale(G, j, 1.0 / x[PIVOT, j])
        estimate = -U[j, k]
        for i in range(j + 1, k):
            add(gain, j, -U[j, i], gain, i, 1)
            add(G, j, -U[j, i], G, i, 1)
            estimate -= U[j, i] * x[ESTIMATE, i]
        x[ESTIMATE, j] = estimate
        add(a, k, estimate, a, j, 1)
    return log_determinant


@loop
def unfold(diffuse: Diffuse, r: Matrix, N: Matrix, second_order: bool) -> None:
    """The adjoint of `fold`. SHIFT becomes what the later data add to ESTIMATE."""
    _, x, gain, G = diffuse
    k = len(gain)
    for j in range(k):
        x[SHIFT, j] = dot(gain, j, r, k)
        if second_order:
            combine(r, j, gain, j, N, len(N))
            for i in range(k):
                G[j, i] = -0.5 * G[j, i] - dot(r, j, gain, i)
            rescale(r, j, 2.0)
