"""A correlation matrix with the prior of Lewandowski, Kurowicka and Joe (2009)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.matrices import Rows, cholesky, identity
from bayes_ssm.components.base import Values
from bayes_ssm.components.multivariate.base import Panel
from bayes_ssm.parameters.derived import Stretched
from bayes_ssm.parameters.parameter import CORRELATION, Parameter, Transform
from bayes_ssm.parameters.prior import Beta
from bayes_ssm.parameters.table import Table


def pairs(size: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(size) for j in range(i)]


def correlation_matrix(cells: Sequence[Scalar], size: int) -> Rows:
    matrix = identity(size)
    for (i, j), value in zip(pairs(size), cells, strict=True):
        matrix[i][j] = matrix[j][i] = value
    return matrix


@dataclass(frozen=True)
class FromPartials(Transform):
    """Cell (i, j) is stated as the correlation that is left given the series before j."""

    size: int
    eta: float

    def __call__(self, stated: Sequence[Scalar], values: Values) -> list[Scalar]:
        partials, found = iter(stated), []
        root: Rows = []  # the Cholesky factor, without its zeros
        for i in range(self.size):
            row: list[Scalar] = []
            left: Scalar = 1.0
            for j in range(i):
                r = next(partials)
                row.append(r * left)
                left = left * (1 - r * r) ** 0.5
                found.append(sum(a * b for a, b in zip(row, root[j], strict=True)))
            root.append([*row, left])
        return found

    def inverse(self, cells: np.ndarray, values: Values) -> np.ndarray:
        root = cholesky(correlation_matrix(list(cells), self.size))
        left = [[1 - sum(x * x for x in row[:j]) for j in range(self.size)] for row in root]
        return np.array([root[i][j] / np.sqrt(left[i][j]) for i, j in pairs(self.size)])

    def check(self, name: str, values: Sequence[float]) -> None:
        if np.linalg.eigvalsh(np.array(correlation_matrix(values, self.size)))[0] < -1e-10:
            raise ValueError(f"{name} is no correlation matrix: it has a negative eigenvalue.")

    def __str__(self) -> str:
        return f"LKJ(eta={self.eta:g})"


def check_eta(eta: object) -> None:
    if isinstance(eta, bool) or not isinstance(eta, int | float) or not 0 < eta < np.inf:
        raise ValueError(f"eta, the LKJ prior's shape, should be a positive number, not {eta!r}.")


def correlation(name: str, panel: Panel, eta: float) -> list[Parameter]:
    """The correlations of some shock across the panel. One series has none."""
    names, size = panel.names, len(panel.names)
    if size < 2:
        return []
    # Independent Betas with these shapes on the partial correlations make the LKJ law.
    shapes = [eta + (size - 2 - j) / 2 for _, j in pairs(size)]
    table = Table(name, {**panel.coords, f"other_{panel.dim}": names}, is_correlation=True)
    return [
        Parameter(
            name,
            "correlation",
            None,
            tuple(Stretched(Beta(shape, shape)) for shape in shapes),
            0.0,
            CORRELATION,
            dim=f"{name}_pair",
            labels=tuple(f"{names[i]}, {names[j]}" for i, j in pairs(size)),
            through=FromPartials(size, eta),
            table=table,
            cells=tuple(i * size + j for i, j in pairs(size)),
        )
    ]
