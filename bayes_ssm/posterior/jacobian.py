"""From a problem's densities and draws, which are of the transformed series, to those of y.

Arrays have a row for each row of `thetas`, then time, and then the series if there are several.
"""

import numpy as np

from bayes_ssm.data.transforms import ScaledBoxCox, Transformation
from bayes_ssm.posterior.conditional import Conditional
from bayes_ssm.posterior.problem import Paths, Problem

# The names of an estimated power, and of what it adds to the signal: see `models.power`.
POWER, POWER_TERM = "boxcox_power", "boxcox"


def has_power(problem: Problem) -> bool:
    """Whether its transformation is estimated."""
    return isinstance(problem.data.transformation, ScaledBoxCox)


def powers(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    return thetas[:, problem.space.layouts[POWER].places]


def transformation_at(problem: Problem, thetas: np.ndarray) -> Transformation | None:
    found = problem.data.transformation
    if isinstance(found, ScaledBoxCox):
        return ScaledBoxCox(found.centre, powers(problem, thetas)[:, None])
    return found


def modelled(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    """The series that the components describe. Unless the power is estimated, it has no rows."""
    way = transformation_at(problem, thetas)
    return way.forward(problem.data.as_given.y) if way and has_power(problem) else problem.data.y


def back_transformed(problem: Problem, z: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """From the scale of the components to the units of y."""
    way = transformation_at(problem, thetas)
    return z if way is None else way.inverse(z)


def in_place_of_y(problem: Problem, values: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """The same for values like `problem.data.y`, which hold the term for an estimated power."""
    if has_power(problem):
        values = values + np.nan_to_num(modelled(problem, thetas) - problem.data.y)
    return back_transformed(problem, values, thetas)


def filled(problem: Problem, z: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """y for each draw, with `z` back-transformed at its gaps."""
    if problem.data.transformation is None:
        return z
    y = problem.data.as_given.y
    return np.where(np.isnan(y), back_transformed(problem, z, thetas), y)


def simulated(problem: Problem, paths: Paths, theta: np.ndarray) -> Paths:
    """From the paths of one draw of `simulate`, on a problem with no data."""
    paths, way = dict(paths), problem.data.transformation
    if paths.pop(POWER_TERM, None) is not None and has_power(problem):
        way = ScaledBoxCox.centred_on(paths["y"][0], powers(problem, theta[None])[0])
    return paths if way is None else paths | {"y": way.inverse(paths["y"])}


def log_slopes(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    """What the Jacobian adds to each value's log density. Zero at gaps."""
    y, way = problem.data.as_given.y, transformation_at(problem, thetas)
    found = 0.0 if way is None else np.nan_to_num(way.log_slope(y))
    return np.broadcast_to(found, (len(thetas), *y.shape))


def tilts(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    """The part of `log_jacobian` that depends on theta. Log densities have it, `loglike` not."""
    slopes = [p.tilt for p in problem.space.free for _ in range(p.size)]
    return thetas[:, : len(slopes)] @ slopes


def log_jacobian(problem: Problem, theta: np.ndarray) -> float:
    """What turns the problem's `loglike` into that of y.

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
    return law._replace(draw=lambda rng: in_place_of_y(problem, draw(rng), thetas))
