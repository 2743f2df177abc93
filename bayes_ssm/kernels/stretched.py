"""Any compiled log density, after a linear change of its later coordinates."""

from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Pointer, Vector, kernel
from bayes_ssm.kernels.native import call, unpacker, view
from bayes_ssm.kernels.rows import add, dot


class Stretched(NamedTuple):
    """After the `first` few, x[i] = origin[i] + v[i], where

    v[i] = slopes[i] v[previous[i]] + scale[i] (z + directions' (gains * directions z))[i].
    """

    address: int
    data: Ints
    first: int
    origin: Vector
    scale: Vector
    previous: Ints  # never later than its own place
    slopes: Vector
    directions: Matrix  # (rank, padded size)
    gains: Vector


_unpack = unpacker(Stretched)


@kernel
def _stretch(record: Stretched, z: Matrix) -> None:
    for j in range(len(record.gains)):  # the directions are orthogonal, so they can take turns
        add(z, 0, record.gains[j] * dot(record.directions, j, z, 0), record.directions, j, 1)


def density(size: int, point: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    record = _unpack(data)
    z, dz, k = numba.carray(point, size), numba.carray(gradient, size), record.first
    width = record.directions.shape[1]
    x, row = z.copy(), view(np.zeros(width), 0, 1, width)
    for i in range(size - k):
        row[0, i] = z[k + i]
    _stretch(record, row)
    for i in range(size - k):
        row[0, i] = record.scale[i] * row[0, i] + record.slopes[i] * row[0, record.previous[i]]
        x[k + i] = record.origin[i] + row[0, i]
    code = call(record.address, size, x, dz, numba.carray(out, 1), record.data)
    for i in range(size - k - 1, -1, -1):
        row[0, i] = record.scale[i] * dz[k + i]
        dz[k + record.previous[i]] += record.slopes[i] * dz[k + i]
    _stretch(record, row)
    for i in range(size - k):
        dz[k + i] = row[0, i]
    return code
