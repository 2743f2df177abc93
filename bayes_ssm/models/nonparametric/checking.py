"""What predictive checks need of a regression: each row's law given the others, and new rows."""

import functools

import numpy as np
from scipy.special import log_ndtr

from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.families.probit import Probit
from bayes_ssm.families.student_t import StudentT, t_logpdf
from bayes_ssm.models.nonparametric.noise import censoring, observe
from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.smoother import Smoother
from bayes_ssm.posterior.conditional import Conditional, normal


def _in_given_order(problem: CurveProblem, values: np.ndarray) -> np.ndarray:
    found = np.full((*values.shape[:-1], len(problem.data.y)), np.nan)
    found[..., problem.rows] = values
    return found


def given_others(
    problem: CurveProblem, thetas: np.ndarray, states: np.ndarray | None, rng: np.random.Generator
) -> Conditional:
    """Exact for one curve in normal noise, and otherwise given the curves that were drawn."""
    values, family, y = problem.values(thetas, rng), problem.model.family, problem.y
    sigma = values.sigma[:, None]
    if problem.is_conjugate:
        dummies = np.ascontiguousarray(problem.dummies[:, [*range(problem.m), -1]])
        smoother, rows = Smoother(problem.axes[0], problem.linear[:, :0], y, dummies), []
        for eta, beta in zip(values.eta[:, 0], values.beta, strict=True):
            smoother.data[:, -1] = y - problem.linear @ beta
            rows.append(np.array(smoother.errors(eta)[:2]))
        residual, rest = _in_given_order(problem, np.array(rows)).swapaxes(0, 1)
        rest = np.where(rest > 1e-10, rest, np.nan)
        return normal(problem.data.y, residual / rest, sigma**2 / rest, "loo")
    assert states is not None
    signal = values.beta @ problem.linear.T
    for j, axis in enumerate(problem.axes):
        signal[:, axis.rows] += states[:, j, :, 0]
    limit, side = censoring(family, y)
    z = (limit - signal) / sigma
    if isinstance(family, StudentT):
        logpdf = np.asarray(t_logpdf(z, values.nu[:, None])) - np.log(sigma)
    else:
        logpdf = np.where(side, log_ndtr(-side * z), -0.5 * z * z - np.log(sigma) - LOG_ROOT_2PI)
    draw = functools.partial(observe, family, signal, values.sigma, values.nu)
    return Conditional(
        _in_given_order(problem, logpdf),
        lambda rng: _in_given_order(problem, draw(rng)),
        "loo",
        "each value given the curves",
    )


def replicates(problem: CurveProblem, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """New curves from the prior. Their polynomial parts are flat, and are taken from the data.

    So is any linear coefficient that is NaN.
    """
    values, family = problem.values(thetas), problem.model.family
    y = 1.6 * (2 * problem.y - 1) if isinstance(family, Probit) else problem.y
    flat = [axis.basis[0][np.argsort(axis.rows)] for axis in problem.axes]
    is_flat = np.isnan(values.beta).any(axis=0)
    design = np.hstack([*flat, problem.linear[:, is_flat]])
    signal = values.beta[:, ~is_flat] @ problem.linear[:, ~is_flat].T
    signal += (design @ np.linalg.lstsq(design, (y - signal).T)[0]).T
    for j, axis in enumerate(problem.axes):
        scales = values.sigma * np.sqrt(values.eta[:, j])
        signal[:, axis.rows] += [axis.wander(scale, rng) for scale in scales]
    return _in_given_order(problem, observe(family, signal, values.sigma, values.nu, rng))
