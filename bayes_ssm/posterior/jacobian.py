"""From a problem's densities and draws, which are of the transformed series, to those of y."""

import numpy as np

from bayes_ssm.posterior.conditional import Conditional
from bayes_ssm.posterior.problem import Problem


def back_transformed(problem: Problem, z: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Values (draws, time), or with an axis of series too, in the units of y."""
    transformation = problem.data.transformation
    return z if transformation is None else transformation.inverse(z)


def filled(problem: Problem, z: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """y for each draw, with `z` back-transformed at its gaps."""
    if problem.data.transformation is None:
        return z
    y = problem.data.as_given.y
    return np.where(np.isnan(y), back_transformed(problem, z, thetas), y)


def log_slopes(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    """What the Jacobian adds to each value's log density, for each row of `thetas`. 0 at gaps."""
    data = problem.data
    found = np.zeros(data.y.shape)
    if data.transformation is not None:
        found = np.nan_to_num(data.transformation.log_slope(data.as_given.y))
    return np.broadcast_to(found, (len(thetas), *found.shape))


def log_jacobian(problem: Problem, theta: np.ndarray) -> float:
    """What turns the problem's log likelihood into that of y.

    Values that only settle the start have no density. Counting them would make the comparison of
    a model in logs with one in levels depend on the units of y.
    """
    if problem.data.transformation is None:
        return 0.0
    return float(log_slopes(problem, theta[None])[0][problem.predicted()].sum())


def law_of_y(problem: Problem, thetas: np.ndarray, law: Conditional) -> Conditional:
    """From the problem's `conditionals` at `thetas`."""
    if problem.data.transformation is None:
        return law
    law = law._replace(logpdf=law.logpdf + log_slopes(problem, thetas))
    if (draw := law.draw) is None:
        return law
    return law._replace(draw=lambda rng: back_transformed(problem, draw(rng), thetas))
