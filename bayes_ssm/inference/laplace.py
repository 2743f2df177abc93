"""Coordinates in which the posterior is roughly a standard normal. Every chain starts there."""

import time
from typing import NamedTuple

import numpy as np

from bayes_ssm.inference.chains import Chains
from bayes_ssm.inference.peaks import climb, curvature, spread
from bayes_ssm.inference.periods import search
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.transform import ParameterTransform


class Laplace(NamedTuple):
    transform: ParameterTransform
    coordinates: Coordinates
    rivals: list[np.ndarray]  # theta at other peaks that are about as high
    seconds: float

    def unwhiten(self, x: np.ndarray) -> np.ndarray:
        return self.coordinates.origin + x @ self.coordinates.basis.T

    def mode(self) -> np.ndarray:
        return self.transform.constrain(self.coordinates.origin)

    def finish(self, run: Chains) -> Chains:
        """Turn draws in these coordinates into draws of theta."""
        thetas = self.transform.constrain(self.unwhiten(run.thetas))
        notes, low, high = list(run.notes), thetas.min(axis=(0, 1)), thetas.max(axis=(0, 1))
        missed = [i for peak in self.rivals for i in np.flatnonzero((peak < low) | (peak > high))]
        if missed:
            notes.append(
                "The posterior has another peak, which no chain visited, at a different "
                f"{self.transform.space.names[missed[0]]}. Choose between them with a tighter "
                "prior."
            )
        return Chains(thetas, run.stats, run.seconds + self.seconds, notes)

    def scatter(self, rng: np.random.Generator) -> np.ndarray:
        """A start that is more dispersed than the posterior, so that R-hat means something."""
        return rng.uniform(-2, 2, self.transform.space.size)


def plain(transform: ParameterTransform) -> Coordinates:
    return Coordinates(transform.tape, np.zeros(transform.space.size), np.eye(transform.space.size))


def approximate(
    problem: Problem, coordinates: str = "natural", *, soft: bool = False, signed: bool = False
) -> Laplace:
    """For `soft` and `signed`, see `ParameterTransform.softened`."""
    transform = ParameterTransform(problem.space, coordinates=coordinates)
    log_density = problem.log_density(plain(transform))
    began = time.perf_counter()
    best, *others = search(
        problem, transform, log_density, transform.starts(scattered=1), posterior=True
    )
    point, basis = best.point, spread(curvature(log_density, best.point), widest=2.0)
    high = [other.point for other in others if other.value > best.value - 2.5]
    # Most starts find the best peak again.
    rivals = [
        transform.constrain(x)
        for x in high
        if np.linalg.norm(np.linalg.solve(basis, x - point)) > 1
    ]
    if soft:
        transform, point = transform.softened(point, signed)
        log_density = problem.log_density(plain(transform))
        if not signed:  # whose peak may be at zero, where the curvature says little
            point = climb(log_density, point).point
            basis = spread(curvature(log_density, point), widest=2.0)
    return Laplace(
        transform, Coordinates(transform.tape, point, basis), rivals, time.perf_counter() - began
    )
