"""Maximum likelihood for a non-Gaussian model: simulated, or for volatility also quasi."""

import functools
from typing import NamedTuple

import numpy as np

from bayes_ssm.inference.chains import Groups
from bayes_ssm.inference.likelihood import Maximum, maximise
from bayes_ssm.models.state_space.non_gaussian.approximation import Approximation, Match
from bayes_ssm.models.state_space.non_gaussian.importance import (
    Differenced,
    pareto_k,
    resample,
    weight_doubts,
)
from bayes_ssm.models.state_space.non_gaussian.keeping import keep_states, kept_draws
from bayes_ssm.models.state_space.non_gaussian.mixtures import LOG_CHI_SQUARE
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem

PATHS = 4000
WAY_OUT = "Ask for more draws, or use `fit`, which is exact."


class Found(NamedTuple):
    maximum: Maximum
    groups: Groups
    notes: list[str]
    approximation: Approximation


def quasi_match(approximation: Approximation, theta: np.ndarray) -> Match:
    """Harvey, Ruiz and Shephard's model for the log squares, with Fuller's offset for zeros."""
    problem = approximation.problem
    if (
        not approximation.on_scale
        or problem.space.size != approximation.gaussian.space.size
        or problem.count
        or problem.sources[0].nu
    ):
        raise ValueError(
            "method='quasi' is for plain SV: normal noise and no components. Take the mean off y "
            "first, or use method='importance'."
        )
    squares, (mean, variance) = problem.data.y**2, LOG_CHI_SQUARE
    offset = 0.02 * np.nanmean(squares) if (squares == 0).any() else 0.0
    logs = np.log(squares + offset) - offset / (squares + offset) - mean
    return approximation.smoothed(theta, logs, np.full(len(logs), variance**-0.5))


def estimate(problem: NonGaussianProblem, quasi: bool, draws: int, seed: int) -> Found:
    """The same random numbers serve every theta, which makes the simulated likelihood smooth."""
    approximation = Approximation(problem)

    def loglike(theta: np.ndarray) -> float:
        if quasi:
            return quasi_match(approximation, theta).loglike
        return approximation.simulated(theta, draws, seed)[0]

    loglike(problem.space.guess())  # raises for a model that cannot be served
    rough = None if quasi else functools.partial(Differenced, approximation.laplace)
    objective = functools.partial(Differenced, loglike)
    maximum = maximise(problem, 0, objective=objective, rough=rough)
    for is_last in () if quasi else (False, True):  # the first finds a better theta to settle at
        if not approximation.settle(maximum.theta):
            break
        draws = approximation.enough_draws(maximum.theta, draws) if is_last else draws
        maximum = maximise(problem, 0, objective=objective, start=maximum.point)
    theta, rng, kept = (
        maximum.theta,
        np.random.default_rng([seed, 1]),
        kept_draws(len(problem.y) * problem.m, 1, PATHS),
    )
    match = quasi_match(approximation, theta) if quasi else approximation.match(theta)
    states = approximation.draw_states(theta, match, len(kept), rng)
    weights = (
        np.zeros(len(kept))
        if quasi
        else approximation.log_weights(theta, match, approximation.signal(theta, states))
    )
    chosen = resample(weights, PATHS, rng)
    groups = keep_states(
        states[None, chosen[kept], :, : problem.m], kept, states[None, chosen, -1, : problem.m]
    )
    if quasi:
        return Found(maximum, groups, [], approximation)
    groups["states"].attrs["pareto_k"] = k = pareto_k(weights)
    return Found(maximum, groups, weight_doubts(k, WAY_OUT), approximation)
