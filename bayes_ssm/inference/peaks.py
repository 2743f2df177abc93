"""Finding the peaks of a log density, and its curvature there."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayes_ssm.kernels.ascent import highest
from bayes_ssm.linear_gaussian.collapsed import BatchedDensity
from bayes_ssm.posterior.log_density import Differentiable, LogDensity

COMPILED_FROM = 24  # parameters. With fewer, SciPy's search takes less time than compiling ours.


class Peak(NamedTuple):
    point: np.ndarray
    value: float


@functools.singledispatch
def climb(log_density: Differentiable, start: np.ndarray, widths: np.ndarray | None = None) -> Peak:
    """`widths` are the peak's, roughly, and keep the first steps from leaving a narrow one."""

    def downhill(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(x)
        return (-value if np.isfinite(value) else 1e100), -gradient

    if log_density.size >= COMPILED_FROM and isinstance(log_density, LogDensity):
        usual = np.diag(np.ones(len(start)) if widths is None else widths**2)
        density, starts, start = log_density, np.array(start, ndmin=2), np.array(start)
        highest(density.function.address, density.data, starts, usual, start)
    elif log_density.size:
        with np.errstate(all="ignore"):
            options: dict[str, Any] = {"gtol": 1e-3, "maxiter": 100 + 20 * log_density.size}
            if widths is not None:
                options["hess_inv0"] = np.diag(widths**2)
            start = minimize(downhill, start, jac=True, method="BFGS", options=options).x
    return Peak(start, log_density(start)[0])


def find_peaks(log_density: Differentiable, starts: Sequence[np.ndarray]) -> list[Peak]:
    """Where each start leads, highest first."""
    peaks = sorted((climb(log_density, start) for start in starts), key=lambda peak: -peak.value)
    if not np.isfinite(peaks[0].value):
        raise ValueError(
            "The data are impossible at every starting point. Check the fixed parameters and "
            "the bounds of the priors."
        )
    return peaks


@functools.singledispatch
def curvature(log_density: Differentiable, point: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by central differences of the exact gradient."""
    rows = np.zeros((log_density.size, log_density.size))
    for i, direction in enumerate(np.eye(log_density.size)):
        step = 1e-4
        for _ in range(2):  # the second step is a small part of the peak's own width
            rows[i] = (
                log_density(point - step * direction)[1] - log_density(point + step * direction)[1]
            )
            rows[i] /= 2 * step
            step = min(1e-2, 1e-3 / np.sqrt(abs(rows[i, i]) + 1e-300))
    return (rows + rows.T) / 2


def spread(information: np.ndarray, widest: float = 1e6) -> np.ndarray:
    """B with B B' the inverse of `information`, kept near diagonal and finite where it is flat."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(information)), widest**-2))
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    return scale[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), 1e-10))) @ vectors.T


def _quadratic(
    density: BatchedDensity, point: np.ndarray, steps: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, the gradient and minus the Hessian, from one batch of differences."""
    size, single, (i, j) = len(point), np.diag(steps), np.tril_indices(len(point), -1)
    moves = np.vstack([single, single[i] + single[j]])
    values = density.at(point + np.vstack([np.zeros(size), moves, -moves]))[0]
    if not np.isfinite(values).all():
        return values[0], np.zeros(size), np.eye(size)
    up, down = values[1:].reshape(2, -1) - values[0]
    bends = up + down
    second = np.diag(bends[:size])
    second[i, j] = second[j, i] = (bends[size:] - bends[i] - bends[j]) / 2
    return values[0], (up - down)[:size] / (2 * steps), -second / np.outer(steps, steps)


def _steps(information: np.ndarray) -> np.ndarray:
    return 0.01 / np.sqrt(np.maximum(np.abs(information.diagonal()), 1.0))


@curvature.register
def _(density: BatchedDensity, point: np.ndarray) -> np.ndarray:
    information = _quadratic(density, point, np.full(len(point), 1e-3))[2]
    is_narrow = _steps(information).min(initial=1.0) < 1e-4
    return _quadratic(density, point, _steps(information))[2] if is_narrow else information


@climb.register
def _(density: BatchedDensity, start: np.ndarray, widths: np.ndarray | None = None) -> Peak:
    """By Newton's method, since many values cost little more than one."""
    steps = 1e-3 * (np.ones(len(start)) if widths is None else widths)
    for _ in range(100):
        value, slope, information = _quadratic(density, start, steps)
        scale = 100 * (steps := _steps(information))
        values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
        move = scale * (vectors @ (scale * slope @ vectors / np.maximum(np.abs(values), 1e-3)))
        if move @ slope < 1e-3:
            break
        move /= max(1.0, np.abs(move).max() / 2)
        trials = start + np.outer([3, 1.7, 1, 0.6, 0.3, 0.1, 0.02, 0.002], move)
        if (found := density.at(trials)[0]).max() <= value:
            break
        start, value = trials[found.argmax()], found.max()
    return Peak(start, value)
