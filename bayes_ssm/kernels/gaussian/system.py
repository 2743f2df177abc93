"""The system matrices as the recursions see them, and the sparse products with T."""

from typing import NamedTuple

from bayes_ssm.kernels.jit import IntMatrix, Ints, Matrix, Vector, inline, kernel
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import add, clear, copy


class System(NamedTuple):
    """Matrices stacked over time, once or n times. W is m padded. A gradient has the same form."""

    Z: Matrix  # (times * p, W)
    c: Matrix  # (times, W)
    T: Matrix  # (times * m, W)
    Q: Matrix  # (times * m, W): the covariance of the whole state's shock, R Q R' elsewhere
    a1: Matrix  # (1, W)
    P1: Matrix  # (m, W)
    d: Matrix  # (times, p)
    h: Matrix  # (times, p)


class Pattern(NamedTuple):
    """The rows of T, or of its transpose, that differ from the identity's. Others cost nothing."""

    rows: Ints
    cells: IntMatrix  # (cells, 4): place in `rows`, column, and the row and column to read in T


class Layout(NamedTuple):
    """All that is known of a system before its parameters are."""

    m: int
    p: int
    width: int
    shapes: IntMatrix  # (8, 3): offset, rows and columns of each matrix in one flat buffer
    forward: Pattern  # of T
    backward: Pattern  # of its transpose
    diffuse: Ints  # states with a flat prior
    stationary: Ints  # states that start at their stationary law
    wants_Z: int  # whether the gradient for Z is needed; it and T's make the filter keep P
    wants_T: int
    free_rows: Ints  # those of T whose gradient is needed


@kernel
def matrices(buffer: Vector, s: IntMatrix) -> System:
    """The matrices that lie in one flat buffer at the places `Layout.shapes`."""
    return System(
        view(buffer, s[0, 0], s[0, 1], s[0, 2]),
        view(buffer, s[1, 0], s[1, 1], s[1, 2]),
        view(buffer, s[2, 0], s[2, 1], s[2, 2]),
        view(buffer, s[3, 0], s[3, 1], s[3, 2]),
        view(buffer, s[4, 0], s[4, 1], s[4, 2]),
        view(buffer, s[5, 0], s[5, 1], s[5, 2]),
        view(buffer, s[6, 0], s[6, 1], s[6, 2]),
        view(buffer, s[7, 0], s[7, 1], s[7, 2]),
    )


@inline
def at(stack: Matrix, t: int, rows: int) -> int:
    """The first row of time t in a stack of matrices with `rows` rows each."""
    return t * rows if len(stack) > rows else 0


@inline
def advance(a: Matrix, j: int, T: Matrix, top: int, pattern: Pattern, spare: Matrix) -> None:
    """a[j] = T a[j], for the T that starts at row `top`."""
    rows, cells = pattern
    e = 0
    for s in range(len(rows)):
        total = 0.0
        while e < len(cells) and cells[e, 0] == s:
            total += T[top + cells[e, 2], cells[e, 3]] * a[j, cells[e, 1]]
            e += 1
        spare[0, s] = total
    for s in range(len(rows)):
        a[j, rows[s]] = spare[0, s]


@inline
def multiply(P: Matrix, T: Matrix, top: int, pattern: Pattern, spare: Matrix) -> None:
    """P = T P. The changed rows are also left at the top of `spare`."""
    rows, cells = pattern
    for s in range(len(rows)):
        clear(spare, s)
    for e in range(len(cells)):
        add(spare, cells[e, 0], T[top + cells[e, 2], cells[e, 3]], P, cells[e, 1], 1)
    for s in range(len(rows)):
        copy(P, rows[s], spare, s, 1)


@inline
def sandwich(P: Matrix, T: Matrix, top: int, pattern: Pattern, spare: Matrix) -> None:
    """P = T P T', for a symmetric P."""
    multiply(P, T, top, pattern, spare)
    rows = pattern.rows
    for s in range(len(rows)):
        advance(P, rows[s], T, top, pattern, spare)
    for s in range(len(rows)):
        for j in range(len(P)):
            P[j, rows[s]] = P[rows[s], j]
