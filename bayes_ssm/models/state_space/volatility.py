"""The standard deviations of a `StateSpace`'s disturbances, and the law of y under plain SV."""

import numpy as np

from bayes_ssm.components.variance import SV
from bayes_ssm.families.law import LocationScale, family_values
from bayes_ssm.families.student_t import t_variance
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.posterior.problem import Cdf, Paths

REACH = 6.0  # of the grid, in the log variance's stationary sds
LEAST_POINTS, MOST_POINTS = 41, 301


def stochastic(problem: NonGaussianProblem, thetas: np.ndarray, paths: Paths) -> Paths:
    """Under t tails, SV is the log of the squared scale."""
    values = problem.space.values(thetas.T[:, :, None])
    return {
        source.owner: np.exp(paths[f"{source.owner}_sv"] / 2)
        * np.sqrt(t_variance(values[source.nu.name]) if source.nu else 1.0)
        for source in problem.volatile
    }


def one_step_cdf(problem: NonGaussianProblem, theta: np.ndarray) -> Cdf:
    """By a filter on a grid of log variances, as for a hidden Markov chain."""
    family, y, values = problem.family, problem.data.y, problem.space.values(theta)
    assert isinstance(family, LocationScale)
    mean, phi, sigma, rho = (float(values.get(f"noise_sv_{key}", 0.0)) for key in SV.keywords)
    signal = problem.named(theta[None], np.zeros((1, len(y), 1)))["signal"][0]
    given, sigma = family_values(family, values, problem.data.columns), max(sigma, 1e-8)
    # Sums over a grid are all but exact for normal laws that are as wide as its steps.
    spread, own = sigma / np.sqrt(1 - phi * phi), sigma * np.sqrt(1 - rho * rho)
    count = int(np.clip(2 * REACH * spread / min(own, 0.5), LEAST_POINTS, MOST_POINTS))
    h = mean + spread * np.linspace(-REACH, REACH, count)
    moves = h - (mean + phi * (h - mean))[:, None]

    def transition(gaps: np.ndarray, sd: float) -> np.ndarray:
        logs = -0.5 * np.square(gaps / sd)
        found = np.exp(logs - logs.max(axis=1, keepdims=True))
        return found / found.sum(axis=1, keepdims=True)

    errors = (y - signal)[:, None]
    logs = np.asarray(family.logpdf(np.nan_to_num(errors), 0.0, given | {"log_scale": h / 2}))
    plain, law = transition(moves, sigma), np.empty((len(y), count))
    now = transition(h[None] - mean, spread)[0]
    for t, seen in enumerate(problem.data.seen.tolist()):
        law[t], step = now, plain
        if seen:
            now = (now + 1e-300) * np.exp(logs[t] - logs[t].max())
            if rho:
                step = transition(moves - (sigma * rho * errors[t] * np.exp(-h / 2))[:, None], own)
        now = now @ step / now.sum()

    times, places = np.nonzero(law > 1e-10)  # which spares most of the grid
    weights, shrink = law[times, places], np.exp(-h / 2)[places]

    def cdf(x: np.ndarray) -> np.ndarray:
        below = family.standard_cdf((x - signal)[times] * shrink, given)
        return np.bincount(times, weights * below, len(y))

    return cdf
