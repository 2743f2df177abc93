"""A tiny interpreter for scalar arithmetic, with reverse-mode derivatives.

Priors, and the map from parameters to system matrices, are a few dozen scalar operations. Running
them from a table costs nanoseconds and means that no model ever needs compiling.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_ssm.kernels.jit import IntMatrix, Ints, Matrix, Vector, entry, inline, loop
from bayes_ssm.kernels.native import call, unpacker

CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, EXP, LOG, SQRT, SIN, COS, ABS, SOFTPLUS, CALL = range(13)
LOG1P, SIGN, COUNT, SAME, INPUT = range(CALL + 1, CALL + 6)  # only in a traced step
VALUE, SLOPE, ADJOINT = 0, 1, 3  # columns of a register. Only CALL writes a slope


class Tape(NamedTuple):
    """Instruction i writes register `inputs + i`. The first registers hold the inputs."""

    inputs: int
    code: IntMatrix  # (instructions, 4): operation, two registers, and the address for CALL
    constants: Vector  # (instructions,)
    outputs: Ints  # registers


@loop
def run(tape: Tape, x: Vector, registers: Matrix) -> None:
    """Fill `registers`, of shape (inputs + instructions, 4), and zero their adjoints."""
    for i in range(tape.inputs):
        registers[i, VALUE] = x[i]
        registers[i, ADJOINT] = 0.0
    for i in range(len(tape.code)):
        operation, at = tape.code[i, 0], tape.inputs + i
        a, b = registers[tape.code[i, 1], VALUE], registers[tape.code[i, 2], VALUE]
        value = tape.constants[i]
        if operation == ADD:
            value = a + b
        elif operation == SUBTRACT:
            value = a - b
        elif operation == MULTIPLY:
            value = a * b
        elif operation == DIVIDE:
            value = a / b
        elif operation == EXP:
            value = math.exp(a)
        elif operation == LOG:
            value = math.log(a)
        elif operation == SQRT:
            value = math.sqrt(a)
        elif operation == SIN:
            value = math.sin(a)
        elif operation == COS:
            value = math.cos(a)
        elif operation == ABS:
            value = abs(a)
        elif operation == SOFTPLUS:
            value = (a if a > 0.0 else 0.0) + math.log1p(math.exp(-abs(a)))
        elif operation == CALL:  # the function overwrites its argument with (value, slope)
            registers[at, VALUE] = a
            call(tape.code[i, 3], registers[at])
            value = registers[at, VALUE]
        registers[at, VALUE] = value
        registers[at, ADJOINT] = 0.0


def partials(operation: int, a: Any, b: Any, value: Any, sign: Any) -> tuple[Any, Any]:
    """The derivatives of an operation's `value` for its operands. `sign` is that of a.

    The tape runs this on numbers, and `autodiff.recursion` on expressions.
    """
    if operation in (ADD, SAME):
        return 1.0, 1.0
    if operation == SUBTRACT:
        return 1.0, -1.0
    if operation == MULTIPLY:
        return b, a
    if operation == DIVIDE:
        return 1.0 / b, -value * (1.0 / b)
    if operation == EXP:
        return value, 0.0
    if operation == LOG:
        return 1.0 / a, 0.0
    if operation == LOG1P:
        return 1.0 / (1.0 + a), 0.0
    if operation == SQRT:
        return 0.5 / value, 0.0
    if operation == SIN:
        return np.cos(a), 0.0
    if operation == COS:
        return -np.sin(a), 0.0
    if operation == ABS:
        return sign, 0.0
    if operation == SOFTPLUS:
        return np.exp(a - value), 0.0
    return 0.0, 0.0


_partials = inline(partials)


@loop
def run_back(tape: Tape, registers: Matrix) -> None:
    """Carry the adjoints that the caller has set back to the inputs' registers."""
    for i in range(len(tape.code) - 1, -1, -1):
        operation, at = tape.code[i, 0], tape.inputs + i
        adjoint, left, right = registers[at, ADJOINT], tape.code[i, 1], tape.code[i, 2]
        if adjoint != 0.0 and operation != CONSTANT:
            a, b = registers[left, VALUE], registers[right, VALUE]
            da, db = _partials(operation, a, b, registers[at, VALUE], math.copysign(1.0, a))
            registers[left, ADJOINT] += adjoint * (
                registers[at, SLOPE] if operation == CALL else da
            )
            registers[right, ADJOINT] += adjoint * db


_unpack = unpacker(Tape)


@entry
def evaluate(packed: Ints, x: Matrix, out: Matrix) -> None:
    """The outputs of a packed tape at each row of `x`."""
    tape = _unpack(packed)
    registers = np.empty((tape.inputs + len(tape.code) + 1, 4))
    for row in range(len(x)):
        run(tape, x[row], registers)
        for j in range(len(tape.outputs)):
            out[row, j] = registers[tape.outputs[j], VALUE]
