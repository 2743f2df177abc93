"""Maximum likelihood."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.peaks import curvature, find_peaks, spread
from bayes_ssm.inference.periods import search
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.transform import ParameterTransform


class Maximum(NamedTuple):
    theta: np.ndarray
    se: np.ndarray  # NaN for a parameter at the edge of its range
    loglike: float
    converged: bool
    root: np.ndarray  # root @ root.T is the covariance of the estimates
    point: np.ndarray  # theta, in the coordinates that were climbed


def _is_ridge(information: np.ndarray) -> bool:
    """Whether some parameters can change, alone or together, and leave the likelihood as it is."""
    size = np.sqrt(np.maximum(np.diag(information), 1e-3))
    return bool(np.linalg.eigvalsh(information / np.outer(size, size)).min(initial=1.0) < 1e-7)


def _is_exact(problem: Problem, inside: np.ndarray) -> bool:
    """Whether the noise and every shock vanished, so that the likelihood has no bound."""
    space = problem.space
    if any(p.role == "scale" and p.is_fixed and any(p.each(p.given)) for p in space.parameters):
        return False
    left = any(inside[place].any() for p, place in space if p.role != "location")
    return "noise_sigma" in space.names and not left


def _cancelling_starts(transform: ParameterTransform) -> list[np.ndarray]:
    """Points where an ARMA's polynomials share two complex roots. Its peaks often lie near such."""
    found = []
    for (ar, first), (ma, second) in itertools.pairwise(transform.space):
        if (ar.role, ma.role) == ("ar", "ma") and ar.is_polynomial and ma.is_polynomial:
            for partials in ((0.7, -0.7), (-0.7, -0.7)):
                found.append(point := np.zeros(transform.space.size))
                for place in (first, second):
                    for i, partial in enumerate(partials, place.start):
                        point[i] = transform.axes[i].inverse(partial)
    return found


def maximise(
    problem: Problem,
    scattered: int = 5,
    *,
    objective: Callable[[Coordinates], Any] | None = None,
    rough: Callable[[Coordinates], Any] | None = None,
    start: np.ndarray | None = None,
) -> Maximum:
    """Climb from several starts, and polish the best with Newton steps.

    `objective` makes a target from coordinates, in place of the problem's own. With `rough`, a
    cheaper one, that does the search. From a `start`, there is none.
    """
    transform = ParameterTransform(problem.space, with_prior=False)
    log_density, starts = (
        (objective or problem.log_density)(plain(transform)),
        transform.starts(scattered),
    )
    starts += _cancelling_starts(transform)
    if start is not None:
        starts = [start]
    elif rough is not None:
        starts = [search(problem, transform, rough(plain(transform)), starts)[0].point]
    found = (
        find_peaks(log_density, starts)
        if rough or start is not None
        else search(problem, transform, log_density, starts)
    )
    peaks = [peak for peak in found if np.isfinite(peak.value)]
    regular = (peak for peak in peaks if problem.is_regular(transform.constrain(peak.point)))
    point, value = next(regular, peaks[0])
    for _ in range(30):
        information = curvature(log_density, point)
        basis = spread(information)
        slope = basis.T @ log_density(point)[1]  # in standard errors from the peak
        trials = (point + size * basis @ slope for size in (1.0, 0.3, 0.1))
        better = next((trial for trial in trials if log_density(trial)[0] > value), None)
        if better is None or slope @ slope < 1e-16:
            break
        point, value = better, log_density(better)[0]

    theta, steps = transform.constrain(point), 1e-6 * np.eye(log_density.size)
    jacobian = (transform.constrain(point + steps) - transform.constrain(point - steps)).T / 2e-6
    root = jacobian @ basis
    se = np.hypot.reduce(root, axis=1, initial=0.0)  # a shape that ran off would overflow a square
    for parameter, place in problem.space:
        room = np.abs(theta[place, None] - parameter.bounds).min(axis=1)
        edge = room < 1e-5 * (np.array(parameter.guess) if parameter.role == "scale" else 1.0)
        if parameter.role == "other" and np.isinf(parameter.bounds).sum() == 1:
            edge |= theta[place] > 1e3 * np.array(parameter.guess)  # such as a t that is normal
        se[place][edge] = np.nan
    inside = np.isfinite(se)
    slope = spread(information[np.ix_(inside, inside)]).T @ log_density(point)[1][inside]
    is_peak = np.linalg.eigvalsh(information).min(initial=0.0) > -1e-3
    is_peak &= not (_is_ridge(information[np.ix_(inside, inside)]) or _is_exact(problem, inside))
    return Maximum(theta, se, value, bool(is_peak and slope @ slope < 1e-4), root, point)
