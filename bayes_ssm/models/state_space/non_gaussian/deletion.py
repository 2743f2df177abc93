"""Each y's law given the others, in one draw of a non-Gaussian model's parameters and states.

Given the states, y[t] owes nothing to the other values, but its own state was drawn to suit it.
So that one signal is integrated out, over its normal law given everything at the other times.
"""

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.families.normal import Normal
from bayes_ssm.kernels.gaussian.filled import each_filled
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian.pseudo import Weighting
from bayes_ssm.models.state_space.non_gaussian.observer import filled
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.quadrature import Observed
from bayes_ssm.posterior.conditional import Conditional, normal
from bayes_ssm.posterior.problem import batches

SHARP = 1e5  # the weight of a pseudo-observation that stands for a known value, per unit of it


class _Deletion:
    def __init__(self, problem: NonGaussianProblem, rng: np.random.Generator) -> None:
        self.problem, self.rng, (self.noise, *self.shocks) = problem, rng, problem.sources
        has_states = problem.m > len(problem.volatile)
        self.on_scale = self.noise.variance is not None and not has_states
        if self.on_scale:
            self.model = problem.volatility(0)
        else:
            self.model = problem.part(slice(problem.count), varying="ZdQ" if self.shocks else "Zd")
        driven = [source.state for source in self.shocks if source.state is not None]
        self.weighting = Weighting(self.model.template, driven)
        self.places, self.seen = problem.places(self.model.space), problem.data.seen

    def _stretch(self, z: np.ndarray, nu: float) -> np.ndarray:
        """Draws of the variances that make Student-t values normal."""
        return (nu + z * z) / self.rng.chisquare(nu + 1, len(z))

    def _multipliers(self, theta: np.ndarray, states: np.ndarray) -> list[np.ndarray]:
        problem, found = self.problem, list[np.ndarray]()
        if not self.shocks:
            return found
        values, m = problem.space.values(theta), problem.m
        system = next(each_filled(problem.reference.template, theta[None]))
        moves = states[1:] - states[:-1] @ system["T"][0].T - system["c"][0]
        for source in self.shocks:
            variance, size = np.ones(len(states)), values[source.sigma.name] if source.sigma else 1
            if source.variance is not None:
                place = m - len(problem.volatile) + problem.volatile.index(source)
                variance, size = np.exp(states[:, place]), 1.0
            if source.nu is not None:
                z = np.r_[moves[:, source.state], 0.0] / (size * np.sqrt(variance))
                variance = variance * self._stretch(z, values[source.nu.name])
            found.append(variance)
        return found

    def law(self, theta: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, dict[str, Scalar]]:
        """The signal, and the unknown's value, mean and variance; and what else y takes."""
        problem, blank = self.problem, np.zeros(len(states))
        signal, given = problem.given(theta, states)
        own = 2 * np.asarray(given["log_scale"]) if self.on_scale else signal
        if self.on_scale and problem.has_leverage:  # then y's mean holds the log variance too
            return np.array([signal, own, own, blank + SHARP**-2]), given
        if self.on_scale or not problem.is_mixture:
            y, z = own, blank + SHARP
        else:
            shift = signal - problem.named(theta[None], states[None])["signal"][0]  # by leverage
            y, z = problem.data.y, np.exp(blank - given["log_scale"])
            if self.noise.nu is not None:
                z /= np.sqrt(self._stretch(np.nan_to_num((y - signal) * z), given["nu"]))  # type: ignore[arg-type]
        self.weighting.apply(z, self._multipliers(theta, states))
        known = y - shift if problem.has_leverage else y
        weighted = np.where(self.seen, known * z, np.nan)[:, None]
        passes = Passes(self.model.template, weighted, theta[self.places], times=("d", "h"))
        error, variance = (x[:, 0] for x in passes.deletions())
        return np.array([signal, own, y - error / z, np.maximum(variance - 1, 1e-6) / z**2]), given


def given_others(
    problem: NonGaussianProblem, thetas: np.ndarray, states: np.ndarray, rng: np.random.Generator
) -> Conditional:
    deletion, y = _Deletion(problem, rng), problem.data.y
    laws = [deletion.law(*pair) for pair in zip(thetas, states, strict=True)]
    signal, own, mean, variance = np.array([rows for rows, _ in laws]).swapaxes(0, 1)
    given = {k: np.array([np.atleast_1d(x[k]) for _, x in laws]) for k in laws[0][1]}
    unknown = "log variance" if deletion.on_scale else "signal"
    words = f"each value given the others, with its own {unknown} integrated out"
    if deletion.on_scale and problem.has_leverage:
        words = "each value given the states"
    if isinstance(problem.family, Normal) and not deletion.on_scale:
        return normal(y, y - mean, variance + np.exp(2 * given["log_scale"]), "loo")._replace(
            words=words
        )
    undefined = np.isnan(mean) | np.isnan(y)
    signal, own, mean = (np.where(undefined, 0.0, x) for x in (signal, own, mean))
    variance, given = (
        np.where(undefined, 1.0, variance),
        {k: np.nan_to_num(x, nan=1.0) for k, x in given.items()},
    )

    def observed(at: np.ndarray | slice) -> Observed:
        some = {name: x[at] for name, x in given.items()}
        return Observed(problem.family, filled(y), signal[at], some, deletion.on_scale)

    rows = (batch.astype(int) for batch in batches(np.arange(len(thetas)), 400 * len(y)))
    parts = [observed(at).integrated(mean[at], variance[at], own[at]).logpdf for at in rows]
    return Conditional(
        np.where(undefined, np.nan, np.concatenate(parts)),
        lambda rng: observed(slice(None)).draw(mean, variance, rng),
        "loo",
        words,
    )
