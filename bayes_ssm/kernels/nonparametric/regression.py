"""The posterior of a curve and its coefficients, given eta and sigma.

`data` holds the linear terms and then y. The coefficients are the curve's first state and then
those of the linear terms. Their prior is flat but for the dummy observations `prior`, whose
columns are the coefficients' and a response.
"""

import math

import numpy as np

from bayes_ssm.kernels.jit import NO, YES, ZERO, Cube, Matrix, Vector, entry, kernel, loop
from bayes_ssm.kernels.nonparametric.filter import (
    Curve,
    Trace,
    absorb,
    backward,
    forward,
    new_trace,
)


@entry
def regress(
    curve: Curve, eta: float, data: Matrix, weights: Vector, prior: Matrix, U: Matrix, trace: Trace
) -> float:
    """Fill U (see `absorb`), and give the log determinant in the marginal likelihood."""
    m, columns = len(curve.root), len(U)
    a, row = np.zeros((columns, m)), np.zeros(columns)
    for i in range(m):
        a[i, i] = -1.0
    for i in range(columns):
        for j in range(columns):
            U[i, j] = 0.0
    for i in range(len(prior)):
        for j in range(columns):
            row[j] = prior[i, j]
        absorb(U, row, 1.0)
    logs = forward(curve, eta, data, weights, a, np.zeros((0, 0)), U, trace)
    for j in range(columns - 1):
        logs += math.log(U[j, j])
    return logs


@loop
def explain(U: Matrix, row: Vector) -> float:
    """Leave a row's residual in its last cell, and give the variance of its fitted value."""
    variance = 0.0
    for j in range(len(row) - 1):
        variance += row[j] * row[j] / U[j, j]
        for k in range(j + 1, len(row)):
            row[k] -= row[j] * U[j, k]
    return variance


@entry
def smooth(curve: Curve, eta: float, U: Matrix, trace: Trace) -> None:
    """Follow `regress`. The last of `trace.u`, and `trace.D`, allow for the coefficients.

    With unit weights they are then the residuals, and one less the leverages.
    """
    backward(curve, eta, trace, np.zeros((0, 0)), YES)
    for t in range(len(trace.D)):
        trace.D[t] -= explain(U, trace.u[t])


@kernel
def draw_curve(
    curve: Curve,
    eta: float,
    sigma: float,
    data: Matrix,
    weights: Vector,
    U: Matrix,
    coefficients: Vector,
    path: Trace,
    rng: np.random.Generator,
) -> float:
    """Follow `regress`: draw the coefficients, and the states into `path.a[:, 0]`.

    Gives the sum of the squared shocks, each divided by its mass. The filter runs on disturbed
    data, so no draw from the prior is formed: at a high order that would be huge, and cancel.
    """
    n, m, last = len(data), len(curve.root), len(U) - 1
    for j in range(last - 1, -1, -1):
        coefficients[j] = U[j, last] + sigma * rng.standard_normal() / math.sqrt(U[j, j])
        for k in range(j + 1, last):
            coefficients[j] -= U[j, k] * coefficients[k]
    y, shocks, a = np.zeros((n, 1)), np.zeros((n, curve.root.shape[1])), np.zeros((1, m))
    for i in range(m):
        a[0, i] = coefficients[i]
    for t in range(n):
        y[t, 0] = data[t, last - m] + sigma * rng.standard_normal() / math.sqrt(weights[t])
        for k in range(m, last):
            y[t, 0] -= data[t, k - m] * coefficients[k]
        for s in range(shocks.shape[1]):
            shocks[t, s] = sigma * rng.standard_normal()
    forward(curve, eta, y, weights, a, shocks, np.zeros((1, 1)), path)
    backward(curve, eta, path, shocks, NO)
    squares = 0.0
    for t in range(n):
        if curve.masses[t] > 0.0:
            for s in range(shocks.shape[1]):
                squares += shocks[t, s] * shocks[t, s]
    return eta * squares


@entry
def draw_curves(
    curve: Curve,
    etas: Vector,
    sigmas: Vector,
    ys: Cube,
    weights: Vector,
    prior: Matrix,
    out: Cube,
    rng: np.random.Generator,
) -> None:
    """Draw the states `out` (draws, n, m), each from its own y (draws, n, 1)."""
    _, n, m = out.shape
    U, start = np.zeros((m + 1, m + 1)), np.zeros(m)
    nothing, path = new_trace(ZERO, m, m), new_trace(n, ZERO + 1, m)
    for d in range(len(out)):
        regress(curve, etas[d], ys[d], weights, prior, U, nothing)
        draw_curve(curve, etas[d], sigmas[d], ys[d], weights, U, start, path, rng)
        for t in range(n):
            for i in range(m):
                out[d, t, i] = path.a[t, 0, i]
