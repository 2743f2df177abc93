"""Components that series share: dynamic factors."""

import dataclasses
import functools
import math
from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np

from bayes_ssm.autodiff.expression import is_number
from bayes_ssm.autodiff.matrices import Rows
from bayes_ssm.components.base import Frame, Values, whole_number
from bayes_ssm.components.multivariate.base import (
    Bound,
    Joint,
    JointBlock,
    MatrixLike,
    Panel,
    Path,
    flattened,
)
from bayes_ssm.components.multivariate.each import Each, Wrapper
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.prior import Normal
from bayes_ssm.parameters.table import Table


@dataclass(frozen=True, repr=False)
class Common(Wrapper):
    """`factors` copies of a component, which each series takes up by its own `loading`.

    Factor k is in the units of series k, which loads on it by one and on no later factor. Factors
    that can be correlated (a `VAR`, or `Each(..., correlated=True)`) also drop out of the other
    leading series. `loading` is a prior for the free ones, or a matrix (series, factor) with NaN
    for those.
    """

    factors: int = 1
    _: KW_ONLY
    loading: MatrixLike = None

    default_name = "common"
    keywords = ("loading",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "loading", flattened(self.loading))
        super().__post_init__()
        whole_number(self.factors, "The number of factors", 1)
        if isinstance(self.part, Common) or getattr(self.part, "series", None):
            raise TypeError(f"{self.part} cannot be a factor. Give series= to the outer Common.")

    @property
    def _inner(self) -> Joint:
        inner = self.part if isinstance(self.part, Joint) else Each(self.part)
        return dataclasses.replace(inner, name=self.label)

    def pattern(self, names: tuple[str, ...]) -> np.ndarray:
        """The fixed loadings (series, factor), with NaN where they are free."""
        p, k = len(names), self.factors
        if isinstance(self.loading, float):
            return np.full((p, k), self.loading)
        if isinstance(self.loading, tuple):
            if len(self.loading) != p * k or not isinstance(self.loading[0], float):
                raise ValueError(
                    f"loading should be one prior, or {p} by {k} numbers: a row for each of "
                    f"{list(names)}, with NaN where it is free."
                )
            return np.reshape(self.loading, (p, k))
        if k > p:
            raise ValueError(f"{k} factors need at least {k} series, and there are {p}.")
        found = np.full((p, k), np.nan)
        free = np.tri(k, k, -1, bool) & (not getattr(self._inner, "correlated", False))
        found[:k] = np.where(free, np.nan, np.eye(k))
        return found

    def anchors(self, names: tuple[str, ...]) -> list[int]:
        """For each factor, the series that sets its scale."""
        known = np.nan_to_num(self.pattern(names)) != 0
        if not known.any(axis=0).all():
            raise ValueError("Each factor needs a loading fixed away from zero, to set its scale.")
        return known.argmax(axis=0).tolist()

    def bind(self, panel: Panel) -> Bound:
        pattern, anchors = self.pattern(panel.names), self.anchors(panel.names)
        units, labels = list(panel.units.values()), [str(j + 1) for j in range(self.factors)]
        own = {}
        for j, i in enumerate(anchors):
            size, mean = np.nanmax(np.abs(pattern[:, j])), units[i].mean / pattern[i, j]
            own[labels[j]] = dataclasses.replace(
                units[i], mean=mean, sd=units[i].sd / size, step=units[i].step / size
            )
        dim = "factor" if self.label == self.default_name else f"{self.label}_factor"
        factors = dataclasses.replace(
            panel, units=own, y=panel.y[:, anchors], dim=dim if self.factors > 1 else None
        )
        inner = self._inner.bind(factors)

        table = Table(self.full_name("loading"), {**panel.coords, **factors.coords})
        guess, loadings = _principal(panel.y, anchors, pattern), []
        prior = None if isinstance(self.loading, tuple | float) else cast(PriorLike, self.loading)
        for cell, (i, j) in enumerate(np.ndindex(pattern.shape)):
            size = units[i].sd / own[labels[j]].sd
            place = ", ".join([panel.names[i], *labels[j : j + 1] * (self.factors > 1)])
            given = prior if math.isnan(pattern[i, j]) else float(pattern[i, j])
            name = f"{table.name}[{place}]"
            loadings.append(
                Parameter(
                    name,
                    "loading",
                    given,
                    Normal(0, 2.5 * size),
                    float(guess[i, j]),
                    scale=size,
                    table=table,
                    cells=(cell,),
                )
            )
        # A coefficient held as a state would have to be rescaled for each series.
        kept = [dataclasses.replace(p, integrable=False) for p in inner.parameters]
        return Bound(kept + loadings, functools.partial(self._joint_block, inner, loadings, panel))

    def _joint_block(
        self, inner: Bound, loadings: list[Parameter], panel: Panel, values: Values, frame: Frame
    ) -> JointBlock:
        given, k = [values[p.name] for p in loadings], self.factors
        rows = [given[i : i + k] for i in range(0, len(given), k)]
        return loaded(inner.joint_block(values, frame), rows, panel, self.label)


def loaded(joint_block: JointBlock, loadings: Rows, panel: Panel, label: str) -> JointBlock:
    """A block of factors, as the panel's series take it up. Each has a row of `loadings`."""
    factors, joint_block.rows = list(joint_block.rows.values()), {}
    for series, own in zip(panel.names, loadings, strict=True):
        joint_block.rows[series] = [
            load._replace(coefficient=loading * load.coefficient)
            for row, loading in zip(factors, own, strict=True)
            if not is_number(loading, 0)
            for load in row
        ]
    joint_block.paths[f"{label}_effect"] = Path(panel.coords, list(joint_block.rows.values()))
    return joint_block


def _principal(y: np.ndarray, anchors: list[int], pattern: np.ndarray) -> np.ndarray:
    """Loadings from the principal components, so that a search starts with the right signs."""
    k = len(anchors)
    if np.isfinite(y).sum(axis=0).min() < 2:
        return np.ones(pattern.shape)
    sd = np.where((sd := np.nanstd(y, axis=0)) > 0, sd, 1.0)
    _, sizes, axes = np.linalg.svd(np.nan_to_num((y - np.nanmean(y, axis=0)) / sd), False)
    raw = sd[:, None] * axes[:k].T * sizes[:k]
    if np.isnan(pattern[anchors]).any():  # turn the leading rows into a triangle
        raw = raw @ np.linalg.qr(raw[anchors].T)[0]
        found = raw @ np.linalg.pinv(np.diag(np.diag(raw[anchors])))
    else:
        found = raw @ np.linalg.pinv(raw[anchors])
    reach = 3 * sd[:, None] / sd[anchors]
    return np.clip(found, -reach, reach) if found.shape == pattern.shape else np.ones(pattern.shape)
