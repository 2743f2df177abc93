"""Symmetric matrices that are banded but for a dense border, and their Cholesky roots U.

The upper triangle is one vector of cells. Each of the first `head` rows holds `width` cells from
its diagonal on, and then its `tail` cells in the border. The square corner follows. The cost is
linear in `head`, so the largest term of a model goes there.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_ssm.kernels.jit import Ints, Vector, inline, kernel, loop
from bayes_ssm.kernels.native import call

_TINY = 1e-120  # keeps a decaying border clear of subnormal numbers, which are slow
_LOWER, _PLAIN = ord("L"), ord("N")


class Shape(NamedTuple):
    head: int
    width: int
    tail: int
    syrk: int  # the addresses of BLAS's dsyrk and LAPACK's dpotrf
    potrf: int


class Sparse(NamedTuple):
    """Compressed rows, each with its columns in order."""

    starts: Ints
    columns: Ints
    values: Vector


@numba.njit(fastmath={"reassoc", "contract"}, _nrt=False, no_cpython_wrapper=True)
def dot(x: Vector, y: Vector) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@inline
def add(x: Vector, factor: float, y: Vector) -> None:
    for i in range(len(y)):
        x[i] += factor * y[i]


@inline
def place(shape: Shape, i: int, j: int) -> int:
    """Where the cell (i, j) is, for i <= j."""
    head, width, tail = shape.head, shape.width, shape.tail
    if i >= head:
        return head * (width + tail) + (i - head) * tail + j - head
    return i * (width + tail) + (j - i if j < head else width + j - head)


@inline
def _row(shape: Shape, cells: Vector, i: int) -> tuple[float, Vector, Vector]:
    """Its diagonal, the cells that follow that, and those in the border."""
    at, head = place(shape, i, i), shape.head
    if i >= head:
        return cells[at], cells[at + 1 : at + head + shape.tail - i], cells[:0]
    border = cells[at + shape.width : at + shape.width + shape.tail]
    return cells[at], cells[at + 1 : at + min(shape.width, head - i)], border


@loop
def add_squares(shape: Shape, rows: Sparse, cells: Vector) -> None:
    """Add rows.T @ rows."""
    starts, columns, values = rows
    for r in range(len(starts) - 1):
        for a in range(starts[r], starts[r + 1]):
            factor = values[a]
            for b in range(a, starts[r + 1]):
                cells[place(shape, columns[a], columns[b])] += factor * values[b]


@loop
def apply(rows: Sparse, x: Vector, out: Vector) -> None:
    """out = rows @ x"""
    starts, columns, values = rows
    for r in range(len(out)):
        total = 0.0
        for a in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            total += values[a] * x[np.uint64(columns[a])]
        out[r] = total


@loop
def add_transposed(rows: Sparse, sign: float, x: Vector, out: Vector) -> None:
    """out += sign * rows.T @ x"""
    starts, columns, values = rows
    for r in range(len(x)):
        factor = sign * x[r]
        for a in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            out[np.uint64(columns[a])] += values[a] * factor


@kernel
def factorise(shape: Shape, cells: Vector) -> float:
    """Replace the matrix with U, and return log |U|, which is NaN if there is no root."""
    head, width, tail = shape.head, shape.width, shape.tail
    stride, total = width + tail, 0.0
    for i in range(head):
        row = cells[i * stride : (i + 1) * stride]
        if not row[0] > 0:
            return math.nan
        inverse = 1 / math.sqrt(row[0])
        for k in range(stride):
            row[k] = row[k] * inverse + _TINY
        reach = min(width, head - i)
        for k in range(1, reach):
            below = cells[(i + k) * stride : (i + k + 1) * stride]
            add(below, -row[k], row[k:reach])
            add(below[width:], -row[k], row[width:])
    # To Fortran these are lower triangles, and it takes every argument by its address.
    w, ones = np.zeros(6, np.int64), np.ones(2)
    w[0], w[1], w[2], w[3], w[4], ones[0] = _LOWER, _PLAIN, tail, head, stride, -1.0
    size, corner = w[2:], cells[head * stride :]
    if head:
        call(shape.syrk, w, w[1:], size, w[3:], ones, cells[width:], w[4:], ones[1:], corner, size)
    call(shape.potrf, w, size, corner, size, w[5:])
    product = 1.0
    for i in range(head + tail):
        product *= cells[place(shape, i, i)]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return math.nan if w[5] else total + math.log(product)


@loop
def solve_lower(shape: Shape, root: Vector, x: Vector) -> None:
    """x = U'^-1 x"""
    for i in range(len(x)):
        diagonal, near, border = _row(shape, root, i)
        x[i] *= 1 / diagonal
        add(x[i + 1 :], -x[i], near)
        add(x[shape.head :], -x[i], border)


@loop
def solve_upper(shape: Shape, root: Vector, x: Vector) -> None:
    """x = U^-1 x"""
    for i in range(len(x) - 1, -1, -1):
        diagonal, near, border = _row(shape, root, i)
        x[i] = (x[i] - dot(border, x[shape.head :]) - dot(near, x[i + 1 :])) * (1 / diagonal)


@loop
def times_upper(shape: Shape, cells: Vector, share: float, x: Vector, out: Vector) -> None:
    """out = U x, with this share of the diagonal. At a half, x' out is half the quadratic form."""
    for i in range(len(x)):
        diagonal, near, border = _row(shape, cells, i)
        out[i] = share * diagonal * x[i] + dot(near, x[i + 1 :]) + dot(border, x[shape.head :])
