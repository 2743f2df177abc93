"""Events at a known date."""

import datetime
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from bayes_ssm.components.base import Block, Dynamic, Frame, Values
from bayes_ssm.components.regression import effects
from bayes_ssm.data.types import Label
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units

TimeLike: TypeAlias = Label | pd.Timedelta
TimesLike: TypeAlias = TimeLike | Iterable[TimeLike]


def storable(label: object) -> object:
    """A label of a time, in a form that can be saved."""
    dated = isinstance(label, datetime.date | pd.Timedelta | pd.Period | np.datetime64)
    return str(label) if dated else label


def listed(labels: object) -> tuple[object, ...]:
    """One label or several, likewise."""
    if pd.api.types.is_list_like(labels):
        return tuple(map(storable, cast(Iterable[object], labels)))
    return (storable(labels),)


@dataclass(frozen=True, repr=False)
class Intervention(Dynamic):
    """An effect of size `beta` from the time labelled `at`. It carries itself into forecasts.

    A "pulse" lasts one step, a "step" lasts for good, and a "slope" grows by `beta` each step.
    """

    at: TimeLike
    kind: str = "step"
    _: KW_ONLY
    beta: PriorLike = None

    default_name = "intervention"
    keywords = ("beta",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind not in ("pulse", "step", "slope"):
            raise ValueError(f"kind should be 'pulse', 'step' or 'slope', not {self.kind!r}.")
        object.__setattr__(self, "at", storable(self.at))

    def parameters(self, units: Units) -> list[Parameter]:
        size = {"pulse": 4 * units.sd, "step": 2 * units.sd, "slope": units.step}[self.kind]
        if self.kind == "pulse":  # one outlier in n points can be sqrt(n) standard deviations
            size = max(size, units.sd * units.n**0.5)
        return [self.location("beta", 0.0, size, integrable=True)]

    def block(self, values: Values, frame: Frame) -> Block:
        since = frame.steps - frame.calendar.position(self.at)
        shapes = {"pulse": since == 0, "step": since >= 0, "slope": np.maximum(since + 1, 0)}
        beta = [values["beta"]] if "beta" in values else None
        return effects(beta, [shapes[self.kind].astype(float)])
