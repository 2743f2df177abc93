"""The collapsed sampler by independent proposals alone, which can all be filtered side by side."""

import dataclasses
import time

import numpy as np

from bayes_ssm.inference import mixture
from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import Laplace, approximate
from bayes_ssm.inference.proposal import Peaks
from bayes_ssm.kernels.cores import cores, cores_limited
from bayes_ssm.kernels.simd import DRAWS
from bayes_ssm.linear_gaussian.collapsed import BatchedDensity, CollapsedProblem

MOST_PARAMETERS = 16  # beyond which NUTS is the better
MOST_SWEEPS = 40
WORST = 3.0  # the inefficiency factor that is worth any number of sweeps
OVERHEAD = 1e8  # the rest of a fit's work, in the units of `Batched.cost`
BLOCK = 100_000_000  # the work on proposals at one time, in the same units
LEAST_EFFICIENT = 0.03  # of the proposals about a peak, for jumps to it to be relied on


class Independent:
    """One chain of full thetas. Proposals wait in a queue, so how it is run changes nothing."""

    def __init__(
        self,
        density: BatchedDensity,
        parts: Peaks,
        sweeps: int,
        total: int,
        rng: np.random.Generator,
    ) -> None:
        self.density, self.parts, self.sweeps, self.rng = density, parts, sweeps, rng
        self.left, self.log_weight = total, -np.inf
        self.row = np.zeros(density.problem.whole.space.size + density.size)  # theta, then x
        self.queue = np.zeros((0, len(self.row)))
        self.block = DRAWS * max(1, int(BLOCK / density.problem.batched.cost / sweeps))

    def _more(self) -> np.ndarray:
        count = min(self.block, self.left, 20_000 // self.sweeps)
        x = mixture.draw(self.parts, count * self.sweeps, self.rng)
        with cores_limited(1):  # the other chains have the other cores
            values, thetas = self.density.at(x, self.rng)
        log_weights = values - mixture.log_proposal(self.parts, x)
        bars = log_weights + self.rng.standard_exponential(len(x))
        here, held, places = 0, self.log_weight, []
        for i, (bar, value) in enumerate(zip(bars.tolist(), log_weights.tolist(), strict=True), 1):
            if bar > held:
                here, held = i, value
            places.append(here)
        rows = np.vstack([self.row, np.hstack([thetas, x])])[places[self.sweeps - 1 :: self.sweeps]]
        self.row, self.log_weight, self.left = rows[-1], held, self.left - count
        return rows

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        while len(self.queue) < len(out):
            self.queue = np.vstack([self.queue, self._more()])
        out[:], self.queue = self.queue[: len(out)], self.queue[len(out) :]
        return tuning or self.log_weight > -np.inf

    def learn(self, draws: np.ndarray) -> None:
        """The chains share a proposal, which has been learnt."""


def _sweeps(log_weights: np.ndarray, cost: float) -> int:
    """The proposals for each draw that give the most effective draws for the work."""
    weights = np.sort(mixture.normalised(log_weights))
    weights, count = weights[weights > 0], len(weights)
    staying = 1 - (weights.cumsum() / weights + np.arange(len(weights))[::-1]) / count
    sweeps = np.arange(1, MOST_SWEEPS + 1)
    kept = staying.clip(0, 0.999) ** sweeps[:, None]
    factors = (1 + kept) / (1 - kept) @ weights
    work = np.maximum(factors, 1.1) * (OVERHEAD + sweeps * cost)
    return int(sweeps[np.where(factors > max(WORST, factors[-1]), np.inf, work).argmin()])


def _reaches(peaks: Peaks, learnt: mixture.Learnt) -> bool:
    """Whether the proposals fit each peak that holds any of the posterior."""
    nearest = peaks.nearest(learnt.x)
    each = [learnt.log_weights[nearest == peak] for peak in range(len(peaks.shares))]
    return all(
        np.isfinite(x).any()
        and len(x) * np.square(mixture.normalised(x)).sum() < 1 / LEAST_EFFICIENT
        for x in each
    )


def _estimate(problem: CollapsedProblem, request: Request, sweeps: int) -> float:
    """The seconds that the fit will take, from those of one batch."""
    guess = problem.space.guess()[None]
    problem.batched.compile()
    began = time.perf_counter()
    problem.completed(guess)
    draws = request.chains * (sweeps * request.draws + request.tune / 2)
    return (time.perf_counter() - began) * (100 + draws / DRAWS / min(cores(), request.chains))


def sample(problem: CollapsedProblem, sweeps: int, request: Request) -> Chains:
    """`sweeps` multiplies the number of proposals for each draw."""
    request.expect(_estimate(problem, request, sweeps))
    if not problem.space.size:
        began, rng = time.perf_counter(), np.random.default_rng(request.seed)
        thetas = problem.completed(np.zeros((request.chains * request.draws, 0)), rng)[1]
        thetas = thetas.reshape(request.chains, request.draws, -1)
        return Chains(thetas, {}, time.perf_counter() - began)
    laplace: Laplace = approximate(problem, soft=True)
    began, density = time.perf_counter(), problem.log_density(laplace.coordinates)
    size, peaks = density.size, laplace.peaks
    first = peaks._replace(shares=0.5 * peaks.shares + 0.5 / len(peaks.shares)) if peaks else None
    count = max(request.tune * request.chains // 8, 200, 12 * size * size) * sweeps
    rng = np.random.default_rng([request.seed, 2])
    learnt = mixture.learn(lambda x: density.at(x)[0], first or Peaks.standard(size), count, rng)
    if peaks and _reaches(peaks, learnt):
        laplace = laplace._replace(rivals=[])
    cost = (problem.batched.cost / DRAWS + 2000) * request.chains * request.draws
    sweeps *= _sweeps(learnt.log_weights, cost)
    laplace = laplace._replace(seconds=laplace.seconds + time.perf_counter() - began)

    # A chain starts at a proposal, and has forgotten it once it has accepted another.
    request = dataclasses.replace(request, tune=min(request.tune, 24))
    total, whole = request.tune + request.draws, problem.whole.space.size
    run = run_chains(
        lambda rng: Independent(density, learnt.parts, sweeps, total, rng), whole + size, request
    )
    thetas, run.thetas = np.split(run.thetas, [whole], axis=2)
    run.stats = {"sweeps": np.full(thetas.shape[:2], sweeps)}
    return dataclasses.replace(laplace.finish(run), thetas=np.ascontiguousarray(thetas))
