"""Operations on matrices whose rows are each one wide vector: a number for each of some draws."""

from llvmlite import ir
from numba import types
from numba.core import cgutils

from bayes_ssm.kernels.rows import _INDEX, _MATRIX, _WORD, Emitter, operation

DRAWS = 16

_ROW = ir.VectorType(ir.DoubleType(), DRAWS)
_ZEROS = _ROW([0.0] * DRAWS)
_PLACE = _MATRIX, _INDEX


def _row(
    e: Emitter, matrix: cgutils.Structure, row: ir.Value, further: ir.Value = None
) -> ir.Value:
    b = e.builder
    return b.gep(b.bitcast(matrix.data, _ROW.as_pointer()), [b.add(row, further or _WORD(0))])


@operation(types.void(*_PLACE, *_PLACE, _INDEX))
def put(
    e: Emitter, x: cgutils.Structure, i: ir.Value, y: cgutils.Structure, j: ir.Value, rows: ir.Value
) -> None:
    """x[i : i + rows] = y[j : j + rows]"""
    b = e.builder
    with e.count(rows) as r:
        b.store(b.load(_row(e, y, j, r), align=8), _row(e, x, i, r), align=8)


@operation(types.void(*_PLACE, *_PLACE, *_PLACE, _INDEX))
def add_times(
    e: Emitter,
    x: cgutils.Structure,
    i: ir.Value,
    y: cgutils.Structure,
    j: ir.Value,
    z: cgutils.Structure,
    k: ir.Value,
    rows: ir.Value,
) -> None:
    """x[i : i + rows] += y[j] * z[k : k + rows]"""
    b = e.builder
    factor = b.load(_row(e, y, j), align=8)
    with e.count(rows) as r:
        to = _row(e, x, i, r)
        b.store(e.fma(factor, b.load(_row(e, z, k, r), align=8), b.load(to, align=8)), to, align=8)


@operation(types.void(*_PLACE, *_PLACE, *_PLACE, _INDEX))
def sum_times(
    e: Emitter,
    x: cgutils.Structure,
    i: ir.Value,
    y: cgutils.Structure,
    j: ir.Value,
    z: cgutils.Structure,
    k: ir.Value,
    rows: ir.Value,
) -> None:
    """x[i] = the sum of the rows of y[j : j + rows] * z[k : k + rows]"""
    b = e.builder
    total = cgutils.alloca_once_value(b, _ZEROS)
    with e.count(rows) as r:
        pair = b.load(_row(e, y, j, r), align=8), b.load(_row(e, z, k, r), align=8)
        b.store(e.fma(*pair, b.load(total)), total)
    b.store(b.load(total), _row(e, x, i), align=8)


@operation(types.void(*_PLACE, types.float64))
def flood(e: Emitter, x: cgutils.Structure, i: ir.Value, value: ir.Value) -> None:
    """x[i] = value"""
    b, position = e.builder, ir.IntType(32)
    first = b.insert_element(_ZEROS, value, position(0))
    everywhere = b.shuffle_vector(first, _ZEROS, ir.VectorType(position, DRAWS)([0] * DRAWS))
    b.store(everywhere, _row(e, x, i), align=8)


@operation(types.void(*_PLACE, *_PLACE))
def minus_inverse(
    e: Emitter, x: cgutils.Structure, i: ir.Value, y: cgutils.Structure, j: ir.Value
) -> None:
    """x[i] = -1 / y[j]"""
    b = e.builder
    b.store(b.fdiv(_ROW([-1.0] * DRAWS), b.load(_row(e, y, j), align=8)), _row(e, x, i), align=8)
