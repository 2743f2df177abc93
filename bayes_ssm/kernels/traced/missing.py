"""A traced likelihood whose series has some unknown values, which follow the parameters."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import Ints, Pointer
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import call, unpacker
from bayes_ssm.kernels.traced.entries import Filter


class Posterior(NamedTuple):
    coordinates: Coordinates
    filter: Filter  # with the gradient for one series
    column: int  # that series
    times: Ints  # at which it is unknown


_unpack = unpacker(Posterior)


def density(size: int, point: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, (address, width, states, known), column, times = _unpack(data)
    x, dx = numba.carray(point, size), numba.carray(gradient, size)
    registers, theta, _ = room_for(coordinates)
    value, series, k, n = (
        enter(coordinates, x, registers, theta),
        known.copy(),
        len(theta),
        len(known),
    )
    for i in range(len(times)):
        series[times[i], column] = x[k + i]
    result, slopes = np.zeros(1 + states), np.zeros(k + n)
    call(address, theta, series, n, np.empty(n * width), result, slopes)
    for i in range(len(times)):
        dx[k + i] = slopes[k + times[i]]
    out[0] = value = value + result[0] if math.isfinite(result[0]) else -math.inf
    return leave(coordinates, value, registers, slopes[:k], dx)
