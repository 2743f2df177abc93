"""The log posterior with the states integrated out, as the C function that NUTS calls."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.gaussian.plan import Plan, log_likelihood
from bayes_ssm.kernels.jit import Matrix
from bayes_ssm.kernels.native import unpacker, view
from bayes_ssm.kernels.target import Coordinates, enter, leave


class Marginal(NamedTuple):
    coordinates: Coordinates
    plan: Plan
    y: Matrix


_unpack = unpacker(Marginal)


def density(size: int, x: Any, gradient: Any, out: Any, data: Any) -> int:
    """See `kernels.target.SIGNATURE`."""
    coordinates, plan, y = _unpack(data)
    k, tape = plan.tape.inputs, coordinates.prior
    rows = tape.inputs + len(tape.code) + 1
    registers, theta, dtheta = view(np.zeros(4 * rows), 0, rows, 4), np.zeros(k), np.zeros(k)
    value = enter(coordinates, numba.carray(x, size), registers, theta)
    if value > -math.inf:
        value += log_likelihood(plan, y, theta, dtheta)
    out[0] = value
    return leave(coordinates, value, registers, dtheta, numba.carray(gradient, size))
