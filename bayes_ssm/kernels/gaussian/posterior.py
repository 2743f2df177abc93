"""The log posterior with the states integrated out, as the C function that NUTS calls."""

import math
from typing import NamedTuple

import numba

from bayes_ssm.kernels.gaussian.template import Template, either_likelihood
from bayes_ssm.kernels.jit import Matrix, Pointer, pasted
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import is_null, unpacker


class Marginal(NamedTuple):
    coordinates: Coordinates
    template: Template
    y: Matrix


_unpack = unpacker(Marginal)


@pasted
def _density(
    size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer, general: bool
) -> int:
    coordinates, template, y = _unpack(data)
    registers, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, numba.carray(x, size), registers, theta)
    if value > -math.inf:
        wanted = dtheta[: 0 if is_null(gradient) else len(dtheta)]
        value += either_likelihood(template, y, theta, wanted, general)
    out[0] = value
    if is_null(gradient):
        return 0 if math.isfinite(value) else 1
    return leave(coordinates, value, registers, dtheta, numba.carray(gradient, size))


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    return _density(size, x, gradient, out, data, True)


def scalar_density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """The same where `is_scalar` holds. It compiles in half the time."""
    return _density(size, x, gradient, out, data, False)
