"""Seasonal heteroskedasticity."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_ssm.components.base import Block, Dynamic, Frame, State, Term, Values, whole_number
from bayes_ssm.data.days import spans
from bayes_ssm.parameters.parameter import Details, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class SeasonalNoise(Dynamic):
    """More white noise in some `months` of the year, 1 being January (Bell 2004, 12.6).

    With `shared=False` each month has its own `sigma`. A quarter or a week counts if it has a day
    in one of the months.
    """

    months: Sequence[int]
    _: KW_ONLY
    shared: bool = True
    sigma: PriorLike = None

    default_name = "seasonal_noise"
    keywords = ("sigma",)

    def __post_init__(self) -> None:
        super().__post_init__()
        months = [whole_number(each, "A month", 1) for each in np.ravel(self.months).tolist()]
        if not months or max(months) > 12 or len(set(months)) < len(months):
            raise ValueError(f"months should be different numbers from 1 to 12, not {months}.")
        object.__setattr__(self, "months", tuple(months))

    @property
    def size(self) -> int:
        return 1 if self.shared else len(self.months)

    def parameters(self, units: Units) -> list[Parameter]:
        if units.gain is not None:
            raise ValueError(
                "SeasonalNoise needs StateSpace. In ScoreDriven, put a Seasonal in `scale=`."
            )
        if self.shared:
            return [self.scale("sigma", 2 * units.step)]
        vector: Details = {"dim": self.full_name("month"), "labels": tuple(self.months)}
        return [self.scale("sigma", (2 * units.step,) * self.size, **vector)]

    def block(self, values: Values, frame: Frame) -> Block:
        steps = spans(frame.calendar, frame.steps, "SeasonalNoise")
        active, sigmas = np.array([steps.touches(each) for each in self.months]), values["sigma"]
        if self.shared:
            active, sigmas = active.any(axis=0, keepdims=True), [sigmas]
        states = [State(Term(1.0, 1.0 * x), sigma) for x, sigma in zip(active, sigmas, strict=True)]
        return Block(states, {(j, j): 0.0 for j in range(self.size)})
