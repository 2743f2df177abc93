"""Finding the peaks of a log density, and its curvature there."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayes_ssm.posterior.log_density import LogDensity


class Peak(NamedTuple):
    point: np.ndarray
    value: float


def climb(log_density: LogDensity, start: np.ndarray, widths: np.ndarray | None = None) -> Peak:
    """`widths` are the peak's, roughly, and keep the first steps from leaving a narrow one."""

    def downhill(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(x)
        return (-value if np.isfinite(value) else 1e100), -gradient

    if log_density.size:
        with np.errstate(all="ignore"):
            options: dict[str, Any] = {"gtol": 1e-3, "maxiter": 100 + 20 * log_density.size}
            if widths is not None:
                options["hess_inv0"] = np.diag(widths**2)
            start = minimize(downhill, start, jac=True, method="BFGS", options=options).x
    return Peak(start, log_density(start)[0])


def find_peaks(log_density: LogDensity, starts: Sequence[np.ndarray]) -> list[Peak]:
    """Where each start leads, highest first."""
    peaks = sorted((climb(log_density, start) for start in starts), key=lambda peak: -peak.value)
    if not np.isfinite(peaks[0].value):
        raise ValueError(
            "The data are impossible at every starting point. Check the fixed parameters and "
            "the bounds of the priors."
        )
    return peaks


def curvature(log_density: LogDensity, point: np.ndarray) -> np.ndarray:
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
