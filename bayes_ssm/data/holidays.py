"""When holidays fall, and how much of each a step of a calendar holds."""

import calendar
import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np
from dateutil.easter import easter

from bayes_ssm.data.days import Spans, month_of
from bayes_ssm.data.rules import first_days, weekdays_of

YEARS = np.arange(1583, 2600)  # for which a rule gives dates
LONG_RUN = slice(1600 - 1583, 2100 - 1583)  # the years over which its usual effect is taken
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
_MONTHS += ["september", "october", "november", "december"]
_PLACES = ("first", "second", "third", "fourth", "last")
_WEEKDAY_RULE = re.compile("({}) ({}) of ({})".format(*map("|".join, (_PLACES, WEEKDAYS, _MONTHS))))


def _days(dates: Sequence[object]) -> np.ndarray:
    return np.array(dates, dtype="M8[D]").view("int64")


@functools.cache
def _by_rule(rule: str) -> np.ndarray:
    """Its day in each of `YEARS`."""
    text, january = " ".join(rule.lower().split()), 12 * (YEARS - 1970)
    if text == "easter":
        return _days([easter(year) for year in YEARS.tolist()])
    if found := re.fullmatch(r"(0[1-9]|1[0-2])-(\d\d)", text):
        month, day = map(int, found.groups())
        if 1 <= day <= calendar.monthrange(2001, month)[1]:
            return first_days(january + month - 1) + day - 1
    if found := _WEEKDAY_RULE.fullmatch(text):
        months, place = january + _MONTHS.index(found[3]), _PLACES.index(found[1])
        week = first_days(months + 1) - 7 if found[1] == "last" else first_days(months) + 7 * place
        return week + (WEEKDAYS.index(found[2]) - weekdays_of(week)) % 7
    raise ValueError(
        f"{rule!r} is not a holiday's rule. Write 'easter', a month and day such as '12-25', a "
        "weekday such as 'fourth thursday of november' or 'last monday of may', or a list of dates."
    )


def holiday_days(when: str | Sequence[str]) -> np.ndarray:
    """The days of a rule, or of a list of dates, in order."""
    if isinstance(when, str):
        return _by_rule(when)
    try:
        dates = [datetime.datetime.fromisoformat(each).date() for each in when]
    except (TypeError, ValueError):
        dates = []
    if not dates:
        raise ValueError(f"A holiday's dates should be like ['2024-02-10', ...], not {when!r}.")
    return np.unique(_days(dates))


def years_beyond(when: str | Sequence[str], steps: Spans) -> list[int]:
    """The years of these steps that come before the holiday's first or after its last."""
    first, last = 1970 + month_of(holiday_days(when)[[0, -1]]) // 12
    start, end = 1970 + month_of(np.array([steps.first.min(), steps.end.max() - 1])) // 12
    return [year for year in range(start, end + 1) if not first <= year <= last]


def regressor(when: str | Sequence[str], offsets: range, steps: Spans, owner: str) -> np.ndarray:
    """The share of the window, `offsets` days from the holiday, that falls in each step.

    A step that lies wholly inside a longer window has one. Steps of a month or more have the usual
    share for their time of year taken off, which belongs to the seasonal.
    """
    days = holiday_days(when)
    years = 1970 + month_of(days) // 12
    if isinstance(when, str) and (beyond := years_beyond(when, steps)):
        raise ValueError(
            f"{owner} has dates for {years[0]} to {years[-1]}, but {beyond[0]} is needed. List "
            "its dates instead."
        )
    windows = days[:, None] + np.array(offsets)
    if isinstance(when, str):
        return shares(windows, windows[LONG_RUN], len(years[LONG_RUN]), steps)
    return shares(windows, windows, years[-1] - years[0] + 1, steps)


def shares(windows: np.ndarray, usual: np.ndarray, count: int, steps: Spans) -> np.ndarray:
    """As `regressor`, for days (holidays, window). `usual` are those of `count` whole years."""
    width = windows.shape[1]
    if not steps.months:
        return steps.holds(windows) / np.minimum(width, steps.end - steps.first)
    by_month = np.bincount(month_of(usual).ravel() % 12, minlength=12)
    months = (month_of(steps.first)[:, None] + np.arange(steps.months)) % 12
    return (steps.holds(windows) - by_month[months].sum(axis=1) / count) / width
