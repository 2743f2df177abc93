"""Widening the quasi-likelihood's uncertainty to that under the true law (Godambe's information).

The noise grows with the variance. A sample whose level is high is therefore also noisier, and the
Gaussian likelihood counts that as a second, independent sign of a high mean. The variance also
moves by jumps, so its spread is known less well than a Gaussian's. Both make the score vary more
than the likelihood's curvature says, by an amount that is measured here on simulated series.
"""

import numpy as np

from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.inference.likelihood import Maximum
from bayes_ssm.kernels.gaussian.posterior import Marginal
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import opened
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.models.realised.simulation import quick_series
from bayes_ssm.models.realised.spot import by_keyword
from bayes_ssm.posterior.transform import ParameterTransform

SERIES, CURVATURES, STEP = 400, 40, 1e-4


def _information(
    problem: GaussianProblem, intraday: int, theta: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """For the logs of theta: the likelihood's expected curvature, and its score's covariance."""
    size, recorder = len(theta), Recorder(len(theta))
    moved = [x * u.exp() for x, u in zip(theta.tolist(), recorder.inputs, strict=True)]
    density = problem.log_density(
        Coordinates(recorder.tape([*moved, 0.0]), np.zeros(size), np.eye(size))
    )
    y, values = opened(density.data, Marginal).y[:, 0], by_keyword(problem.space.values(theta))
    seen, scores, curvature = np.isfinite(y), np.empty((SERIES, size)), np.zeros((size, size))
    for i, rng in enumerate(np.random.default_rng([seed, 7]).spawn(SERIES)):
        y[seen] = quick_series(values, len(y), intraday, rng)[seen]
        scores[i] = density(np.zeros(size))[1]
        if i < CURVATURES:
            curvature += [scores[i] - density(step)[1] for step in STEP * np.eye(size)]
    return (curvature + curvature.T) / (2 * STEP * CURVATURES), scores.T @ scores / SERIES


def _function(matrix: np.ndarray, power: float, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, least) ** power @ vectors.T


def _stretch(root: np.ndarray, curvature: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """What multiplies standard normal errors x, where those of the logs of theta are root @ x.

    Their precision is the curvature and whatever a prior adds, which needs no correction.
    """
    curvature = _function(root.T @ curvature @ root, 1, 0)
    inverse = _function(curvature, -1, 1)
    excess = inverse @ (root.T @ spread @ root - curvature) @ inverse
    return _function(np.eye(len(excess)) + excess, 0.5, 0)


def widened_draws(
    problem: GaussianProblem, intraday: int, thetas: np.ndarray, seed: int
) -> np.ndarray:
    """Draws stretched about their mean (Shaby 2014), in coordinates that have no bounds."""
    transform, size = ParameterTransform(problem.space), problem.space.size
    u = np.array([transform.unconstrain(theta) for theta in thetas.reshape(-1, size)])
    centre, steps = u.mean(axis=0), 1e-6 * np.eye(size)
    covariance = (u - centre).T @ (u - centre) / len(u)
    root, inverse = (_function(covariance, power, 1e-12) for power in (0.5, -0.5))
    slopes = (
        np.log(transform.constrain(centre + steps) / transform.constrain(centre - steps)) / 2e-6
    )
    information = _information(problem, intraday, transform.constrain(centre), seed)
    stretch = root @ _stretch(slopes.T @ root, *information) @ inverse
    return transform.constrain(centre + (u - centre) @ stretch.T).reshape(thetas.shape)


def widened_errors(problem: GaussianProblem, intraday: int, maximum: Maximum) -> Maximum:
    """With the sandwich's standard errors. A parameter at the edge of its range is held there."""
    theta, inside = maximum.theta, np.isfinite(maximum.se)
    if not inside.any():
        return maximum
    logs = maximum.root[inside] / theta[inside, None]
    root, block = _function(logs @ logs.T, 0.5, 0), np.ix_(inside, inside)
    curvature, spread = _information(problem, intraday, theta, 0)
    whole = np.zeros_like(maximum.root)
    whole[block] = theta[inside, None] * root @ _stretch(root, curvature[block], spread[block])
    return maximum._replace(se=np.where(inside, np.linalg.norm(whole, axis=1), np.nan), root=whole)
