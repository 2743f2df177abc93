"""The peak of a log density that is only roughly smooth, and so has no gradient to use."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

Density = Callable[[np.ndarray], float]
FLATTEST = 0.25  # the least curvature believed in a round, as a share of that expected


class Surface(NamedTuple):
    centre: np.ndarray
    root: np.ndarray  # of the inverse of the curvature
    is_settled: bool = False


def _width(density: Density, point: np.ndarray, direction: np.ndarray) -> float:
    """About one standard deviation, from a step that lowers the density by some units."""
    top, step = density(point), 4.0
    while step > 1e-8:
        fall = top - (density(point + step * direction) + density(point - step * direction)) / 2
        if fall < 6:
            break
        step /= 2
    return step / np.sqrt(2 * max(fall, 2.0)) if np.isfinite(fall) else step


def climbed(density: Density, starts: Sequence[np.ndarray]) -> Surface:
    """By the simplex method, from the best of the starts."""
    point = max(starts, key=density)
    if not np.isfinite(density(point)):
        raise ValueError(
            "No particle could have produced y, at any of many draws from the priors. Check the "
            "priors, and that the covariances are positive within them."
        )
    units = np.eye(len(point))
    for size in (1.0, 0.3):  # a simplex can collapse too soon
        simplex = np.vstack([point, point + size * units])
        options = {
            "initial_simplex": simplex,
            "xatol": 0.02,
            "fatol": 0.5,
            "maxfev": 60 * len(point),
        }
        with np.errstate(invalid="ignore"):
            point = minimize(lambda x: -density(x), point, method="Nelder-Mead", options=options).x
    return Surface(point, np.diag([_width(density, point, unit) for unit in units]))


def refined(density: Density, found: Surface, radius: float, rng: np.random.Generator) -> Surface:
    """A Newton step, on the quadratic that best fits points about `radius` sds from the centre."""
    k = len(found.centre)
    i, j = np.tril_indices(k)
    z = radius * rng.standard_normal((4 * (len(i) + k + 1), k))
    z = np.vstack([z, -z])
    values = np.array([density(found.centre + found.root @ each) for each in z])
    if (kept := np.isfinite(values)).mean() < 0.5:
        return Surface(found.centre, found.root / 2)
    design = np.column_stack([z, z[:, i] * z[:, j], np.ones(len(z))])
    fitted, lower = np.linalg.lstsq(design[kept], values[kept])[0], np.zeros((k, k))
    lower[i, j] = fitted[k:-1]
    bends, axes = np.linalg.eigh(-lower - lower.T)
    root = axes / np.sqrt(np.maximum(bends, FLATTEST))
    length = np.linalg.norm(step := root.T @ fitted[:k])
    centre = found.centre + found.root @ root @ step / max(1.0, float(length) / 2)
    is_settled = bool(length < 0.5 and bends[0] > FLATTEST and bends[-1] < 1 / FLATTEST)
    return Surface(centre, found.root @ root, is_settled)
