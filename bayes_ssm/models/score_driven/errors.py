"""One-step errors at one theta: how far out each lies, and the weight that the filter gave it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bayes_ssm.autodiff.recursion import pointwise
from bayes_ssm.families.law import DensityFamily, Known, LocationScale
from bayes_ssm.models.score_driven.problem import ScoreProblem

_NORMAL_IQR = 1.3489795003921634


class Errors(NamedTuple):
    """Arrays over time. The last three are NaN where y does not count."""

    mode: np.ndarray  # of the one-step law
    error: np.ndarray  # y less that
    weight: np.ndarray  # u over that error
    z: np.ndarray  # in standard deviations of the normal with the same quartiles


def standard_scores(family: DensityFamily, given: Known, errors: np.ndarray) -> np.ndarray:
    """u for the location and for the log scale, at a scale of one."""
    unit = {**given, "log_scale": 0.0}
    return pointwise(lambda y, signal: family.scores(y, signal, unit)[1:], errors, 0.0)


def numbers(problem: ScoreProblem, theta: np.ndarray) -> dict[str, float]:
    """The family's parameters."""
    return {key: float(np.ravel(x)[0]) for key, x in problem.given(theta[None]).items()}


def quartiles(family: LocationScale, given: Known) -> tuple[float, float]:
    """The median error at a scale of one, and the sd of the normal with the same quartiles."""
    low, median, high = (
        brentq(
            lambda z, p: family.standard_cdf(np.array(z), given) - p, -1e9, 1e9, (p,), maxiter=500
        )
        for p in (0.25, 0.5, 0.75)
    )
    return median - family.shift(given), (high - low) / _NORMAL_IQR


def quantiles(problem: ScoreProblem, theta: np.ndarray, shares: list[float]) -> np.ndarray:
    """Those of each one-step law (shares, time), by bisection on a scale that suits any size."""
    family, found = problem.family, problem.filtered(theta[None], ("signal", "log_scale"))
    signal, given = found["signal"], problem.given(theta[None])
    has_scale = isinstance(family, LocationScale)
    at = (np.zeros((1, 1)), given | {"log_scale": 0.0}) if has_scale else (signal, given)
    wanted, middle, step = np.array(shares)[:, None], np.zeros(at[0].shape), 128.0

    def value(x: np.ndarray) -> np.ndarray:
        y = np.sinh(x) if has_scale else np.exp(x)
        return np.floor(y) - 1 if family.is_discrete else y

    for _ in range(30):
        step /= 2
        middle = middle + step * np.where(family.cdf(value(middle), *at) < wanted, 1, -1)
    y = value(middle + step)
    return signal + np.exp(found["log_scale"]) * y if has_scale else y


def errors(problem: ScoreProblem, theta: np.ndarray) -> Errors:
    family, given = problem.family, numbers(problem, theta)
    assert isinstance(family, LocationScale)
    (signal,), (log_scale,) = problem.filtered(theta[None], ("signal", "log_scale")).values()
    scale = np.exp(log_scale)
    standard = (np.where(problem.counts, problem.data.y, np.nan) - signal) / scale
    peak = family.standard_mode(given) - family.shift(given)
    away = np.where(np.abs(standard - peak) < 1e-6, 1e-6, standard - peak)  # not 0 / 0
    median, spread = quartiles(family, given)
    return Errors(
        signal + scale * peak,
        scale * (standard - peak),
        standard_scores(family, given, np.asarray(peak + away))[0] / away,
        (standard - median) / spread,
    )
