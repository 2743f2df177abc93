"""Expectations over one observation, by one quadrature rule that serves every family."""

from typing import NamedTuple, cast

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import Tracer, pointwise
from bayes_ssm.families.law import DensityFamily, Known, LocationScale, family_values
from bayes_ssm.models.score_driven.dynamics import drives
from bayes_ssm.models.score_driven.problem import ScoreProblem

# The double exponential rule on each side of zero, where a density may have a kink or a cusp.
_T = np.arange(-165, 166) / 32
_REACH = np.exp(np.pi / 2 * np.sinh(_T))
_Z = np.r_[_REACH, -_REACH]
_WIDTHS = np.tile(_REACH * np.pi / 2 * np.cosh(_T) / 32, 2)
NODES = len(_Z)


class Terms(NamedTuple):
    """Arrays whose last axes are (draws, nodes). The first of the rest is the moving signal."""

    weights: np.ndarray
    drives: np.ndarray  # (2,): the score u, and the leverage term
    slopes: np.ndarray  # (2, 1 + statics): theirs, for the signal and the family's parameters
    scores: np.ndarray  # (1 + statics,): the log density's


class NotCovered(ValueError):
    """The papers' theory does not cover this model. The text is a clause that says why."""


def moving(problem: ScoreProblem) -> int:
    """Which structure has states, if the papers' theory covers the model. Else it raises."""
    if problem.family.is_discrete:
        raise NotCovered("the law of a count's score changes with its mean")
    found = [i for i, size in enumerate(problem.sizes) if size]
    if len(found) != 1:
        raise NotCovered("location and scale both move" if found else "nothing in it moves")
    return found[0]


def _rule(family: DensityFamily, given: Known, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of y when the signal is zero, and the width that each stands for."""
    if isinstance(family, LocationScale):
        scale = np.exp(given["log_scale"]) * np.ones((draws, 1))
        return scale * (_Z - family.shift(given)), scale * _WIDTHS
    logs = np.log(family.disturbances(np.random.default_rng(0), given, (draws, 32))[0])
    centre, spread = logs.mean(axis=1, keepdims=True), logs.std(axis=1, keepdims=True)
    log_y = centre + spread * _Z
    y = np.exp(np.clip(log_y, -300, 300))
    return y, np.where(np.abs(log_y) < 300, y * spread * _WIDTHS, 0.0)


def terms(problem: ScoreProblem, thetas: np.ndarray, statics: list[str]) -> Terms:
    """`statics` names the family's parameters for which derivatives are wanted."""
    family, is_scale = problem.family, moving(problem)
    values = problem.space.values(thetas.T[:, :, None])
    names = [name for key in family.keywords if (name := family.full_name(key)) in values]
    y, widths = _rule(family, problem.given(thetas), len(thetas))

    def traced(
        y: Expression, signal: Expression, log_scale: Expression, *shapes: Expression
    ) -> list[Scalar]:
        known = dict(zip(names, shapes, strict=True))
        given = family_values(family, known, {})
        given["log_scale"] += log_scale
        (logpdf, u, u_scale), leverage = drives(family, problem.scaling, y, signal, given)
        found = [logpdf, *((u_scale, leverage) if is_scale else (u, 0.0))]
        inputs = [log_scale if is_scale else signal, *(known[name] for name in statics)]
        wanted = [x.register for x in inputs]
        slopes = [
            cast(Tracer, y.recorder).pull_back([(x, 1.0)], wanted.__contains__) for x in found
        ]
        return found + [each.get(i, 0.0) for each in slopes for i in wanted]

    out = pointwise(traced, y, 0.0, 0.0, *(values[name] for name in names))
    with np.errstate(invalid="ignore", over="ignore"):
        weights = np.nan_to_num(np.exp(out[0]) * widths, posinf=0.0)
    out[:, weights < 1e-200] = 0.0  # so far out, derivatives may overflow
    slopes = out[3:].reshape(3, -1, *y.shape)
    return Terms(weights, out[1:3], slopes[1:], slopes[0])


def expected(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean over the last axis. Infinite where the nodes nearest zero still add to it."""
    parts = weights * values
    diverges = np.abs(parts[..., 0]) > 1e-3 * np.abs(parts).sum(axis=-1)
    return np.where(diverges, np.inf, parts.sum(axis=-1))
