"""Gibbs for the non-Gaussian `StateSpace`.

Scale mixtures leave the components Gaussian given some variances. For other families, the Gaussian
approximating model proposes the parameters and the states together, and the true density corrects
it. Either way the chain has the exact posterior.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from bayes_ssm.inference.chains import Chains, Request, Stopwatch
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.state_space.non_gaussian import independence
from bayes_ssm.models.state_space.non_gaussian.approximation import Match
from bayes_ssm.models.state_space.non_gaussian.blocks import Block, FamilyBlock, GaussianBlock
from bayes_ssm.models.state_space.non_gaussian.keeping import Keeper
from bayes_ssm.models.state_space.non_gaussian.leverage import GivenPath, LogVarianceBlock
from bayes_ssm.models.state_space.non_gaussian.mixtures import Mixture
from bayes_ssm.models.state_space.non_gaussian.observer import SIGNAL
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.setup import DEFENCES, Setup


class Sweep:
    """One chain. With `thins`, it makes several sweeps a draw, as many as tuning shows it needs."""

    def __init__(self, setup: Setup, rng: np.random.Generator, thins: bool = False) -> None:
        problem, self.setup, self.thins, self.sweeps = setup.problem, setup, thins, 1
        self.mean = GaussianBlock(
            setup.model,
            setup.laplace,
            setup.form,
            rng,
            corrected=not problem.is_mixture,
            shocks=setup.shocks,
        )
        self.family = None if problem.is_mixture else FamilyBlock(setup.observer, rng)
        self.mixtures = [Mixture(mixing, rng) for mixing in setup.mixings]
        self.z, self._stride = setup.z, 0.3
        self.multipliers = [
            np.full(len(self.z), s.size**2 if s.variance else 1.0) for s in problem.sources[1:]
        ]
        self.blocks: list[tuple[Block, np.ndarray]] = [
            (self.mean, problem.places(setup.model.space))
        ]
        if self.family:
            self.blocks.append((self.family, problem.places(setup.observer.space)))
        for mixture in self.mixtures:
            self.blocks += zip(
                mixture.blocks, map(problem.places, mixture.mixing.spaces), strict=True
            )
        self.shift, self.given_path = np.zeros(len(self.z)), None
        if problem.has_leverage and (form := setup.mixings[0].form) != "marginal":
            self.given_path = GivenPath(problem, form, rng)
        self.theta = problem.space.guess()
        self.keep: Callable[[np.ndarray], None] = lambda states: None

    def _gain(self, signal: np.ndarray) -> float:
        family, weights = self.family, []
        assert family is not None
        for each in (signal, self.mean.draw.signal if self.mean.draw else signal):
            family.series[:, SIGNAL] = each
            weights.append(
                family.observer.loglike(family.theta, family.series) - self.match.density(each)
            )
        return weights[0] - weights[1]

    def _move_together(self, family: FamilyBlock, defence: int | None, tuning: bool) -> None:
        """Step the family's parameters with a new path, which would else hold them still.

        That is so for the shape of large counts, whose noise the path can nearly stand in for.
        """
        mean, rng, chain = self.mean, self.mean.rng, family.chain
        point = chain.point + self._stride * rng.standard_normal(len(chain.point))
        theta = family.constrain(point)
        match = self.setup.defended(self.setup.follow(theta), defence)

        def weight(at: np.ndarray, match: Match, signal: np.ndarray, loglike: float) -> float:
            family.series[:, SIGNAL] = signal
            return chain.log_density(at)[0] + loglike - float(match.density(signal))

        before = weight(chain.point, self.match, mean.draw.signal, mean.loglike(self.match.z))
        mean.observe(match.y, match.z, self.multipliers)
        draw = mean.new_draw(mean.theta, match.z)
        after = weight(point, match, draw.signal, mean.loglike(match.z)) if draw else -np.inf
        if accepted := after - before > -rng.standard_exponential():
            assert draw is not None
            chain.point[:], family.theta, mean.draw = point, theta, draw
        self._stride *= math.exp(0.1 * tuning * (accepted - 0.35))

    def sweep(self, tuning: bool) -> None:
        setup, mean, errors = self.setup, self.mean, self.setup.y
        if self.family:
            follows = self.family.theta.size and mean.draw
            shares = list(DEFENCES.values())
            defence = mean.rng.choice(len(shares), p=shares) if setup.defences else None
            match = setup.follow(self.family.theta) if follows else setup.match
            self.match = setup.defended(match, defence)
            mean.update(self.match.y, self.match.z, self.multipliers, tuning, self._gain)
            if follows:
                self._move_together(self.family, defence, tuning)
        elif setup.has_mean:
            mean.update(setup.y - self.shift, self.z, self.multipliers, tuning)
            errors = setup.y - mean.draw.signal
        if self.family:
            self.family.series[:, SIGNAL] = mean.draw.signal
            self.family.update(tuning)
            if setup.ridge and self.family.theta.size:
                shift = self.family.slide(tuning)
                mean.draw.signal[:] += shift
                mean.draw.states[:, setup.ridge] += shift
        values, multipliers = setup.model.space.values(mean.theta), []
        for mixture in self.mixtures:
            source = mixture.mixing.source
            sigma = values[source.sigma.name] if source.sigma else 1.0
            if source.state is None:
                mixture.update(errors, sigma, tuning)
                self.z = mixture.variances(errors) ** -0.5 if setup.has_mean else self.z
            else:
                shocks = np.r_[mean.draw.shocks[:-1, source.state], np.nan]
                mixture.update(shocks, sigma, tuning)
                multipliers.append(mixture.variances(shocks))
        self.multipliers = multipliers
        for block, places in self.blocks:
            self.theta[places] = block.theta
        if setup.problem.has_leverage:
            self._lean(cast(LogVarianceBlock, self.mixtures[0].volatility), tuning)

    def _lean(self, block: LogVarianceBlock, tuning: bool) -> None:
        """What leverage adds: its parameters' update in a form, and the noise's mean."""
        problem = self.setup.problem
        if self.given_path:
            self.theta, states = self.given_path.update(self.theta, self.states(), tuning)
            block.theta = self.theta[problem.places(block.space)]
            self.mixtures[0].h = block.h = states[:, -len(problem.volatile)].copy()
        if self.setup.has_mean:
            self.shift, variances = block.given_shocks()
            self.z = variances**-0.5

    def states(self) -> np.ndarray:
        logs = [mixture.h[:, None] for mixture in self.mixtures if mixture.volatility]
        count = self.setup.problem.m - len(logs)
        means = self.mean.draw.states[:, :count] if count else np.zeros((len(self.z), 0))
        return np.hstack([means, *logs])

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        for row in out:
            for _ in range(1 if tuning else self.sweeps):
                self.sweep(tuning)
            row[:] = self.theta
            if not tuning:
                self.keep(self.states())
        return True

    def learn(self, draws: np.ndarray) -> None:
        for block, _ in self.blocks:
            block.learn()
        if self.thins and draws.size and len(draws) >= 100:
            # Weak observations make a tail, which is reached more slowly than the rest is mixed.
            slowest = _inefficiency(draws) + 9 * bool(self.setup.defences)
            self.sweeps = min(25, math.ceil(slowest / 3))


def _inefficiency(draws: np.ndarray) -> float:
    """Roughly the largest integrated autocorrelation time, from the means of ten batches."""
    ranks = draws.argsort(axis=0).argsort(axis=0)[: len(draws) // 10 * 10]
    means = ranks.reshape(10, -1, draws.shape[1]).mean(axis=1)
    return float((means.var(axis=0, ddof=1) / ranks.var(axis=0)).max() * len(ranks) / 10)


def _sweep(setup: Setup, request: Request, thins: bool) -> Chains:
    keeper, made = Keeper(setup.problem, request), list[Sweep]()
    Sweep(setup, np.random.default_rng(0)).sweep(True)  # compiles, off the clock

    def new_chain(rng: np.random.Generator) -> Sweep:
        made.append(Sweep(setup, rng, thins))
        made[-1].keep = keeper.new_chain()
        return made[-1]

    run = run_chains(new_chain, setup.problem.space.size, request)
    run.groups, length = keeper.groups(run), run.thetas.shape[1]
    run.stats = {"sweeps": np.array([np.full(length, made[c].sweeps) for c in keeper.chains(run)])}
    return run


def sample(
    problem: NonGaussianProblem,
    form: Parameterisation,
    request: Request,
    thins: bool,
    whitens: bool = False,
) -> Chains:
    with Stopwatch() as start:
        setup = Setup(problem, form, whitens)
        tuned = independence.tune(setup, request)
    if tuned is None:
        run = _sweep(setup, request, thins)
    else:
        run = independence.sample(setup, tuned, request, thins)
    run.seconds += start.seconds
    return run
