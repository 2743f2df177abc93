"""Row operations on small matrices, as explicit vector instructions.

LLVM's own vectoriser gives up on loops as short as a state vector, which costs a factor of about
three. So every matrix here has its rows padded with zeros to a multiple of `VECTOR_WIDTH`, and a
vector is a row of such a matrix. The operations are intrinsics, which compile in no time.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from bayes_ssm.kernels.native import Lowered

VECTOR_WIDTH = 4

_WORD = ir.IntType(64)
_POSITION = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH)
_ZERO = _VECTOR([0.0] * VECTOR_WIDTH)
_MATRIX, _INDEX, _NUMBER = types.float64[:, ::1], types.int64, types.float64


def padded(size: int) -> int:
    """The width of a row that holds `size` numbers."""
    return max(1, -(-size // VECTOR_WIDTH)) * VECTOR_WIDTH


class Emitter:
    """Writes the LLVM instructions that the operations share."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder) -> None:
        self.context, self.builder = context, builder

    def _cell(self, matrix: cgutils.Structure, row: ir.Value, column: ir.Value) -> ir.Value:
        b = self.builder
        return b.gep(matrix.data, [b.add(b.mul(row, b.extract_value(matrix.shape, 1)), column)])

    def load(self, matrix: cgutils.Structure, row: ir.Value, column: ir.Value) -> ir.Value:
        pointer = self.builder.bitcast(self._cell(matrix, row, column), _VECTOR.as_pointer())
        return self.builder.load(pointer, align=8)

    def store(
        self, matrix: cgutils.Structure, row: ir.Value, column: ir.Value, value: ir.Value
    ) -> None:
        pointer = self.builder.bitcast(self._cell(matrix, row, column), _VECTOR.as_pointer())
        self.builder.store(value, pointer, align=8)

    def number(self, matrix: cgutils.Structure, row: ir.Value, column: ir.Value) -> ir.Value:
        return self.builder.load(self._cell(matrix, row, column))

    def spread(self, number: ir.Value) -> ir.Value:
        first = self.builder.insert_element(_ZERO, number, _POSITION(0))
        return self.builder.shuffle_vector(
            first, _ZERO, ir.VectorType(_POSITION, VECTOR_WIDTH)([0] * VECTOR_WIDTH)
        )

    def fma(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        product = self.builder.fmul(a, b, flags=("contract",))
        return self.builder.fadd(product, c, flags=("contract",))

    @contextlib.contextmanager
    def count(self, stop: ir.Value, step: int = 1) -> Iterator[ir.Value]:
        """A loop that runs at least once, and that LLVM leaves rolled to save compile time."""
        b = self.builder
        before, body, after = b.block, b.append_basic_block(), b.append_basic_block()
        b.branch(body)
        b.position_at_end(body)
        index = b.phi(_WORD)
        index.add_incoming(_WORD(0), before)
        yield index
        following = b.add(index, _WORD(step))
        index.add_incoming(following, b.block)
        branch = b.cbranch(b.icmp_signed("<", following, stop), body, after)
        hints = b.module.add_metadata([b.module.get_unique_name("loop")])
        hints.operands = (hints, b.module.add_metadata(["llvm.loop.unroll.disable"]))
        branch.set_metadata("llvm.loop", hints)
        b.position_at_end(after)

    def chunks(self, matrix: cgutils.Structure) -> contextlib.AbstractContextManager[ir.Value]:
        return self.count(self.builder.extract_value(matrix.shape, 1), VECTOR_WIDTH)


def operation(signature: Signature) -> Callable[[Callable[..., ir.Value]], Callable[..., ir.Value]]:
    def decorate(body: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
        ) -> ir.Value:
            values = cgutils.unpack_tuple(builder, arguments[0])
            for i, (given, kind) in enumerate(zip(_.args[0], signature.args, strict=True)):
                if kind == _MATRIX:
                    values[i] = context.make_array(given)(context, builder, values[i])
                else:
                    values[i] = context.cast(builder, values[i], given, kind)
            result = body(Emitter(context, builder), *values)
            return context.get_dummy_value() if result is None else result

        def typer(typing_context: Context, *arguments: types.Type) -> Lowered:
            return signature.return_type(types.StarArgTuple.from_types(arguments)), generate

        typer.__name__, typer.__doc__ = body.__name__, body.__doc__
        return intrinsic(typer)

    return decorate


@operation(types.void(_MATRIX, _INDEX))
def clear(e: Emitter, x: cgutils.Structure, i: ir.Value) -> None:
    """x[i] = 0"""
    with e.chunks(x) as w:
        e.store(x, i, w, _ZERO)


@operation(types.void(_MATRIX, _INDEX, _NUMBER))
def rescale(e: Emitter, x: cgutils.Structure, i: ir.Value, scale: ir.Value) -> None:
    """x[i] *= scale"""
    factor = e.spread(scale)
    with e.chunks(x) as w:
        e.store(x, i, w, e.builder.fmul(factor, e.load(x, i, w)))


@operation(types.void(_MATRIX, _INDEX, _MATRIX, _INDEX, _INDEX))
def copy(
    e: Emitter, x: cgutils.Structure, i: ir.Value, y: cgutils.Structure, j: ir.Value, rows: ir.Value
) -> None:
    """x[i : i + rows] = y[j : j + rows]"""
    with e.count(e.builder.mul(rows, e.builder.extract_value(x.shape, 1)), VECTOR_WIDTH) as w:
        e.store(x, i, w, e.load(y, j, w))


@operation(types.void(_MATRIX, _INDEX, _NUMBER, _MATRIX, _INDEX, _INDEX))
def add(
    e: Emitter,
    x: cgutils.Structure,
    i: ir.Value,
    scale: ir.Value,
    y: cgutils.Structure,
    j: ir.Value,
    rows: ir.Value,
) -> None:
    """x[i : i + rows] += scale * y[j : j + rows]"""
    factor = e.spread(scale)
    with e.count(e.builder.mul(rows, e.builder.extract_value(x.shape, 1)), VECTOR_WIDTH) as w:
        e.store(x, i, w, e.fma(factor, e.load(y, j, w), e.load(x, i, w)))


@operation(_NUMBER(_MATRIX, _INDEX, _MATRIX, _INDEX))
def dot(
    e: Emitter, x: cgutils.Structure, i: ir.Value, y: cgutils.Structure, j: ir.Value
) -> ir.Value:
    """x[i] @ y[j]"""
    b = e.builder
    total = cgutils.alloca_once_value(b, _ZERO)
    with e.chunks(x) as w:
        b.store(e.fma(e.load(x, i, w), e.load(y, j, w), b.load(total)), total)
    parts = [
        b.extract_element(b.load(total), _POSITION(position)) for position in range(VECTOR_WIDTH)
    ]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = [b.fadd(*pair) for pair in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


@operation(types.void(_MATRIX, _INDEX, _MATRIX, _INDEX, _MATRIX, _INDEX))
def combine(
    e: Emitter,
    x: cgutils.Structure,
    i: ir.Value,
    weights: cgutils.Structure,
    j: ir.Value,
    y: cgutils.Structure,
    rows: ir.Value,
) -> None:
    """x[i] = weights[j, :rows] @ y[:rows]"""
    b = e.builder
    with e.chunks(x) as w:
        total = cgutils.alloca_once_value(b, _ZERO)
        with e.count(rows) as k:
            weight = e.spread(e.number(weights, j, k))
            b.store(e.fma(weight, e.load(y, k, w), b.load(total)), total)
        e.store(x, i, w, b.load(total))


@operation(types.void(_MATRIX, _INDEX, _NUMBER, _MATRIX, _INDEX, _MATRIX, _INDEX))
def add_outer(
    e: Emitter,
    x: cgutils.Structure,
    rows: ir.Value,
    scale: ir.Value,
    left: cgutils.Structure,
    i: ir.Value,
    right: cgutils.Structure,
    j: ir.Value,
) -> None:
    """x[:rows] += scale * outer(left[i, :rows], right[j])"""
    factor = e.spread(scale)
    with e.chunks(x) as w:
        scaled = e.builder.fmul(factor, e.load(right, j, w))
        with e.count(rows) as k:
            e.store(x, k, w, e.fma(e.spread(e.number(left, i, k)), scaled, e.load(x, k, w)))
