"""A tiny interpreter for scalar arithmetic, with reverse-mode derivatives.

Priors, and the map from parameters to system matrices, are a few dozen scalar operations. Running
them from a table costs nanoseconds and means that no model ever needs compiling.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.jit import IntMatrix, Ints, Matrix, Vector, entry, loop
from bayes_ssm.kernels.native import call, unpacker

CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, EXP, LOG, SQRT, SIN, COS, ABS, SOFTPLUS, CALL = range(13)
VALUE, ADJOINT = 0, 3  # columns of a register; the two between hold the partial derivatives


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
        value, da, db = tape.constants[i], 0.0, 0.0
        if operation == ADD:
            value, da, db = a + b, 1.0, 1.0
        elif operation == SUBTRACT:
            value, da, db = a - b, 1.0, -1.0
        elif operation == MULTIPLY:
            value, da, db = a * b, b, a
        elif operation == DIVIDE:
            value, da, db = a / b, 1.0 / b, -a / b / b
        elif operation == EXP:
            value = da = math.exp(a)
        elif operation == LOG:
            value, da = math.log(a), 1.0 / a
        elif operation == SQRT:
            value = math.sqrt(a)
            da = 0.5 / value
        elif operation == SIN:
            value, da = math.sin(a), math.cos(a)
        elif operation == COS:
            value, da = math.cos(a), -math.sin(a)
        elif operation == ABS:
            value, da = abs(a), math.copysign(1.0, a)
        elif operation == SOFTPLUS:
            value = (a if a > 0.0 else 0.0) + math.log1p(math.exp(-abs(a)))
            da = math.exp(a - value)
        elif operation == CALL:  # the function overwrites its argument with (value, derivative)
            registers[at, VALUE] = a
            call(tape.code[i, 3], registers[at])
            value, da = registers[at, VALUE], registers[at, 1]
        registers[at, VALUE] = value
        registers[at, 1] = da
        registers[at, 2] = db
        registers[at, ADJOINT] = 0.0


@loop
def run_back(tape: Tape, registers: Matrix) -> None:
    """Carry the adjoints that the caller has set back to the inputs' registers."""
    for i in range(len(tape.code) - 1, -1, -1):
        at = tape.inputs + i
        adjoint = registers[at, ADJOINT]
        if adjoint != 0.0 and tape.code[i, 0] != CONSTANT:
            registers[tape.code[i, 1], ADJOINT] += adjoint * registers[at, 1]
            registers[tape.code[i, 2], ADJOINT] += adjoint * registers[at, 2]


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
