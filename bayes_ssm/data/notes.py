"""Say in words what spacing a calendar has."""

from calendar import day_abbr

import pandas as pd

from bayes_ssm.data import labels
from bayes_ssm.data.rules import Clock, Months, Rule, Timetable

_NANOSECONDS = {
    "week": 604_800 * 10**9,
    "day": 86_400 * 10**9,
    "hour": 3_600 * 10**9,
    "minute": 60 * 10**9,
    "second": 10**9,
    "millisecond": 10**6,
    "microsecond": 10**3,
    "nanosecond": 1,
}
_TICK = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_ADJECTIVES = {
    "year": "Yearly",
    "quarter": "Quarterly",
    "month": "Monthly",
    "week": "Weekly",
    "day": "Daily",
    "hour": "Hourly",
}


def spacing(rule: Rule, index: pd.Index) -> str:
    """Such as "Monthly", "Business days" or "Every 15 minutes"."""
    if isinstance(rule, Months):
        if len(rule.days) == 2:
            return "Twice a month"
        for unit, months in (("year", 12), ("quarter", 3)):
            if rule.step == months:
                return _every(1, unit)
        return (
            _every(rule.step // 12, "year") if rule.step % 12 == 0 else _every(rule.step, "month")
        )
    if isinstance(rule, Timetable):
        days = "every " + ", ".join(day_abbr[day] for day in rule.weekdays)
        days = {(0, 1, 2, 3, 4): "business days", tuple(range(7)): "every day"}.get(
            rule.weekdays, days
        )
        if len(rule.times) > 1:
            return f"{len(rule.times)} times a day, {days}"
        return days[0].upper() + days[1:]
    if isinstance(rule, Clock):
        return _duration(rule.step * _TICK["us"])
    spec = labels.describe_type(index)
    if "unit" in spec:
        return _duration(int(rule.step) * _TICK[spec["unit"]])
    if "span" in spec:
        return _every(int(rule.step), spec["span"])
    return "Consecutive steps" if rule.step == 1 else f"Steps of {rule.step:g}"


def _duration(nanoseconds: int) -> str:
    unit = next(unit for unit, size in _NANOSECONDS.items() if nanoseconds % size == 0)
    return _every(nanoseconds // _NANOSECONDS[unit], unit)


def _every(count: int, unit: str) -> str:
    return _ADJECTIVES.get(unit, f"Every {unit}") if count == 1 else f"Every {count} {unit}s"


def absences(spacing: str, noun: str, gaps: int, skipped: int, holidays: bool) -> str:
    """The sentence that tells the user what became of absent dates."""

    def absent(count: int) -> str:
        return f"1 absent {noun} is" if count == 1 else f"{count:,} absent {noun}s are"

    as_gaps = f"{absent(gaps)} treated as {'a gap' if gaps == 1 else 'gaps'}"
    if skipped and holidays:
        start = "Trading days" if spacing == "Business days" else spacing
        rest = f"; apart from those, {as_gaps}" if gaps else ""
        return f"{start}: absent weekdays are holidays, not gaps{rest}."
    if skipped:
        return f"{spacing}; {absent(skipped)} skipped, so the rows are consecutive steps."
    return f"{spacing}; {as_gaps}." if gaps else f"{spacing}."
