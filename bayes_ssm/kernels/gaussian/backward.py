"""The filter in reverse: at once the gradient of the likelihood and the disturbance smoother.

The gradient for the state's mean is Durbin and Koopman's r. That for its covariance, called N
here, is (r r' - N) / 2 in their letters.
"""

from bayes_ssm.kernels.gaussian.diffuse import ESTIMATE, ROW, SHIFT, unfold
from bayes_ssm.kernels.gaussian.forward import ERROR, WEIGHT, Trace
from bayes_ssm.kernels.gaussian.system import Layout, System, advance, at, multiply, sandwich
from bayes_ssm.kernels.jit import Matrix, inline, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import add, add_outer, combine, copy, dot, rescale


@inline
def _recall(trace: Trace, t: int, live: int, a: Matrix, P: Matrix) -> None:
    """The filtered moments at t, with the mean taken at the estimate of the diffuse start."""
    k = len(a) - 1
    copy(P, 0, trace.kept_P, t * len(P), len(P))
    copy(a, k - live, trace.kept_a, t * (k + 1) + k - live, live + 1)
    for j in range(live):
        add(a, k, trace.diffuse.columns[ESTIMATE, j], a, j, 1)


@loop
def run_back(
    system: System,
    layout: Layout,
    trace: Trace,
    folded: int,
    grad: System,
    r: Matrix,
    N: Matrix,
    second_order: bool,
) -> None:
    """Add the gradient to `grad`, whose matrices may vary in time where the system's do not.

    `r` (k + 1 rows) and `N` (m rows) come zeroed. If they have n + 1 times as many rows, the
    rest records them at each filtered time. Without `second_order`, only the gradients for the
    intercepts d, c and a1 are found, at O(m) a step. It overwrites the trace's a and P.
    """
    Z, T = system.Z, system.T
    a, P, M, V, cells, _, _, diffuse, spare = trace
    x, G = diffuse.columns, diffuse.G
    m, p, k, W = layout.m, layout.p, len(layout.diffuse), layout.width
    dM, term = 2 * m, 2 * m + 1  # rows of `spare`
    TP = view(spare, m * W, m, W)
    records = len(N) > m
    whole_N, N = N, view(N, 0, m, W)
    wants_Z, wants_T = second_order and layout.wants_Z, second_order and layout.wants_T

    live = 0
    for t in range(len(M) // p - 1, -1, -1):
        if t + 1 == folded:
            unfold(diffuse, r, N, second_order)
            live = k
        carried = live if second_order else 0
        top = at(T, t, m)
        add(grad.c, at(grad.c, t, 1), 1.0, r, k, 1)
        if wants_Z or wants_T:
            _recall(trace, t, live, a, P)
        if wants_T:
            copy(TP, 0, P, 0, m)
            multiply(TP, T, top, layout.forward, spare)
            for row in layout.free_rows:
                combine(spare, term, N, row, TP, m)
                add(grad.T, at(grad.T, t, m) + row, 2.0, spare, term, 1)
                for j in range(k - live, k + 1):
                    add(grad.T, at(grad.T, t, m) + row, r[j, row], a, j, 1)
        for j in range(k - carried, k + 1):
            advance(r, j, T, top, layout.backward, spare)
        if second_order:
            add(grad.Q, at(grad.Q, t, m), 1.0, N, 0, m)
            sandwich(N, T, top, layout.backward, spare)
        if records:
            copy(r, (t + 1) * (k + 1), r, 0, k + 1)
            copy(whole_N, (t + 1) * m, N, 0, m)

        for i in range(p - 1, -1, -1):
            cell, z = t * p + i, at(Z, t, p) + i
            v, weight = cells[cell, ERROR], cells[cell, WEIGHT]
            if weight == 0.0:
                continue
            shift = 0.0
            if live:
                v += dot(V, cell, x, ESTIMATE)
                shift = dot(V, cell, x, SHIFT)
            Mr = dot(M, cell, r, k)
            dv = (Mr - v - shift) * weight
            grad.d[at(grad.d, t, 1), i] -= dv
            if second_order:
                combine(spare, dM, M, cell, N, m)
                dF = dot(M, cell, spare, dM) + v * (0.5 * v + shift - Mr)
                rescale(spare, dM, -2.0 * weight)
                add(spare, dM, v * weight, r, k, 1)
                if live:  # ROW becomes the gradient for V[cell]
                    combine(x, ROW, V, cell, G, k)
                    for j in range(k):
                        Mr = dot(M, cell, r, j)
                        dF -= V[cell, j] * (Mr + x[ROW, j])
                        x[ROW, j] = (Mr + 2.0 * x[ROW, j] - v * x[SHIFT, j]) * weight
                    combine(spare, term, V, cell, r, k)
                    add(spare, dM, weight, spare, term, 1)
                    add_outer(r, k, -1.0, x, ROW, Z, z)
                dF = (dF * weight - 0.5) * weight
                grad.h[at(grad.h, t, 1), i] += dF
                add(spare, dM, dF, Z, z, 1)
                if wants_Z:
                    row = at(grad.Z, t, p) + i
                    add_outer(P, m, weight, M, cell, M, cell)
                    add(a, k, -v * weight, M, cell, 1)
                    combine(spare, term, spare, dM, P, m)
                    add(spare, term, dF, M, cell, 1)
                    add(spare, term, -dv, a, k, 1)
                    for j in range(live):
                        add(a, j, -V[cell, j] * weight, M, cell, 1)
                        add(spare, term, -x[ROW, j], a, j, 1)
                    add(grad.Z, row, 1.0, spare, term, 1)
                add_outer(N, m, 0.5, spare, dM, Z, z)
                add_outer(N, m, 0.5, Z, z, spare, dM)
            add(r, k, -dv, Z, z, 1)
    copy(grad.a1, 0, r, k, 1)
    copy(grad.P1, 0, N, 0, m)
