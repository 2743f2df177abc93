"""Score-driven (dynamic conditional score) models."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bayes_ssm.components.base import Component, ComponentsLike, Sum, named_parts
from bayes_ssm.components.dating import dated, with_cycles
from bayes_ssm.components.offset import Offset
from bayes_ssm.data.observations import Observations, regressors
from bayes_ssm.data.transforms import TransformLike
from bayes_ssm.data.types import Params, Seed, TableLike
from bayes_ssm.families import Normal
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.inference.method import choice
from bayes_ssm.models.base import Model, checked_transform
from bayes_ssm.models.power import with_power
from bayes_ssm.models.score_driven.bound import BoundScoreDriven
from bayes_ssm.models.score_driven.dynamics import SCALINGS
from bayes_ssm.models.score_driven.estimate import ScoreEstimate
from bayes_ssm.models.score_driven.fit import ScoreFit
from bayes_ssm.models.score_driven.gaps import BoundWithGaps
from bayes_ssm.models.score_driven.starts import with_starts
from bayes_ssm.posterior.problem import Integrate


@dataclass(frozen=True, repr=False)
class ScoreDriven(Model[ScoreFit["ScoreDriven"], ScoreEstimate["ScoreDriven"]]):
    """Components, and a log `scale`, that the score of each observation moves.

    A nonstationary component estimates its start or, with `start="first"`, fits its first
    observations exactly. For counts and durations, `scaling` divides the score by nothing
    ("plain"), by its variance ("inverse") or by its standard deviation ("root"). At a gap the score
    is zero, or with `gaps="sample"` the missing value is an unknown, which is exact. `transform` is
    as in `StateSpace`.

    >>> robust = ScoreDriven(Level() + Seasonal(12), family=StudentT())
    >>> volatility = ScoreDriven(scale=AR(1, mean=True), family=StudentT())
    """

    components: tuple[Component, ...] = None  # type: ignore[assignment]
    family: DensityFamily = dataclasses.field(default_factory=Normal)
    _: KW_ONLY
    scale: tuple[Component, ...] = None  # type: ignore[assignment]
    start: str = "estimate"
    scaling: str = "plain"
    gaps: str = "predict"
    transform: str | float | None = None

    _instead_of_filter = "the `components` of its fit are filtered already"

    if TYPE_CHECKING:  # it takes more forms than the fields keep

        def __init__(
            self,
            components: ComponentsLike = None,
            family: DensityFamily | None = ...,
            *,
            scale: ComponentsLike = None,
            start: str = "estimate",
            scaling: str = "plain",
            gaps: str = "predict",
            transform: TransformLike = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        checked = {
            "components": named_parts(self.components),
            "scale": named_parts(self.scale),
            "family": Normal() if self.family is None else self.family,
            "start": choice(self.start, ("estimate", "first"), "start"),
            "scaling": choice(self.scaling, SCALINGS, "scaling"),
            "gaps": choice(self.gaps, ("predict", "sample"), "gaps"),
            "transform": checked_transform(self.transform, self.family),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.family, DensityFamily):
            raise TypeError(
                f"ScoreDriven takes a family such as bs.StudentT(), not {self.family!r}."
            )
        if isinstance(self.family, LocationScale) and self.scaling != "plain":
            raise ValueError(
                f"scaling is for counts and durations. {self.family} has the papers' u."
            )
        if getattr(self.family, "variance", None) is not None:
            raise ValueError(
                "variance= belongs to StateSpace. Here, give scale=bs.AR(1, mean=True)."
            )
        if self.scale and not isinstance(self.family, LocationScale):
            raise ValueError(f"{self.family} has no separate scale. Give those as the components.")

    @property
    def columns(self) -> tuple[str, ...]:
        needs = [name for part in (*self.components, *self.scale) for name in part.needs]
        return tuple(dict.fromkeys([*needs, *self.family.roles.values()]))

    def _with_offset(self) -> Self:
        return dataclasses.replace(self, components=(*self.components, Offset()))

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> BoundScoreDriven:
        data = with_cycles(self._transformed(data), (*self.components, *self.scale))
        with_priors = integrate is None and bool(data.seen.any())
        location, scale = (
            dated(x, data, with_priors=with_priors) for x in (self.components, self.scale)
        )
        has_gaps = self.gaps == "sample" and data.seen.any() and not data.seen.all()
        kind = BoundWithGaps if has_gaps else BoundScoreDriven
        rest = scale, self.family, self.scaling, self.start == "first", data
        return with_power(lambda parts: kind(parts, *rest), tuple(location))

    def simulate(
        self,
        n: int,
        params: Params,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
        start: Params | None = None,
    ) -> pd.DataFrame:
        """A new series `y` and its true components.

        Nonstationary states start at zero, unless `params` has their starts or `start` gives
        values by component, as in `{"level": [100, 0.5], "scale_level": -1}`.
        """
        if self.start != "estimate":
            estimating = dataclasses.replace(self, start="estimate")
            return estimating.simulate(n, params, X, seed=seed, start=start)
        if hasattr(params, "keys"):
            calendar, columns = regressors(n, X, self.columns)
            problem = self._bind(Observations(np.full(n, np.nan), columns, calendar))
            starts = [p for each in problem.starts for p in each.parameters]
            params = with_starts(starts, params, start or {})
        return super().simulate(n, params, X, seed=seed)

    def __repr__(self) -> str:
        shown = [repr(Sum(self.components))] if self.components else []
        shown += [f"scale={Sum(self.scale)!r}"] if self.scale else []
        usual = {"family": Normal(), "start": "estimate", "scaling": "plain", "gaps": "predict"}
        shown += [f"{k}={getattr(self, k)!r}" for k, v in usual.items() if getattr(self, k) != v]
        shown += [] if self.transform is None else [f"transform={self.transform!r}"]
        return f"ScoreDriven({', '.join(shown)})"
