"""Traced scalars for functions that were written with no thought of tracing.

Whatever would be recorded wrongly, such as a branch on a value, raises instead.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar, is_number
from bayes_ssm.autodiff.recursion import Tracer, log1p, sign
from bayes_ssm.kernels import tape as ops
from bayes_ssm.kernels.traced.program import Node


def _either(flag: Scalar, yes: Scalar, no: Scalar) -> Scalar:
    return flag * yes + (1 - flag) * no


def _small_arctan(x: Scalar, halvings: int) -> Scalar:
    """For |x| under 0.1, doubled back `halvings` times."""
    total, square = 0.0, x * x
    for k in range(8, -1, -1):
        total = total * square + (-1) ** k / (2 * k + 1)
    return 2.0**halvings * x * total


def _above(a: Scalar, b: Scalar) -> Scalar:
    side = sign(a - b)
    return 0.5 * (side * side + side)


def _arctan2(y: "float | Symbol", x: "float | Symbol") -> Scalar:
    # Turned into the right half plane, where halving the angle loses no digits.
    behind = x < 0
    turn = 1 - 2 * behind
    ratio = turn * y / (turn * x + np.sqrt(x * x + y * y))
    for _ in range(3):
        ratio = ratio / (1 + np.sqrt(1 + ratio * ratio))
    return _small_arctan(ratio, 4) + behind * _either(y < 0, -math.pi, math.pi)


_UFUNCS: dict[np.ufunc, Callable[..., Scalar]] = {
    np.maximum: lambda a, b: _either(a > b, a, b),
    np.minimum: lambda a, b: _either(a < b, a, b),
    np.sign: sign,
    np.arctan2: _arctan2,
    np.hypot: lambda a, b: np.sqrt(a * a + b * b),
    np.greater: lambda a, b: a > b,
    np.less: lambda a, b: a < b,
    np.greater_equal: lambda a, b: a >= b,
    np.less_equal: lambda a, b: a <= b,
}


class Symbol(Expression):
    def __mul__(self, other: Scalar) -> Any:
        if isinstance(other, np.ndarray):
            return other * self
        return 0.0 if is_number(other, 0) else super().__mul__(other)

    __rmul__ = __mul__

    def _with(self, operation: int, left: Scalar, right: Scalar) -> Expression:
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            return NotImplemented  # the array then applies it to each element
        return super()._with(operation, left, right)

    def __pow__(self, power: Scalar) -> Any:
        if not isinstance(power, int | float | np.integer | np.floating):
            if isinstance(power, np.ndarray):
                return NotImplemented
            return np.exp(power * self.log())
        power = float(power)
        if power % 1 or abs(power) > 64:
            return self.sqrt() if power == 0.5 else np.exp(power * self.log())
        product = math.prod([self] * abs(int(power)))  # type: ignore[list-item]
        return product if power >= 0 else 1 / product

    def __rpow__(self, base: float) -> Expression:
        return (self * math.log(base)).exp()

    def __pos__(self) -> "Symbol":
        return self

    def __gt__(self, other: Scalar) -> Scalar:
        return _above(self, other)

    def __lt__(self, other: Scalar) -> Scalar:
        return _above(-self, -other)

    def __ge__(self, other: Scalar) -> Scalar:
        return 1 - (self < other)

    def __le__(self, other: Scalar) -> Scalar:
        return 1 - (self > other)

    def __eq__(self, other: Scalar) -> Scalar:  # type: ignore[override]
        return 1 - (self != other)

    def __ne__(self, other: Scalar) -> Scalar:  # type: ignore[override]
        return abs(cast(Expression, sign(self - other)))

    def __bool__(self) -> bool:
        raise TypeError("it branches on a value")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *given: object, **options: object
    ) -> object:
        if ufunc in _UFUNCS:
            ufunc = np.frompyfunc(_UFUNCS[ufunc], ufunc.nin, 1)
        return getattr(ufunc, method)(*(np.asarray(x, object) for x in given), **options)

    def tan(self) -> Scalar:
        return self.sin() / self.cos()

    def tanh(self) -> Scalar:
        turn = 1 - 2 * (self < 0)
        fall = (-2 * turn * self).exp()
        return turn * (1 - fall) / (1 + fall)

    def arctan(self) -> Scalar:
        return _arctan2(self, 1.0)

    log1p, arctan2, hypot = log1p, _arctan2, _UFUNCS[np.hypot]

    def conjugate(self) -> "Symbol":
        return self


class SymbolTracer(Tracer):
    def _add(self, node: Node) -> Expression:
        return Symbol(self, super()._add(node).register)

    def degree(self, outputs: list[Scalar], inputs: set[int]) -> int:
        """0 if the outputs ignore those registers, 1 if they are affine in them, and else 2."""
        registers, found = list(map(self.register, outputs)), list[int]()
        for i, node in enumerate(self.nodes):
            each = [found[j] for j in node.operands] or [int(i in inputs)]
            if node.operation == ops.MULTIPLY:
                found.append(min(2, sum(each)))
            elif node.operation == ops.DIVIDE and not each[1]:
                found.append(each[0])
            elif node.operation in (ops.ADD, ops.SUBTRACT, ops.SAME) or not node.operands:
                found.append(max(each))
            else:
                found.append(2 * any(each))
        return max(found[i] for i in registers)
