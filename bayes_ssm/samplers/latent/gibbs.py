"""Gibbs for the non-Gaussian `StateSpace`.

Scale mixtures leave the components Gaussian given some variances. For other families, the Gaussian
approximating model proposes the parameters and the states together, and the true density corrects
it. Either way the chain has the exact posterior.
"""

import math
from typing import Any

import numpy as np

from bayes_ssm.components import Level, Trend
from bayes_ssm.families import Gamma
from bayes_ssm.graph.latent.approximation import Approximation, Match
from bayes_ssm.graph.latent.observer import SIGNAL
from bayes_ssm.graph.latent.problem import LatentProblem
from bayes_ssm.samplers.chains import Chains, Request
from bayes_ssm.samplers.driver import run_chains
from bayes_ssm.samplers.latent.blocks import Block, FamilyBlock, GaussianBlock
from bayes_ssm.samplers.latent.keeping import keep_states, kept_draws
from bayes_ssm.samplers.latent.mixtures import Mixing, Mixture, first_approximation


class Setup:
    """What the chains share: the Gaussian models, and where their parameters lie."""

    def __init__(self, problem: LatentProblem, form: Any) -> None:
        self.problem, y, n = problem, problem.data.y, len(problem.data.y)
        noise, *shocks = problem.sources
        self.shocks = [source.state for source in shocks if source.state is not None]
        sigma = [p for p in problem.noise if p.keyword == "sigma"]
        self.model = problem.part(slice(problem.count), sigma, "ZdQ" if shocks else "Zd")
        self.has_mean = bool(problem.count or sigma)
        # A form needs shocks of one variance.
        self.form = "marginal" if shocks or not self.model.placed else form
        self.y, self.z = y, np.full(n, 1 / noise.size if noise.variance else 1.0)
        multipliers = {s.state: np.full(n, s.size**2 if s.variance else 1.0) for s in shocks}
        if not problem.is_mixture:
            self._match()
        # A gamma's shape trades off against its log scale, which a diffuse level moves at no cost.
        levels = [
            each.states[0]
            for each in self.model.placed
            if isinstance(each.component, Level | Trend) and each.component.times is None
        ]
        self.ridge = levels[:1] if isinstance(problem.family, Gamma) else []
        self.laplace = first_approximation(
            self.model, self.y, self.z, self.form == "marginal", multipliers
        )

        errors = y - np.nanmean(y) * self.has_mean
        if self.model.n_diffuse:
            errors = (
                np.where(
                    np.isfinite(y), np.nan_to_num(np.diff(y, prepend=y[1]), nan=noise.size), np.nan
                )
                / 2
            )
        jumps = np.r_[np.nan_to_num(np.diff(problem.rough), nan=noise.size), np.nan] / 2
        self.mixings = [
            Mixing(problem, source, errors if source is noise else jumps, form)
            for source in problem.sources
            if problem.is_mixture or source is not noise
        ]

    def _match(self) -> None:
        """Fix the approximating model, by turns with the parameters at which it is matched."""
        problem = self.problem
        approximation, theta = Approximation(problem, rough=True), problem.space.guess()
        for _ in range(4):
            self.match = approximation.match(theta)
            found = first_approximation(approximation.gaussian, self.match.y, self.match.z, False)
            theta[problem.places(approximation.gaussian.space)] = found.mode()
            family = FamilyBlock(approximation.observer, np.random.default_rng(0))
            family.series[:, SIGNAL] = approximation.signal(
                theta,
                approximation.draw_states(
                    theta, approximation.match(theta), 1, np.random.default_rng(0)
                ),
            )[0]
            for _ in range(30):
                family.update(tuning=True)
            theta[problem.places(approximation.observer.space)] = family.theta
        self.match = approximation.match(theta)
        self.y, self.z, self.observer = self.match.y, self.match.z, approximation.observer
        self._slope = self._expand(theta[problem.places(self.observer.space)], 0.0)[0].sum()

    def _expand(self, theta: np.ndarray, shift: float) -> np.ndarray:
        series = self.observer.series.copy()
        series[:, SIGNAL] = self.match.mode + shift
        return self.observer.expand(theta, series, SIGNAL)

    def follow(self, theta: np.ndarray) -> Match:
        """The approximating model moved to these parameters of the family, with no smoothing.

        The mode shifts as a whole, as a gamma's log scale must when its shape changes.
        """
        shift = 0.0
        for _ in range(8):
            first, second = self._expand(theta, shift)
            step = (self._slope - first.sum()) / second.sum()
            if not abs(step) > 0.05:
                break
            shift += min(1.0, max(-1.0, step))
        else:
            return self.match
        curvature = np.maximum(-second, 1e-2 * self.z**2)
        y = np.where(np.isfinite(self.y), self.match.mode + shift + first / curvature, np.nan)
        return self.match._replace(y=y, z=np.sqrt(curvature))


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
        self.z = setup.z
        self.multipliers = [
            np.full(len(self.z), s.size**2 if s.variance else 1.0) for s in problem.sources[1:]
        ]
        self.blocks: list[tuple[Block, np.ndarray]] = [
            (self.mean, problem.places(setup.model.space))
        ]
        if self.family:
            self.blocks.append((self.family, problem.places(setup.observer.space)))
        for mixture in self.mixtures:
            parts = [part for part in (mixture.mixing.observer, mixture.mixing.model) if part]
            self.blocks += zip(
                mixture.blocks, (problem.places(p.space) for p in parts), strict=True
            )
        self.theta = problem.space.guess()
        self.keep: Any = lambda: None

    def _gain(self, signal: np.ndarray) -> float:
        family, weights = self.family, []
        assert family is not None
        for each in (signal, self.mean.draw.signal if self.mean.draw else signal):
            family.series[:, SIGNAL] = each
            weights.append(
                family.observer.loglike(family.theta, family.series) - self.match.density(each)
            )
        return weights[0] - weights[1]

    def sweep(self, tuning: bool) -> None:
        setup, mean, errors = self.setup, self.mean, self.setup.y
        if self.family:
            follows = self.family.theta.size and mean.draw
            self.match = setup.follow(self.family.theta) if follows else setup.match
            mean.update(self.match.y, self.match.z, self.multipliers, tuning, self._gain)
        elif setup.has_mean or mean.draw is None:
            mean.update(setup.y, self.z, self.multipliers, tuning)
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
                variances = mixture.update(errors, sigma, tuning)
                self.z = variances**-0.5 if setup.has_mean else self.z
            else:
                multipliers.append(
                    mixture.update(
                        np.r_[mean.draw.shocks[:-1, source.state], np.nan], sigma, tuning
                    )
                )
        self.multipliers = multipliers
        for block, places in self.blocks:
            self.theta[places] = block.theta

    def states(self) -> np.ndarray:
        logs = [mixture.h[:, None] for mixture in self.mixtures if mixture.volatility]
        return np.hstack([self.mean.draw.states[:, : self.setup.problem.m - len(logs)], *logs])

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        for row in out:
            for _ in range(1 if tuning else self.sweeps):
                self.sweep(tuning)
            row[:] = self.theta
            if not tuning:
                self.keep()
        return True

    def learn(self, draws: np.ndarray) -> None:
        for block, _ in self.blocks:
            block.learn()
        if self.thins and draws.size and len(draws) >= 100:
            self.sweeps = min(25, math.ceil(_inefficiency(draws) / 3))


def _inefficiency(draws: np.ndarray) -> float:
    """Roughly the largest integrated autocorrelation time, from the means of ten batches."""
    ranks = draws.argsort(axis=0).argsort(axis=0)[: len(draws) // 10 * 10]
    means = ranks.reshape(10, -1, draws.shape[1]).mean(axis=1)
    return float((means.var(axis=0, ddof=1) / ranks.var(axis=0)).max() * len(ranks) / 10)


def sample(problem: LatentProblem, form: Any, request: Request, thins: bool) -> Chains:
    setup = Setup(problem, form)
    kept, made = kept_draws(problem, request.chains, request.draws), list[Sweep]()
    paths = np.zeros((request.chains, len(kept), len(problem.data.y), problem.m))
    last = np.full((request.chains, request.draws, problem.m), np.nan)
    slots, done = {draw: slot for slot, draw in enumerate(kept)}, [0] * request.chains
    seconds = setup.laplace.seconds + sum(m.laplace.seconds for m in setup.mixings if m.model)
    Sweep(setup, np.random.default_rng(0)).sweep(True)  # compiles, off the clock

    def new_chain(rng: np.random.Generator) -> Sweep:
        chain, c = Sweep(setup, rng, thins), len(made)

        def keep() -> None:
            states = chain.states()
            last[c, done[c]] = states[-1]
            if done[c] in slots:
                paths[c, slots[done[c]]] = states
            done[c] += 1

        chain.keep = keep
        made.append(chain)
        return chain

    run = run_chains(new_chain, problem.space.size, request)
    length = run.thetas.shape[1]
    chains = [c for c in range(request.chains) if done[c] >= length][: len(run.thetas)]
    run.groups = keep_states(
        paths[chains][:, kept < length], kept[kept < length], last[chains, :length]
    )
    run.stats = {"sweeps": np.array([np.full(length, made[c].sweeps) for c in chains])}
    run.seconds += seconds
    return run
