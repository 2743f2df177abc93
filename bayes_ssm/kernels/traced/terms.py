"""A traced likelihood time by time, on series that a graph supplies. See `kernels.terms`."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Vector, entry
from bayes_ssm.kernels.native import call, unpacker, view
from bayes_ssm.kernels.terms import MISFIT


class Table(NamedTuple):
    """A program whose one output is its term. The address comes first, where an Op can renew it."""

    address: int
    width: int
    states: int
    series: Matrix  # with two rows, the first time's and any other's, it serves any length
    places: Ints  # the column of each live series
    # For the first few live series, which are y: the value, or NaN, on which the program relies
    # there. Infinity admits any number.
    held: Matrix


_unpack = unpacker(Table)


@entry
def terms(
    packed: Ints, theta: Vector, live: Matrix, out: Vector, dtheta: Vector, dlive: Matrix
) -> float:
    address, width, states, known, places, held = _unpack(packed)
    n, k, columns = len(live), len(theta), known.shape[1]
    if n == 0 or (len(known) > 2 and len(known) != n) or live.shape[1] != len(places):
        return MISFIT
    series = view(np.empty(n * columns), 0, n, columns)
    for t in range(n):
        row = min(t, len(known) - 1)
        for j in range(columns):
            series[t, j] = known[row, j]
        for j in range(len(places)):
            x, is_y = live[t, j], j < held.shape[1]
            if not is_y or (held[row, j] == math.inf and x == x):
                series[t, places[j]] = x
            elif x != held[row, j] and (x == x or held[row, j] == held[row, j]):
                return MISFIT
    result, work, slopes = np.zeros(1 + states), np.empty(n * width), np.zeros(k + live.size)
    call(address, theta, series, n, work, result, slopes)
    for i in range(k):
        dtheta[i] = slopes[i]
    for t in range(n):
        out[t] = work[t * width]
        for j in range(len(places)):
            dlive[t, j] = slopes[k + t * len(places) + j]
    return result[0] if math.isfinite(result[0]) else -math.inf
