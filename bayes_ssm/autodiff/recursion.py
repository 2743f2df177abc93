"""Tracing one step of a recursion, with symbolic derivatives, for `kernels.traced`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Recorder, Scalar, is_number
from bayes_ssm.kernels import tape as ops
from bayes_ssm.kernels.traced import program
from bayes_ssm.kernels.traced.machine import Program
from bayes_ssm.kernels.traced.program import ADJOINTS, PARAMETERS, TIME, TOTALS, Node


class Tracer(Recorder):
    """A recorder that writes nothing twice, and knows what each register depends on."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._seen: dict[Node, Expression] = {}
        self.held: set[int] = set()  # registers through which no derivative is taken

    def _add(self, node: Node) -> Expression:
        if node not in self._seen:
            self._seen[node] = Expression(self, len(self.nodes))
            self.nodes.append(node)
        return self._seen[node]

    def new(self, count: int, depends: int) -> list[Expression]:
        return [self._add(Node(ops.INPUT, (), len(self.nodes), depends)) for _ in range(count)]

    def register(self, value: Scalar) -> int:
        if not isinstance(value, Expression):
            value = self._add(Node(ops.CONSTANT, (), float(value), 0))
        return value.register

    def _factors(self, register: int) -> tuple[Scalar, Expression | None]:
        """A register as something that does not vary, times something that does."""
        node = self.nodes[register]
        if node.depends <= PARAMETERS:
            return Expression(self, register), None
        if node.operation == ops.MULTIPLY and self.nodes[node.operands[0]].depends <= PARAMETERS:
            return Expression(self, node.operands[0]), Expression(self, node.operands[1])
        return 1.0, Expression(self, register)

    def apply(self, operation: int, *operands: Scalar, address: int = 0) -> Expression:
        registers = tuple(map(self.register, operands))
        needs = [self.nodes[i].depends for i in registers]
        if operation == ops.DIVIDE and needs[0] > PARAMETERS >= needs[1]:
            # One division in place of one a step.
            return cast(Expression, operands[0]) * (1 / operands[1])
        if operation == ops.ADD and registers[0] == registers[1]:
            return cast(Expression, operands[0]) * 2.0
        if operation == ops.MULTIPLY and max(needs) > PARAMETERS:
            # Factors that do not vary are gathered outside, which shortens the chain of a step.
            (a, x), (b, y) = map(self._factors, registers)
            if x is not None and y is not None and not (is_number(a, 1) and is_number(b, 1)):
                return (x * y) * (a * b)
            if x is None or y is None:
                rest = self.register(cast(Expression, x or y))
                registers, needs = (
                    (self.register(a * b), rest),
                    [PARAMETERS, self.nodes[rest].depends],
                )
        return self._add(Node(operation, registers, 0.0, int(np.bitwise_or.reduce(needs))))

    def _partials(self, register: int) -> tuple[Scalar, ...]:
        node, value = self.nodes[register], Expression(self, register)
        if (
            node.operation in (ops.CONSTANT, ops.INPUT, ops.SIGN, ops.COUNT)
            or register in self.held
        ):
            return ()
        a, b = (Expression(self, node.operands[i]) for i in (0, -1))
        return ops.partials(node.operation, a, b, value, sign(a))

    def pull_back(
        self, seeds: Iterable[tuple[Scalar, Scalar]], leaves: Callable[[int], bool]
    ) -> Mapping[int, Scalar]:
        """The gradient of the sum of weight * value over `seeds`, for the registers in `leaves`."""
        slopes: dict[int, Scalar] = {}
        for value, weight in seeds:
            if isinstance(value, Expression):
                slopes[value.register] = slopes.get(value.register, 0.0) + weight
        top, live = max(slopes, default=-1), set[int]()
        for i in range(top + 1):
            if leaves(i) or not live.isdisjoint(self.nodes[i].operands):
                live.add(i)
        for i in range(top, -1, -1):
            if i in slopes and not leaves(i):
                slope = slopes.pop(i)
                for operand, partial in zip(
                    self.nodes[i].operands, self._partials(i), strict=False
                ):
                    if operand in live:
                        slopes[operand] = slopes.get(operand, 0.0) + slope * partial
        return slopes


def slope(function: Callable[[Expression], Scalar], x: Expression) -> tuple[Scalar, Scalar]:
    """A function's value at x, and its derivative there."""
    tracer = x.recorder
    assert isinstance(tracer, Tracer)
    x = tracer.apply(ops.SAME, x)  # see `_whole`
    value = function(x)
    return value, tracer.pull_back([(value, 1.0)], lambda i: i == x.register).get(x.register, 0.0)


def _whole(x: Scalar) -> Scalar:
    """x in a register of its own, which no rewriting looks through."""
    return x.recorder.apply(ops.SAME, x) if isinstance(x, Expression) else x


def held(x: Scalar) -> Scalar:
    """x with no derivative, for a shift or a factor that cancels from the result."""
    if isinstance(x := _whole(x), Expression) and isinstance(x.recorder, Tracer):
        x.recorder.held.add(x.register)
    return x


def sign(x: Scalar) -> Scalar:
    return x.recorder.apply(ops.SIGN, x) if isinstance(x, Expression) else np.sign(x)


def log1p(x: Scalar) -> Scalar:
    return x.recorder.apply(ops.LOG1P, x) if isinstance(x, Expression) else np.log1p(x)


def count(uniform: Expression, mean: Scalar, trials: Scalar = -1.0) -> Expression:
    """The Poisson or binomial count that a uniform number stands for."""
    return uniform.recorder.apply(ops.COUNT, uniform, mean, trials)


class Step(NamedTuple):
    following: Sequence[Scalar]
    value: Scalar = 0.0  # summed over time: a log likelihood
    outputs: Sequence[Scalar] = ()


class Recursion:
    """Hands out `theta` and one `row` of series. Take `state(...)`, then `compile` the step."""

    def __init__(self, parameters: int) -> None:
        self.tracer = Tracer()
        self.theta = self.tracer.new(parameters, PARAMETERS)
        self._row: list[Expression] = []
        self._columns: list[np.ndarray] = []
        self._state: list[Expression] = []

    def series(self, values: np.ndarray) -> Expression:
        """The value of a known series at the current time."""
        self._columns.append(values)
        self._row += self.tracer.new(1, TIME)
        return self._row[-1]

    def state(self, size: int) -> list[Expression]:
        self._state += self.tracer.new(size, TIME)
        return self._state[len(self._state) - size :]

    def table(self) -> np.ndarray:
        """The series that were handed out, as the program takes them."""
        return np.column_stack(self._columns).astype(float, order="C")

    def _adjoint(
        self, first: Sequence[Scalar], step: Step, series: Sequence[int]
    ) -> program.Adjoint:
        tracer, nodes, live = self.tracer, self.tracer.nodes, [self._row[j] for j in series]
        after = tracer.new(len(self._state), ADJOINTS)
        inputs = {x.register for x in (*self._state, *live)}
        slopes = tracer.pull_back(
            [(step.value, 1.0), *zip(step.following, after, strict=True)],
            lambda i: i in inputs or nodes[i].depends == PARAMETERS,
        )
        fixed = [i for i in slopes if i not in inputs and not is_number(slopes[i], 0)]
        if len(after) <= 2:
            # The forward pass has time to spare for the step's Jacobian, which cuts the backward
            # pass's chain of dependent operations to one.
            own = {x.register for x in self._state}
            rows = [
                tracer.pull_back([(x, 1.0)], own.__contains__)
                for x in (step.value, *step.following)
            ]
            slopes = dict(slopes)
            weights: list[Scalar] = [1.0, *after]
            for i in own:
                pairs = zip(rows, weights, strict=True)
                slopes[i] = sum(_whole(row[i]) * weight for row, weight in pairs if i in row)
        totals = tracer.new(len(first) + len(fixed), TOTALS)
        sources = [*first, *(Expression(tracer, i) for i in fixed)]
        theta = tracer.pull_back(zip(sources, totals, strict=True), lambda i: i < len(self.theta))

        def of(found: Mapping[int, Scalar], wanted: Sequence[Expression]) -> list[int]:
            return [tracer.register(found.get(x.register, 0.0)) for x in wanted]

        return program.Adjoint(
            [x.register for x in after],
            of(slopes, self._state),
            [tracer.register(slopes[i]) for i in fixed],
            of(slopes, live),
            [x.register for x in totals],
            of(theta, self.theta),
        )

    def compile(
        self,
        first: Sequence[Scalar],
        step: Step,
        *,
        gradient: bool = False,
        series: Sequence[int] = (),
    ) -> Program:
        """With `gradient`, the program has that for theta and for the columns `series`."""
        back = self._adjoint(first, step, series) if gradient else None
        lists = (
            self.theta,
            self._row,
            self._state,
            first,
            step.following,
            [step.value],
            step.outputs,
        )
        *head, (value,), outputs = ([self.tracer.register(x) for x in each] for each in lists)
        return program.write(program.Trace._make([self.tracer.nodes, *head, value, outputs, back]))


def pointwise(function: Callable[..., Sequence[Scalar]], *arrays: Scalar) -> np.ndarray:
    """The outputs of a traced function, stacked on a first axis, over arrays that broadcast."""
    recursion, columns = Recursion(0), np.broadcast_arrays(*arrays)
    outputs = function(*(recursion.series(np.ravel(column)) for column in columns))
    out = np.empty((columns[0].size, len(outputs)))
    if out.size:
        recursion.compile([], Step([], 0.0, outputs))(
            np.zeros(0), recursion.table(), out, np.zeros(1), None
        )
    return out.T.reshape(len(outputs), *columns[0].shape)
