"""A tape whose registers are square matrices, and a log density that is computed on one.

A product of two 6 by 6 matrices is one instruction here, and 400 on the scalar tape.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import (
    Cube,
    IntMatrix,
    Ints,
    Matrix,
    Pointer,
    Vector,
    entry,
    kernel,
    loop,
)
from bayes_ssm.kernels.log_density import Coordinates, enter, leave, room_for
from bayes_ssm.kernels.native import is_null, unpacker, view
from bayes_ssm.kernels.rows import add, add_outer, combine, copy, dot

# The last two write nothing: they add a multiple of a sum to the tape's value.
PRODUCT, ADD, TRANSPOSE, CHOLESKY, INVERSE, SQUARES, LOG_DIAGONAL = range(7)


class MatrixTape(NamedTuple):
    """A register is k padded rows of one matrix, and is named by its first row."""

    k: int
    start: Matrix  # every register, with the cells that are known
    cells: IntMatrix  # (inputs, 2): where each input goes
    code: IntMatrix  # (instructions, 4): the operation, its result and its two operands
    factors: Vector  # (instructions,): of the second term of a sum, or of what is added


class Posterior(NamedTuple):
    coordinates: Coordinates  # whose tape gives the matrix tape's inputs, in the place of theta
    tape: MatrixTape


_unpack_tape, _unpack = unpacker(MatrixTape), unpacker(Posterior)


@loop
def _run(tape: MatrixTape, inputs: Vector, R: Matrix) -> float:
    k, value = tape.k, 0.0
    copy(R, 0, tape.start, 0, len(R))
    for i in range(len(inputs)):
        R[tape.cells[i, 0], tape.cells[i, 1]] = inputs[i]
    for at in range(len(tape.code)):
        operation, c, a, b = tape.code[at, 0], tape.code[at, 1], tape.code[at, 2], tape.code[at, 3]
        if operation == PRODUCT:
            for i in range(k):
                combine(R, c + i, R, a + i, R[b:], k)
        elif operation == ADD:
            copy(R, c, R, a, k)
            add(R, c, tape.factors[at], R, b, k)
        elif operation == SQUARES:
            for i in range(k):
                value += tape.factors[at] * dot(R, a + i, R, a + i)
        elif operation == LOG_DIAGONAL:
            for i in range(k):
                value += tape.factors[at] * math.log(R[a + i, i])
        elif operation == TRANSPOSE:
            for i in range(k):
                for j in range(k):
                    R[c + i, j] = R[a + j, i]
        elif operation == CHOLESKY:
            for i in range(k):
                for j in range(i + 1):
                    left = R[a + i, j]
                    for q in range(j):
                        left -= R[c + i, q] * R[c + j, q]
                    R[c + i, j] = left / R[c + j, j] if j < i else math.sqrt(left)
        else:
            for i in range(k):
                R[c + i, i] = pivot = 1.0 / R[a + i, i]
                for j in range(i):
                    add(R, c + i, -pivot * R[a + i, j], R, c + j, 1)
    return value


@loop
def _run_back(tape: MatrixTape, R: Matrix, D: Matrix) -> None:
    """Fill D, which starts at zero, with the derivatives of the value for each cell of R."""
    k = tape.k
    for at in range(len(tape.code) - 1, -1, -1):
        operation, c, a, b = tape.code[at, 0], tape.code[at, 1], tape.code[at, 2], tape.code[at, 3]
        if operation == PRODUCT:
            for i in range(k):
                add_outer(D[b:], k, 1.0, R, a + i, D, c + i)
                for j in range(k):
                    D[a + i, j] += dot(D, c + i, R, b + j)
        elif operation == ADD:
            add(D, a, 1.0, D, c, k)
            add(D, b, tape.factors[at], D, c, k)
        elif operation == SQUARES:
            add(D, a, 2.0 * tape.factors[at], R, a, k)
        elif operation == LOG_DIAGONAL:
            for i in range(k):
                D[a + i, i] += tape.factors[at] / R[a + i, i]
        elif operation == TRANSPOSE:
            for i in range(k):
                for j in range(k):
                    D[a + j, i] += D[c + i, j]
        elif operation == CHOLESKY:
            for i in range(k - 1, -1, -1):
                for j in range(i, -1, -1):
                    slope = D[c + i, j] / R[c + j, j] * (1.0 if j < i else 0.5)
                    D[c + j, j] -= slope * R[c + i, j] * (j < i)
                    D[a + i, j] += slope
                    for q in range(j):
                        D[c + i, q] -= slope * R[c + j, q]
                        D[c + j, q] -= slope * R[c + i, q]
        else:
            for i in range(k - 1, -1, -1):
                for j in range(i + 1):
                    D[a + i, j] -= R[c + i, i] * dot(D, c + i, R, c + j)
                for j in range(i):
                    add(D, c + j, -R[c + i, i] * R[a + i, j], D, c + i, 1)


@kernel
def _room(tape: MatrixTape) -> Matrix:
    rows, width = tape.start.shape
    return view(np.zeros(rows * width), 0, rows, width)


@entry
def read_registers(packed: Ints, inputs: Matrix, registers: Ints, out: Cube) -> None:
    """Fill `out` (rows, registers, k * k) with these registers, at each row of `inputs`."""
    tape = _unpack_tape(packed)
    R, k = _room(tape), tape.k
    for row in range(len(inputs)):
        _run(tape, inputs[row], R)
        for r in range(len(registers)):
            for cell in range(k * k):
                out[row, r, cell] = R[registers[r] + cell // k, cell % k]


def density(size: int, x: Pointer, gradient: Pointer, out: Pointer, data: Pointer) -> int:
    """See `kernels.log_density.SIGNATURE`."""
    coordinates, tape = _unpack(data)
    (registers, inputs, slopes), R = room_for(coordinates), _room(tape)
    value = enter(coordinates, numba.carray(x, size), registers, inputs)
    out[0] = value = value + _run(tape, inputs, R)
    if is_null(gradient) or not math.isfinite(value):
        return 0 if math.isfinite(value) else 1
    D = _room(tape)
    _run_back(tape, R, D)
    for i in range(len(slopes)):
        slopes[i] = D[tape.cells[i, 0], tape.cells[i, 1]]
    return leave(coordinates, value, registers, slopes, numba.carray(gradient, size))
