"""The likelihood of one curve in Gaussian noise, with the curve integrated out."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Pointer, Vector, entry, kernel
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import is_null, unpacker
from bayes_ssm.kernels.nonparametric.filter import Curve, new_trace
from bayes_ssm.kernels.nonparametric.regression import explain, regress, smooth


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
def _log_likelihood(template: Template, y: Vector, theta: Vector, gradient: Vector) -> float:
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
    trace = new_trace(n if len(gradient) else 0, last + 1, m)
    logs = regress(template.curve, eta, data, weights, template.prior, U, trace)
    count, squares, variance = n + len(template.prior) - last, U[last, last], sigma * sigma
    if len(gradient):
        # In log eta, the determinant's slope is the degrees of freedom that the shocks take, and
        # that of the sum of squares is minus its part that is the roughness penalty.
        smooth(template.curve, eta, U, trace)
        freedom, penalty, row = float(n - last), squares, np.zeros(last + 1)
        for t in range(n):
            freedom -= trace.D[t]
            penalty -= trace.u[t, last] * trace.u[t, last]
            for k in range(first, len(theta)):
                gradient[k] += template.given[t, k - first] * trace.u[t, last] / variance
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
def likelihood(packed: Ints, y: Vector, theta: Vector, gradient: Vector) -> float:
    """The log likelihood. `gradient` is zero on entry, or empty if it is not wanted."""
    return _log_likelihood(_unpack_template(packed), y, theta, gradient)


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, template, y = _unpack(data)
    registers, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, numba.carray(x, size), registers, theta)
    if value > -math.inf:
        value += _log_likelihood(
            template, y, theta, dtheta[: 0 if is_null(gradient) else len(dtheta)]
        )
    out[0] = value
    if is_null(gradient):
        return 0 if math.isfinite(value) else 1
    return leave(coordinates, value, registers, dtheta, numba.carray(gradient, size))
