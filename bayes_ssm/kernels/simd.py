"""A type for kernels that holds one number for each of `DRAWS` draws, in one vector register.

It adds, subtracts, multiplies and divides, with its like and with plain numbers. A matrix with
`DRAWS` columns is an array of them: `load` and `store` take a row.
"""

import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager, models
from numba.core.typing import Signature, templates
from numba.extending import lower_builtin, register_model

from bayes_ssm.kernels.jit import Matrix, kernel
from bayes_ssm.kernels.native import view
from bayes_ssm.kernels.rows import Emitter, operation

DRAWS = 8

_VECTOR, _POSITION = ir.VectorType(ir.DoubleType(), DRAWS), ir.IntType(32)
_PLACE = types.float64[:, ::1], types.int64


class _SimdType(types.Type):
    pass


SIMD = _SimdType("simd")


@register_model(_SimdType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, _POSITION(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_POSITION, DRAWS)(None))


def _define(instruction: str, *operators: Callable[..., object]) -> None:
    pairs = (SIMD, SIMD), (SIMD, types.float64), (types.float64, SIMD)

    def lower(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, operands: Sequence[ir.Value]
    ) -> ir.Value:
        left, right = (_broadcast(builder, each) for each in operands)
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for each in operators:
        cases = {"cases": [SIMD(*pair) for pair in pairs]}
        templates.infer_global(each)(type(instruction, (templates.ConcreteTemplate,), cases))
        for pair in pairs:
            lower_builtin(each, *pair)(lower)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _row(e: Emitter, matrix: cgutils.Structure, row: ir.Value) -> ir.Value:
    return e.builder.gep(e.builder.bitcast(matrix.data, _VECTOR.as_pointer()), [row])


@operation(SIMD(*_PLACE))
def load(e: Emitter, x: cgutils.Structure, i: ir.Value) -> ir.Value:
    """x[i]"""
    return e.builder.load(_row(e, x, i), align=8)


@operation(types.void(*_PLACE, SIMD))
def store(e: Emitter, x: cgutils.Structure, i: ir.Value, value: ir.Value) -> None:
    """x[i] = value"""
    e.builder.store(value, _row(e, x, i), align=8)


@operation(types.void(*_PLACE, SIMD))
def increase(e: Emitter, x: cgutils.Structure, i: ir.Value, value: ir.Value) -> None:
    """x[i] += value"""
    b, place = e.builder, _row(e, x, i)
    b.store(b.fadd(b.load(place, align=8), value, flags=("contract",)), place, align=8)


@operation(SIMD(types.float64))
def broadcast(e: Emitter, value: ir.Value) -> ir.Value:
    """The same number for every draw."""
    return _broadcast(e.builder, value)


@operation(SIMD(SIMD))
def positive_part(e: Emitter, x: ir.Value) -> ir.Value:
    return e.builder.select(e.builder.fcmp_ordered(">", x, _VECTOR(None)), x, _VECTOR(None))


@kernel
def aligned(rows: int) -> Matrix:
    """Room for so many rows, none of which spans two lines of the cache."""
    space = np.empty((rows + 1) * DRAWS)
    return view(space, -space.ctypes.data // 8 % 8, rows, DRAWS)
