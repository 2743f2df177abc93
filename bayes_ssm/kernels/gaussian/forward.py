"""The Kalman filter."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.diffuse import Diffuse, fold, is_settled, rotate, spread
from bayes_ssm.kernels.gaussian.system import Layout, System, advance, at, sandwich
from bayes_ssm.kernels.jit import Matrix, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import VECTOR_WIDTH, add, add_outer, clear, combine, copy, dot

LOG_2PI = math.log(2.0 * math.pi)
ERROR, WEIGHT, FULL_ERROR, FULL_WEIGHT = range(4)


class Trace(NamedTuple):
    """What the filter leaves for the backward pass. A cell is one element of one y[t]."""

    a: Matrix  # (k + 1, W): the derivatives for the diffuse start, then the mean; ends at n
    P: Matrix  # (m, W)
    M: Matrix  # (cells, W): P z
    V: Matrix  # (cells, K): the derivatives of the prediction error, until the fold
    # (cells, 4): v and 1 / F given the start, then both with the start integrated out.
    # A weight of zero marks a cell that was missing, redundant or (the latter) diffuse.
    cells: Matrix
    kept_a: Matrix  # (n * (k + 1), W): filtered, if they are kept
    kept_P: Matrix  # (n * m, W)
    diffuse: Diffuse
    spare: Matrix  # (2 m + 4, W)


@kernel
def new_trace(layout: Layout, n: int, kept: int) -> Trace:
    """Room for one run over n times, which keeps the filtered moments of `kept` times (0 or n)."""
    m, W, k, cells = layout.m, layout.width, len(layout.diffuse), n * layout.p
    K = (k + VECTOR_WIDTH) // VECTOR_WIDTH * VECTOR_WIDTH
    small = np.zeros((3 * m + 2 * k + 5) * W + (2 * k + 7) * K)
    large = np.empty(cells * (W + K + 4) + kept * (m + k + 1) * W)
    i, j = (3 * m + 2 * k + 5) * W, cells * (W + K + 4)
    return Trace(
        view(small, 0, k + 1, W),
        view(small, (k + 1) * W, m, W),
        view(large, 0, cells, W),
        view(large, cells * W, cells, K),
        view(large, cells * (W + K), cells, 4),
        view(large, j, kept * (k + 1), W),
        view(large, j + kept * (k + 1) * W, kept * m, W),
        Diffuse(
            view(small, i, k + 1, K),
            view(small, i + (k + 1) * K, 6, K),
            view(small, (m + k + 1) * W, k, W),
            view(small, i + (k + 7) * K, k, K),
        ),
        view(small, (m + 2 * k + 1) * W, 2 * m + 4, W),
    )


@loop
def _shaken_by(Z: Matrix, z: int, Q: Matrix, top: int, m: int) -> float:
    """The variance that the last shock gives the cell, which earlier times then cannot settle."""
    variance, size = 0.0, 0.0
    for j in range(m):
        variance += Z[z, j] * dot(Z, z, Q, top + j)
        size += Z[z, j] * Z[z, j] * Q[top + j, j]
    return variance if variance > 1e-10 * size else 0.0


@loop
def run_filter(system: System, layout: Layout, y: Matrix, trace: Trace) -> tuple[float, int]:
    """The log likelihood, and the number of times before the diffuse start was folded.

    The likelihood is -inf where the data are impossible, and NaN where they leave the start open.
    """
    Z, c, T, Q, a1, P1, d, h = system
    a, P, M, V, cells, kept_a, kept_P, diffuse, spare = trace
    m, p, k, n = layout.m, layout.p, len(layout.diffuse), len(y)
    copy(a, k, a1, 0, 1)
    copy(P, 0, P1, 0, m)
    for j in range(k):
        a[j, layout.diffuse[j]] = 1.0
    spread(system, layout, P, diffuse)

    live, folded = k, 0
    squares, logs, product, count = 0.0, 0.0, 1.0, -k
    largest = len(spare) - 1  # the row of each state's largest variance yet, the scale of rounding
    clear(spare, largest)
    for t in range(n):
        for i in range(p):
            cell, z = t * p + i, at(Z, t, p) + i
            cells[cell, WEIGHT] = cells[cell, FULL_WEIGHT] = 0.0
            if y[t, i] != y[t, i]:
                continue
            combine(M, cell, Z, z, P, m)
            noise = h[at(h, t, 1), i]
            F = dot(Z, z, M, cell) + noise
            v = y[t, i] - d[at(d, t, 1), i] - dot(Z, z, a, k)
            if noise == 0.0:  # the cell may be an exact function of earlier ones
                size = 0.0
                for j in range(m):
                    spare[largest, j] = max(spare[largest, j], P[j, j] + Q[at(Q, t, m) + j, j])
                    size += Z[z, j] * Z[z, j] * spare[largest, j]
                if abs(F) <= 1e-13 * size:
                    if v * v > 1e-11 * size + 1e-20 * y[t, i] * y[t, i]:
                        return -math.inf, 0
                    shock = _shaken_by(Z, z, Q, at(Q, t - 1, m), m) if t else 0.0
                    if shock and (p == 1 or shock < 1e-9 * size):
                        return -math.inf, 0  # F was lost to rounding, beside a vast start
                    continue
            if not 0.0 < F < math.inf:
                return -math.inf, 0
            weight = 1.0 / F
            error, precision = v, weight
            if live:
                clear(V, cell)
                for j in range(k):
                    derivative = -dot(Z, z, a, j)
                    if abs(derivative) > 1e-150:  # on into subnormal numbers, it would be slow
                        V[cell, j] = derivative
                error, precision = rotate(diffuse, V, cell, v, weight)
                add_outer(a, k, weight, V, cell, M, cell)
            add(a, k, v * weight, M, cell, 1)
            add_outer(P, m, -weight, M, cell, M, cell)
            cells[cell, ERROR], cells[cell, WEIGHT] = v, weight
            cells[cell, FULL_ERROR], cells[cell, FULL_WEIGHT] = error, precision
            squares += error * error * precision
            count += 1
            product *= F  # one log for many steps
            if not 1e-100 < product < 1e100:
                logs += math.log(product)
                product = 1.0
        if len(kept_P):
            copy(kept_a, t * (k + 1) + k - live, a, k - live, live + 1)
            copy(kept_P, t * m, P, 0, m)
        top = at(T, t, m)
        for j in range(k - live, k + 1):
            advance(a, j, T, top, layout.forward, spare)
        add(a, k, 1.0, c, at(c, t, 1), 1)
        sandwich(P, T, top, layout.forward, spare)
        add(P, 0, 1.0, Q, at(Q, t, m), m)
        if live and (t == n - 1 or is_settled(diffuse)):
            logs += fold(diffuse, a, P)
            live, folded = 0, t + 1
    return -0.5 * (count * LOG_2PI + logs + math.log(product) + squares), folded
