"""Laying a system out for the kernels. This is the one file here that runs in plain NumPy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.gaussian.system import Layout, Pattern, System
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.rows import padded
from bayes_ssm.kernels.tape import Tape

NO_PARAMETERS = Tape(0, np.zeros((0, 4), np.int64), np.zeros(0), np.zeros(0, np.int64))


class Link(NamedTuple):
    """`matrix[time, row, column] += weight * register`. All but the name broadcast together."""

    matrix: str
    time: int | np.ndarray
    row: int | np.ndarray
    column: int | np.ndarray
    register: int | np.ndarray
    weight: float | np.ndarray


def stack_shapes(sizes: Mapping[str, Sequence[int]], m: int) -> np.ndarray:
    """`Layout.shapes` for matrices of the given (times, rows, columns)."""
    shapes, offset = [], 0
    for name in System._fields:
        times, rows, columns = sizes[name]
        width = columns if name in ("d", "h") else padded(m)
        shapes.append((offset, times * rows, width))
        offset += times * rows * width
    return np.array(shapes, dtype=np.int64)


def unstack(
    buffer: np.ndarray, shapes: np.ndarray, sizes: Mapping[str, Sequence[int]]
) -> dict[str, np.ndarray]:
    """Views of each matrix in a flat buffer, as (times, rows, columns) with no padding."""
    views = {}
    for name, (offset, rows, width) in zip(System._fields, shapes, strict=True):
        times, _, columns = sizes[name]
        stack = buffer[offset : offset + rows * width].reshape(times, -1, width)
        views[name] = stack[:, :, :columns]
    return views


def buffer_for(shapes: np.ndarray) -> np.ndarray:
    return np.zeros((shapes[:, 1] * shapes[:, 2]).sum())


def pattern(nonzero: np.ndarray, changed: np.ndarray, transposed: bool) -> Pattern:
    if transposed:
        nonzero, changed = nonzero.T, changed.T
    rows = np.flatnonzero(changed.any(axis=1))
    place, column = np.nonzero(nonzero[rows])
    source = (column, rows[place]) if transposed else (rows[place], column)
    return Pattern(rows, np.column_stack([place, column, *source]))


def assemble(
    known: Mapping[str, np.ndarray],
    diffuse: Sequence[int] | np.ndarray,
    stationary: Sequence[int] | np.ndarray,
    tape: Tape = NO_PARAMETERS,
    links: Iterable[Link] = (),
    *,
    every_gradient: bool = False,
) -> Template:
    """From the known part of each matrix, as (times, rows, columns), and links to a tape."""
    _, p, m = known["Z"].shape
    sizes = {name: matrix.shape for name, matrix in known.items()}
    shapes = stack_shapes(sizes, m)
    base = buffer_for(shapes)
    for name, matrix in unstack(base, shapes, sizes).items():
        matrix[...] = known[name]

    free_T, free_Z = np.full((m, m), every_gradient), every_gradient
    places, weights = [np.zeros((0, 2), np.int64)], [np.zeros(0)]
    for link in links:
        time, row, column, register, weight = map(np.ravel, np.broadcast_arrays(*link[1:]))
        offset, _, width = shapes[System._fields.index(link.matrix)]
        place = offset + (time * sizes[link.matrix][1] + row) * width + column
        places.append(np.column_stack([place, register])[weight != 0])
        weights.append(weight[weight != 0])
        free_Z |= link.matrix == "Z"
        if link.matrix == "T":
            free_T[row, column] = True

    nonzero = free_T | (known["T"] != 0).any(axis=0)
    changed = free_T | (known["T"] != np.eye(m)).any(axis=0)
    layout = Layout(
        m,
        p,
        padded(m),
        shapes,
        pattern(nonzero, changed, transposed=False),
        pattern(nonzero, changed, transposed=True),
        np.asarray(diffuse, dtype=np.int64),
        np.asarray(stationary, dtype=np.int64),
        int(free_Z),
        int(free_T.any()),
        np.flatnonzero(free_T.any(axis=1)),
    )
    return Template(layout, tape, base, np.concatenate(places), np.concatenate(weights))
