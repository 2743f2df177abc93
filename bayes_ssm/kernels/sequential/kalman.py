"""Kalman steps for many Gaussians at once: means a (N, m) and covariances P (N, m, m).

A first axis of length one is shared by them all, and its work is then done once.
"""

import math

import numpy as np

from bayes_ssm.kernels.jit import Cube, Matrix, Vector, entry, inline

_LOG_2PI = math.log(2 * math.pi)


@inline
def _load(P: Cube, i: int, z: Matrix, row: int, M: Vector) -> float:
    """M = P z, and the variance z'M."""
    for k in range(len(M)):
        M[k] = 0.0
    for j in range(len(M)):
        if z[row, j] != 0.0:
            for k in range(len(M)):
                M[k] += z[row, j] * P[i, j, k]
    F = 0.0
    for j in range(len(M)):
        F += z[row, j] * M[j]
    return F


@entry
def carry(P: Cube, T: Cube, Q: Matrix, out: Cube) -> None:
    """out = T P T' + Q. Zeros in T cost nothing."""
    m = len(Q)
    half, row = np.empty((m, m)), np.empty(m)
    for i in range(len(out)):
        at, own = i * (len(P) > 1), i * (len(T) > 1)
        for r in range(m):
            _load(P, at, T[own], r, row)
            for k in range(m):
                half[k, r] = row[k]
                out[i, r, k] = Q[r, k]
        for r in range(m):
            for j in range(m):
                if T[own, r, j] != 0.0:
                    for k in range(r + 1):
                        out[i, r, k] += T[own, r, j] * half[j, k]
            for k in range(r):
                out[i, k, r] = out[i, r, k]


@entry
def spread(a: Matrix, P: Cube, z: Matrix, mean: Vector, variance: Vector) -> None:
    """The moments of z'x."""
    M, F = np.empty(a.shape[1]), 0.0
    for i in range(len(a)):
        row = i * (len(z) > 1)
        if i == 0 or len(P) > 1 or len(z) > 1:
            F = _load(P, i * (len(P) > 1), z, row, M)
        total = 0.0
        for j in range(len(M)):
            total += z[row, j] * a[i, j]
        mean[i], variance[i] = total, F if F > 0.0 else 0.0


@entry
def observe(a: Matrix, P: Cube, z: Matrix, y: Vector, h: Vector, logpdf: Vector) -> float:
    """Condition on y = z'x + N(0, h), and write its log density. An infinite h says nothing.

    P may be shared only if z and h are. Returns the last squared standardised error.
    """
    m = a.shape[1]
    M, weight, height, square = np.empty(m), 0.0, 0.0, 0.0
    for i in range(len(a)):
        row = i * (len(z) > 1)
        if i < len(P):
            F = _load(P, i, z, row, M) + h[i * (len(h) > 1)]
            weight = height = 0.0
            if not (F <= 0.0 or math.isinf(F)):  # a NaN passes, and is reported
                weight, height = 1.0 / F, -0.5 * (_LOG_2PI + math.log(F))
                for j in range(m):
                    for k in range(m):
                        P[i, j, k] -= (M[j] * M[k]) * weight
        v = y[i * (len(y) > 1)]
        for j in range(m):
            v -= z[row, j] * a[i, j]
        for j in range(m):
            a[i, j] += M[j] * (v * weight)
        square = v * v * weight
        logpdf[i] = height - 0.5 * square
    return square
