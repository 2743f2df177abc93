"""The likelihood of one curve in Gaussian noise, with the curve integrated out."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Pointer, Vector, entry, kernel
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import is_null, unpacker
from bayes_ssm.kernels.nonparametric.filter import Curve, Trace, absorb, new_trace
from bayes_ssm.kernels.nonparametric.regression import explain, regress, smooth
from bayes_ssm.kernels.terms import MISFIT, share_rest


class Template(NamedTuple):
    """theta holds eta and sigma, unless they are fixed, and then the coefficients of `given`."""

    curve: Curve
    integrated: Matrix  # the linear terms whose coefficients are integrated out
    given: Matrix
    prior: Matrix
    constant: float  # the log determinant of `prior`
    eta: float  # NaN if free
    sigma: float


class Marginal(NamedTuple):
    coordinates: Coordinates
    template: Template
    y: Vector


_unpack_template, _unpack = unpacker(Template), unpacker(Marginal)


@kernel
def _one_by_one(prior: Matrix, trace: Trace, variance: float, out: Vector) -> None:
    """Each row's log density given those before it. NaN where it settles a coefficient."""
    size = prior.shape[1]
    U, row = np.zeros((size, size)), np.zeros(size)
    for t in range(-len(prior), len(out)):
        for j in range(size):
            row[j] = prior[t, j] if t < 0 else trace.u[t, j] / trace.D[t]
        left = absorb(U, row, 1.0 if t < 0 else trace.D[t]) / variance
        if t >= 0:
            square = left * row[size - 1] * row[size - 1]
            out[t] = 0.5 * (math.log(left / (2.0 * math.pi)) - square) if left > 0.0 else math.nan


@kernel
def _log_likelihood(
    template: Template, y: Vector, theta: Vector, gradient: Vector, out: Vector, dy: Matrix
) -> float:
    """`gradient` is zero on entry, or empty. So are `out`, for each row's term, and `dy`."""
    (n, p), m = template.integrated.shape, len(template.curve.root)
    first, last = len(theta) - template.given.shape[1], m + p
    eta = theta[0] if math.isnan(template.eta) else template.eta
    sigma = theta[first - 1] if math.isnan(template.sigma) else template.sigma
    data, weights, U = np.zeros((n, p + 1)), np.zeros(n), np.zeros((last + 1, last + 1))
    for t in range(n):
        data[t, p], weights[t] = y[t], 1.0
        for k in range(p):
            data[t, k] = template.integrated[t, k]
        for k in range(first, len(theta)):
            data[t, p] -= template.given[t, k - first] * theta[k]
    trace = new_trace(n if len(gradient) + len(out) else 0, last + 1, m)
    logs = regress(template.curve, eta, data, weights, template.prior, U, trace)
    count, squares, variance = n + len(template.prior) - last, U[last, last], sigma * sigma
    _one_by_one(template.prior, trace, variance, out)
    if len(gradient) + len(out):
        # In log eta, the determinant's slope is the degrees of freedom that the shocks take, and
        # that of the sum of squares is minus its part that is the roughness penalty.
        smooth(template.curve, eta, U, trace)
        freedom, penalty, row = float(n - last), squares, np.zeros(last + 1)
        for t in range(n):
            freedom -= trace.D[t]
            penalty -= trace.u[t, last] * trace.u[t, last]
            for k in range(first, len(theta)):
                gradient[k] += template.given[t, k - first] * trace.u[t, last] / variance
        for t in range(len(dy)):
            dy[t, 0] = -trace.u[t, last] / variance
        for i in range(len(template.prior)):
            for j in range(last + 1):
                row[j] = template.prior[i, j]
            freedom += explain(U, row)
            penalty -= row[last] * row[last]
        if math.isnan(template.eta):
            gradient[0] = 0.5 * (penalty / variance - freedom) / eta
        if math.isnan(template.sigma):
            gradient[first - 1] = (squares / variance - count) / sigma
    logs += count * math.log(2.0 * math.pi * variance)
    return template.constant - 0.5 * (logs + squares / variance)


@entry
def terms(packed: Ints, theta: Vector, y: Matrix, out: Vector, dtheta: Vector, dy: Matrix) -> float:
    """See `kernels.terms`. The rows are in the order of x."""
    template = _unpack_template(packed)
    if len(y) != len(template.given):
        return MISFIT
    value = _log_likelihood(template, y.ravel(), theta, dtheta, out, dy)
    share_rest(out, value)
    return value if math.isfinite(value) else -math.inf


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, template, y = _unpack(data)
    registers, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, numba.carray(x, size), registers, theta)
    if value > -math.inf:
        wanted = dtheta[: 0 if is_null(gradient) else len(dtheta)]
        value += _log_likelihood(template, y, theta, wanted, np.zeros(0), np.zeros((0, 0)))
    out[0] = value
    if is_null(gradient):
        return 0 if math.isfinite(value) else 1
    return leave(coordinates, value, registers, dtheta, numba.carray(gradient, size))
