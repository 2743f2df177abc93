"""Durbin and Koopman's (2002) simulation smoother, for several parameter draws at once."""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.batch import (
    NOISE,
    TOTAL,
    Batch,
    BatchedSystem,
    advance,
    new_batch,
    set_draws,
    unpack_system,
)
from bayes_ssm.kernels.gaussian.batched import History, run_batch
from bayes_ssm.kernels.gaussian.simulate import factor, shake
from bayes_ssm.kernels.jit import ZERO, Cube, IntMatrix, Ints, Matrix, entry, inline, kernel, loop
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import copy
from bayes_ssm.kernels.simd import DRAWS, aligned, broadcast, increase, load, store


class Room(NamedTuple):
    """Matrices with a column for each draw."""

    a: Matrix  # m: the state that is being walked forward
    r: Matrix  # m
    start: Matrix  # m + 1 vectors: P1, then a1
    root: Matrix  # m vectors: what each standard normal number adds to the state
    normal: Matrix  # 2: standard normal numbers, and the noise's standard deviation
    outputs: Matrix  # for each time, one for each output


@kernel
def _new_room(m: int, outputs: int) -> Room:
    space, i = aligned(2 * m * m + 3 * m + 2 + outputs), (2 * m * m + 3 * m) * DRAWS
    return Room(
        view(space, 0, m, DRAWS),
        view(space, m * DRAWS, m, DRAWS),
        view(space, 2 * m * DRAWS, m * m + m, DRAWS),
        view(space, (m * m + 3 * m) * DRAWS, m * m, DRAWS),
        view(space, i, 2, DRAWS),
        view(space, i + 2 * DRAWS, outputs, DRAWS),
    )


@loop
def _factor(S: Matrix, m: int, ends: Ints, spare: Matrix) -> None:
    """Overwrite S, which may be singular, with an upper triangular R such that R' R = S.

    `ends` gets the column from which each row of R is zero in every draw.
    """
    for j in range(m):
        store(spare, j, load(S, j * m + j))
    for j in range(m):
        ends[j] = j
        for i in range(DRAWS):
            pivot = S[j * m + j, i]
            spare[j, i] = 1.0 / math.sqrt(pivot) if pivot > 1e-13 * spare[j, i] else 0.0
        for column in range(j, m):
            store(S, j * m + column, load(S, j * m + column) * load(spare, j))
            for i in range(DRAWS):
                if S[j * m + column, i] != 0.0:
                    ends[j] = column + 1
        for row in range(j + 1, ends[j]):
            minus = 0.0 - load(S, j * m + row)
            for column in range(row, ends[j]):
                increase(S, row * m + column, minus * load(S, j * m + column))


@inline
def _normal(room: Room, rng: np.random.Generator) -> None:
    for i in range(DRAWS):
        room.normal[0, i] = rng.standard_normal()


@loop
def _shake(room: Room, ends: Ints, rng: np.random.Generator) -> None:
    m = len(room.a)
    for j in range(m):
        if ends[j] > j:
            _normal(room, rng)
            for column in range(j, ends[j]):
                increase(room.a, column, load(room.normal, 0) * load(room.root, j * m + column))


@inline
def _load_at(model: BatchedSystem, batch: Batch, t: int) -> None:
    row = t if len(model.waves) > 1 else 0
    for j in range(len(batch.c)):
        store(batch.z, j, model.waves[row, j] * load(batch.loadings, j))


@inline
def _read(batch: Batch, room: Room, reads: IntMatrix, t: int, cleared: bool) -> None:
    """Add each output at t: see `smooth_batched`."""
    for o in range(len(reads)):
        total = broadcast(0.0) if cleared else load(room.outputs, t * len(reads) + o)
        for j in range(reads[o, 0], reads[o, 1]):
            total += load(room.a, j) * load(batch.z, j) if reads[o, 2] else load(room.a, j)
        store(room.outputs, t * len(reads) + o, total)


@loop
def _simulate(
    model: BatchedSystem,
    batch: Batch,
    room: Room,
    reads: IntMatrix,
    ends: Ints,
    y: Matrix,
    rng: np.random.Generator,
) -> None:
    """A draw of y and of the outputs from the model without its means."""
    a, root, m, shocks = room.a, room.root, len(room.a), model.shocks
    for j in range(m * m):
        store(root, j, load(room.start, j))
    for j in range(m):
        store(a, j, broadcast(0.0))
    for t in range(len(y)):
        if t == 1:
            for j in range(m * m):
                store(root, j, broadcast(0.0))
            for e in range(len(shocks)):
                store(root, shocks[e, 0] * m + shocks[e, 1], load(batch.Q, e))
        if t < 2:
            _factor(root, m, ends, batch.spare)
        advance(a, ZERO, batch.T, model.template.layout.forward, batch.spare, ZERO)
        _shake(room, ends, rng)
        _load_at(model, batch, t)
        _read(batch, room, reads, t, True)
        _normal(room, rng)
        total = load(room.normal, 0) * load(room.normal, 1)
        for j in range(m):
            total += load(a, j) * load(batch.z, j)
        store(y, t, total)


@loop
def _run_back(
    model: BatchedSystem, batch: Batch, room: Room, history: History, folded: int
) -> None:
    """Replace each gain by the r that follows its time. `errors` gets the starts' estimates."""
    r, X, U, starts = room.r, batch.X, batch.U, batch.errors
    m, W, k, C = len(r), len(batch.z), len(batch.norms), len(batch.errors)
    for j in range(m):
        store(r, j, broadcast(0.0))
    for t in range(len(model.y) - 1, -1, -1):
        for j in range(k - 1 if t + 1 == folded else -1, -1, -1):
            value = broadcast(0.0)
            for i in range(m):
                value += load(X, (W + j) * m + i) * load(r, i)
            value = value / load(U, j * C + j) - load(U, j * C + C - 1)
            for later in range(j + 1, k):
                value -= load(U, j * C + later) * load(starts, later)
            store(starts, j, value)
        for j in range(m):
            store(batch.gain, j, load(history.gains, t * m + j))
            store(history.gains, t * m + j, load(r, j))
        advance(r, ZERO, batch.transposed, model.template.layout.backward, batch.spare, ZERO)
        if model.y[t] == model.y[t]:
            v = load(history.errors, t)
            for j in range(k if t < folded else 0):
                v += load(history.derivatives, t * k + j) * load(starts, j)
            for j in range(m):
                v -= load(batch.gain, j) * load(r, j)
            v *= load(history.weights, t)
            _load_at(model, batch, t)
            for j in range(m):
                increase(r, j, v * load(batch.z, j))


@loop
def _add_mean(
    model: BatchedSystem, batch: Batch, room: Room, reads: IntMatrix, later: Matrix
) -> None:
    """Add the smoothed mean to the outputs. `later` holds each time's r."""
    a, m, layout, shocks = room.a, len(room.a), model.template.layout, model.shocks
    for j in range(m):
        total = load(room.start, m * m + j)
        for i in range(m):
            total += load(room.start, j * m + i) * load(room.r, i)
        store(a, j, total)
    for j in range(len(layout.diffuse)):
        increase(a, layout.diffuse[j], load(batch.errors, j))
    for t in range(len(model.y)):
        if t:
            advance(a, ZERO, batch.T, layout.forward, batch.spare, ZERO)
            for j in range(m):
                increase(a, j, load(batch.c, j))
            for e in range(len(shocks)):
                increase(
                    a, shocks[e, 0], load(batch.Q, e) * load(later, (t - 1) * m + shocks[e, 1])
                )
        _load_at(model, batch, t)
        _read(batch, room, reads, t, False)


@entry
def smooth_batched(
    packed: Ints,
    thetas: Matrix,
    reads: IntMatrix,
    paths: Cube,
    top: int,
    last: Matrix,
    rng: np.random.Generator,
) -> bool:
    """Draw paths given y, for a system with no coefficients to integrate out. False on failure.

    A row of `reads` asks for the sum of the states from one place up to another, times their
    loadings if its third cell says so. The draws of it go in `paths` (reads, draws, n), from the
    draw `top` on. `last` (draws, W) gets the last states.
    """
    model = unpack_system(packed)
    batch, filling = new_batch(model)
    n, m, W, k = len(model.y), len(batch.c), len(batch.z), len(batch.norms)
    room, ends = _new_room(m, n * len(reads)), np.zeros(m, np.int64)
    history = History(aligned(n), aligned(n * m), aligned(n), aligned(n * k))
    for first in range(0, len(thetas), DRAWS):
        count = min(DRAWS, len(thetas) - first)
        set_draws(model, thetas, first, batch, filling)
        for j in range(m * m + m):
            store(room.start, j, load(batch.X, j if j < m * m else (W + k - m) * m + j))
        for i in range(DRAWS):
            room.normal[1, i] = math.sqrt(batch.one[NOISE, i])
        _simulate(model, batch, room, reads, ends, history.errors, rng)
        for i in range(count):
            for j in range(m):
                last[first + i, j] = room.a[j, i]
        _run_back(model, batch, room, history, run_batch(model, batch, history))
        _add_mean(model, batch, room, reads, history.gains)
        for i in range(count):
            if not np.isfinite(batch.one[TOTAL, i]):
                return False
            for j in range(m):
                last[first + i, j] += room.a[j, i]
        for o in range(len(reads)):
            for t in range(n):
                for i in range(count):
                    paths[o, top + first + i, t] = room.outputs[t * len(reads) + o, i]
    return True


@entry
def draw_from(moments: Cube, rows: Ints, out: Matrix, rng: np.random.Generator) -> None:
    """Fill each row of `out` with a draw from one of the filter's `moments`, given in order."""
    m, W = moments.shape[1] - 1, moments.shape[2]
    root, rank = view(np.zeros(m * W), 0, m, W), 0
    for i in range(len(rows)):
        if i == 0 or rows[i] != rows[i - 1]:
            rank = factor(moments[rows[i]], ZERO, root)
        copy(out, i, moments[rows[i]], m, 1)
        shake(out, i, root, rank, rng)
