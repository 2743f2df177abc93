"""Row operations on small matrices, as explicit vector instructions.

LLVM's own vectoriser gives up on loops as short as a state vector, which costs a factor of about
three. So every matrix here has its rows padded with zeros to a multiple of `LANES`, and a vector
is a row of such a matrix. The operations are intrinsics because those compile in no time.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4

_WORD = ir.IntType(64)
_LANE = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = _VECTOR([0.0] * LANES)
_MATRIX, _INDEX, _NUMBER = types.float64[:, ::1], types.int64, types.float64


def padded(size: int) -> int:
    """The width of a row that holds `size` numbers."""
    return max(1, -(-size // LANES)) * LANES


class _Emitter:
    """Writes the LLVM instructions that the operations share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def _cell(self, matrix: Any, row: Any, column: Any) -> Any:
        b = self.builder
        return b.gep(matrix.data, [b.add(b.mul(row, b.extract_value(matrix.shape, 1)), column)])

    def load(self, matrix: Any, row: Any, column: Any) -> Any:
        pointer = self.builder.bitcast(self._cell(matrix, row, column), _VECTOR.as_pointer())
        return self.builder.load(pointer, align=8)

    def store(self, matrix: Any, row: Any, column: Any, value: Any) -> None:
        pointer = self.builder.bitcast(self._cell(matrix, row, column), _VECTOR.as_pointer())
        self.builder.store(value, pointer, align=8)

    def number(self, matrix: Any, row: Any, column: Any) -> Any:
        return self.builder.load(self._cell(matrix, row, column))

    def spread(self, number: Any) -> Any:
        first = self.builder.insert_element(_ZERO, number, _LANE(0))
        return self.builder.shuffle_vector(first, _ZERO, ir.VectorType(_LANE, LANES)([0] * LANES))

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        product = self.builder.fmul(a, b, flags=("contract",))
        return self.builder.fadd(product, c, flags=("contract",))

    @contextlib.contextmanager
    def count(self, stop: Any, step: int = 1) -> Iterator[Any]:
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

    def lanes(self, matrix: Any) -> contextlib.AbstractContextManager[Any]:
        return self.count(self.builder.extract_value(matrix.shape, 1), LANES)


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def decorate(body: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[0])
            for i, (given, kind) in enumerate(zip(_.args[0], signature.args, strict=True)):
                if kind == _MATRIX:
                    values[i] = context.make_array(given)(context, builder, values[i])
                else:
                    values[i] = context.cast(builder, values[i], given, kind)
            result = body(_Emitter(context, builder), *values)
            return context.get_dummy_value() if result is None else result

        def typer(typing_context: Any, *arguments: Any) -> Any:
            return signature.return_type(types.StarArgTuple.from_types(arguments)), generate

        typer.__name__, typer.__doc__ = body.__name__, body.__doc__
        return intrinsic(typer)

    return decorate


@_operation(types.void(_MATRIX, _INDEX))
def clear(e: _Emitter, x: Any, i: Any) -> None:
    """x[i] = 0"""
    with e.lanes(x) as w:
        e.store(x, i, w, _ZERO)


@_operation(types.void(_MATRIX, _INDEX, _NUMBER))
def rescale(e: _Emitter, x: Any, i: Any, scale: Any) -> None:
    """x[i] *= scale"""
    factor = e.spread(scale)
    with e.lanes(x) as w:
        e.store(x, i, w, e.builder.fmul(factor, e.load(x, i, w)))


@_operation(types.void(_MATRIX, _INDEX, _MATRIX, _INDEX, _INDEX))
def copy(e: _Emitter, x: Any, i: Any, y: Any, j: Any, rows: Any) -> None:
    """x[i : i + rows] = y[j : j + rows]"""
    with e.count(e.builder.mul(rows, e.builder.extract_value(x.shape, 1)), LANES) as w:
        e.store(x, i, w, e.load(y, j, w))


@_operation(types.void(_MATRIX, _INDEX, _NUMBER, _MATRIX, _INDEX, _INDEX))
def add(e: _Emitter, x: Any, i: Any, scale: Any, y: Any, j: Any, rows: Any) -> None:
    """x[i : i + rows] += scale * y[j : j + rows]"""
    factor = e.spread(scale)
    with e.count(e.builder.mul(rows, e.builder.extract_value(x.shape, 1)), LANES) as w:
        e.store(x, i, w, e.fma(factor, e.load(y, j, w), e.load(x, i, w)))


@_operation(_NUMBER(_MATRIX, _INDEX, _MATRIX, _INDEX))
def dot(e: _Emitter, x: Any, i: Any, y: Any, j: Any) -> Any:
    """x[i] @ y[j]"""
    b = e.builder
    total = cgutils.alloca_once_value(b, _ZERO)
    with e.lanes(x) as w:
        b.store(e.fma(e.load(x, i, w), e.load(y, j, w), b.load(total)), total)
    parts = [b.extract_element(b.load(total), _LANE(lane)) for lane in range(LANES)]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = [b.fadd(*pair) for pair in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


@_operation(types.void(_MATRIX, _INDEX, _MATRIX, _INDEX, _MATRIX, _INDEX))
def combine(e: _Emitter, x: Any, i: Any, weights: Any, j: Any, y: Any, rows: Any) -> None:
    """x[i] = weights[j, :rows] @ y[:rows]"""
    b = e.builder
    with e.lanes(x) as w:
        total = cgutils.alloca_once_value(b, _ZERO)
        with e.count(rows) as k:
            weight = e.spread(e.number(weights, j, k))
            b.store(e.fma(weight, e.load(y, k, w), b.load(total)), total)
        e.store(x, i, w, b.load(total))


@_operation(types.void(_MATRIX, _INDEX, _NUMBER, _MATRIX, _INDEX, _MATRIX, _INDEX))
def add_outer(
    e: _Emitter, x: Any, rows: Any, scale: Any, left: Any, i: Any, right: Any, j: Any
) -> None:
    """x[:rows] += scale * outer(left[i, :rows], right[j])"""
    factor = e.spread(scale)
    with e.lanes(x) as w:
        scaled = e.builder.fmul(factor, e.load(right, j, w))
        with e.count(rows) as k:
            e.store(x, k, w, e.fma(e.spread(e.number(left, i, k)), scaled, e.load(x, k, w)))
