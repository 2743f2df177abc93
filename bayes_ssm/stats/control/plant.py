"""A control problem's matrices, checked."""

from typing import NamedTuple

import numpy as np


class Plant(NamedTuple):
    """In Whittle's letters: x' = A x + B u + d + N(0, N), at a cost (x'Rx + u'Qu + 2 u'Sx) / 2."""

    A: np.ndarray
    B: np.ndarray
    R: np.ndarray
    Q: np.ndarray
    S: np.ndarray
    N: np.ndarray
    final: np.ndarray
    coming: np.ndarray  # (steps, states): d at the first few times
    lasting: np.ndarray  # d from then on

    def disturbance(self, time: int) -> np.ndarray:
        return self.coming[time] if time < len(self.coming) else self.lasting

    def cost(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return ((x @ self.R / 2 + u @ self.S) * x).sum(-1) + (u @ self.Q * u).sum(-1) / 2


def numbers(given: object, name: str) -> np.ndarray:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} should be an array of numbers, not {given!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds a NaN or an infinity.")
    return array


def shaped(given: object, name: str, *shape: int) -> np.ndarray:
    """A vector stands for a single row or column."""
    array = numbers(given, name)
    if array.shape != shape and not (array.ndim < 2 and array.size == np.prod(shape) == max(shape)):
        raise ValueError(f"{name} should have shape {shape}, not {array.shape}.")
    return array.reshape(shape)


def is_semidefinite(matrix: np.ndarray, tolerance: float = 1e-10) -> bool:
    size = np.sqrt(np.abs(np.diag(matrix)))  # so that no state's units decide it
    size = np.maximum(size, 1e-8 * size.max() or 1.0)
    return bool(np.linalg.eigvalsh(matrix / np.outer(size, size)).min() > -tolerance)


def quadratic(given: object, name: str, size: int) -> np.ndarray:
    """A cost or a covariance. A number or a vector stands for a diagonal matrix."""
    array = numbers(given, name)
    if array.shape in ((), (size,)):
        array = np.eye(size) * array
    array = shaped(array, name, size, size)
    if np.abs(array - array.T).max() > 1e-10 * np.abs(array).max() or not is_semidefinite(array):
        raise ValueError(f"{name} should be symmetric, with no negative eigenvalue.")
    return (array + array.T) / 2


def root(covariance: np.ndarray) -> np.ndarray:
    """L with L L' the covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def read_plant(
    A: object,
    B: object,
    costs: tuple[object, ...],
    shock_cov: object,
    disturbance: object,
    horizon: int | None,
) -> Plant:
    state_cost, control_cost, cross_cost, final_cost = costs
    A, B = np.atleast_2d(numbers(A, "A")), numbers(B, "B")
    m, k = len(A), B.shape[1] if B.ndim == 2 else 1
    A, B = shaped(A, "A", m, m), shaped(B, "B", m, k)
    R, Q = quadratic(state_cost, "state_cost", m), quadratic(control_cost, "control_cost", k)
    S = np.zeros((k, m)) if cross_cost is None else shaped(cross_cost, "cross_cost", k, m)
    if not is_semidefinite(np.block([[R, S.T], [S, Q]])):
        raise ValueError("cross_cost is so large that a step's cost can be negative. Shrink it.")
    if horizon is None and final_cost is not None:
        raise ValueError("final_cost is paid at the horizon. Give horizon= too, or drop it.")
    final = quadratic(0.0 if final_cost is None else final_cost, "final_cost", m)
    d = numbers(np.zeros(m) if disturbance is None else disturbance, "disturbance")
    if d.ndim == 2 or (m == 1 and d.size > 1):
        coming, lasting = shaped(d, "disturbance", len(d), m), np.zeros(m)
        if horizon not in (None, len(d)):
            raise ValueError(f"disturbance has {len(d)} rows, but the horizon is {horizon} steps.")
    else:
        coming, lasting = np.zeros((0, m)), shaped(d, "disturbance", m)
    return Plant(A, B, R, Q, S, quadratic(shock_cov, "shock_cov", m), final, coming, lasting)
