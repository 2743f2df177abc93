"""Coordinates in which the posterior is roughly a standard normal. Every chain starts there."""

import time
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from bayes_ssm.inference.chains import Chains
from bayes_ssm.inference.peaks import Peak, climb, curvature, spread
from bayes_ssm.inference.periods import search
from bayes_ssm.inference.proposal import Peaks
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.posterior.log_density import Differentiable
from bayes_ssm.posterior.problem import Searchable
from bayes_ssm.posterior.transform import ParameterTransform

# In log mass below the best peak: one that is worth a warning if missed, and worth proposing.
RIVAL, MINOR = 3.0, 7.0


class Laplace(NamedTuple):
    transform: ParameterTransform
    coordinates: Coordinates
    rivals: list[np.ndarray]  # theta at other peaks that are about as high
    seconds: float
    peaks: Peaks | None = None  # in these coordinates, if there are several

    def unwhiten(self, x: np.ndarray) -> np.ndarray:
        return self.coordinates.origin + x @ self.coordinates.basis.T

    def mode(self) -> np.ndarray:
        return self.transform.constrain(self.coordinates.origin)

    def finish(self, run: Chains) -> Chains:
        """Turn draws in these coordinates into draws of theta."""
        thetas = self.transform.constrain(self.unwhiten(run.thetas))
        notes, low, high = list(run.notes), thetas.min(axis=(0, 1)), thetas.max(axis=(0, 1))
        missed = [i for peak in self.rivals for i in np.flatnonzero((peak < low) | (peak > high))]
        visited = {}
        if self.peaks is not None:
            visited = {"peak": np.array([self.peaks.nearest(x) for x in run.thetas])}
        if missed:
            notes.append(
                "The posterior has another peak, which no chain visited, at a different "
                f"{self.transform.space.names[missed[0]]}. Choose between them with a tighter "
                "prior."
            )
        return Chains(thetas, run.stats | visited, run.seconds + self.seconds, notes)

    def scatter(self, rng: np.random.Generator) -> np.ndarray:
        """A start that is more dispersed than the posterior, so that R-hat means something."""
        return rng.uniform(-2, 2, self.transform.space.size)


def plain(transform: ParameterTransform) -> Coordinates:
    return Coordinates(transform.tape, np.zeros(transform.space.size), np.eye(transform.space.size))


class Shaped(NamedTuple):
    """A peak, with a root of its normal approximation's covariance, and the log of its mass."""

    point: np.ndarray
    basis: np.ndarray
    mass: float


def distinct(log_density: Differentiable, peaks: Sequence[Peak]) -> list[Shaped]:
    """The first, and those of the rest that are other peaks and hold some of the posterior."""
    found: list[Shaped] = []
    for point, value in peaks:
        # Most starts find a known peak again.
        apart = (np.linalg.norm(np.linalg.solve(x.basis, point - x.point)) > 1 for x in found)
        if value > peaks[0].value - MINOR and all(apart):
            basis = spread(curvature(log_density, point), widest=2.0)
            height, slope = log_density(point)
            mass = height + np.linalg.slogdet(basis)[1]
            if not found or (mass > found[0].mass - MINOR and np.linalg.norm(slope @ basis) < 1):
                found.append(Shaped(point, basis, mass))
    return found


def _moved(peak: Shaped, before: ParameterTransform, after: ParameterTransform) -> Shaped:
    """The same peak under a transform that has other axes."""
    point, stretch = peak.point.copy(), np.ones(len(peak.point))
    for i, (old, new) in enumerate(zip(before.axes, after.axes, strict=True)):
        if new is not old:
            x, log_slope = old(point[i])
            point[i] = new.inverse(cast(float, x))
            stretch[i] = np.exp(log_slope - new(point[i])[1])
    return peak._replace(point=point, basis=stretch[:, None] * peak.basis)


def whitened_peaks(found: Sequence[Shaped], coordinates: Coordinates) -> Peaks | None:
    """In coordinates in which the first is a standard normal. None if it is the only one."""
    if len(found) == 1:
        return None
    _, origin, basis = coordinates
    centres = [
        np.zeros(len(origin)),
        *(np.linalg.solve(basis, x.point - origin) for x in found[1:]),
    ]
    factors = [np.eye(len(origin)), *(np.linalg.solve(basis, x.basis) for x in found[1:])]
    roots = np.array([np.linalg.qr(factor.T, mode="r").T for factor in factors])
    roots *= np.sign(roots.diagonal(axis1=1, axis2=2))[:, None]
    masses = np.exp([x.mass - found[0].mass for x in found])
    return Peaks(np.array(centres), roots, masses / masses.sum())


def approximate(
    problem: Searchable, coordinates: str = "natural", *, soft: bool = False, signed: bool = False
) -> Laplace:
    """For `soft` and `signed`, see `ParameterTransform.softened`."""
    transform = ParameterTransform(problem.space, coordinates=coordinates)
    log_density = problem.log_density(plain(transform))
    began = time.perf_counter()
    starts = transform.starts(scattered=1)
    found = distinct(log_density, search(problem, transform, log_density, starts, posterior=True))
    best = found[0]
    rivals = [transform.constrain(x.point) for x in found[1:] if x.mass > best.mass - RIVAL]
    point, basis = best.point, best.basis
    if soft:
        signed &= len(found) == 1  # a sign would mirror every peak
        before, (transform, point) = transform, transform.softened(point, signed)
        log_density = problem.log_density(plain(transform))
        if not signed:  # whose peak may be at zero, where the curvature says little
            point = climb(log_density, point).point
            basis = spread(curvature(log_density, point), widest=2.0)
        found[1:] = [_moved(each, before, transform) for each in found[1:]]
    whitened = Coordinates(transform.tape, point, basis)
    peaks = whitened_peaks(found, whitened) if soft else None
    return Laplace(transform, whitened, rivals, time.perf_counter() - began, peaks)
