"""Passing nested tuples of arrays, and functions, through a single pointer.

nutpie hands its log density one pointer, and a PyTensor Op takes only arrays. `pack` turns a
`NamedTuple` of arrays, numbers and such tuples into one relocatable array, which a kernel reads
back in place. Because a model is then data and not code, one compiled kernel serves every model.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from bayes_ssm.kernels.jit import Ints, Pointer

_WORD = ir.IntType(64)
Record = TypeVar("Record", bound=tuple[object, ...])
Lowered = tuple[Signature, Callable[..., ir.Value]]  # what an intrinsic gives Numba


@functools.cache
def _numba_type(hint: Any) -> types.Type:
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
    return {int: types.int64, float: types.float64}.get(hint) or hint.__metadata__[0]


def pack(record: tuple[object, ...]) -> Ints:
    """Copy a `NamedTuple` into one array: a header of numbers, offsets and shapes, then data."""
    leaves: list[np.ndarray] = []

    def flatten(value: Any, kind: types.Type) -> None:
        if isinstance(kind, types.BaseTuple):
            for item, item_kind in zip(value, kind, strict=True):
                flatten(item, item_kind)
        else:
            leaf = np.asarray(value, dtype=str(getattr(kind, "dtype", kind)), order="C")
            if leaf.ndim != getattr(kind, "ndim", 0):
                raise TypeError(f"{type(record).__name__} holds {leaf.shape} in place of {kind}")
            leaves.append(leaf)

    record_class: type = type(record)
    flatten(record, _numba_type(record_class))
    header: list[int] = []
    offset = sum(1 + leaf.ndim for leaf in leaves)
    for leaf in leaves:
        if leaf.ndim:
            header += [offset, *leaf.shape]
            offset += leaf.size
        else:
            header.append(int(leaf.view(np.int64)))
    data = [leaf.reshape(-1).view(np.int64) for leaf in leaves if leaf.ndim]
    return np.concatenate([np.array(header, dtype=np.int64), *data])


def unpacker(record_class: type[Record]) -> Callable[[Ints | Pointer], Record]:
    """The inverse of `pack`, for kernels. It takes the packed array or a pointer to its data."""
    record_type = _numba_type(record_class)

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        source = arguments[0]
        if isinstance(signature.args[0], types.Array):
            source = context.make_array(signature.args[0])(context, builder, source).data
        base = builder.bitcast(source, _WORD.as_pointer())
        words = (builder.load(builder.gep(base, [_WORD(i)])) for i in range(1 << 20))

        def read(kind: types.Type) -> ir.Value:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(item) for item in kind])
            if not isinstance(kind, types.Array):
                return builder.bitcast(next(words), context.get_value_type(kind))
            array = context.make_array(kind)(context, builder)
            data = builder.bitcast(builder.gep(base, [next(words)]), array.data.type)
            shape = [next(words) for _ in range(kind.ndim)]
            strides = [_WORD(8)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            populate_array(array, data, shape, strides, _WORD(8), meminfo=None)
            return array._getvalue()

        return read(record_type)

    @intrinsic
    def unpack(typing_context: Context, source: types.Type) -> Lowered:
        return record_type(source), generate

    return unpack


@intrinsic
def call(typing_context: Context, address: types.Type, *given: types.Type) -> Lowered:
    """Call the C function at `address`, from pointers and integers to an integer."""
    kinds = [kind if isinstance(kind, types.Array) else types.int64 for kind in given]

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        values = [
            context.make_array(kind)(context, builder, value).data if kind != types.int64 else value
            for kind, value in zip(kinds, cgutils.unpack_tuple(builder, arguments[1]), strict=True)
        ]
        function = ir.FunctionType(_WORD, [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), values)

    return types.int64(types.int64, types.StarArgTuple.from_types(kinds)), generate


@intrinsic
def is_null(typing_context: Context, pointer: types.Type) -> Lowered:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return cgutils.is_null(builder, arguments[0])

    return types.boolean(pointer), generate


@intrinsic
def view(
    typing_context: Context,
    array: types.Type,
    start: types.Type,
    rows: types.Type,
    columns: types.Type,
) -> Lowered:
    """`array[start:][: rows * columns].reshape(rows, columns)`, which keeps `array` alive."""
    result = types.Array(array.dtype, 2, "C")

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        source = context.make_array(array)(context, builder, arguments[0])
        matrix = context.make_array(result)(context, builder)
        strides = [builder.mul(_WORD(8), arguments[3]), _WORD(8)]
        data = cgutils.gep(builder, source.data, arguments[1])
        populate_array(matrix, data, list(arguments[2:]), strides, _WORD(8), source.meminfo)
        if context.enable_nrt:
            context.nrt.incref(builder, result, matrix._getvalue())
        return matrix._getvalue()

    return result(array, types.int64, types.int64, types.int64), generate


def opened(packed: Ints, record_class: type[Record]) -> Record:
    """The record in a packed array, with its arrays as views: writing to them changes it."""
    words = iter(packed[:4096].tolist())

    def read(kind: types.Type) -> Any:
        if isinstance(kind, types.BaseTuple):
            return kind.instance_class(*map(read, kind))
        if not isinstance(kind, types.Array):
            return np.int64(next(words)).view(str(kind)).item()
        start, shape = next(words), [next(words) for _ in range(kind.ndim)]
        return packed[start : start + int(np.prod(shape))].view(str(kind.dtype)).reshape(shape)

    return read(_numba_type(record_class))
