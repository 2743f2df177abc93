"""The log posterior with the states integrated out, as the C function that NUTS calls."""

import math
from typing import Any, NamedTuple

import numba

from bayes_ssm.kernels.gaussian.plan import Plan, log_likelihood
from bayes_ssm.kernels.jit import Matrix
from bayes_ssm.kernels.native import is_null, unpacker
from bayes_ssm.kernels.target import Coordinates, enter, leave, room_for


class Marginal(NamedTuple):
    coordinates: Coordinates
    plan: Plan
    y: Matrix


_unpack = unpacker(Marginal)


def density(size: int, x: Any, gradient: Any, out: Any, data: Any) -> int:
    """See `kernels.target.SIGNATURE`."""
    coordinates, plan, y = _unpack(data)
    registers, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, numba.carray(x, size), registers, theta)
    if value > -math.inf:
        value += log_likelihood(plan, y, theta, dtheta[: 0 if is_null(gradient) else len(dtheta)])
    out[0] = value
    if is_null(gradient):
        return 0 if math.isfinite(value) else 1
    return leave(coordinates, value, registers, dtheta, numba.carray(gradient, size))
