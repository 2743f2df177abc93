"""Partial pooling: each series' parameter is scattered about a centre that they share."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Values
from bayes_ssm.parameters.parameter import (
    CORRELATION,
    POSITIVE,
    REAL,
    Parameter,
    PriorLike,
    Transform,
)
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.polynomials import from_partials, to_partials
from bayes_ssm.parameters.prior import HalfNormal, Normal


def common_units(units: Sequence[Units]) -> Units:
    """The units of series that are stacked, and so must be measured alike."""
    means, sds, steps = np.array([(u.mean, u.sd, u.step) for u in units]).T
    return dataclasses.replace(
        units[0],
        mean=float(means.mean()),
        sd=math.sqrt(np.mean(sds**2) + means.var()),
        step=math.sqrt(np.mean(steps**2)),
    )


def _shifted(centre: Scalar, by: Scalar, bounds: tuple[float, float]) -> Scalar:
    """`centre` moved on the scale that makes its range the real line: plain, log or logit."""
    low, high = bounds
    if bounds == REAL:
        return centre + by
    if math.isinf(high):
        return low + (centre - low) * np.exp(by)
    above = (centre - low) * np.exp(by)
    return low + (high - low) * above / (above + (high - centre))


def _distance(centre: Scalar, x: Scalar, bounds: tuple[float, float]) -> Scalar:
    """The inverse of `_shifted`."""
    low, high = bounds
    if bounds == REAL:
        return x - centre
    ratio = (x - low) / (centre - low)
    return np.log(ratio if math.isinf(high) else ratio * (high - centre) / (high - x))


@dataclass(frozen=True)
class Scatter(Transform):
    """Noncentred: what is sampled is each series' distance from the centre, in spreads."""

    centre: Parameter
    spread: Parameter

    def __call__(self, stated: Sequence[Scalar], values: Values) -> list[Scalar]:
        p = self.centre
        centres, spreads = (values[x.name] if p.dim else [values[x.name]] for x in (p, self.spread))
        steps = [spread * z for spread, z in zip(spreads, stated, strict=True)]
        if not p.is_polynomial:
            return [_shifted(*pair, p.bounds) for pair in zip(centres, steps, strict=True)]
        partials = to_partials([p.sign * x for x in centres])
        moved = [_shifted(*pair, CORRELATION) for pair in zip(partials, steps, strict=True)]
        return [p.sign * x for x in from_partials(moved)]

    def inverse(self, cells: np.ndarray, values: Values) -> np.ndarray:
        p, own = self.centre, list(cells)
        centres, spreads = (values[x.name] if p.dim else [values[x.name]] for x in (p, self.spread))
        if p.is_polynomial:
            centres, own = (to_partials([p.sign * x for x in each]) for each in (centres, own))
        bounds, rows = (
            CORRELATION if p.is_polynomial else p.bounds,
            zip(centres, own, spreads, strict=True),
        )
        return np.array([_distance(centre, x, bounds) / spread for centre, x, spread in rows])

    def check(self, name: str, values: Sequence[float]) -> None:
        dataclasses.replace(self.centre, name=name).check(values)

    def __str__(self) -> str:
        low, high = CORRELATION if self.centre.is_polynomial else self.centre.bounds
        scale = "" if math.isinf(low) else " on a log scale" if math.isinf(high) else " in logits"
        return f"Normal({self.centre.name}, {self.spread.name}){scale}"


def pool(parameter: Parameter, spread: PriorLike) -> tuple[list[Parameter], Parameter]:
    """The centre and the spread, and the parameter as each series has it."""
    centre = dataclasses.replace(
        parameter, name=f"{parameter.name}_centre", integrable=False, factors={}
    )
    is_plain = parameter.bounds == REAL and not parameter.is_polynomial
    sizes = parameter.each(parameter.scale if is_plain else 1.0)
    width = Parameter(
        f"{parameter.name}_spread",
        "spread",
        spread,
        tuple(map(HalfNormal, sizes)),
        tuple(size / 3 for size in sizes),
        POSITIVE,
        role="scale",
        dim=parameter.dim,
        labels=parameter.labels,
    )
    member = Parameter(
        parameter.name,
        parameter.keyword,
        None,
        Normal(0, 1),
        0.0,
        parameter.bounds,
        dim=parameter.dim,
        labels=parameter.labels,
        through=Scatter(centre, width),
    )
    return [centre, width], member
