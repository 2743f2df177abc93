"""Scalars that record what is done to them, so that ordinary Python becomes a kernel's tape.

A component is written once, with NumPy's functions. It then works on numbers, on arrays of
draws, and on these.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from bayes_ssm.kernels import tape as ops
from bayes_ssm.kernels.tape import Tape


class Expression:
    """One register of a `Recorder`."""

    def __init__(self, recorder: "Recorder", register: int) -> None:
        self.recorder, self.register = recorder, register

    def _with(self, operation: int, left: "Scalar", right: "Scalar") -> "Expression":
        return self.recorder.apply(operation, left, right)

    def __add__(self, other: "Scalar") -> "Expression":
        return self if is_number(other, 0) else self._with(ops.ADD, self, other)

    def __mul__(self, other: "Scalar") -> "Expression":
        return self if is_number(other, 1) else self._with(ops.MULTIPLY, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Scalar") -> "Expression":
        return self if is_number(other, 0) else self._with(ops.SUBTRACT, self, other)

    def __rsub__(self, other: "Scalar") -> "Expression":
        return self._with(ops.SUBTRACT, other, self)

    def __truediv__(self, other: "Scalar") -> "Expression":
        return self._with(ops.DIVIDE, self, other)

    def __rtruediv__(self, other: "Scalar") -> "Expression":
        return self._with(ops.DIVIDE, other, self)

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __pow__(self, power: float) -> "Expression":
        if power == 0.5:
            return self.sqrt()
        return self if power == 1 else self * self ** (power - 1)

    def __abs__(self) -> "Expression":
        return self.recorder.apply(ops.ABS, self)

    # NumPy looks for these names on objects that it does not know.
    def exp(self) -> "Expression":
        return self.recorder.apply(ops.EXP, self)

    def log(self) -> "Expression":
        return self.recorder.apply(ops.LOG, self)

    def sqrt(self) -> "Expression":
        return self.recorder.apply(ops.SQRT, self)

    def sin(self) -> "Expression":
        return self.recorder.apply(ops.SIN, self)

    def cos(self) -> "Expression":
        return self.recorder.apply(ops.COS, self)

    if TYPE_CHECKING:
        # Admits it to NumPy's functions, which at run time reach it through the methods above.
        def __array__(self) -> NDArray[np.float64]: ...


Scalar: TypeAlias = float | np.ndarray | Expression  # an array holds draws
ScalarT = TypeVar("ScalarT", float, Scalar)  # where numbers give numbers


def is_number(value: object, number: float) -> bool:
    """Whether `value` is known to be `number`, whatever the parameters are."""
    return isinstance(value, int | float) and value == number


def softplus(x: Scalar) -> Scalar:
    if isinstance(x, Expression):
        return x.recorder.apply(ops.SOFTPLUS, x)
    return np.logaddexp(0.0, x)


class Recorder:
    """Hands out inputs, and collects the operations on them."""

    def __init__(self, inputs: int) -> None:
        self.inputs = [Expression(self, i) for i in range(inputs)]
        self._code: list[tuple[int, int, int, int]] = []
        self._constants: list[float] = []

    @classmethod
    def after(cls, tape: Tape) -> tuple["Recorder", list[Expression]]:
        """A recorder that goes on from the end of `tape`, and that tape's outputs in it."""
        recorder = cls(tape.inputs)
        recorder._code = list(map(tuple, tape.code.tolist()))
        recorder._constants = tape.constants.tolist()
        return recorder, [Expression(recorder, i) for i in tape.outputs.tolist()]

    def _write(self, instruction: tuple[int, int, int, int], constant: float = 0.0) -> Expression:
        self._code.append(instruction)
        self._constants.append(constant)
        return Expression(self, len(self.inputs) + len(self._code) - 1)

    def register(self, value: Scalar) -> int:
        """Where a value lives. A number is given a place."""
        if not isinstance(value, Expression):
            value = self._write((ops.CONSTANT, 0, 0, 0), float(value))
        return value.register

    def apply(self, operation: int, *operands: Scalar, address: int = 0) -> Expression:
        if operation > ops.CALL:
            raise TypeError("Only a traced step can use this function, not a prior or a matrix.")
        return self._write(
            (operation, self.register(operands[0]), self.register(operands[-1]), address)
        )

    def tape(self, outputs: Sequence[Scalar] = ()) -> Tape:
        registers = np.array([self.register(value) for value in outputs], dtype=np.int64)
        code = np.array(self._code, dtype=np.int64).reshape(-1, 4)
        return Tape(len(self.inputs), code, np.array(self._constants, dtype=float), registers)
