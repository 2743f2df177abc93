"""A traced recursion and its adjoint, as LLVM source."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

import bayes_ssm.kernels.traced.elementary as elementary  # `source_hash` cannot follow a package
from bayes_ssm.kernels import tape as ops
from bayes_ssm.kernels.traced.machine import COUNT_SYMBOL, Program

# What a register depends on, as bits.
PARAMETERS, TIME, ADJOINTS, TOTALS = 1, 2, 4, 8

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
_ARRAY = _DOUBLE.as_pointer()
_ARITHMETIC = {ops.ADD: "fadd", ops.SUBTRACT: "fsub", ops.MULTIPLY: "fmul", ops.DIVIDE: "fdiv"}
_INLINE = {ops.EXP: elementary.exp, ops.LOG: elementary.log, ops.LOG1P: elementary.log1p}
_LIBRARY = {ops.SIN: "sin", ops.COS: "cos"}
_LIBRARY |= {ops.SQRT: "llvm.sqrt.f64", ops.ABS: "llvm.fabs.f64", ops.COUNT: COUNT_SYMBOL}


class Node(NamedTuple):
    operation: int
    operands: tuple[int, ...]
    constant: float
    depends: int


class Adjoint(NamedTuple):
    """The registers of the backward pass."""

    after: Sequence[int]  # inputs: the gradient for the next state
    before: Sequence[int]  # the gradient for this state
    terms: Sequence[int]  # summed over time
    series: Sequence[int]  # the gradient for the chosen series at this time
    totals: Sequence[int]  # inputs: the gradient for the first state, and then those sums
    theta: Sequence[int]


class Trace(NamedTuple):
    """The registers of one step. Each list of `theta`, `row` and `state` holds inputs."""

    nodes: Sequence[Node]
    theta: Sequence[int]
    row: Sequence[int]
    state: Sequence[int]
    first: Sequence[int]
    following: Sequence[int]
    value: int  # summed over time
    outputs: Sequence[int]  # kept for each time
    adjoint: Adjoint | None


def _reached(nodes: Sequence[Node], roots: Sequence[int], stop: Callable[[int], bool]) -> list[int]:
    """The roots and what they are made from, in order, but not what a `stop` is made from."""
    needed = set(roots)
    for register in range(max(roots, default=-1), -1, -1):
        if register in needed and not stop(register):
            needed.update(nodes[register].operands)
    return sorted(needed)


class _Writer:
    def __init__(self, trace: Trace) -> None:
        self.nodes, self.module = trace.nodes, ir.Module()
        kind = ir.FunctionType(_WORD, [_ARRAY, _ARRAY, _WORD, _ARRAY, _ARRAY, _ARRAY])
        self.function = ir.Function(self.module, kind, "run")
        self.builder = ir.IRBuilder(self.function.append_basic_block())

    def cell(self, array: ir.Value, *place: ir.Value | int) -> ir.Value:
        """array[column], or array[row * width + column]."""
        b, (*outer, index) = self.builder, [_WORD(x) if isinstance(x, int) else x for x in place]
        return b.gep(array, [b.add(b.mul(*outer), index) if outer else index])

    def _call(self, name: str, *values: ir.Value) -> ir.Value:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(values))
        return self.builder.call(cgutils.get_or_insert_function(self.module, kind, name), values)

    def _write(self, node: Node, values: list[ir.Value]) -> ir.Value:
        b, zero = self.builder, _DOUBLE(0.0)
        if node.operation == ops.CONSTANT:
            return _DOUBLE(node.constant)
        if node.operation in _ARITHMETIC:
            return getattr(b, _ARITHMETIC[node.operation])(*values, flags=("contract",))
        if node.operation in _INLINE:
            return _INLINE[node.operation](b, *values)
        if node.operation in _LIBRARY:
            return self._call(_LIBRARY[node.operation], *values)
        (x,) = values
        if node.operation == ops.SAME:
            return x
        above = b.fcmp_ordered(">", x, zero)
        if node.operation == ops.SIGN:
            return b.fsub(b.uitofp(above, _DOUBLE), b.uitofp(b.fcmp_ordered("<", x, zero), _DOUBLE))
        rest = elementary.log1p(b, elementary.exp(b, b.select(above, b.fneg(x), x)))
        return b.fadd(b.select(above, x, zero), rest)  # softplus

    def compute(self, known: dict[int, ir.Value], roots: Sequence[int]) -> list[ir.Value]:
        for register in _reached(self.nodes, roots, known.__contains__):
            if register not in known:
                node = self.nodes[register]
                known[register] = self._write(node, [known[i] for i in node.operands])
        return [known[root] for root in roots]

    def repeat(
        self, n: ir.Value, first: list[ir.Value], body: Callable[..., list[ir.Value]]
    ) -> list[ir.Value]:
        """Carry values through `body(t, values)` for t below n, which is at least 1."""
        b = self.builder
        before, inside = b.block, b.append_basic_block()
        b.branch(inside)
        b.position_at_end(inside)
        t, *carried = phis = [b.phi(_WORD), *(b.phi(_DOUBLE) for _ in first)]
        last = body(t, carried)
        following, after = b.add(t, _WORD(1)), b.append_basic_block()
        for phi, start, end in zip(phis, [_WORD(0), *first], [following, *last], strict=True):
            phi.add_incoming(start, before)
            phi.add_incoming(end, inside)
        b.cbranch(b.icmp_signed("<", following, n), inside, after)
        b.position_at_end(after)
        return last


def write(trace: Trace) -> Program:
    nodes, back, w = trace.nodes, trace.adjoint, _Writer(trace)
    b, (theta, series, n, work, result, gradient) = w.builder, w.function.args
    m, zero = len(trace.state), _DOUBLE(0.0)
    backward = [*back.before, *back.terms, *back.series] if back else []
    # The forward pass keeps just what the backward one reads, so that one only multiplies and adds.
    read = _reached(nodes, backward, lambda i: not nodes[i].depends & ADJOINTS)
    saved = [i for i in read if nodes[i].depends & (TIME | ADJOINTS) == TIME and i not in trace.row]
    kept = [*trace.outputs, *saved]
    forward = [trace.value, *trace.following, *kept]
    fixed = {i: b.load(w.cell(theta, j)) for j, i in enumerate(trace.theta)}
    everything = _reached(nodes, [*trace.first, *forward, *backward], lambda i: False)
    w.compute(fixed, [i for i in everything if nodes[i].depends <= PARAMETERS])

    def row(t: ir.Value) -> dict[int, ir.Value]:
        cells = {i: w.cell(series, t, len(trace.row), j) for j, i in enumerate(trace.row)}
        return fixed | {i: b.load(cell) for i, cell in cells.items()}

    def step(t: ir.Value, carried: list[ir.Value]) -> list[ir.Value]:
        values = w.compute(row(t) | dict(zip(trace.state, carried[1:], strict=True)), forward)
        for j, value in enumerate(values[1 + m :]):
            b.store(value, w.cell(work, t, len(kept), j))
        return [b.fadd(carried[0], values[0]), *values[1 : 1 + m]]

    for j, value in enumerate(w.repeat(n, [zero, *w.compute(fixed, trace.first)], step)):
        b.store(value, w.cell(result, j))
    if back is not None:
        with b.if_then(cgutils.is_null(b, gradient)):
            b.ret(_WORD(0))

        def step_back(done: ir.Value, carried: list[ir.Value]) -> list[ir.Value]:
            t = b.sub(b.sub(n, done), _WORD(1))
            known = row(t) | dict(zip(back.after, carried[:m], strict=True))
            known |= {i: b.load(w.cell(work, t, len(kept), j)) for j, i in enumerate(kept)}
            for j, value in enumerate(w.compute(known, back.series), len(trace.theta)):
                b.store(value, w.cell(gradient, t, len(back.series), j))
            terms = zip(carried[m:], w.compute(known, back.terms), strict=True)
            return [*w.compute(known, back.before), *(b.fadd(*pair) for pair in terms)]

        totals = w.repeat(n, [zero] * len(back.totals), step_back)
        fixed |= dict(zip(back.totals, totals, strict=True))
        for j, value in enumerate(w.compute(fixed, back.theta)):
            b.store(value, w.cell(gradient, j))
    b.ret(_WORD(0))
    return Program(str(w.module), len(kept))
