"""Square matrices with operators, so that one recursion can be written for either kind of tape."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from bayes_ssm.autodiff import matrices as mx
from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.kernels import matrix_tape as ops
from bayes_ssm.kernels.rows import padded


class Cells:
    """A matrix of scalars, which are numbers, arrays of draws or expressions."""

    def __init__(self, rows: mx.Rows) -> None:
        self.rows = rows

    def __matmul__(self, other: "Cells") -> "Cells":
        return Cells(mx.product(self.rows, other.rows))

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(mx.added(self.rows, other.rows))

    def __sub__(self, other: "Cells") -> "Cells":
        return Cells(mx.added(self.rows, other.rows, -1.0))

    @property
    def T(self) -> "Cells":
        return Cells(mx.transposed(self.rows))

    def cholesky(self) -> "Cells":
        return Cells(mx.cholesky(self.rows))

    def inverse_of_lower(self) -> "Cells":
        return Cells(mx.inverse_of_lower(self.rows))


class Square:
    """One register of a `MatrixRecorder`."""

    def __init__(self, recorder: "MatrixRecorder", register: int) -> None:
        self.recorder, self.register = recorder, register

    def __matmul__(self, other: Self) -> "Square":
        return self.recorder.apply(ops.PRODUCT, self, other)

    def __add__(self, other: Self) -> "Square":
        return self.recorder.apply(ops.ADD, self, other)

    def __sub__(self, other: Self) -> "Square":
        return self.recorder.apply(ops.ADD, self, other, factor=-1.0)

    @property
    def T(self) -> "Square":
        return self.recorder.apply(ops.TRANSPOSE, self)

    def cholesky(self) -> "Square":
        return self.recorder.apply(ops.CHOLESKY, self)

    def inverse_of_lower(self) -> "Square":
        return self.recorder.apply(ops.INVERSE, self)


class MatrixRecorder:
    """Collects operations on k by k matrices. `inputs` are the expressions that its cells hold."""

    def __init__(self, k: int) -> None:
        self.k, self.inputs = k, list[Expression]()
        self._start: list[np.ndarray] = []
        self._cells: list[tuple[int, int]] = []
        self._code: list[tuple[int, int, int, int]] = []
        self._factors: list[float] = []

    def matrix(self, rows: Sequence[Sequence[Scalar]] | np.ndarray = ()) -> Square:
        """Cells that are left out are zero."""
        top, known = self.k * len(self._start), np.zeros((self.k, padded(self.k)))
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if isinstance(value, Expression):
                    self.inputs.append(value)
                    self._cells.append((top + i, j))
                else:
                    known[i, j] = value
        self._start.append(known)
        return Square(self, top)

    def apply(self, operation: int, *operands: Square, factor: float = 1.0) -> Square:
        result = self.matrix() if operation < ops.SQUARES else operands[0]
        self._code.append((operation, result.register, operands[0].register, operands[-1].register))
        self._factors.append(factor)
        return result

    def add_squares(self, factor: float, matrix: Square) -> None:
        """Add a multiple of the sum of its squared cells to the tape's value."""
        self.apply(ops.SQUARES, matrix, factor=factor)

    def add_log_determinant(self, factor: float, lower: Square) -> None:
        self.apply(ops.LOG_DIAGONAL, lower, factor=factor)

    def tape(self) -> ops.MatrixTape:
        cells, code = np.array(self._cells, np.int64), np.array(self._code, np.int64)
        start, factors = np.vstack(self._start), np.array(self._factors)
        return ops.MatrixTape(self.k, start, cells.reshape(-1, 2), code, factors)
