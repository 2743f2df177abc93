"""The expected value of one cell of y given the others, and its weight on each of them."""

import numpy as np

from bayes_ssm.components.multivariate.base import Path
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.linear_gaussian.multivariate.system import evaluate

Cell = tuple[int, int]  # a step and a series


def nowcast(
    problem: MultivariateProblem, y: np.ndarray, theta: np.ndarray, cell: Cell
) -> tuple[float, np.ndarray]:
    """The expected value, and its slope (time, series) in each value of y that is seen.

    The smoother's errors are the precision of y times its departure from the mean. So trying two
    values in the cell gives a column of that precision, and with it the regression on the rest.
    """
    weights = np.zeros(y.shape)
    if np.isfinite(y[cell]):
        weights[cell] = 1.0
        return float(y[cell]), weights
    seen = y[np.isfinite(y[:, cell[1]]), cell[1]]
    first = float(seen[-1]) if len(seen) else 0.0
    step = float(np.ptp(np.r_[seen, first])) or 1.0

    def errors(value: float) -> np.ndarray:
        tried = y.copy()
        tried[cell] = value
        return Passes(problem.template, tried, theta, times=("d",)).gradient["d"][:, 0]

    try:
        at_first = errors(first)
        precision = (errors(first + step) - at_first) / step
    except ValueError:
        raise ValueError(
            "Under this model the nowcast follows from other values with no error, or does not "
            f"follow from them at all. Give {problem.data.series[cell[1]]} some noise and data."
        ) from None
    weights = -precision / precision[cell]
    weights[cell] = 0.0
    return first - at_first[cell] / precision[cell], weights


def expected(problem: MultivariateProblem, y: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """(time, series): at each gap in y, its expected value."""
    states = Passes(problem.template, y, theta, times=(), keep=True).smoothed()[0]
    rows = list(problem.system_at(theta, problem.frame).observed.values())
    return evaluate(Path({"series": problem.data.series}, rows), states[None])[0]
