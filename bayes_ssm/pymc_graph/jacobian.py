"""A graph observes y as it was given, though its model describes a transformation of it."""

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.data.transforms import BoxCox, Root, ScaledBoxCox, Transformation
from bayes_ssm.posterior.jacobian import POWER, in_place_of_y
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.pymc_graph.series import Draw, Logp


def _forward(
    way: Transformation, y: TensorVariable, known: np.ndarray
) -> tuple[TensorVariable, TensorVariable]:
    """z and the log of its slope. A zero takes the slope that it has among the `known` values."""
    if isinstance(way, ScaledBoxCox):
        return pt.log(y), -pt.log(y)
    if not isinstance(way, BoxCox):
        return pt.log(y) - pt.log1p(-y), -pt.log(y) - pt.log1p(-y)
    logs, is_root = pt.log(y), isinstance(way, Root)
    if not way.power:
        return logs, -logs
    z = pt.sqrt(y) if is_root else pt.expm1(way.power * logs) / way.power
    slopes = (way.power - 1) * logs - is_root * math.log(2)
    if way.power > 0:
        at_zero = way.log_slope(np.concatenate([np.zeros_like(known[:1]), known]))[0]
        slopes = pt.switch(pt.eq(y, 0), at_zero, slopes)
    return z, slopes


def power_term(problem: Problem, theta: TensorVariable) -> TensorVariable:
    """What an estimated power adds to the signal of one series: see `models.power`."""
    way, power = problem.data.transformation, theta[problem.space.layouts[POWER].places.tolist()]
    assert isinstance(way, ScaledBoxCox)
    u = np.nan_to_num(problem.data.y - way.centre)
    return pt.switch(pt.eq(power, 0), 0.0, u - pt.expm1(power * u) / power)


def density_of_y(problem: Problem, logp: Logp) -> Logp:
    """From `logp`, which gives a term for each time or each value of the transformed series.

    Its point begins with theta.
    """
    if (way := problem.data.transformation) is None:
        return logp
    starts = np.nonzero(np.isfinite(problem.data.y) & ~problem.predicted())

    def of_y(y: TensorVariable, point: TensorVariable) -> TensorVariable:
        gaps = pt.isnan(y)
        z, slopes = _forward(way, pt.switch(gaps, 0.5, y), problem.data.as_given.y)
        if isinstance(way, ScaledBoxCox):
            slopes += point[problem.space.layouts[POWER].places.tolist()] * (z - way.centre)
        z = pt.switch(pt.isnan(z), np.inf, z)  # out of range is impossible, and no gap
        terms = logp(pt.switch(gaps, np.nan, z), point)
        slopes = pt.switch(gaps | pt.isinf(z), 0.0, slopes)
        slopes = pt.set_subtensor(slopes[starts], 0.0) if len(starts[0]) else slopes
        return terms + slopes.sum(axis=tuple(range(terms.ndim, y.ndim)))

    return of_y


def draw_of_y(problem: Problem, draw: Draw) -> Draw:
    if (way := problem.data.transformation) is None:
        return draw

    def of_y(rows: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        z = draw(rows, way.forward(y), rng).reshape(len(rows), *y.shape)
        return in_place_of_y(problem, z, rows)

    return of_y
