"""Particle marginal Metropolis-Hastings with correlated draws, and simulated maximum likelihood."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.proposal import WIDE_SHARE, WIDER
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate
from bayes_ssm.models.nonlinear import kernel
from bayes_ssm.models.nonlinear.likelihood import CORRELATION, Estimator, Unknown
from bayes_ssm.models.nonlinear.surface import Density, Surface, climbed, refined
from bayes_ssm.posterior.transform import ParameterTransform

FEWEST, SEARCHING = 32, 200  # particles
DEGREES = 6  # of the independent proposals
NOISY = (
    "With {:,} particles the log likelihood's estimate has a standard deviation of {:.2g}, so {}. "
    "Ask for more particles, and look for an outlier or for noise_cov near zero."
)


class Target:
    """In coordinates with no bounds."""

    def __init__(self, model: Unknown, *, with_prior: bool) -> None:
        self.model, self.transform = model, ParameterTransform(model.space, with_prior=with_prior)
        self._tape = pack(self.transform.tape)

    def __call__(self, estimator: Estimator, normals: np.ndarray, point: np.ndarray) -> float:
        evaluate(self._tape, point[None], out := np.empty((1, len(point) + 1)))
        if not np.isfinite(out).all():
            return -math.inf
        return out[0, -1] + estimator(out[0, :-1], normals)

    def frozen(self, particles: int, rng: np.random.Generator) -> Density:
        estimator = Estimator(self.model, particles)
        return functools.partial(self, estimator, rng.standard_normal(estimator.size))

    def peak(self, rng: np.random.Generator) -> Surface:
        density, size = self.frozen(SEARCHING, rng), self.model.space.size
        found = climbed(density, [np.zeros(size), *rng.standard_normal((15 * size, size))])
        for _ in range(5):
            if (found := refined(density, found, 1.0, rng)).is_settled:
                break
        return found

    def enough(
        self,
        point: np.ndarray,
        particles: int | None,
        excess: Callable[[float, float], float],
        most: int,
        rng: np.random.Generator,
    ) -> tuple[int, tuple[float, float]]:
        """Particles at which the `excess` of their noise is about one, and that noise."""
        theta, count = self.transform.constrain(point), particles or SEARCHING
        most = max(SEARCHING, most // math.prod(self.model.shape))
        noise = Estimator(self.model, count).noise(theta, rng)
        for _ in range(0 if particles else 3):
            wanted = math.ceil(min(most, max(FEWEST, count * min(excess(*noise), 30))))
            if 0.75 < wanted / count < 1.25:
                break
            count, noise = wanted, Estimator(self.model, wanted).noise(theta, rng)
        return count, noise


class CorrelatedChain:
    """Each step proposes parameters, by turns from a t and by a walk, and moves the normal draws.

    A row of its output is the point, the log density's estimate, and then a path of the states.
    """

    def __init__(
        self, target: Target, peak: Surface, particles: int, rng: np.random.Generator
    ) -> None:
        self.target, self.rng, self.estimator = target, rng, Estimator(target.model, particles)
        self.normals, self.moved = rng.standard_normal((2, self.estimator.size))
        self.point = peak.centre + peak.root @ rng.uniform(-2, 2, len(peak.centre))
        self.value = target(self.estimator, self.normals, self.point)
        self.path = self.estimator.path.flatten()
        self._shape(peak.centre, peak.root)
        self.stride, self.steps, self.taken, self.offered = 2 / math.sqrt(len(self.point)), 2, 0, 0

    def _shape(self, centre: np.ndarray, root: np.ndarray) -> None:
        self.centre, self.root, self.inverse = centre, root, np.linalg.inv(root)

    def _log_proposal(self, point: np.ndarray) -> float:
        k, z = len(point), self.inverse @ (point - self.centre)
        narrow, wide = (
            (1 + z @ z / (DEGREES * x * x)) ** (-(DEGREES + k) / 2) / x**k for x in (1, WIDER)
        )
        return math.log((1 - WIDE_SHARE) * narrow + WIDE_SHARE * wide + 1e-300)

    def _step(self, *, jumps: bool) -> bool:
        rng, hastings = self.rng, 0.0
        move = self.root @ rng.standard_normal(len(self.point))
        if jumps:
            width = WIDER if rng.random() < WIDE_SHARE else 1.0
            trial = self.centre + move * width / math.sqrt(rng.chisquare(DEGREES) / DEGREES)
            hastings = self._log_proposal(self.point) - self._log_proposal(trial)
        else:
            trial = self.point + self.stride * move
        kernel.refresh(rng, self.normals, CORRELATION, self.moved)
        value = self.target(self.estimator, self.moved, trial)
        if value == -math.inf or -rng.exponential() > value - self.value + hastings:
            return False
        self.point, self.value, self.path = trial, value, self.estimator.path.flatten()
        self.normals, self.moved = self.moved, self.normals
        return True

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        k = len(self.point)
        for row in out:
            # Tuning needs no great precision, and where jumps fail it is walks that help.
            for step in range(2 if tuning else self.steps):
                accepted = self._step(jumps=step % 3 != 1)
                if step % 3 != 1:
                    self.taken, self.offered = self.taken + accepted, self.offered + 1
                elif tuning:  # noise alone rejects many, so the stride must not shrink to nothing
                    self.stride = max(self.stride * math.exp(0.03 * (accepted - 0.2)), 0.5 / k**0.5)
            row[:k], row[k], row[k + 1 :] = self.point, self.value, self.path
        return tuning or not len(out) or self.value > -math.inf

    def learn(self, draws: np.ndarray) -> None:
        points = draws[:, : len(self.point)]
        if len(np.unique(points[:, 0])) > 10 * len(self.point):
            covariance = np.atleast_2d(np.cov(points.T)) + 0.1 * self.root @ self.root.T
            self._shape(points.mean(axis=0), np.linalg.cholesky(covariance))
        self.steps = int(np.clip(round(1.5 * self.offered / (self.taken + 1)), 3, 12))
        self.taken = self.offered = 0


def sample(
    model: Unknown, particles: int | None, request: Request
) -> tuple[Chains, np.ndarray, int]:
    """The chains, their paths (chain, draw, time, state), and the number of particles."""
    target, rng = Target(model, with_prior=True), np.random.default_rng([request.seed, 1])
    peak, k = target.peak(rng), model.space.size
    # The change decides what is accepted, and the whole variance how long the draws are remembered.
    particles, (variance, change) = target.enough(
        peak.centre, particles, lambda whole, change: max(whole / 2, change / 0.7), 1_000_000, rng
    )
    size = k + 1 + math.prod(model.shape)
    run = run_chains(lambda rng: CorrelatedChain(target, peak, particles, rng), size, request)
    if variance > 10 or change > 4:
        run.notes.append(NOISY.format(particles, variance**0.5, "the chains may stick"))
    thetas, rows = target.transform.constrain(run.thetas[..., :k]), run.thetas
    paths = rows[..., k + 1 :].reshape(*rows.shape[:2], *model.shape).copy()
    return Chains(thetas, {"lp": rows[..., k].copy()}, run.seconds, run.notes), paths, particles


class Maximum(NamedTuple):
    theta: np.ndarray
    se: np.ndarray
    loglike: float
    loglike_sd: float
    converged: bool
    particles: int


def maximise(model: Unknown, particles: int | None, seed: int) -> Maximum:
    target, rng = Target(model, with_prior=False), np.random.default_rng([seed, 1])
    found = target.peak(rng)
    particles, (variance, _) = target.enough(
        found.centre, particles, lambda whole, _: whole / 0.05, 5_000_000, rng
    )
    density = target.frozen(particles, rng)
    for _ in range(3):
        if (found := refined(density, found, 0.6, rng)).is_settled:
            break
    constrain, steps = target.transform.constrain, 1e-6 * found.root.T
    slopes = (constrain(found.centre + steps) - constrain(found.centre - steps)) / 2e-6
    se, loglike = np.linalg.norm(slopes, axis=0), float(density(found.centre))
    return Maximum(constrain(found.centre), se, loglike, variance**0.5, found.is_settled, particles)
