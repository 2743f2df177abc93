"""A traced likelihood as the function that the samplers call."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import Matrix, Pointer, Vector, kernel
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import call, is_null, unpacker


class Filter(NamedTuple):
    """A compiled `Program` with its data."""

    address: int
    width: int
    states: int
    series: Matrix  # each y (anything valid at a gap) and 1 where it counts, else 0; the rest


class Posterior(NamedTuple):
    coordinates: Coordinates
    filter: Filter


_unpack_posterior = unpacker(Posterior)


@kernel
def _log_likelihood(filter: Filter, theta: Vector, dtheta: Vector, with_gradient: bool) -> float:
    address, width, states, series = filter
    n = len(series)
    result, work = np.empty(1 + states), np.empty(n * width)
    if with_gradient:
        call(address, theta, series, n, work, result, dtheta)
    else:
        call(address, theta, series, n, work, result, 0)
    return result[0] if math.isfinite(result[0]) else -math.inf


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, filter = _unpack_posterior(data)
    registers, theta, dtheta = room_for(coordinates)
    value = enter(coordinates, numba.carray(x, size), registers, theta)
    out[0] = value = value + _log_likelihood(filter, theta, dtheta, not is_null(gradient))
    if is_null(gradient):
        return 0 if math.isfinite(value) else 1
    return leave(coordinates, value, registers, dtheta, numba.carray(gradient, size))
