"""The map from any real matrices to the coefficients of a stationary VAR, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ssm.autodiff import matrices as mx
from bayes_ssm.autodiff.expression import Scalar, ScalarT
from bayes_ssm.components.base import Values
from bayes_ssm.components.multivariate.correlation import (
    correlation_matrix,
)
from bayes_ssm.parameters.parameter import Transform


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


@dataclass(frozen=True)
class Stationary(Transform):
    """Any real matrices to a stationary VAR, by way of partial autocorrelation matrices.

    The map is Ansley and Kohn's (1986), after a sinh. For one series it is tanh.
    """

    sigmas: tuple[str, ...]
    correlation: str

    def __call__(self, stated: Sequence[Scalar], values: Values) -> list[Scalar]:
        k = len(self.sigmas)
        one = mx.identity(k)
        # Both directions in time: roots of the innovations' covariances, and the coefficients.
        root, back_root = one, one
        ahead: list[mx.Rows] = []
        back: list[mx.Rows] = []
        for A in by_lag([(np.exp(x) - np.exp(-x)) / 2 for x in stated], k):
            B, C = (
                mx.cholesky(mx.added(one, mx.product(x, mx.transposed(x))))
                for x in (A, mx.transposed(A))
            )
            # P = B^-1 A has singular values below one, and I - P'P is (I + A'A)^-1.
            B, C = mx.inverse_of_lower(B), mx.inverse_of_lower(C)
            P = mx.product(B, A)
            last = mx.product(root, P, mx.inverse_of_lower(back_root))
            first = mx.product(back_root, mx.transposed(P), mx.inverse_of_lower(root))
            ahead, back = _extended(ahead, back, last), _extended(back, ahead, first)
            root = mx.product(root, B)
            back_root = mx.product(back_root, mx.cholesky(mx.product(mx.transposed(C), C)))
        wanted = mx.cholesky(correlation_matrix(values.get(self.correlation, []), k))
        wanted = [[values[s] * x for x in row] for s, row in zip(self.sigmas, wanted, strict=True)]
        scale = mx.product(wanted, mx.inverse_of_lower(root))
        undo = mx.inverse_of_lower(scale)
        return [x for phi in ahead for row in mx.product(scale, phi, undo) for x in row]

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


def _extended(own: list[mx.Rows], other: list[mx.Rows], last: mx.Rows) -> list[mx.Rows]:
    """Whittle's step from one order to the next."""
    earlier = zip(own, other[::-1], strict=True)
    return [*(mx.added(a, mx.product(last, b), -1.0) for a, b in earlier), last]
