"""Durbin and Koopman's importance sampling: simulated ML, and a posterior (Durbin 2004, 1.4.7)."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.peaks import climb, curvature, spread
from bayes_ssm.inference.progress import progress_bar
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.tape import evaluate
from bayes_ssm.models.state_space.non_gaussian.approximation import Approximation, Match
from bayes_ssm.models.state_space.non_gaussian.keeping import keep_states, kept_draws
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.posterior.transform import ParameterTransform

K_LIMIT = 0.7


class Differenced:
    """A log likelihood with no gradient, as a target for the optimiser."""

    def __init__(self, loglike: Callable[[np.ndarray], float], coordinates: Coordinates) -> None:
        self.loglike, self.size, self._tape = (
            loglike,
            len(coordinates.origin),
            pack(coordinates.prior),
        )

    def place(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """theta and the log prior."""
        out = np.empty((1, self.size + 1))
        evaluate(self._tape, np.array([u], dtype=float), out)
        return out[0, :-1], float(out[0, -1])

    def value(self, u: np.ndarray) -> float:
        theta, prior = self.place(u)
        try:
            with np.errstate(all="ignore"):
                total = prior + self.loglike(theta)
        except ValueError:  # no mode, or no filter, this far out
            return -np.inf
        return total if np.isfinite(total) else -np.inf

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        if (value := self.value(u)) == -np.inf:
            return value, np.zeros(self.size)
        ends = np.array([[self.value(u + h), self.value(u - h)] for h in 1e-4 * np.eye(self.size)])
        return value, np.nan_to_num(ends.reshape(-1, 2) @ [5e3, -5e3], posinf=0, neginf=0)


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the weights' tail (Vehtari and others 2024). Above 0.7 it is too heavy."""
    weights = np.sort(np.exp(np.ravel(log_weights) - np.max(log_weights)))
    size = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    excess = weights[-size:] - weights[-size - 1]
    if size < 5:
        return np.inf
    if excess[-1] < 1e-6:  # the weights are all but equal
        return -np.inf
    # Zhang and Stephens' (2009) posterior mean, over a grid of minus the shape over the scale.
    count, quartile = 30 + int(size**0.5), max(excess[int(size / 4 + 0.5) - 1], 1e-12 * excess[-1])
    grid = 1 / excess[-1] + (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    ratio = special.softmax(size * (np.log(-grid / shapes) - shapes - 1)) @ grid
    return float((size * np.log1p(-ratio * excess).mean() + 5) / (size + 10))  # shrunk to 1/2


def weight_doubts(k: float, way_out: str) -> list[str]:
    text = (
        f"The Gaussian approximation is poor: the importance weights have a Pareto k of {k:.2f}, "
        f"above {K_LIMIT}, so a few draws decide the result. {way_out}"
    )
    return [text] * (k > K_LIMIT)


def resample(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic, and in order, so that ESS sees the repeats."""
    points = (np.arange(count) + rng.random()) / count
    return np.minimum(
        np.searchsorted(special.softmax(log_weights).cumsum(), points), len(log_weights) - 1
    )


def sample(problem: NonGaussianProblem, request: Request) -> Chains:
    """Parameters from a t about their mode, states from the model matched to each; resampled."""
    approximation, transform, rng = (
        Approximation(problem),
        ParameterTransform(problem.space),
        np.random.default_rng(request.seed),
    )
    log_density: Any = Differenced(approximation.laplace, plain(transform))
    approximation.draw_states(
        theta := problem.space.guess(), approximation.match(theta), 1, np.random.default_rng(0)
    )
    began = time.perf_counter()
    mode, total = (
        climb(log_density, np.zeros(log_density.size)).point,
        request.chains * request.draws,
    )
    basis = spread(curvature(log_density, mode), widest=2.0)
    x = rng.standard_normal((total, log_density.size)) / np.sqrt(rng.chisquare(6, (total, 1)) / 6)
    weights = (6 + log_density.size) / 2 * np.log1p(np.square(x).sum(axis=1) / 6)
    thetas, seeds = np.zeros_like(x), rng.integers(2**63, size=total)
    near = approximation.match(log_density.place(mode)[0]).mode

    def states_of(i: int) -> tuple[Match, np.ndarray]:
        match = approximation.match(thetas[i], near)
        return match, approximation.draw_states(
            thetas[i], match, 1, np.random.default_rng(seeds[i])
        )

    last = np.zeros((total, problem.m))
    with progress_bar(total, "Weighting", request.progress) as show, np.errstate(all="ignore"):
        for i in range(total):
            thetas[i], prior = log_density.place(mode + basis @ x[i])
            try:
                match, states = states_of(i)
            except ValueError:
                weights[i] = -np.inf
                continue
            weights[i] += (
                prior
                + match.loglike
                + approximation.log_weights(
                    thetas[i], match, approximation.signal(thetas[i], states)
                )[0]
            )
            last[i] = states[0, -1, : problem.m]
            show(i)
    weights[np.isnan(weights)] = -np.inf
    chosen, k = resample(weights, total, rng).reshape(request.chains, -1), pareto_k(weights)
    kept = kept_draws(len(problem.y) * problem.m, request.chains, request.draws)
    paths = {i: states_of(i)[1][0, :, : problem.m] for i in np.unique(chosen[:, kept])}
    groups = keep_states(
        np.array([[paths[i] for i in row] for row in chosen[:, kept]]), kept, last[chosen]
    )
    groups["states"].attrs["pareto_k"] = k
    notes = weight_doubts(k, "Use sampler='auto', which is exact.")
    return Chains(thetas[chosen], {}, time.perf_counter() - began, notes, groups)
