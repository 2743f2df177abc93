"""Reading a model's seasonal periods and holidays on the calendar of its data."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar, cast

import numpy as np

from bayes_ssm.components.base import Component, Frame
from bayes_ssm.components.holiday import Holiday
from bayes_ssm.components.multivariate.each import Wrapper
from bayes_ssm.components.seasonal import CalendarPeriod, Seasonal
from bayes_ssm.data import labels, notes
from bayes_ssm.data.countries import PublicHolidays
from bayes_ssm.data.days import month_of, spans
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.seasons import CalendarCycle
from bayes_ssm.parameters.piece import Piece

# A named period has every harmonic up to this many seasons, and else the number in HARMONICS.
MOST_WHOLE = 48
HARMONICS = {"day": 12, "week": 14, "month": 10, "year": 10}


Part = TypeVar("Part", bound=Component)


def _inner(part: Piece) -> Piece:
    return _inner(part.part) if isinstance(part, Wrapper) else part


def _seasonals(components: Iterable[Component]) -> list[Seasonal]:
    return [part for part in map(_inner, components) if isinstance(part, Seasonal)]


def _changed(part: Component, kind: type[Part], change: Callable[[Part], Part]) -> Component:
    if isinstance(part, Wrapper) and isinstance(_inner(part), kind):
        return dataclasses.replace(part, part=_changed(cast(Component, part.part), kind, change))
    return change(part) if isinstance(part, kind) else part


def _with_holidays(data: Observations, components: Iterable[Component]) -> Observations:
    calendar = data.calendar
    wanted = {x.country for x in map(_inner, components) if isinstance(x, Holiday) and x.country}
    if not (wanted := wanted - {table.country for table in calendar.holidays}):
        return data
    steps = spans(calendar, np.array([0, len(calendar) - 1]), "Holiday")
    years = 1970 + month_of(np.array([steps.first[0], steps.end[-1] - 1])) // 12
    tables = (*calendar.holidays, *(PublicHolidays.of(x, *years.tolist()) for x in sorted(wanted)))
    return dataclasses.replace(data, calendar=dataclasses.replace(calendar, holidays=tables))


def with_cycles(data: Observations, components: Sequence[Component]) -> Observations:
    """The data with each period's cycle and each country's holidays. A reading is made once."""
    data = _with_holidays(data, components)
    calendar = data.calendar
    if calendar.cycles is not None or not (seasonals := _seasonals(components)):
        return data
    cycles = []
    for period in dict.fromkeys(part.period for part in seasonals):
        if cycle := calendar.cycle_for(
            period if isinstance(period, str) else _plain(period), data.seen
        ):
            cycles.append(cycle)
        elif isinstance(period, str) and labels.is_dated(calendar.index):
            spacing = notes.spacing(calendar.rule, calendar.index).lower()
            raise ValueError(
                f"Seasonal({period!r}) needs two or more steps in a {period}, and the series has "
                f"fewer: its spacing is {spacing}. Choose a longer period, or drop it."
            )
    return dataclasses.replace(data, calendar=calendar.with_cycles(cycles))


def _plain(number: float) -> float:
    return int(number) if number % 1 == 0 else float(number)


def _on_cycle(part: Seasonal, cycle: CalendarCycle, shorter: Sequence[Seasonal]) -> Seasonal:
    harmonics, is_trig = part.harmonics, part.form == "trig"
    if harmonics is None and is_trig and isinstance(part.period, str):
        # Unless a shorter cycle's waves are among these, the whole pattern would hold it already.
        unaligned = any(_within(each, cycle) and cycle.period % each.steps for each in shorter)
        if cycle.period > MOST_WHOLE or unaligned:
            harmonics = max(1, min(HARMONICS[cycle.name], int(cycle.period // 4)))
    highest = max(harmonics) if isinstance(harmonics, Sequence) else harmonics
    if cycle.unseen and (highest is None or 2 * highest + 1 >= cycle.period - len(cycle.unseen)):
        cycle = cycle.without_unseen()  # a few waves can bridge such a season, and all cannot
    if not is_trig:
        cycle = dataclasses.replace(cycle, period=round(cycle.period))
    period, most = CalendarPeriod(cycle.period), int(cycle.period // 2)
    period.cycle = cycle
    if not is_trig:
        return dataclasses.replace(part, period=period)
    if isinstance(harmonics, Sequence):
        if not (kept := [j for j in harmonics if j <= most]):
            raise ValueError(f"On this calendar {part} has harmonics 1 to {most}. List those.")
        return dataclasses.replace(part, period=period, harmonics=kept)
    every = range(1, min(harmonics or most, most) + 1)
    taken = {
        j * cycle.period / each.steps
        for each in shorter
        if _within(each, cycle) and each.multiplier == part.multiplier
        for j in each.kept_harmonics
    }
    kept = [j for j in every if j not in taken]
    return dataclasses.replace(part, period=period, harmonics=kept if taken else len(every))


def _within(part: Seasonal, cycle: CalendarCycle) -> bool:
    """Whether it is the day, and `cycle` the week that is made of days."""
    period = part.period
    return isinstance(period, CalendarPeriod) and (period.cycle.name, cycle.name) == ("day", "week")


def dated(
    components: Sequence[Component], data: Observations, *, with_priors: bool = True
) -> tuple[Component, ...]:
    """The components, on the cycles and the holidays that `with_cycles` found."""
    if not with_priors:
        components = [part.for_likelihood() for part in components]
    tables = {table.country: table for table in data.calendar.holidays}
    cycles = {cycle.given: cycle for cycle in data.calendar.cycles or ()}
    days = [
        _on_cycle(part, cycle, ())
        for part in _seasonals(components)
        if (cycle := cycles.get(part.period)) and cycle.name == "day"
    ]

    def on_calendar(part: Seasonal) -> Seasonal:
        cycle = cycles.get(part.period)
        return part if cycle is None else _on_cycle(part, cycle, days)

    def in_country(part: Holiday) -> Holiday:
        if not part.country:
            return part
        return part.on(tables[part.country], spans(data.calendar, np.arange(1), "Holiday").months)

    seasoned = (_changed(part, Seasonal, on_calendar) for part in components)
    return tuple(_changed(part, Holiday, in_country) for part in seasoned)


def check_seasons(components: Iterable[Component], data: Observations, first: int) -> None:
    """Raise if y, from step `first` on, has a value in a season that a fit knows nothing of."""
    frame = Frame(first + np.flatnonzero(data.seen[first:]), {}, data.calendar)
    for part in _seasonals(components):
        if isinstance(part.period, CalendarPeriod) and len(dates := part.outside(frame)):
            raise ValueError(
                f"The new y has values at {labels.show_some(dates)}, a time of the "
                f"{part.period.cycle.name} at which the fit had none, so {part.label} has no "
                "effect for it. Fit the whole series afresh."
            )
