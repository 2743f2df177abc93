"""The system of one series, at `DRAWS` parameter draws side by side.

Its c, T, Q and h are constant, and each loading is a coefficient times a known series. Beside the
covariance, the filter carries k + r + 1 columns: the mean's derivatives for k diffuse starts and
for r coefficients with normal priors, and last the mean itself.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.diffuse import SPREAD, Diffuse, spread
from bayes_ssm.kernels.gaussian.stationary import start
from bayes_ssm.kernels.gaussian.system import Pattern, System, matrices
from bayes_ssm.kernels.gaussian.template import Template, fill, room
from bayes_ssm.kernels.jit import IntMatrix, Matrix, Vector, kernel, loop
from bayes_ssm.kernels.native import unpacker, view
from bayes_ssm.kernels.simd import DRAWS, aligned, broadcast, increase, load, store
from bayes_ssm.kernels.tape import VALUE

# The precision of a diffuse start. It changes no digit, and spares a test for zero over zero.
FLAT = 1e-200
NOISE, USUAL, TOTAL, SPARE = range(4)  # the rows of `Batch.one`


class BatchedSystem(NamedTuple):
    template: Template  # its Z holds the loadings' coefficients, and its tape gives the offsets'
    y: Vector
    waves: Matrix  # (n or 1, m): the loadings' known series, at most 1 in size
    offsets: Matrix  # (n, terms): the known series in d
    regressors: Matrix  # (n, r)
    priors: IntMatrix  # (r, 2): the tape's registers for each coefficient's mean and precision
    drifts: IntMatrix  # (drifts, 2): a coefficient, and a state to which each step adds it
    shocks: IntMatrix  # (cells, 2): those of Q that may not be zero


unpack_system = unpacker(BatchedSystem)


class Batch(NamedTuple):
    """Matrices with a column for each draw. C is k + r + 1, and a vector of states takes m rows."""

    X: Matrix  # W + C + 3 vectors: the rows of P, of which the lower triangle counts, then columns
    gain: Matrix  # W: P z, carried through T
    factors: Matrix  # W + C + 3: the multiples of `gain` that the vectors of X have yet to gain
    seen: Matrix  # W + C + 3: each vector of X, times z
    z: Matrix  # W
    U: Matrix  # C * C: the regression of `diffuse.py`, with its pivots on the diagonal
    errors: Matrix  # C: the derivatives of a prediction error, and the error
    norms: Matrix  # k: the information on each start, were the others known
    spreads: Matrix  # k
    loadings: Matrix  # m
    d: Matrix  # terms
    c: Matrix  # m
    T: Matrix  # the cells of its pattern
    transposed: Matrix  # those of its transpose
    Q: Matrix  # `shocks`
    one: Matrix  # a row for each name above
    spare: Matrix  # m + 1 vectors
    cleared: Matrix  # all from X to `norms`


class Filling(NamedTuple):
    """Room for the matrices of one draw."""

    registers: Matrix
    buffer: Vector
    system: System
    diffuse: Diffuse


@kernel
def new_batch(model: BatchedSystem) -> tuple[Batch, Filling]:
    layout = model.template.layout
    m, W, k = layout.m, layout.width, len(layout.diffuse)
    C = k + len(model.priors) + 1
    rows, terms, shocks = W + C + 3, model.offsets.shape[1], len(model.shocks)
    forward, backward = len(layout.forward.cells), len(layout.backward.cells)
    sizes = rows * m, W, rows, rows, W, C * C, C, k, k, m, terms, m, forward, backward, shocks, 4
    at = np.zeros(len(sizes) + 1, np.int64)
    for i in range(len(sizes)):
        at[i + 1] = at[i] + sizes[i] * DRAWS
    space = aligned(at[-1] // DRAWS + (m + 1) * m)
    batch = Batch(
        view(space, at[0], sizes[0], DRAWS),
        view(space, at[1], sizes[1], DRAWS),
        view(space, at[2], sizes[2], DRAWS),
        view(space, at[3], sizes[3], DRAWS),
        view(space, at[4], sizes[4], DRAWS),
        view(space, at[5], sizes[5], DRAWS),
        view(space, at[6], sizes[6], DRAWS),
        view(space, at[7], sizes[7], DRAWS),
        view(space, at[8], sizes[8], DRAWS),
        view(space, at[9], sizes[9], DRAWS),
        view(space, at[10], sizes[10], DRAWS),
        view(space, at[11], sizes[11], DRAWS),
        view(space, at[12], sizes[12], DRAWS),
        view(space, at[13], sizes[13], DRAWS),
        view(space, at[14], sizes[14], DRAWS),
        view(space, at[15], sizes[15], DRAWS),
        view(space, at[16], (m + 1) * m, DRAWS),
        view(space, 0, at[8] // DRAWS, DRAWS),
    )
    registers, buffer = room(model.template)
    x = view(np.zeros(6 * k), 0, 6, k)
    return batch, Filling(registers, buffer, matrices(buffer, layout.shapes), Diffuse(x, x, x, x))


@kernel
def set_draws(model: BatchedSystem, thetas: Matrix, top: int, batch: Batch, one: Filling) -> None:
    """Start the filter for the rows of `thetas` from `top` on. The last fills any places left."""
    template, layout, system = model.template, model.template.layout, one.system
    m, W, k, C = layout.m, layout.width, len(layout.diffuse), len(batch.errors)
    X, ahead, back, shocks = batch.X, layout.forward.cells, layout.backward.cells, model.shocks
    for i in range(len(batch.cleared)):
        store(batch.cleared, i, broadcast(0.0))
    for j in range(k):
        store(X, (W + j) * m + layout.diffuse[j], broadcast(1.0))
        store(batch.U, j * C + j, broadcast(FLAT))
    for i in range(DRAWS):
        fill(template, thetas[min(top + i, len(thetas) - 1)], one.registers, one.buffer)
        batch.one[TOTAL, i] = 0.0 if start(system, layout.stationary) else math.nan
        for j in range(k, C - 1):
            batch.U[j * C + C - 1, i] = -one.registers[model.priors[j - k, 0], VALUE]
            batch.U[j * C + j, i] = precision = one.registers[model.priors[j - k, 1], VALUE]
            batch.one[TOTAL, i] += 0.5 * math.log(precision)
        spread(system, layout, system.P1, one.diffuse)
        usual = batch.one[NOISE, i] = system.h[0, 0]
        for j in range(m):
            batch.loadings[j, i], batch.c[j, i] = system.Z[0, j], system.c[0, j]
            X[(W + C - 1) * m + j, i], X[j * m + j, i] = system.a1[0, j], system.P1[j, j]
            usual += system.Z[0, j] * system.Z[0, j] * (system.Q[j, j] + 1e-9 * system.P1[j, j])
        batch.one[USUAL, i] = usual
        for j in layout.stationary:
            for other in layout.stationary:
                X[j * m + other, i] = system.P1[j, other]
        for j in range(k):
            batch.spreads[j, i] = one.diffuse.columns[SPREAD, j]
        for j in range(len(batch.d)):
            batch.d[j, i] = one.registers[template.tape.outputs[j], VALUE]
        for j in range(len(ahead)):
            batch.T[j, i] = system.T[ahead[j, 2], ahead[j, 3]]
        for j in range(len(back)):
            batch.transposed[j, i] = system.T[back[j, 2], back[j, 3]]
        for j in range(len(shocks)):
            batch.Q[j, i] = system.Q[shocks[j, 0], shocks[j, 1]]


@loop
def advance(x: Matrix, top: int, T: Matrix, pattern: Pattern, spare: Matrix, at: int) -> None:
    """Multiply the vector that starts at row `top` of x by T. It uses `spare` from row `at` on."""
    rows, cells = pattern
    for s in range(len(rows)):
        store(spare, at + s, broadcast(0.0))
    for e in range(len(cells)):
        increase(spare, at + cells[e, 0], load(T, e) * load(x, top + cells[e, 1]))
    for s in range(len(rows)):
        store(x, top + rows[s], load(spare, at + s))


@loop
def sandwich(P: Matrix, m: int, T: Matrix, pattern: Pattern, spare: Matrix) -> None:
    """P = T P T', reading only the lower triangle."""
    rows, cells = pattern
    for j in range(len(rows) * m):
        store(spare, j, broadcast(0.0))
    for e in range(len(cells)):
        to, source, value = cells[e, 0] * m, cells[e, 1], load(T, e)
        for j in range(source):
            increase(spare, to + j, value * load(P, source * m + j))
        for j in range(source, m):
            increase(spare, to + j, value * load(P, j * m + source))
    for s in range(len(rows)):
        advance(spare, s * m, T, pattern, spare, m * m)
        for j in range(m):
            store(P, rows[s] * m + j, load(spare, s * m + j))
            store(P, j * m + rows[s], load(spare, s * m + j))
