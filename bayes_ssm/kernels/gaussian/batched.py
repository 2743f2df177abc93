"""The filter for several parameter draws side by side, which is several times faster a draw.

It serves one noisy series whose Z is known, and whose c, T, Q and h are constant. Its diffuse start
is Koopman's, whose gains all the draws share. That can lose digits, so check it by `run_filter`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.forward import LOG_2PI
from bayes_ssm.kernels.gaussian.stationary import start
from bayes_ssm.kernels.gaussian.system import Layout, Pattern, System, at, matrices, sandwich
from bayes_ssm.kernels.gaussian.template import Template, fill, room, unpack_template
from bayes_ssm.kernels.jit import ZERO, Cube, Ints, Matrix, Vector, entry, inline, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import add_outer, combine, dot, rescale
from bayes_ssm.kernels.simd import DRAWS, add_times, flood, minus_inverse, put, sum_times

ERROR, VARIANCE, FACTOR, NOISE, TOTAL, ONE = range(6)  # the error is minus the usual v


class Batch(NamedTuple):
    """Matrices whose columns are draws."""

    P: Matrix  # m * m + m rows: the covariance, then the mean
    shocks: Matrix  # the same: Q, then c
    spare: Matrix  # the same
    zeros: Matrix  # m * m
    T: Matrix  # the cells of its pattern
    d: Matrix  # its times
    z: Matrix  # m
    M: Matrix  # m
    one: Matrix  # a row for each name above


@kernel
def _new_batch(m: int, cells: int, times: int) -> Batch:
    size = m * m + m
    space = np.zeros((4 * size + cells + times + 2 * m + 7) * DRAWS)
    i = -space.ctypes.data // 8 % 8  # so that no load spans two lines of the cache
    j, k = i + 4 * size * DRAWS, i + (4 * size + cells + times) * DRAWS
    return Batch(
        view(space, i, size, DRAWS),
        view(space, i + size * DRAWS, size, DRAWS),
        view(space, i + 2 * size * DRAWS, size, DRAWS),
        view(space, i + 3 * size * DRAWS, size, DRAWS),
        view(space, j, cells, DRAWS),
        view(space, j + cells * DRAWS, times, DRAWS),
        view(space, k, m, DRAWS),
        view(space, k + m * DRAWS, m, DRAWS),
        view(space, k + 2 * m * DRAWS, 6, DRAWS),
    )


@kernel
def _diffuse_gains(system: System, layout: Layout, y: Matrix) -> Matrix:
    """A row for each time until the start is settled: its gain if it is diffuse, and else NaN."""
    m, W, left, t = layout.m, layout.width, len(layout.diffuse), 0
    space = np.zeros((2 * m + len(y)) * W)
    P, spare, K = view(space, 0, m, W), view(space, m * W, m, W), view(space, 2 * m * W, len(y), W)
    for j in layout.diffuse:
        P[j, j] = 1.0
    while left and t < len(y):
        z = at(system.Z, t, 1)
        combine(K, t, system.Z, z, P, m)
        news = dot(system.Z, z, K, t)
        if y[t, 0] == y[t, 0] and news > 1e-10 * dot(system.Z, z, system.Z, z):
            add_outer(P, m, -1.0 / news, K, t, K, t)
            rescale(K, t, 1.0 / news)
            left -= 1
        else:
            K[t, 0] = math.nan
        sandwich(P, system.T, ZERO, layout.forward, spare)
        t += 1
    return view(K, 0, t, W)


@inline
def _multiply(batch: Batch, pattern: Pattern, top: int, width: int) -> None:
    """X = T X, for the X with `width` columns that starts at row `top` of P."""
    rows, cells = pattern
    put(batch.spare, 0, batch.zeros, 0, len(rows) * width)
    for e in range(len(cells)):
        to, source = cells[e, 0] * width, top + cells[e, 1] * width
        add_times(batch.spare, to, batch.T, e, batch.P, source, width)
    for s in range(len(rows)):
        put(batch.P, top + rows[s] * width, batch.spare, s * width, width)


@loop
def _run(
    batch: Batch, Z: Matrix, pattern: Pattern, shaken: Ints, y: Matrix, gains: Matrix, sums: bool
) -> None:
    P, shocks, K, zeros, _, d, z, M, one = batch
    m = len(M)
    for t in range(len(y)):
        for j in range(m if t < len(Z) else 0):
            flood(z, j, Z[t, j])
        if y[t, 0] == y[t, 0]:
            for j in range(m):
                sum_times(M, j, z, 0, P, j * m, m)
            sum_times(one, VARIANCE, z, 0, M, 0, m)
            sum_times(one, ERROR, z, 0, P, m * m, m)
            add_times(one, VARIANCE, one, ONE, one, NOISE, 1)
            flood(one, FACTOR, -y[t, 0])
            add_times(one, FACTOR, one, ONE, d, at(d, t, 1), 1)
            add_times(one, ERROR, one, ONE, one, FACTOR, 1)
            minus_inverse(one, FACTOR, one, VARIANCE)
            for i in range(DRAWS if sums else 0):
                square = one[ERROR, i] * one[ERROR, i] * one[FACTOR, i]
                one[TOTAL, i] += 0.5 * (square - LOG_2PI - math.log(one[VARIANCE, i]))
            if t < len(gains) and gains[t, 0] == gains[t, 0]:
                # With K minus the gain and U = M + K F / 2, P gains K U' + U K'.
                for j in range(m):
                    flood(K, j, -gains[t, j])
                for i in range(DRAWS):
                    one[FACTOR, i] = 0.5 * one[VARIANCE, i]
                add_times(M, 0, one, FACTOR, K, 0, m)
                for j in range(m):
                    add_times(P, j * m, M, j, K, 0, m)
            else:
                put(K, 0, zeros, 0, m)
                add_times(K, 0, one, FACTOR, M, 0, m)
            add_times(P, m * m, one, ERROR, K, 0, m)
            for j in range(m):
                add_times(P, j * m, K, j, M, 0, m)
        if len(pattern.rows):
            _multiply(batch, pattern, ZERO, m)
            for j in range(m + 1):
                _multiply(batch, pattern, j * m, 1)
        for cell in shaken:
            add_times(P, cell, one, ONE, shocks, cell, 1)


@loop
def _run_all(
    template: Template,
    space: tuple[Matrix, Vector, System, Batch, Ints],
    gains: Matrix,
    y: Matrix,
    thetas: Matrix,
    before: Cube,
    after: Cube,
    out: Vector,
) -> None:
    registers, buffer, system, batch, shaken = space
    layout, m, cells = template.layout, template.layout.m, template.layout.forward.cells
    Z, c, T, Q, a1, P1, d, h = system
    P, shocks, one, resumes = batch.P, batch.shocks, batch.one, len(before) > 0
    for top in range(0, len(thetas), DRAWS):
        for i in range(DRAWS):
            draw = min(top + i, len(thetas) - 1)
            fill(template, thetas[draw], registers, buffer)
            if not resumes and len(layout.stationary) and not start(system, layout.stationary):
                a1[0, 0] = math.nan
            one[NOISE, i], one[TOTAL, i], one[ONE, i] = h[0, 0], 0.0, 1.0
            for e in range(len(cells)):
                batch.T[e, i] = T[cells[e, 2], cells[e, 3]]
            for t in range(len(d)):
                batch.d[t, i] = d[t, 0]
            for k in range(m):
                for j in range(m):
                    P[j * m + k, i] = before[draw, j, k] if resumes else P1[j, k]
                    shocks[j * m + k, i] = Q[j, k]
                P[m * m + k, i] = before[draw, m, k] if resumes else a1[0, k]
                shocks[m * m + k, i] = c[0, k]
        found = 0
        for cell in range(len(shaken)):
            for i in range(DRAWS):
                if shocks[cell, i] != 0.0:
                    shaken[found], found = cell, found + 1
                    break
        _run(batch, Z, layout.forward, shaken[:found], y, gains, resumes)
        for i in range(min(DRAWS, len(thetas) - top)):
            if resumes:
                out[top + i] = one[TOTAL, i]
            for j in range(m + 1):
                for k in range(m):
                    after[top + i, j, k] = P[j * m + k, i]


@entry
def filter_batched(
    packed: Ints, y: Matrix, thetas: Matrix, before: Cube, after: Cube, out: Vector
) -> None:
    """As `filter_resumed`, except that with no `before` it leaves `out` alone."""
    template = unpack_template(packed)
    layout, m = template.layout, template.layout.m
    registers, buffer = room(template)
    system = matrices(buffer, layout.shapes)
    batch = _new_batch(m, len(layout.forward.cells), len(system.d))
    fill(template, thetas[0], registers, buffer)
    gains = _diffuse_gains(system, layout, y[: 0 if len(before) else len(y)])
    space = registers, buffer, system, batch, np.zeros(m * m + m, np.int64)
    _run_all(template, space, gains, y, thetas, before, after, out)
