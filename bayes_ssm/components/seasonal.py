"""Seasonal patterns that change slowly."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import (
    Block,
    Dynamic,
    Frame,
    State,
    Term,
    Values,
    drive_of,
    drives_of,
    whole_number,
)
from bayes_ssm.data import labels
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.seasons import LENGTHS, CalendarCycle, cycles_spanned
from bayes_ssm.parameters.parameter import Details, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


class CalendarPeriod(float):
    """A number of seasons that also knows which of them each date is in."""

    cycle: CalendarCycle


@dataclass(frozen=True, repr=False)
class Seasonal(Dynamic):
    """A pattern that repeats every `period`, and sums to zero over it.

    `period` is "day", "week", "month" or "year", which follow the date and the local clock
    whichever rows are absent. A number of steps that makes such a cycle means it, whether it counts
    open steps or elapsed ones: 5 or 7 business days are a week. Any other number counts rows.

    - "trig": sine waves whose coefficients are random walks. The period need not be whole, and
      `harmonics` keeps only the first few, or those listed. With `shared=False` each harmonic has
      its own `sigma`.
    - "dummy": the last `period` effects sum to a shock.
    - "balanced": each season's effect is a random walk, with shocks that sum to zero.

    A score moves the season at hand, and the last two forms are then the same.
    """

    period: float | Literal["day", "week", "month", "year"]
    form: str = "trig"
    harmonics: int | Sequence[int] | None = None
    _: KW_ONLY
    sigma: PriorLike = None
    kappa: PriorLike = None
    shared: bool = True

    default_name = "seasonal"
    keywords = ("sigma", "kappa")

    def __post_init__(self) -> None:
        super().__post_init__()
        period = self.period
        is_number = isinstance(period, numbers.Real) and 2 <= float(period) < math.inf
        if not (is_number or (isinstance(period, str) and period in LENGTHS)):
            raise ValueError(
                f"A seasonal period should be 2 or more, or one of {list(LENGTHS)}, not {period!r}."
            )
        is_whole = isinstance(period, str) or period % 1 == 0
        if self.form not in ("trig", "dummy", "balanced"):
            raise ValueError(f"form should be 'trig', 'dummy' or 'balanced', not {self.form!r}.")
        if self.form != "trig" and (not is_whole or self.harmonics is not None):
            raise ValueError("Harmonics, and periods that are not whole, need form='trig'.")
        if self.form != "trig" and not self.shared:
            raise ValueError("shared=False gives each harmonic a sigma, and needs form='trig'.")
        if self.harmonics is None:
            return
        listed = isinstance(self.harmonics, Sequence | np.ndarray)
        given = [whole_number(j, "harmonics", 1) for j in np.ravel(self.harmonics).tolist()]
        if not given:
            raise ValueError("harmonics should list some, or be left out.")
        if not isinstance(period, str) and max(given) > period / 2:
            raise ValueError(f"A period of {period:g} has harmonics 1 to {int(period // 2)}.")
        object.__setattr__(self, "harmonics", tuple(sorted(set(given))) if listed else given[0])

    @property
    def steps(self) -> float:
        """The period as a number, which a name is given when the model meets its data."""
        if isinstance(self.period, str):
            raise ValueError(
                f"{self} needs dates, and the series has none. Index it by date, or give the "
                "period as a number of steps. To simulate, pass X=pd.DataFrame(index=dates)."
            )
        return self.period

    @property
    def kept_harmonics(self) -> Sequence[int]:
        if isinstance(self.harmonics, Sequence):
            return self.harmonics
        return range(1, (self.harmonics or int(self.steps // 2)) + 1)

    @property
    def size(self) -> int:
        last = self.kept_harmonics[-1]  # a range can be too long for `len`
        count = len(self.harmonics) if isinstance(self.harmonics, Sequence) else last
        return 2 * count - (2 * last == self.steps)

    def distinction(self, place: int) -> str:
        return f"seasonal_{self.period if isinstance(self.period, str) else int(self.period)}"

    def parameters(self, units: Units) -> list[Parameter]:
        waves = len(self.kept_harmonics) if self.form == "trig" else 1
        shock, share = units.step / 4 / math.sqrt(waves), 0.5 / waves
        if self.shared:
            return [self.drive(units, shock, share)]
        vector: Details = {
            "dim": self.full_name("harmonic"),
            "labels": (*self.kept_harmonics,),
        }
        return [self.drive(units, (shock,) * waves, [share] * waves, **vector)]

    def _phases(self, frame: Frame) -> np.ndarray:
        """How many seasons each time is past the first of the sample. NaN where it is in none."""
        if not isinstance(self.period, CalendarPeriod):
            return frame.steps
        phases = self.period.cycle.phases(frame.calendar.at(frame.steps), frame.calendar.index[:1])
        return phases if self.form == "trig" else np.round(phases)

    def _dummy(self, drive: Scalar, frame: Frame) -> Block:
        """The states turn one season a row. Where the dates skip ahead, y reads another of them."""
        lag = (frame.steps - self._phases(frame)) % self.steps
        loadings: list[Term | None] = [Term(1.0), *[None] * (self.size - 1)]
        if lag.any():  # the season that has no state is minus the sum of the others
            loadings = [Term(1.0, 1.0 * (lag == j) - (lag == self.size)) for j in range(self.size)]
        states = [State(z, 0.0 if j else drive, diffuse=True) for j, z in enumerate(loadings)]
        transition: dict[tuple[int, int], Scalar] = {(0, j): -1.0 for j in range(self.size)}
        return Block(states, transition | {(j, j - 1): 1.0 for j in range(1, self.size)})

    def block(self, values: Values, frame: Frame) -> Block:
        drive, period = drive_of(values), self.steps
        if "kappa" in values and self.form != "trig":  # the season at hand then gains kappa
            drive = drive * (period / (period - 1))
        if self.form == "dummy" and "sigma" in values:
            return self._dummy(drive, frame)

        # The usual rotating pairs, seen from a frame that turns with them: T is then the identity.
        states, phases = [], self._phases(frame)
        drives = [drive] * len(self.kept_harmonics) if self.shared else drives_of(values)
        for j, drive in zip(self.kept_harmonics, drives, strict=True):
            angle = 2 * np.pi * (j * phases % period) / period
            pair = [np.cos(angle)] if 2 * j == period else [np.cos(angle), np.sin(angle)]
            # Scaled so, the waves are an orthonormal basis of the patterns that sum to zero.
            norm = math.sqrt(len(pair) / period) if self.form != "trig" else 1.0
            waves = [norm * np.where(np.abs(wave) >= 1e-14, wave, 0.0) for wave in pair]
            states += [State(Term(1.0, x), drive, diffuse=True, direction=x) for x in waves]
        return Block(states)

    def doubts(self, data: Observations) -> list[str]:
        seen = np.flatnonzero(data.seen)
        if not len(seen):
            return []
        period, covered = self.steps, (seen[-1] + 1 - seen[0]) / self.steps
        words = f"{period:g} steps"
        if isinstance(period, CalendarPeriod):
            cycle, index = period.cycle, data.calendar.index[seen[0] : seen[-1] + 1]
            by_rows = covered if cycle.measure not in ("smooth", "day") else 0.0
            words, covered = f"a {cycle.name}", max(by_rows, cycles_spanned(cycle, index))
        if covered > 0.99:
            return []
        return [
            f"The data cover only {covered:.0%} of the period of {self.label}, which is {words}, "
            "so its pattern cannot be told from a trend and forecasts may be wild. Drop it, or "
            "use a longer series."
        ]

    def outside(self, frame: Frame) -> pd.Index:
        """The dates that are in none of its seasons."""
        return frame.calendar.at(frame.steps[np.isnan(self._phases(frame))])

    def forecast_doubts(self, frame: Frame) -> list[str]:
        if not (isinstance(self.period, CalendarPeriod) and len(dates := self.outside(frame))):
            return []
        return [
            f"y was never observed at the time of the {self.period.cycle.name} of "
            f"{labels.show_some(dates)}, so those forecasts are for an average season. If nothing "
            "happens then, ignore them."
        ]
