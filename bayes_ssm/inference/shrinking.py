"""Gibbs for a Gaussian model whose regression has a prior that shrinks.

The states and the coefficients stay integrated out. One batch of the filter moves the other
parameters, draws the coefficients, and leaves the regression on which their variances then move.
"""

import copy
import dataclasses

import numpy as np

from bayes_ssm.inference import mixture
from bayes_ssm.inference.chains import Chains, Request, Stopwatch
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import Laplace, approximate
from bayes_ssm.inference.local_scales import Coefficients, Sigmas, choose, steps
from bayes_ssm.inference.proposal import Peaks
from bayes_ssm.kernels.simd import DRAWS
from bayes_ssm.linear_gaussian.collapsed import CollapsedProblem
from bayes_ssm.parameters.hierarchy import Shrunk, TripleGamma

WALKING = 0.15  # the share of moves that are local, once a proposal has been learnt
WIDER = 1.3  # than the posterior at one set of variances, since those move


class Shrinking:
    """One chain. A row is a full theta, and then the point of the parameters that are not held."""

    def __init__(
        self,
        problem: CollapsedProblem,
        laplace: Laplace,
        parts: Peaks | None,
        sweeps: int,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.sweeps, self.rng, whole = problem, sweeps, rng, problem.whole.space
        self.density, self.row = problem.log_density(laplace.coordinates), problem.held.copy()
        self.point, self.walking = laplace.scatter(rng) / 2, WALKING if parts else 1.0
        self.peaks = parts or Peaks.standard(len(self.point))
        shrunk = [p for p in whole.free if isinstance(p.through, Shrunk)]
        self.sigmas = [Sigmas(whole, p, rng) for p in shrunk if isinstance(p.through, TripleGamma)]
        self.coefficients = [
            Coefficients(whole, p, rng) for p in shrunk if not isinstance(p.through, TripleGamma)
        ]
        for each in self.coefficients:
            each.first = problem.linear.index(each.own.start)

    def _move(self) -> tuple[np.ndarray, np.ndarray]:
        """The parameters that are not held. It gives theta, and the root of its regression."""
        rng, size, weights = self.rng, len(self.point), np.zeros(DRAWS)
        if not size or rng.random() < self.walking:
            x = self.point + 2 / np.sqrt(size + 1) * steps((DRAWS, size), rng)
        else:
            x = np.vstack([self.point, mixture.draw(self.peaks, DRAWS - 1, rng)])
            weights = -mixture.log_proposal(self.peaks, x)
        roots = np.zeros((DRAWS, *[len(self.problem.linear) + 1] * 2))
        values, thetas = self.density.at(x, rng, self.row, roots)
        if not np.isfinite(values).any():
            raise RuntimeError("A Gibbs sweep failed numerically. Try tighter priors.")
        best = choose(values + weights, rng)
        self.point, self.row = x[best], thetas[best].copy()
        self.row[self.problem.linear] = 0.0
        return thetas[best], roots[best]

    def _sweep(self) -> np.ndarray:
        theta, root = self._move()
        variances, gram = np.full(len(root) - 1, np.inf), root.T @ root
        for each in self.coefficients:
            own = np.arange(each.first, each.first + len(each.squares))
            variances[own] = each.variances(self.row)
            gram[own, own] -= 1 / variances[own]
        for each in self.coefficients:
            each.update(self.row, gram, variances)
        for sigmas in self.sigmas:
            sigmas.update(self.row, self.problem.batched.filter)
        return theta

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        with np.errstate(all="ignore"):
            for row in out:
                for _ in range(1 if tuning else self.sweeps):
                    theta = self._sweep()
                row[:] = np.r_[theta, self.point]
        return True

    def learn(self, draws: np.ndarray) -> None:
        """The chains share a proposal, which has been learnt."""


def _pilot(
    problem: CollapsedProblem, sweeps: int, rng: np.random.Generator
) -> tuple[Laplace, Peaks]:
    """Coordinates and a proposal, from the posterior at variances that are typical."""
    settled = copy.copy(problem)
    for _ in range(2):
        laplace = approximate(settled, soft=True)
        chain = Shrinking(settled, laplace, None, 1, rng)
        chain.advance(np.empty((sweeps // 8 + 1, len(chain.row) + len(chain.point))), True)
        settled.held = chain.row
    laplace, size = approximate(settled, soft=True), problem.space.size
    parts, density = Peaks.standard(size), settled.log_density(laplace.coordinates)
    if size:
        parts = mixture.learn(lambda x: density.at(x)[0], parts, max(200, 12 * size**2), rng).parts
    return laplace, parts._replace(roots=WIDER * parts.roots)


def sample(problem: CollapsedProblem, sweeps: int, request: Request) -> Chains:
    """The `held` parameters of `problem` are those of the shrinkage."""
    size, tune = problem.whole.space.size, max(min(request.tune, 200), request.tune // 4)
    with Stopwatch() as clock:
        laplace, parts = _pilot(problem, tune, np.random.default_rng([request.seed, 2]))
    run = run_chains(
        lambda rng: Shrinking(problem, laplace, parts, sweeps, rng),
        size + problem.space.size,
        dataclasses.replace(request, tune=tune),
    )
    stats = {"sweeps": np.full(run.thetas.shape[:2], sweeps)}
    return Chains(run.thetas[..., :size].copy(), stats, run.seconds + clock.seconds, run.notes)
