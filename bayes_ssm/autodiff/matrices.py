"""Small matrices as lists of rows, in plain arithmetic so that they can be traced."""

from collections.abc import Sequence

from bayes_ssm.autodiff.expression import Scalar, is_number

Rows = list[list[Scalar]]


def identity(size: int) -> Rows:
    return [[float(i == j) for j in range(size)] for i in range(size)]


def transposed(A: Rows) -> Rows:
    return [list(column) for column in zip(*A, strict=True)]


def _dot(left: Sequence[Scalar], right: Sequence[Scalar]) -> Scalar:
    pairs = zip(left, right, strict=False)
    return sum((a * b for a, b in pairs if not (is_number(a, 0) or is_number(b, 0))), 0.0)


def product(A: Rows, *others: Rows) -> Rows:
    for B in map(transposed, others):
        A = [[_dot(row, column) for column in B] for row in A]
    return A


def added(A: Rows, B: Rows, factor: float = 1.0) -> Rows:
    return [[a + factor * b for a, b in zip(*rows, strict=True)] for rows in zip(A, B, strict=True)]


def cholesky(A: Rows) -> Rows:
    L: Rows = []
    for i, given in enumerate(A):
        row: list[Scalar] = []
        for j in range(i):
            row.append((given[j] - _dot(row, L[j])) / L[j][j])
        L.append([*row, (given[i] - _dot(row, row)) ** 0.5, *[0.0] * (len(A) - i - 1)])
    return L


def inverse_of_lower(L: Rows) -> Rows:
    columns = []
    for j in range(len(L)):
        column: list[Scalar] = [0.0] * j
        for i in range(j, len(L)):
            column.append((float(i == j) - _dot(column, L[i])) / L[i][i])
        columns.append(column)
    return transposed(columns)


def long_run(matrix: Sequence[Sequence[Scalar]]) -> list[Scalar]:
    """The stationary law, by folding away a regime at a time, which subtracts nothing."""
    P, k = [list(row) for row in matrix], len(matrix)
    for last in range(k - 1, 0, -1):
        leaving = sum(P[last][:last]) + 1e-150  # so that a regime that is never left takes all
        for i in range(last):
            P[i][last] = P[i][last] / leaving
            for j in range(last):
                P[i][j] = P[i][j] + P[i][last] * P[last][j]
    law: list[Scalar] = [1.0]
    for j in range(1, k):
        law.append(sum(law[i] * P[i][j] for i in range(j)))
    total = sum(law)
    return [each / total for each in law]
