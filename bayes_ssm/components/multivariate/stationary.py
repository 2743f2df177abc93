"""The map from any real matrices to the coefficients of a stationary VAR, and back."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayes_ssm.autodiff import matrices as mx
from bayes_ssm.autodiff.expression import Scalar, ScalarT
from bayes_ssm.autodiff.squares import Cells, Square
from bayes_ssm.components.base import Values
from bayes_ssm.components.multivariate.correlation import (
    correlation_matrix,
)
from bayes_ssm.parameters.parameter import Transform

MatrixT = TypeVar("MatrixT", Cells, Square)


def by_lag(cells: Sequence[ScalarT], k: int) -> list[list[list[ScalarT]]]:
    rows = [list(cells[i : i + k]) for i in range(0, len(cells), k)]
    return [rows[i : i + k] for i in range(0, len(rows), k)]


def _companions(rows: np.ndarray, k: int) -> np.ndarray:
    """One for each row of coefficients."""
    found = np.tile(np.eye(rows.shape[1] // k, k=-k), (len(rows), 1, 1))
    found[:, :k] = rows.reshape(len(rows), -1, k, k).swapaxes(1, 2).reshape(len(rows), k, -1)
    return found


def are_stationary(k: int, rows: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(_companions(rows, k))).max(axis=1) < 1


def check_stationary(name: str, cells: Sequence[float], k: int) -> None:
    if not are_stationary(k, np.array([cells]))[0]:
        raise ValueError(f"{name} is not stationary. Difference the series, or add a Level.")


def _stated(companion: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """What `Stationary` takes for one VAR, whose shocks have this covariance."""
    from scipy.linalg import solve_discrete_lyapunov

    k, size = len(shocks), len(companion)
    stacked = solve_discrete_lyapunov(companion, np.pad(shocks, (0, size - k)))
    whiten = np.linalg.inv(np.linalg.cholesky(stacked[:k, :k]))
    lags = np.hsplit(np.hstack([stacked[:k, :k], (companion @ stacked)[:k]]), size // k + 1)
    gamma, found = [whiten @ x @ whiten.T for x in lags], []
    variance, back_variance, ahead, back = (
        np.eye(k),
        np.eye(k),
        np.zeros((0, k, k)),
        np.zeros((0, k, k)),
    )
    for s in range(1, len(gamma)):
        cross = gamma[s] - sum(a @ gamma[s - 1 - j] for j, a in enumerate(ahead))
        root, back_root = np.linalg.cholesky(variance), np.linalg.cholesky(back_variance)
        P = np.linalg.solve(root, np.linalg.solve(back_root, cross.T).T)
        found.append(np.arcsinh(np.linalg.solve(np.linalg.cholesky(np.eye(k) - P @ P.T), P)))
        last, first = cross @ np.linalg.inv(back_variance), cross.T @ np.linalg.inv(variance)
        ahead, back = (
            np.r_[ahead - last @ back[::-1], [last]],
            np.r_[back - first @ ahead[::-1], [first]],
        )
        variance, back_variance = variance - last @ cross.T, back_variance - first @ cross
    return np.ravel(found)


def sinh(stated: Sequence[Scalar]) -> list[Scalar]:
    return [(np.exp(x) - np.exp(-x)) / 2 for x in stated]


def orders(matrices: Iterable[MatrixT], one: MatrixT) -> Iterator[tuple[list[MatrixT], MatrixT]]:
    """For a process of unit variance, its best predictors from no lags, one lag and so on.

    Each is its coefficients and the lower root of its error's covariance. Any `matrices` will do.
    """
    root = back_root = one  # both directions in time
    ahead: list[MatrixT] = []
    back: list[MatrixT] = []
    yield ahead, root
    for A in matrices:
        # P = B^-1 A has singular values below one, and I - P'P is (I + A'A)^-1.
        B, C = ((one + x).cholesky().inverse_of_lower() for x in (A @ A.T, A.T @ A))
        P = B @ A
        last = root @ P @ back_root.inverse_of_lower()
        first = back_root @ P.T @ root.inverse_of_lower()
        ahead, back = _extended(ahead, back, last), _extended(back, ahead, first)
        root, back_root = root @ B, back_root @ (C.T @ C).cholesky()
        yield ahead, root


def _extended(own: list[MatrixT], other: list[MatrixT], last: MatrixT) -> list[MatrixT]:
    """Whittle's step from one order to the next."""
    return [own[i] - last @ other[-1 - i] for i in range(len(own))] + [last]


@dataclass(frozen=True)
class Stationary(Transform):
    """Any real matrices to a stationary VAR, by way of partial autocorrelation matrices.

    The map is Ansley and Kohn's (1986), after a sinh. For one series it is tanh.
    """

    sigmas: tuple[str, ...]
    correlation: str

    def __call__(self, stated: Sequence[Scalar], values: Values) -> list[Scalar]:
        k = len(self.sigmas)
        *_, (ahead, root) = orders(map(Cells, by_lag(sinh(stated), k)), Cells(mx.identity(k)))
        scale = Cells(self.root(values)) @ root.inverse_of_lower()
        undo = scale.inverse_of_lower()
        return [x for phi in ahead for row in (scale @ phi @ undo).rows for x in row]

    def root(self, values: Values) -> mx.Rows:
        """The lower root of the shocks' covariance."""
        rows = mx.cholesky(correlation_matrix(values.get(self.correlation, []), len(self.sigmas)))
        return [[values[s] * x for x in row] for s, row in zip(self.sigmas, rows, strict=True)]

    def inverse(self, cells: np.ndarray, values: Values) -> np.ndarray:
        k, blank = len(self.sigmas), np.zeros(cells.shape[1])
        related, sds = (
            correlation_matrix(values.get(self.correlation, []), k),
            [values[s] for s in self.sigmas],
        )
        shocks = np.array(
            [[sds[i] * sds[j] * related[i][j] + blank for j in range(k)] for i in range(k)]
        )
        pairs = zip(_companions(cells.T, k), shocks.T, strict=True)
        return np.array([_stated(*pair) for pair in pairs]).T

    def check(self, name: str, values: Sequence[float]) -> None:
        check_stationary(name, values, len(self.sigmas))

    def __str__(self) -> str:
        return "stationary, by normal priors on partial autocorrelation matrices"
