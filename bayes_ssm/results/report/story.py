"""All that is worked out to describe a fit, each thing once and only when it is wanted."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components import Intervention
from bayes_ssm.results import adjustment
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.intervals import describe
from bayes_ssm.results.parts import Parts, parts_of
from bayes_ssm.results.report import effects, events, seasons
from bayes_ssm.results.report.words import Scale
from bayes_ssm.results.result import Result, draws_of, paths_of

DRAWS = 1000


class Story:
    """A fit, with one set of paths for all its views."""

    def __init__(self, fit: Result) -> None:
        self.fit, self.draws = fit, draws_of(fit)
        self.problem = self.draws.problem

    @property
    def is_over_time(self) -> bool:
        """Whether the rows are times, as those of a regression on a curve are not."""
        return getattr(self.fit.model, "_has_future", True)

    @cached_property
    def paths(self) -> xr.Dataset:
        return paths_of(self.fit, DRAWS)

    @cached_property
    def adjusted(self) -> adjustment.SeasonalAdjustment | None:
        """None if there is no seasonal, or it cannot be taken out."""
        with contextlib.suppress(ValueError):
            return adjustment.adjust(self.fit.model, self.draws, lambda: self.paths, (), (), None)
        return None

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A column for each series."""
        found = self.fit.residuals()
        return found.to_frame(self.problem.data.name) if isinstance(found, pd.Series) else found

    @cached_property
    def t_values(self) -> pd.DataFrame:
        return self.fit.auxiliary_residuals()

    @cached_property
    def tests(self) -> pd.DataFrame | str:
        """The tests of the residuals, or why there are none."""
        try:
            return self.fit.residual_tests()
        except ValueError as error:
            return str(error)

    @cached_property
    def series(self) -> list["OneSeries"]:
        if not self.is_over_time:
            return []
        return [OneSeries(self, name) for name in self.problem.data.series or [None]]


@dataclass(eq=False)
class OneSeries:
    """What was found of one series. `key` is its name among several."""

    story: Story
    key: str | None

    @property
    def draws(self) -> Draws:
        return self.story.draws

    @cached_property
    def parts(self) -> Parts:
        return parts_of(self.draws, self.story.paths, self.key)

    @cached_property
    def scale(self) -> Scale:
        way = self.draws.transformation(self.story.paths["signal"])
        return Scale.of_signal(self.draws.problem, self.parts.y, self.parts.signal, way)

    @cached_property
    def _split(self) -> dict[str, np.ndarray]:
        """The seasonal inside each ARIMA."""
        inside = any(hasattr(part, "seasonal_part") for part in self.parts.components.values())
        adjusted = self.story.adjusted if inside else None
        return {
            label: adjusted.removed[key].values.reshape(self.parts.signal.shape)
            for label in self.parts.components
            if adjusted and (key := f"{label}_seasonal") in adjusted.removed
        }

    @cached_property
    def level(self) -> np.ndarray | None:
        """Draws (draws, time) of the series without its seasons, effects and passing swings."""
        parts, found = self.parts, []
        for label, part in parts.components.items():
            if part.has_level and not part.multiplier:
                if any(getattr(part, "seasonal_part", (0,))[:3]) and label not in self._split:
                    return None
                found.append(parts.paths[label] - self._split.get(label, 0.0))
        return np.sum(found, axis=0) if found else None

    @cached_property
    def explained(self) -> np.ndarray | None:
        """What the regressors and interventions add to the level."""
        found = [
            path
            for name, path in self.parts.paths.items()
            if name.startswith("effect of ")
            or isinstance(self.parts.components.get(name), Intervention)
        ]
        return np.sum(found, axis=0) if found else None

    @cached_property
    def effects(self) -> list[effects.Effect]:
        return list(effects.effects(self.draws, self.parts))

    @cached_property
    def patterns(self) -> list[seasons.Pattern]:
        return list(seasons.patterns(self.parts, self.draws.problem.data.calendar, self._split))

    def effects_table(self, level: float) -> pd.DataFrame:
        rows = [
            describe(self.scale.change(x.draws)[None, :, None], [x.name], level).assign(of=x.cause)
            for x in self.effects
        ] or [describe(np.empty((1, 2, 0)), [], level).assign(of="")]
        return pd.concat(rows).assign(unit=self.scale.unit).rename_axis("effect")

    def pattern_table(self, pattern: seasons.Pattern, level: float) -> pd.DataFrame:
        table = describe(self.scale.change(pattern.draws)[None], pattern.seasons, level)
        return table.assign(unit=self.scale.unit).rename_axis("season")

    @cached_property
    def striking(self) -> pd.DataFrame:
        """The events that are worth a sentence or a change of the model."""
        return self.events(events.usual_threshold(int(self.parts.y.count()), by_chance=0.2))

    def events(self, threshold: float | None = None) -> pd.DataFrame:
        t, data = self.story.t_values, self.draws.problem.data
        if self.key is not None:
            end = f"[{self.key}]"
            own = {x: str(x).removesuffix(end) for x in t if str(x).endswith(end)}
            t = t[list(own)].rename(columns=own)
        arimas = [x.label for x in self.draws.problem.components if getattr(x, "is_integrated", 0)]
        t = t if "level" in t else t.rename(columns=dict.fromkeys(arimas[:1], "level"))
        if t.empty:
            t = self.story.residuals[[self.key or data.name]].set_axis(["noise"], axis=1)
        y = pd.DataFrame(self.story.fit.y)[self.key or data.name]
        return events.events(Scale.of(y).observed, t, threshold)
