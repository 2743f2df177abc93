"""The filter and the smoother of a curve, for several columns at once."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.jit import Cube, Matrix, Vector, inline, kernel


class Curve(NamedTuple):
    """On arriving at row t, the state gets the shock sqrt(eta * masses[t]) * S @ root @ normals.

    S is the identity, or for `continuous` shocks the gap's Taylor coefficients, highest first.
    """

    gaps: Vector  # from the row before, and zero at the first
    masses: Vector
    root: Matrix  # (m, shocks)
    continuous: int


class Trace(NamedTuple):
    """What `forward` leaves, and `backward` overwrites. With no rows, nothing is kept."""

    a: Cube  # (n, columns, m): filtered states, then smoothed
    P: Cube  # (n, m, m): their variance
    u: Matrix  # (n, columns): v / F, then the smoothing errors
    K: Matrix  # (n, m): gains
    D: Vector  # (n,): 1 / F, then the smoothing errors' variance
    e: Vector  # (n,): recursive residuals


@kernel
def new_trace(n: int, columns: int, m: int) -> Trace:
    a, P = np.zeros((n, columns, m)), np.zeros((n, m, m))
    return Trace(a, P, np.zeros((n, columns)), np.zeros((n, m)), np.zeros(n), np.zeros(n))


@inline
def absorb(U: Matrix, row: Vector, weight: float) -> float:
    """Add a row to a least squares problem, by Gentleman's rotations. Gives its new weight.

    The cross products are R' D R, with D on the diagonal of U and the unit triangle R above it.
    The last column is the response, so the last of D is the residual sum of squares.
    """
    last = len(row) - 1
    for j in range(last):
        x = row[j]
        if weight * x * x > 0.0:
            total = U[j, j] + weight * x * x
            old, new = U[j, j] / total, weight * x / total
            U[j, j], weight = total, weight * old
            for k in range(j + 1, last + 1):
                row[k], U[j, k] = row[k] - x * U[j, k], old * U[j, k] + new * row[k]
    U[last, last] += weight * row[last] * row[last]
    return weight


@inline
def _step(curve: Curve, t: int, eta: float, taylor: Vector, G: Matrix, m: int) -> None:
    """The first row of T on the way to row t, and G with G G' = Q."""
    for k in range(1, m):
        taylor[k] = taylor[k - 1] * curve.gaps[t] / k
    size = math.sqrt(eta * curve.masses[t])
    for i in range(m):
        scale = size * taylor[m - 1 - i] if curve.continuous else size
        for s in range(G.shape[1]):
            G[i, s] = scale * curve.root[i, s]


@inline
def _advance(a: Matrix, first: int, last: int, taylor: Vector, m: int) -> None:
    """Each of these rows becomes T times itself."""
    for c in range(first, last):
        for i in range(m - 1):
            for k in range(i + 1, m):
                a[c, i] += taylor[k - i] * a[c, k]


@inline
def _retreat(r: Matrix, taylor: Vector, m: int) -> None:
    """Each row becomes T' times itself."""
    for c in range(len(r)):
        for i in range(m - 1, 0, -1):
            for k in range(i):
                r[c, i] += taylor[i - k] * r[c, k]


@inline
def _transpose(P: Matrix, m: int) -> None:
    for i in range(m):
        for j in range(i):
            P[i, j], P[j, i] = P[j, i], P[i, j]


@kernel
def forward(
    curve: Curve,
    eta: float,
    data: Matrix,
    weights: Vector,
    a: Matrix,
    shocks: Matrix,
    U: Matrix,
    trace: Trace,
) -> float:
    """Filter from the known states `a` (columns, m). Gives the sum of log(weight * F).

    `data` holds the last columns, and those before them are zero. The innovations are absorbed in
    U. `shocks`, if it has rows, disturbs the last column.
    """
    columns, m = a.shape
    starts, live = columns - data.shape[1], 0
    P, G = np.zeros((m, m)), np.zeros((m, curve.root.shape[1]))
    taylor, K, v = np.zeros(m), np.zeros(m), np.zeros(columns)
    taylor[0], logs, product = 1.0, 0.0, 1.0
    for t in range(len(data)):
        _step(curve, t, eta, taylor, G, m)
        _advance(a, live, columns, taylor, m)
        _advance(P, 0, m, taylor, m)
        _transpose(P, m)
        _advance(P, 0, m, taylor, m)
        for s in range(G.shape[1]):
            for i in range(m):
                for j in range(m):
                    P[i, j] += G[i, s] * G[j, s]
                if len(shocks):
                    a[columns - 1, i] += G[i, s] * shocks[t, s]
        ratio = 1.0 + weights[t] * P[0, 0]
        product *= ratio
        if not 0.5 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
        share = 1.0 / ratio
        precision = weights[t] * share
        for i in range(m):
            K[i] = P[0, i] * precision
        for i in range(1, m):
            for j in range(1, i + 1):
                P[i, j] = P[j, i] = P[i, j] - K[i] * P[0, j]
        for i in range(m):  # by a product, where a difference would lose every digit
            P[0, i] = P[i, 0] = P[0, i] * share
        for c in range(live, columns):
            v[c] = (data[t, c - starts] if c >= starts else 0.0) - a[c, 0]
            for i in range(m):
                a[c, i] += K[i] * v[c]
        if len(trace.D):
            trace.D[t] = precision
            for c in range(columns):
                trace.u[t, c] = v[c] * precision
                for i in range(m):
                    trace.a[t, c, i] = a[c, i]
            for i in range(m):
                trace.K[t, i] = K[i]
                for j in range(m):
                    trace.P[t, i, j] = P[i, j]
        left = absorb(U, v, precision)
        if len(trace.D):
            trace.e[t] = v[columns - 1] * math.sqrt(left) if left > 0.0 else math.nan
        if live < starts and t % 16 == 15:  # once the start is forgotten, spare the denormals
            size = 0.0
            for i in range(m):
                size += abs(a[live, i])
            if size < 1e-80:
                v[live], live = 0.0, live + 1
    return logs + math.log(product)


@kernel
def backward(curve: Curve, eta: float, trace: Trace, shocks: Matrix, variances: bool) -> None:
    """Smooth `trace` in place, and add the last column's smoothed shocks to `shocks`."""
    n, columns, m = trace.a.shape
    r, N, PN = np.zeros((columns, m)), np.zeros((m, m)), np.zeros((m, m))
    P, G = np.zeros((m, m)), np.zeros((m, curve.root.shape[1]))
    taylor, NK = np.zeros(m), np.zeros(m)
    taylor[0] = 1.0
    for t in range(n - 1, -1, -1):
        for c in range(columns):
            for i in range(m):
                trace.u[t, c] -= trace.K[t, i] * r[c, i]
                for j in range(m):
                    trace.a[t, c, i] += trace.P[t, i, j] * r[c, j]
            r[c, 0] += trace.u[t, c]
        _step(curve, t, eta, taylor, G, m)
        if len(shocks):
            for s in range(G.shape[1]):
                for i in range(m):
                    shocks[t, s] += G[i, s] * r[columns - 1, i]
        _retreat(r, taylor, m)
        if not variances:
            continue
        for i in range(m):
            NK[i] = 0.0
            for j in range(m):
                P[i, j], PN[i, j] = trace.P[t, i, j], 0.0
                NK[i] += N[i, j] * trace.K[t, j]
                for k in range(m):
                    PN[i, j] += trace.P[t, i, k] * N[k, j]
        for i in range(m):
            trace.D[t] += trace.K[t, i] * NK[i]
            N[0, i] -= NK[i]
            N[i, 0] -= NK[i]
            for j in range(m):
                for k in range(m):
                    trace.P[t, i, j] -= PN[i, k] * P[k, j]
        N[0, 0] += trace.D[t]
        _retreat(N, taylor, m)
        _transpose(N, m)
        _retreat(N, taylor, m)
