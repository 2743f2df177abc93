"""The cycles of the calendar, and the season of one that each date is in.

A `CalendarCycle`'s fields are a stored format: add to them, never change them.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayes_ssm.data import labels
from bayes_ssm.data.rules import (
    DAY,
    HOUR,
    Clock,
    Months,
    Rule,
    Timetable,
    first_days,
    local_clock,
    months_of,
)

# Their mean lengths, in the microseconds of `rules.local_clock`.
LENGTHS = {"day": DAY, "week": 7 * DAY, "month": 1461 * DAY // 48, "year": 1461 * DAY // 4}
MOST_SEASONS = 5000  # a cycle with more is smooth
_MONDAY = 3 * DAY  # added to a clock, so that a week starts at zero


def wall_clock(index: pd.Index) -> np.ndarray:
    """The local clock at each date, or at the start of each period."""
    if isinstance(index, pd.PeriodIndex):
        return labels.numbers(index.asfreq("us", "S"))
    return local_clock(index)


@dataclass(frozen=True)
class CalendarCycle:
    """How a seasonal period was read. Each date has a position in the cycle, by its `measure`.

    - "clock": the local time since the day or week began, in units of `step` microseconds.
    - "day": the day of the month, from 0. The last day of any month is 30.
    - "week": the ISO week, from 0. A 53rd is in the season of the 52nd.
    - "month": the month of the year, in units of `step` months.
    - "half_month": twice that, and one more after day `step` of the month.
    - "smooth": there are no seasons, only a phase.
    """

    given: str | float
    name: str
    measure: Literal["clock", "day", "week", "month", "half_month", "smooth"]
    step: int
    period: float  # the open steps in one cycle
    seasons: tuple[int, ...] = ()  # the open positions, in order
    unseen: tuple[int, ...] = ()  # those of them at which y was never observed

    def positions(self, index: pd.Index) -> np.ndarray:
        clock = wall_clock(index)
        if self.measure == "clock":
            return (clock + _MONDAY) % LENGTHS[self.name] // self.step
        days = clock // DAY
        if self.measure == "week":  # a week belongs to the year of its Thursday
            thursdays = (days + 3) // 7 * 7
            years = thursdays.view("M8[D]").astype("M8[Y]").astype("M8[D]").view("int64")
            return np.minimum((thursdays - years) // 7, 51)
        months = months_of(clock)
        if self.measure == "month":
            return months % 12 // self.step
        day = days - first_days(months)
        if self.measure == "half_month":
            return months % 12 * 2 + (day >= self.step)
        return np.where(days + 1 == first_days(months + 1), 30, day)

    def phases(self, index: pd.Index, origin: pd.Index) -> np.ndarray:
        """How many seasons each date is past that of `origin`. NaN where it is in none."""
        if self.measure == "smooth":
            length = LENGTHS[self.name]
            return (wall_clock(index) - wall_clock(origin)) % length / length * self.period
        found, seasons = self.positions(index), np.array(self.seasons)
        ranks = np.searchsorted(seasons, found)
        past = (ranks - np.searchsorted(seasons, self.positions(origin))) % len(seasons)
        return np.where(seasons[ranks % len(seasons)] == found, past, np.nan)

    def without_unseen(self) -> "CalendarCycle":
        seasons = tuple(sorted(set(self.seasons) - set(self.unseen)))
        return dataclasses.replace(self, period=len(seasons), seasons=seasons, unseen=())

    def __str__(self) -> str:
        clock = self.name == "day" or (self.measure == "clock" and self.step < DAY)
        seen = len(self.seasons) - len(self.unseen)
        return (
            f"Seasonal({self.given!r}) follows the {self.name}, by the "
            f"{'local clock' if clock else 'date'}{f', in {seen:,} seasons' * bool(seen)}."
        )


def _months_apart(index: pd.Index, rule: Rule) -> int | None:
    if isinstance(rule, Months):
        return rule.step
    months = {"month": 1, "quarter": 3, "year": 12}.get(labels.describe_type(index).get("span", ""))
    return months and months * (int(np.gcd.reduce(np.diff(labels.numbers(index)))) or 1)


def _step(index: pd.Index, rule: Rule, irregular: bool) -> int:
    """The time from one open step to the next, where nothing is closed between them."""
    if isinstance(rule, Timetable):
        return math.gcd(DAY, *np.diff(rule.times).tolist())
    if irregular:
        clock = wall_clock(index)
        if np.median(np.diff(clock)) > DAY - 4 * HOUR:
            clock = clock // DAY * DAY
        return int(np.gcd.reduce(np.diff(clock)))
    if isinstance(rule, Clock):
        return rule.step
    pair = rule.labels(np.arange(2), index)
    if isinstance(pair, pd.DatetimeIndex) and pair.tz is not None:
        pair = pair.tz_convert(None)
    return max(1, int(np.diff(wall_clock(pair))[0]))


def _of_months(given: str | float, rule: Rule, apart: int) -> list[CalendarCycle]:
    if isinstance(rule, Months) and len(rule.days) == 2:
        year = CalendarCycle(given, "year", "half_month", rule.days[0], 24, tuple(range(24)))
        return [CalendarCycle(given, "month", "day", 1, 31, tuple(range(31))), year]
    if 12 % apart:
        return [CalendarCycle(given, "year", "smooth", 0, 12 / apart)]
    return [CalendarCycle(given, "year", "month", apart, 12 // apart, tuple(range(12 // apart)))]


def _of_clock(given: str | float, name: str, rule: Rule, step: int) -> CalendarCycle:
    """The day or the week."""
    length = LENGTHS[name]
    unit = DAY if step % DAY == 0 and step % length else step
    if isinstance(rule, Timetable):
        days = np.array(rule.weekdays if name == "week" else [0])
        seasons = ((days[:, None] * DAY + np.array(rule.times)) // unit).ravel().tolist()
    elif length % unit or length // unit > MOST_SEASONS:
        return CalendarCycle(given, name, "smooth", 0, length / step)
    else:
        seasons = list(range(length // unit))
    return CalendarCycle(given, name, "clock", unit, len(seasons), tuple(seasons))


def _candidates(
    given: str | float, index: pd.Index, rule: Rule, irregular: bool
) -> list[tuple[CalendarCycle, list[tuple[float, float]]]]:
    """Each cycle that the calendar has, with the ranges of other numbers that stand for it."""
    if apart := _months_apart(index, rule):
        return [
            (each, [(2, 2)] * (each.name == "month")) for each in _of_months(given, rule, apart)
        ]
    step, share = _step(index, rule, irregular), 1.0  # the share of elapsed steps that is open
    if isinstance(rule, Timetable):
        share = len(rule.weekdays) * len(rule.times) * step / LENGTHS["week"]
    is_sparse = irregular and np.median(np.diff(wall_clock(index))) > 3 * step
    if is_sparse and not isinstance(given, str):  # a number of such steps would mean nothing
        return []
    found = [
        (_of_clock(given, name, rule, step), [(LENGTHS[name] / step,) * 2])
        for name in ("day", "week")
    ]
    if step <= DAY:
        month = CalendarCycle(given, "month", "day", 1, 31, tuple(range(31)))
    else:
        month = CalendarCycle(given, "month", "smooth", 0, LENGTHS["month"] / step)
    year = CalendarCycle(given, "year", "smooth", 0, share * LENGTHS["year"] / step)
    if step == 7 * DAY and given == 52:
        year = CalendarCycle(given, "year", "week", 1, 52, tuple(range(52)))
    # Holidays leave a month 21 open days of 21.7, and a year 250 of 261.
    for cycle, (fewest, most) in ((month, (30, 31)), (year, (365, 366))):
        low, high = fewest * DAY / step, most * DAY / step
        found.append(
            (cycle, [(low, high), (low * share * (0.95 if share < 1 else 1), high * share)])
        )
    return found


def find_cycle(
    given: str | float, index: pd.Index, rule: Rule, irregular: bool, seen: np.ndarray
) -> CalendarCycle | None:
    """The cycle that a name or a number of steps stands for, if any. `seen` marks observed rows."""
    for cycle, ranges in _candidates(given, index, rule, irregular):
        if cycle.period < 2 or (isinstance(given, str) and given != cycle.name):
            continue
        if cycle.seasons and seen.any() and _spans_a_cycle(cycle, index):
            unseen = np.setdiff1d(cycle.seasons, cycle.positions(index)[seen]).tolist()
            if len(unseen) + 2 <= len(cycle.seasons):
                cycle = dataclasses.replace(cycle, unseen=tuple(unseen))
        if cycle.measure != "day":  # whose seasons are days, whatever the step
            ranges += [(cycle.period,) * 2, (cycle.period - len(cycle.unseen),) * 2]
        if isinstance(given, str) or any(low <= given <= high for low, high in ranges):
            return cycle
    return None


def cycles_spanned(cycle: CalendarCycle, index: pd.Index) -> float:
    """How many cycles the dates cover, counting the last step whole."""
    first, last = wall_clock(index[[0, -1]])
    return float(last - first) / LENGTHS[cycle.name] * len(index) / max(1, len(index) - 1)


def _spans_a_cycle(cycle: CalendarCycle, index: pd.Index) -> bool:
    return cycles_spanned(cycle, index) > 1.0 or len(index) > cycle.period
