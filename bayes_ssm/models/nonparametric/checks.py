"""Reasons why a regression cannot be estimated, found before anything is compiled."""

import numpy as np
from numpy.polynomial import legendre

from bayes_ssm.families.probit import Probit
from bayes_ssm.models.nonparametric.design import Design
from bayes_ssm.models.nonparametric.noise import censoring, check_response

_SHAPES = ("a constant", "a straight line", "a quadratic", "a cubic")


def check_design(problem: Design) -> None:
    """The terms with a flat prior must be told apart by the rows whose y is known exactly."""
    model, m = problem.model, problem.m
    check_response(model.family, problem.data.y)
    exact = (censoring(model.family, problem.y)[1] == 0) | isinstance(model.family, Probit)
    among = "" if exact.all() else " among the rows that are not censored"
    columns = [np.ones((exact.sum(), 1))]
    names = ["the curve's level"]
    for axis in problem.axes:
        x = problem.data.columns[axis.name][problem.rows][exact]
        if (distinct := len(np.unique(x))) <= m:
            raise ValueError(
                f"Column {axis.name!r} has {distinct} distinct value{'s' * (distinct != 1)}{among}"
                f", and order={model.order!r} needs at least {m + 1}. Use a lower order, or enter "
                "it as a linear term."
            )
        columns.append(legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, m - 1)[:, 1:])
        names += [f"the curve in {axis.name!r}"] * (m - 1)
    if problem.eta.is_fixed and m > 1:
        for axis, eta in zip(problem.axes, problem.eta.each(problem.eta.given), strict=True):
            if eta > (most := np.exp(axis.limits()[1])):
                raise ValueError(
                    f"eta={eta:g} is too large to compute with. At {most:.0e} the curve already "
                    "passes through every point, so choose less."
                )
    design = np.hstack([*columns, problem.linear[exact]])
    names += [f"the linear term {name!r}" for name in model.linear]
    if len(design) < design.shape[1] + 2:
        raise ValueError(
            f"y is too short: it has {len(design)} observations{among}, and this model needs at "
            f"least {design.shape[1] + 2}. Use more rows, a lower order or fewer terms."
        )
    if model.linear or len(problem.axes) > 1:
        _check_span(design, names, _SHAPES[m - 1], among)
    if len(problem.axes) > 1:
        _check_distinct(problem)
    if not isinstance(model.family, Probit) and problem.noise_is_unknown:
        y = problem.y[exact]
        left = y - design @ np.linalg.lstsq(design, y)[0]
        if np.abs(left).max() <= 1e-13 * np.abs(y).max():
            raise ValueError(
                f"y lies exactly on {_SHAPES[m - 1]} and the linear terms, so there is no noise to "
                "measure. Check the columns, or fix sigma."
            )


def _check_span(design: np.ndarray, names: list[str], shape: str, among: str) -> None:
    norms = np.linalg.norm(design, axis=0)
    R = np.linalg.qr(design / np.where(norms > 0, norms, 1.0), mode="r")
    for j in np.flatnonzero(np.abs(np.diag(R)) < 1e-9)[:1]:
        weights = np.abs(np.linalg.solve(R[:j, :j], R[:j, j]))
        partners = dict.fromkeys(names[i] for i in np.flatnonzero(weights >= 1e-6 * weights.max()))
        if len(partners) > 1:
            partners.pop(names[0], None)
        raise ValueError(
            f"The model already spans {names[j]}{among}: it is collinear with "
            f"{' and '.join(partners)}. A smooth of this order includes {shape} at no cost, so "
            "the data cannot tell them apart. Drop the term."
        )


def _check_distinct(problem: Design) -> None:
    """At order 1 no polynomial shows that two smooth columns are the same."""
    names = problem.model.smooth
    r = np.corrcoef([problem.data.columns[name][problem.rows] for name in names])
    for i, j in np.argwhere(np.triu(np.abs(r), 1) > 1 - 1e-12)[:1]:
        raise ValueError(
            f"The smooth columns {names[i]!r} and {names[j]!r} are collinear. Drop one of them."
        )
