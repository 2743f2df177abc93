"""The prior of the coefficients, as dummy observations that have the noise's variance."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.families.probit import Probit
from bayes_ssm.models.nonparametric.design import Design
from bayes_ssm.parameters.parameter import REAL, Parameter
from bayes_ssm.parameters.prior import Prior


@dataclass(frozen=True, repr=False)
class InDummies(Prior):
    """Stands for the linear coefficients' prior, which the kernels get from `dummies`."""

    words: str

    @property
    def support(self) -> tuple[float, float]:
        return REAL

    def logpdf(self, x: Scalar) -> Scalar:
        return 0.0

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.full(size, np.nan)

    def __repr__(self) -> str:
        return self.words


def beta_parameter(problem: Design) -> Parameter:
    words = ["flat"] * len(problem.model.linear)
    if isinstance(problem.model.family, Probit):
        words = [f"Normal(mu=0, sigma={2.5 / (sd or 1):.4g})" for sd in problem.linear.std(axis=0)]
    default, labels = tuple(map(InDummies, words)), problem.model.linear
    return Parameter(
        "regression_beta",
        "beta",
        None,
        default,
        0.0,
        role="location",
        dim="regressor",
        labels=labels,
    )


def vague_dummies(problem: Design, centre: float, width: float, linear_width: float) -> np.ndarray:
    """A proper prior on the level, and on what each other term adds across its column.

    The widths are standard deviations over sigma. The level is that of the first rows, with the
    linear terms at their means.
    """
    m, p = problem.m, problem.linear.shape[1]
    reach = [a.span**k / math.factorial(k) / width for a in problem.axes for k in range(m)]
    spread = np.where(np.ptp(problem.linear, axis=0) > 0, problem.linear.std(axis=0), 1.0)
    rows = np.diag([*reach, *(spread / linear_width), 0.0])[:-1]
    levels = np.arange(0, len(reach), m)
    rows[0, levels] = 1 / width
    rows[0, -p - 1 :] = np.r_[problem.linear.mean(axis=0), centre] / width
    return np.delete(rows, levels[1:], axis=0)


def model_dummies(problem: Design) -> np.ndarray:
    """The prior of each curve's first state and the linear coefficients, as observations."""
    if isinstance(problem.model.family, Probit):  # flat, it would be improper under separation
        rows = vague_dummies(problem, 0.0, 10.0, 2.5)
        steepness = np.tile(10.0 ** np.arange(problem.m), len(problem.axes))
        rows[:, : len(steepness)] /= steepness  # a wavy curve starts steeply
    else:
        rows = np.zeros((0, problem.m * len(problem.axes) + problem.linear.shape[1] + 1))
    if problem.model.first is not None:
        first = np.zeros((1, rows.shape[1]))
        first[0, [0, -1]] = np.array([1, problem.model.first[0]]) / math.sqrt(
            problem.model.first[1]
        )
        rows = np.vstack([first, rows[1:]])
    return rows
