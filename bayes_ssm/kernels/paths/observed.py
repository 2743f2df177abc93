"""The density of y given a path, for any linear system, and what correlated shocks add to x's."""

import math

import numpy as np

from bayes_ssm.kernels.gaussian.forward import LOG_2PI
from bayes_ssm.kernels.gaussian.system import Layout, System, at
from bayes_ssm.kernels.jit import Matrix, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.paths.form import Form, Path
from bayes_ssm.kernels.rows import add, dot


@loop
def _invert(A: Matrix) -> float:
    """In place. It gives the log determinant, which is NaN unless A is positive definite."""
    logs = 0.0
    for k in range(len(A)):
        pivot = A[k, k]
        logs += math.log(pivot)
        A[k, k] = 1.0
        for j in range(len(A)):
            A[k, j] /= pivot
        for i in range(len(A)):
            if i != k:
                factor, A[i, k] = A[i, k], 0.0
                for j in range(len(A)):
                    A[i, j] -= factor * A[k, j]
    return logs


@kernel
def _correlated(
    Q: Matrix, form: Form, path: Path, weight: float, dQ: Matrix, dpath: Matrix
) -> float:
    """The shocks' log density, less what `walk` took it to be."""
    driven, n, r = form.driven, len(path.a), len(form.driven)
    space, sigma = np.zeros((2 * r + 1) * r), path.scales[0]
    P, S, v = view(space, 0, r, r), view(space, r * r, r, r), view(space, 2 * r * r, 1, r)
    for a in range(r):
        for b in range(r):
            P[a, b] = Q[driven[a], driven[b]] / (sigma[driven[a]] * sigma[driven[b]])
    value = -0.5 * (n - 1) * _invert(P)
    for t in range(1, n):
        for a in range(r):
            v[0, a], w = 0.0, path.shock[t, driven[a]]
            for b in range(r):
                v[0, a] += P[a, b] * path.shock[t, driven[b]]
            value -= 0.5 * w * (v[0, a] - w)
            if len(dpath):
                dpath[n + t, driven[a]] -= weight * (v[0, a] - w)
                for b in range(a):
                    S[a, b] += v[0, a] * v[0, b]
    for a in range(r if len(dpath) else 0):
        for b in range(a):
            i, j = driven[a], driven[b]
            slope = 0.5 * weight * (S[a, b] - (n - 1) * P[a, b]) / (sigma[i] * sigma[j])
            dQ[i, j] += slope
            dQ[j, i] += slope
            dQ[i, i] -= slope * Q[i, j] / Q[i, i]
            dQ[j, j] -= slope * Q[i, j] / Q[j, j]
    return value


@kernel
def observed(
    system: System,
    layout: Layout,
    form: Form,
    y: Matrix,
    path: Path,
    weight: float,
    grad: System,
    dpath: Matrix,
) -> float:
    """Unless `dpath` is empty, it and `grad` get `weight` times the gradient: see `walk_back`."""
    Z, _, _, Q, _, _, d, h = system
    value = _correlated(Q, form, path, weight, grad.Q, dpath) if form.correlated else 0.0
    for i in range(layout.p):
        if len(form.pivots) and form.pivots[i] >= 0:
            continue
        variance, squares, count = h[0, i], 0.0, 0
        for t in range(len(y)):
            if y[t, i] == y[t, i]:
                z = at(Z, t, layout.p) + i
                error = y[t, i] - d[at(d, t, 1), i] - dot(Z, z, path.a, t)
                squares, count = squares + error * error, count + 1
                if len(dpath):
                    slope = weight * error / variance
                    grad.d[at(d, t, 1), i] += slope
                    add(grad.Z, z, slope, path.a, t, 1)
                    add(dpath, t, slope, Z, z, 1)
        value -= 0.5 * (count * (LOG_2PI + math.log(variance)) + squares / variance)
        if len(dpath):
            grad.h[0, i] += 0.5 * weight * (squares / variance - count) / variance
    return value
