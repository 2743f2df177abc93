"""Drawing from the model, and Durbin and Koopman's (2002) simulation smoother."""

import math

import numpy as np

from bayes_ssm.kernels.gaussian.backward import run_back
from bayes_ssm.kernels.gaussian.diffuse import ESTIMATE, SHIFT
from bayes_ssm.kernels.gaussian.forward import new_trace, run_filter
from bayes_ssm.kernels.gaussian.system import Layout, System, advance, at
from bayes_ssm.kernels.jit import NO, ZERO, Matrix, inline, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import add, combine, copy, dot, rescale


@loop
def factor(S: Matrix, top: int, L: Matrix) -> int:
    """Rows of L with L' L = S[top : top + m], for S that may be singular. Returns how many."""
    rank = 0
    for j in range(len(L)):
        copy(L, rank, S, top + j, 1)
        for i in range(rank):
            add(L, rank, -L[i, j], L, i, 1)
        if L[rank, j] > 1e-13 * S[top + j, j]:
            rescale(L, rank, 1.0 / math.sqrt(L[rank, j]))
            rank += 1
    return rank


@inline
def shake(a: Matrix, t: int, L: Matrix, rank: int, rng: np.random.Generator) -> None:
    """Add a draw of N(0, L' L) to a[t]."""
    for i in range(rank):
        add(a, t, rng.standard_normal(), L, i, 1)


@loop
def run_forward(
    system: System, layout: Layout, a: Matrix, y: Matrix, spare: Matrix, rng: np.random.Generator
) -> None:
    """Draw the states a (n, W) from a[0] on, and the observations y."""
    Z, c, T, Q, _, _, d, h = system
    m, p = layout.m, layout.p
    L, rank = view(spare, m * layout.width, m, layout.width), 0
    for t in range(len(y)):
        for i in range(p):
            noise = math.sqrt(h[at(h, t, 1), i]) * rng.standard_normal()
            y[t, i] = d[at(d, t, 1), i] + dot(Z, at(Z, t, p) + i, a, t) + noise
        if t + 1 == len(y):
            break
        if t == 0 or len(Q) > m:
            rank = factor(Q, t * m, L)
        copy(a, t + 1, a, t, 1)
        advance(a, t + 1, T, at(T, t, m), layout.forward, spare)
        add(a, t + 1, 1.0, c, at(c, t, 1), 1)
        shake(a, t + 1, L, rank, rng)


@kernel
def draw_states(
    system: System, layout: Layout, y: Matrix, a: Matrix, rng: np.random.Generator
) -> bool:
    """Fill a (n, W) with a draw of the states given y. False if the filter failed.

    A draw from the model is corrected by the smoothed mean of what it leaves unexplained, so the
    filter runs once.
    """
    n, m, p, W, k = len(y), layout.m, layout.p, layout.width, len(layout.diffuse)
    trace = new_trace(layout, n, ZERO)
    space = np.zeros((n + 2 * m + k + 5) * W + (n + 2) * p)
    dc, r = view(space, 0, n, W), view(space, n * W, k + 1, W)
    N, L = view(space, (n + k + 1) * W, m, W), view(space, (n + k + 1 + m) * W, m, W)
    i = (n + k + 1 + 2 * m) * W
    zero, da1, mean = view(space, i, 1, W), view(space, i + W, 1, W), view(space, i + 2 * W, 2, W)
    i += 4 * W
    rest, no_d, dd = (
        view(space, i, n, p),
        view(space, i + n * p, 1, p),
        view(space, i + n * p + p, 1, p),
    )

    copy(a, 0, system.a1, 0, 1)
    shake(a, ZERO, L, factor(system.P1, ZERO, L), rng)
    run_forward(system, layout, a, rest, trace.spare, rng)
    for t in range(n):
        for j in range(p):
            rest[t, j] = y[t, j] - rest[t, j]
    Z, _, T, Q, _, P1, _, h = system
    centred = System(Z, zero, T, Q, zero, P1, no_d, h)
    value, folded = run_filter(centred, layout, rest, trace)
    if not value > -math.inf:
        return False
    grad = System(L, dc, L, L, da1, L, dd, dd)
    run_back(centred, layout, trace, folded, grad, r, N, NO)

    combine(mean, 0, da1, 0, P1, m)
    for j in range(k):
        columns = trace.diffuse.columns
        mean[0, layout.diffuse[j]] += columns[ESTIMATE, j] + columns[SHIFT, j]
    for t in range(n):
        add(a, t, 1.0, mean, 0, 1)
        advance(mean, ZERO, T, at(T, t, m), layout.forward, trace.spare)
        combine(mean, 1, dc, t, view(Q, at(Q, t, m) * W, m, W), m)
        add(mean, 0, 1.0, mean, 1, 1)
    return True
