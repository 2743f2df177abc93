"""Durbin and Koopman's Gaussian approximating model, and the likelihood by importance sampling."""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.kernels.gaussian import entries
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.native import opened, pack
from bayes_ssm.linear_gaussian.pseudo import Weighting
from bayes_ssm.models.state_space.non_gaussian.observer import LOG_SCALE, SIGNAL, Observer
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem

FLAT = 0.15  # of a likelihood's curvature at the mode, left three standard deviations from it
PRECISION = 0.02


def obstacle(problem: NonGaussianProblem) -> str | None:
    """Why no one Gaussian model approximates this one, if none does."""
    if len(problem.sources) > 1:
        return "a component's shocks are not Gaussian"
    if problem.has_leverage:
        return "it has leverage"
    if problem.volatile and problem.m > 1:
        return "both its mean and its variance have states"
    return None


class Match(NamedTuple):
    """The Gaussian model y = signal + N(0, 1 / z^2) that has the true one's mode."""

    y: np.ndarray
    z: np.ndarray
    mode: np.ndarray  # of the signal, at the observed times
    loglike: float  # the Gaussian model's

    def density(self, signal: np.ndarray) -> np.ndarray:
        errors = (self.y - signal) * self.z
        return np.nansum(np.log(self.z) - LOG_ROOT_2PI - 0.5 * errors * errors, axis=-1)

    def loosened(self, factors: np.ndarray) -> "Match":
        """With each precision multiplied by its factor, and the same slope at the mode."""
        y = self.mode + (self.y - self.mode) / factors
        return self._replace(y=y, z=self.z * np.sqrt(factors))


class Approximation:
    """Here the signal is the components' sum or, for stochastic volatility, the log variance.

    A `rough` one is only a proposal, and takes every shock to be Gaussian.
    """

    def __init__(self, problem: NonGaussianProblem, *, rough: bool = False) -> None:
        if not rough and (reason := obstacle(problem)):
            raise ValueError(
                f"Importance sampling cannot give this model's likelihood, because {reason}. "
                "`fit` with sampler='auto' needs none."
            )
        self.problem, self.on_scale = problem, problem.sources[0].variance is not None
        self.gaussian = (
            problem.volatility(0) if self.on_scale else problem.part(slice(problem.count))
        )
        self.observer = Observer(problem.family, problem.noise, problem.y, problem.data.columns)
        self._own, self._noise = (
            problem.places(each.space) for each in (self.gaussian, self.observer)
        )
        self._packed, self._series = pack(self.gaussian.template), self.observer.series.copy()
        self._weighting = Weighting(opened(self._packed, Template))
        self._seen = np.isfinite(problem.data.y)
        level = 2 * np.log(problem.sources[0].size)
        self._first = (
            np.full(len(self._seen), level) if self.on_scale else np.nan_to_num(problem.rough)
        )
        self._last = self._first
        self.sites: Match | None = None  # if set, its y and z serve in place of the mode's

    def _place(self, signal: np.ndarray) -> np.ndarray:
        self._series[:, LOG_SCALE if self.on_scale else SIGNAL] = signal / (1 + self.on_scale)
        return self._series

    def data_density(self, theta: np.ndarray, signal: np.ndarray) -> float:
        """Of the data given the signal, at the theta last matched."""
        return self.observer.loglike(theta[self._noise], self._place(signal))

    def _newton(self, theta: np.ndarray, signal: np.ndarray) -> Match:
        along = LOG_SCALE if self.on_scale else SIGNAL
        first, second = self.observer.expand(theta[self._noise], self._place(signal), along)
        first, curvature = (first / 2, -second / 4) if self.on_scale else (first, -second)
        if self.problem.sources[0].nu is not None and not self.on_scale:
            # The t is not log-concave, so it takes the curvature of its normal at this error.
            error = self.problem.data.y - signal
            curvature = np.divide(first, error, out=curvature, where=np.abs(error) > 0)
        curvature = np.where(
            self._seen, np.maximum(curvature, 1e-4 * np.median(curvature[self._seen]) + 1e-300), 1.0
        )
        return self.smoothed(
            theta, np.where(self._seen, signal + first / curvature, np.nan), np.sqrt(curvature)
        )

    def smoothed(self, theta: np.ndarray, y: np.ndarray, z: np.ndarray) -> Match:
        self._weighting.apply(z)
        passes = Passes(self._weighting.template, (y * z)[:, None], theta[self._own], times=("d",))
        mode = np.where(self._seen, y - passes.gradient["d"][:, 0, 0] / z, 0.0)
        return Match(y, z, mode, passes.loglike + np.log(z[self._seen]).sum())

    def match(self, theta: np.ndarray, near: np.ndarray | None = None) -> Match:
        """Newton's method, from the last mode found. It raises if that does not settle.

        From a signal that is `near`, it takes only the few steps that a proposal needs.
        """
        if self.sites is not None:
            return self.smoothed(theta, self.sites.y, self.sites.z)
        if self.on_scale:
            states = np.zeros((1, len(self._seen), 1))
            self._series[:, SIGNAL] = np.nan_to_num(
                self.problem.named(theta[None], states)["signal"][0]
            )
        signal, self._last = self._last, self._first
        signal = signal if near is None else near
        reach, before = np.full(len(signal), 2.0), np.zeros(len(signal))
        for count in range(500):
            found = self._newton(theta, signal)
            step = np.where(self._seen, found.mode - signal, 0.0)
            size = np.abs(step * found.z).max()
            if size < 1e-8 or (near is not None and (size < 0.1 or count == 8)):
                self._last = found.mode
                return found
            is_log = self.on_scale or not self.problem.is_mixture
            # Where a log density has straight tails, full steps would overshoot for ever.
            reach[(step * before < 0) & (np.abs(step) > reach)] /= 2
            signal = signal + (before := np.clip(step, -reach, reach) if is_log else step)
        raise ValueError(
            "The search for the mode of the states did not settle at these parameters."
        )

    def spread(self, theta: np.ndarray, match: Match) -> np.ndarray:
        """The signal's standard deviation in the approximating model."""
        self._weighting.apply(match.z)
        y = (match.y * match.z)[:, None]
        grad = Passes(self._weighting.template, y, theta[self._own], times=("d", "h")).gradient
        share = 1 - grad["d"][:, 0, 0] ** 2 + 2 * grad["h"][:, 0, 0]
        return np.sqrt(np.where(self._seen, np.clip(share, 1e-12, 1), 1e-12)) / match.z

    def weak(self, theta: np.ndarray, match: Match) -> np.ndarray:
        """The times whose likelihood goes flat within the posterior, as that of a zero count does.

        There the true posterior has a longer tail than any Gaussian model at the mode.
        """
        if self.problem.is_mixture:
            return np.zeros(len(match.y), bool)
        reach, noise = 3 * self.spread(theta, match), theta[self._noise]
        at, *ends = (
            -self.observer.expand(noise, self._place(match.mode + k * reach), SIGNAL)[1]
            for k in (0, -1, 1)
        )
        return self._seen & (np.fmin(*ends) < FLAT * at)

    def propagated(self, theta: np.ndarray, match: Match) -> Match:
        """One with about the true mean and variance at each time, by expectation propagation.

        The mode of a lopsided posterior is near its short side (Minka 2001).
        """
        nodes, seen = np.linspace(-7, 7, 113)[:, None], self._seen
        for _ in range(30):
            sd = self.spread(theta, match)
            signals = match.mode + nodes * sd
            with np.errstate(all="ignore"):
                logs = self.observer.densities(theta[self._noise], signals)
                logs += 0.5 * (((match.y - signals) * match.z) ** 2 - nodes**2)
            weights = special.softmax(np.where(np.isfinite(logs), logs, -1e300), axis=0)
            shift = (weights * nodes).sum(axis=0)
            ratio = np.maximum((weights * (nodes - shift) ** 2).sum(axis=0), 0.05)
            # Every site moves at once, so each moves only part of the way.
            precision = np.maximum(match.z**2 + 0.3 * (1 / ratio - 1) / sd**2, 0.5 * match.z**2)
            slope = (match.y - match.mode) * match.z**2 + 0.3 * shift / ratio / sd
            y = np.where(seen, match.mode + slope / precision, np.nan)
            match = self.smoothed(theta, y, np.where(seen, np.sqrt(precision), 1.0))
        return match

    def settle(self, theta: np.ndarray) -> bool:
        """If any time is `weak`, hold the model that is propagated at theta for every theta."""
        self.sites = None
        if self.weak(theta, match := self.match(theta)).any():
            self.sites = self.propagated(theta, match)
        return self.sites is not None

    def enough_draws(self, theta: np.ndarray, draws: int) -> int:
        """At least `draws`, and as many as hold the log likelihood's error to about `PRECISION`."""
        logs = special.logsumexp(self.simulated(theta, 1000, 0)[1], axis=1)
        variance = len(logs) * np.square(special.softmax(logs)).sum() - 1
        return max(draws, min(math.ceil(variance / PRECISION**2), 200_000 // len(self._seen)))

    def laplace(self, theta: np.ndarray) -> float:
        """The likelihood with the weight at the mode in place of the mean weight."""
        match = self.match(theta)
        return (
            match.loglike + self.data_density(theta, match.mode) - float(match.density(match.mode))
        )

    def draw_states(
        self, theta: np.ndarray, match: Match, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """From the approximating model, which must be the one last matched."""
        states = np.zeros((count, len(match.y), self.gaussian.template.layout.width))
        thetas = np.tile(theta[self._own], (count, 1))
        entries.smoothed_draws(self._packed, (match.y * match.z)[:, None], thetas, states, rng)
        return states

    def signal(self, theta: np.ndarray, states: np.ndarray) -> np.ndarray:
        values = self.gaussian.space.values(theta[self._own])
        return np.nan_to_num(
            self.gaussian.structure.paths(values, self.gaussian.frame, states)["signal"]
        )

    def log_weights(self, theta: np.ndarray, match: Match, signals: np.ndarray) -> np.ndarray:
        if self.on_scale:
            true = np.array([self.data_density(theta, each) for each in signals])
        else:
            true = self.observer.loglikes(theta[self._noise], np.ascontiguousarray(signals))
        return true - match.density(signals)

    def _squares(
        self, before: np.random.Generator, after: np.random.Generator, count: int
    ) -> tuple[np.ndarray, int]:
        """The sum of squares of each draw's normals, and their number, by drawing them again."""
        specs = [state for each in self.gaussian.placed for state in each.block.states]
        driven, n = sum(state.drive != 0 for state in specs), len(self._seen)
        size = n + (n - 1) * driven + sum(not state.diffuse for state in specs)
        normals = before.standard_normal((count, size))
        if before.bit_generator.state != after.bit_generator.state:  # a variance of zero draws none
            return np.full(count, special.chdtri(size, 0.5)), size
        return np.square(normals).sum(axis=1), size

    def simulated(self, theta: np.ndarray, draws: int, seed: int) -> tuple[float, np.ndarray]:
        """The log likelihood, and log weights (draws, 4): each draw with its three antithetics."""
        match, rng = self.match(theta), np.random.default_rng(seed)
        weights = []
        for count in np.diff([*range(0, draws, max(1, 200_000 // len(match.y))), draws]):
            before = copy.deepcopy(rng)
            errors = self.signal(theta, self.draw_states(theta, match, count, rng)) - match.mode
            squares, size = self._squares(before, rng, count)
            stretch = np.sqrt(special.chdtri(size, special.chdtr(size, squares)) / squares)[:, None]
            balanced = [
                match.mode + factor * errors * self._seen for factor in (1, -1, stretch, -stretch)
            ]
            weights.append(
                np.column_stack([self.log_weights(theta, match, each) for each in balanced])
            )
        found = np.concatenate(weights)
        return match.loglike + float(special.logsumexp(found)) - np.log(found.size), found

    def integrated_values(self, theta: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The mean and sd of the diffuse coefficients, from draws balanced for location."""
        if not self.problem.integrated:
            return {}
        match, rng = self.match(theta), np.random.default_rng(0)
        passes = Passes(self._weighting.template, (match.y * match.z)[:, None], theta[self._own])
        (centre, covariance), errors, weights = passes.last(), [], []
        for _ in range(40):
            states = self.draw_states(theta, match, 25, rng)
            for sign in (1, -1):
                signals = match.mode + sign * (self.signal(theta, states) - match.mode) * self._seen
                weights.append(self.log_weights(theta, match, signals))
                errors.append(sign * (states[:, -1, : len(centre)] - centre))
        error, shares = np.concatenate(errors), special.softmax(np.concatenate(weights))
        # The Gaussian variance is known, so only the weights' change to it is simulated.
        ratio = shares @ (error - shares @ error) ** 2 / np.mean(error**2, axis=0)
        mean, sd = centre + shares @ error, np.sqrt(np.diag(covariance) * ratio)
        pairs = zip(self.gaussian.placed, self.gaussian.structure.owned, strict=True)
        return {
            p.name: (mean[each.states], sd[each.states])
            for each, owned in pairs
            for p in owned
            if p in self.problem.integrated
        }
