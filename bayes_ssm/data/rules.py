"""Rules that number the dates of a calendar, so that it can be filled in and continued.

A rule maps labels to whole-numbered slots and back. Its `kind` and fields are a stored format:
add to them, never change them.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Final, cast

import numpy as np
import pandas as pd

from bayes_ssm.data import labels

# Local clock times are counted in microseconds since 1970, which no real date overflows.
HOUR = 3_600_000_000
DAY = 24 * HOUR


def local_clock(index: pd.Index) -> np.ndarray:
    """What the clock on the wall showed at each date."""
    return labels.numbers(cast("pd.DatetimeIndex", index).tz_localize(None).as_unit("us"))


def months_of(clock: np.ndarray) -> np.ndarray:
    return clock.view("M8[us]").astype("M8[M]").view("int64")


def first_days(months: np.ndarray) -> np.ndarray:
    return months.view("M8[M]").astype("M8[D]").view("int64")


def weekdays_of(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (days + 3) % 7


def _dates(clock: np.ndarray, like: pd.Index) -> pd.Index:
    like = cast("pd.DatetimeIndex", like)
    dates = pd.DatetimeIndex(clock.view("M8[us]"), name=like.name).as_unit(like.unit)
    if like.tz is None:
        return dates
    summer = np.ones(len(dates), dtype=bool)
    return dates.tz_localize(like.tz, ambiguous=summer, nonexistent="shift_forward")


@dataclass(frozen=True)
class Even:
    """Equal steps in the labels' own numbers: integers, periods or elapsed time."""

    kind: ClassVar[str] = "even"
    origin: float
    step: float

    def slots(self, index: pd.Index) -> np.ndarray:
        half = self.step // 2 if isinstance(self.step, int) else self.step / 2
        return ((labels.numbers(index) - self.origin + half) // self.step).astype("int64")

    def labels(self, slots: np.ndarray, like: pd.Index) -> pd.Index:
        if abs(self.origin + int(slots.max(initial=0)) * self.step) >= 2**63:
            raise OverflowError
        return labels.build(self.origin + slots * self.step, labels.describe_type(like))


@dataclass(frozen=True)
class Clock:
    """Equal steps on the local clock, so that a day may last 23 or 25 hours."""

    kind: ClassVar[str] = "clock"
    origin: int
    step: int

    def slots(self, index: pd.Index) -> np.ndarray:
        return (local_clock(index) - self.origin + self.step // 2) // self.step

    def labels(self, slots: np.ndarray, like: pd.Index) -> pd.Index:
        return _dates(self.origin + slots * self.step, like)


@dataclass(frozen=True)
class Timetable:
    """The same times of day on certain days of the week, less any known holidays."""

    kind: ClassVar[str] = "timetable"
    weekdays: tuple[int, ...]
    times: tuple[int, ...]
    holidays: tuple[int, ...] = ()

    def _open_days(self) -> np.busdaycalendar:
        mask = [day in self.weekdays for day in range(7)]
        return np.busdaycalendar(mask, np.array(self.holidays, dtype="int64").view("M8[D]"))

    def _day_zero(self) -> np.datetime64:
        # Before any real date: NumPy counts backwards from a closed day differently.
        return np.busday_offset("0001-01-01", 0, "forward", busdaycal=self._open_days())

    def slots(self, index: pd.Index) -> np.ndarray:
        days, times = np.divmod(local_clock(index), DAY)
        count = np.busday_count(self._day_zero(), days.view("M8[D]"), busdaycal=self._open_days())
        within = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        return count * len(self.times) + within

    def labels(self, slots: np.ndarray, like: pd.Index) -> pd.Index:
        count, within = np.divmod(slots, len(self.times))
        days = np.busday_offset(self._day_zero(), count, busdaycal=self._open_days())
        return _dates(days.view("int64") * DAY + np.array(self.times)[within], like)


@dataclass(frozen=True)
class Months:
    """Certain days of every `step`-th month. Day 31 is the last day of any month.

    With `weekdays`, a day that is not one of them moves to the next that is (`roll` is
    "following") or the last that was ("preceding"), without leaving its month.
    """

    kind: ClassVar[str] = "months"
    origin: int
    step: int
    days: tuple[int, ...]
    time: int
    weekdays: tuple[int, ...] = ()
    roll: str = "following"

    def slots(self, index: pd.Index) -> np.ndarray:
        clock = local_clock(index)
        months = months_of(clock)
        day = clock // DAY - first_days(months) + 1
        within = np.searchsorted(self.days[:-1], day)
        return (months - self.origin) // self.step * len(self.days) + within

    def labels(self, slots: np.ndarray, like: pd.Index) -> pd.Index:
        count, within = np.divmod(slots, len(self.days))
        months = self.origin + count * self.step
        days = np.minimum(
            first_days(months) + np.array(self.days)[within] - 1, first_days(months + 1) - 1
        )
        if self.weekdays:
            mask = [day in self.weekdays for day in range(7)]
            roll: Final = "modifiedfollowing" if self.roll == "following" else "modifiedpreceding"
            days = np.busday_offset(days.view("M8[D]"), 0, roll, weekmask=mask).view("int64")
        return _dates(days * DAY + self.time, like)


Rule = Even | Clock | Timetable | Months


def fields_of(record: Any) -> dict[str, object]:
    """A dataclass as JSON."""
    return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(record).items()}


def read_fields(stored: Mapping[str, object]) -> dict[str, Any]:
    return {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}


def to_dict(rule: Rule) -> dict[str, object]:
    return {"kind": rule.kind, **fields_of(rule)}


def from_dict(stored: Mapping[str, object]) -> Rule:
    fields = read_fields(stored)
    kind = fields.pop("kind")
    for rule in (Even, Clock, Timetable, Months):
        if rule.kind == kind:
            return rule(**fields)
    raise ValueError(f"Unknown kind of calendar {kind!r}. Upgrade bayes_ssm to read it.")
