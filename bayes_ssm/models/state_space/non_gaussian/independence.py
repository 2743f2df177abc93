"""An independence Metropolis sampler, for counts and the like whose only unknowns are Gaussian.

No proposal depends on the chain, so they are made in compiled batches, and Python only compares
their weights. The chain has the exact posterior.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.models.state_space.non_gaussian.importance import K_LIMIT, pareto_k
from bayes_ssm.models.state_space.non_gaussian.keeping import Keeper
from bayes_ssm.models.state_space.non_gaussian.proposals import Defensive, Proposal, inefficiency
from bayes_ssm.models.state_space.non_gaussian.setup import DEFENCES, Setup

GOOD, WORST = 1.5, 20.0  # autocorrelation times. Past the worst, local moves are the better hope.
BURN_IN = 25  # autocorrelation times. A chain forgets its start once it accepts a proposal.
MOMENTS = 60  # paths, from which the mean and variance of the signal are taken
BATCH_NUMBERS = 250_000  # in the states of one batch, so that they stay in the cache
LONGEST_STAY = 20.0  # draws
HEAVY_TAIL = (
    "The proposals' weights have a heavy tail, so the draws may miss a tail of the posterior, "
    "whatever R-hat says. Use sampler='nuts'."
)


class Tuned(NamedTuple):
    proposal: Proposal | Defensive
    inefficiency: float


def _batch_size(setup: Setup) -> int:
    return min(250, max(2, BATCH_NUMBERS // (len(setup.y) * setup.model.template.layout.width)))


def _pilot(
    proposal: Proposal | Defensive, size: int, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The log weights of about `count` proposals, and the signals of the first few."""
    weights, signals = [], list[np.ndarray]()
    for start in range(0, count, size):
        batch = proposal.draw(min(size, count - start), rng)
        weights.append(batch.log_weights)
        signals += list(batch.signals[: MOMENTS - len(signals)])
    return np.concatenate(weights), np.array(signals)


def _defensive(setup: Setup, count: int, rng: np.random.Generator) -> Tuned | None:
    """Where some observations are weak, a share of the proposals hardly heeds them."""
    parts = [Proposal(setup.model, setup.observer, setup.laplace, x) for x in setup.defences]
    fitted = [part.fit(count + 20 * setup.problem.space.size, rng) for part in parts]
    if not fitted[0]:
        return None
    for part in (part for part, is_fitted in zip(parts, fitted, strict=True) if not is_fitted):
        part.centre, part.root = parts[0].centre, 2 * parts[0].root
        part.keep_all()
    proposal = Defensive(parts, list(DEFENCES.values()))
    found = inefficiency(_pilot(proposal, _batch_size(setup), 5 * count, rng)[0])
    return Tuned(proposal, found) if found < WORST else None


def tune(setup: Setup, request: Request) -> Tuned | None:
    """The best of a few proposals, each made from the last one's draws. None if none will do."""
    problem = setup.problem
    if problem.is_mixture or setup.mixings or setup.observer.space.size or setup.form != "marginal":
        return None
    if setup.laplace.peaks is not None:  # one t would keep to one of them
        return None
    rng, count = np.random.default_rng([request.seed, 1]), max(100, request.tune // 5)
    if setup.defences:
        return _defensive(setup, count, rng)
    proposal, found = Proposal(setup.model, setup.observer, setup.laplace, setup.match), []
    if not proposal.fit(count + 20 * problem.space.size, rng):
        return None
    signals = _pilot(proposal, _batch_size(setup), MOMENTS, rng)[1]
    for _ in range(3):
        with np.errstate(all="ignore"):  # an overflow fails the fit
            proposal = proposal.averaged(signals)
        if not proposal.fit(count + 20 * problem.space.size, rng):
            break
        weights, signals = _pilot(proposal, _batch_size(setup), count, rng)
        found.append(Tuned(proposal, inefficiency(weights)))
        if found[-1].inefficiency < GOOD:
            break
    best = min(found, key=lambda each: each.inefficiency, default=None)
    return best if best and best.inefficiency < WORST else None


class Independence:
    """One chain. Its batches have one size, so the driver's pace does not change its draws."""

    def __init__(
        self,
        setup: Setup,
        proposal: Proposal | Defensive,
        sweeps: int,
        keeper: Keeper,
        rng: np.random.Generator,
    ) -> None:
        self.sweeps, self._keep, self._m = sweeps, keeper.new_chain(), setup.problem.m
        self.log_weights: list[np.ndarray] = []  # of every proposal
        self._steps = self._walk(proposal, _batch_size(setup), rng)

    def _walk(
        self, proposal: Proposal | Defensive, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """theta and the states after each proposal, from the first that is possible."""
        current, state = -math.inf, None
        while True:
            batch = proposal.draw(size, rng)
            self.log_weights.append(batch.log_weights)
            slack = rng.standard_exponential(len(batch.thetas)).tolist()
            for i, weight in enumerate(batch.log_weights.tolist()):
                if weight + slack[i] > current:
                    current, state = weight, (batch.thetas[i], batch.states[i])
                if state is not None:
                    yield state

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        for row in out:
            for _ in range(self.sweeps):
                theta, states = next(self._steps)
            row[:] = theta
            if not tuning:
                self._keep(states[:, : self._m])
        return True

    def learn(self, draws: np.ndarray) -> None:
        """The chains share one proposal, which is already tuned."""


def sample(setup: Setup, tuned: Tuned, request: Request, thins: bool) -> Chains:
    # A short pilot misses the largest weights, and the more so the worse they are.
    # A defensive mixture bounds them, and its pilot is longer.
    power = 1.5 if setup.defences else 4
    sweeps = min(25, math.ceil((tuned.inefficiency / GOOD) ** power)) if thins else 1
    burn_in = min(request.tune, math.ceil(BURN_IN * tuned.inefficiency / sweeps))
    keeper, made = Keeper(setup.problem, request), list[Independence]()

    def new_chain(rng: np.random.Generator) -> Independence:
        made.append(Independence(setup, tuned.proposal, sweeps, keeper, rng))
        return made[-1]

    run = run_chains(
        new_chain,
        setup.problem.space.size,
        dataclasses.replace(request, tune=burn_in),
    )
    run.groups = keeper.groups(run)
    run.stats = {"sweeps": np.full(run.thetas.shape[:2], sweeps)}
    weights = np.concatenate([batch for chain in made for batch in chain.log_weights])
    # A tail's shape is rough, and matters only if its weights would hold a chain for some draws.
    longest = special.softmax(weights).max() * len(weights) / sweeps
    if longest > LONGEST_STAY and pareto_k(weights) > K_LIMIT:
        run.notes.append(HEAVY_TAIL)
    return run
