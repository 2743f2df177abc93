"""Each seasonal pattern over its last period, by month, weekday or hour."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ssm.components import ARIMA, Seasonal
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.rules import DAY
from bayes_ssm.data.seasons import CalendarCycle
from bayes_ssm.results.parts import Parts
from bayes_ssm.results.report import words


class Pattern(NamedTuple):
    """`draws` are (draws, seasons), on the scale of the signal."""

    name: str
    period: str  # "the week", or "12 steps"
    seasons: list[str]
    preposition: str
    draws: np.ndarray


def _names(cycle: CalendarCycle, dates: pd.DatetimeIndex) -> tuple[list[str], str]:
    """The name of each date's season, and the word that goes before one."""
    clock = list(dates.strftime("%H:%M"))
    if cycle.name == "day":
        return clock, "at"
    if cycle.name == "week":
        days = list(dates.day_name())
        hourly = cycle.step < DAY
        return [f"{x} {y}" for x, y in zip(days, clock, strict=True)] if hourly else days, "on"
    if cycle.name == "month":
        days_in = cycle.positions(dates) + 1 if cycle.seasons else dates.day.to_numpy()
        return [f"day {x}" if x < 31 else "the last day" for x in days_in], "on"
    if cycle.measure == "month":
        return [f"Q{x}" for x in dates.quarter] if cycle.step == 3 else [*dates.month_name()], "in"
    if cycle.measure == "week":
        return [f"week {x + 1}" for x in cycle.positions(dates)], "in"
    return [f"{x.day} {x.month_name()}" for x in dates], "around"


def _last_period(
    period: float, cycle: CalendarCycle | None, calendar: Calendar
) -> tuple[np.ndarray, list[str], str]:
    """The steps that show each season for the last time, in the seasons' order."""
    n, dates = len(calendar), words.dates_of(calendar.index)
    steps = np.arange(max(0, n - round(period)), n)
    if cycle is None or dates is None:
        steps = steps[np.argsort(steps % period)]
        return steps, [f"step {k + 1}" for k in (steps % period).astype(int)], "at"
    if cycle.seasons:
        last = pd.Series(np.arange(n)).groupby(cycle.positions(calendar.index)).last()
        steps = last[last.index.isin(set(cycle.seasons) - set(cycle.unseen))].to_numpy()
    else:
        within = {
            "year": dates.month * 32 + dates.day,
            "month": dates.day,
            "week": dates.day_of_week,
        }
        place = np.asarray(within.get(cycle.name, 0) + dates.hour / 24 + dates.minute / 1440)
        steps = steps[np.argsort(place[steps], kind="stable")]
    names, preposition = _names(cycle, dates[steps])
    first = ~pd.Index(names).duplicated()  # as a year of hours has each day many times
    return steps[first], np.array(names)[first].tolist(), preposition


def patterns(parts: Parts, calendar: Calendar, split: dict[str, np.ndarray]) -> Iterator[Pattern]:
    """`split` has the seasonal of each ARIMA that has one, by the ARIMA's label."""
    found: dict[str, tuple[float, CalendarCycle | None, np.ndarray]] = {}
    for label, part in parts.components.items():
        if isinstance(part, Seasonal) and not part.multiplier:
            found[label] = part.steps, getattr(part.period, "cycle", None), parts.paths[label]
        elif isinstance(part, ARIMA) and label in split:
            period: float = part.seasonal_part[3]
            found[label] = (
                period,
                calendar.cycle_for(period, parts.y.notna().to_numpy()),
                split[label],
            )
    daily = sum(path for _, cycle, path in found.values() if cycle and cycle.name == "day")
    for label, (period, cycle, path) in found.items():
        steps, seasons, preposition = _last_period(period, cycle, calendar)
        # Beside a day, a week has only what the days do not share, which alone means little.
        whole = path + daily if cycle and cycle.name == "week" else path
        span = f"the {cycle.name}" if cycle else f"{period:g} steps"
        yield Pattern(label, span, seasons, preposition, whole[:, steps])
