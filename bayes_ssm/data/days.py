"""The days that each step of a calendar covers. Days are counted from 1970-01-01."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ssm.data import labels
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.rules import DAY, Months, first_days, local_clock, months_of, weekdays_of

MEAN_MONTH = 365.25 / 12
_USE_PERIODS = "Say which with a PeriodIndex, as in y.to_period('Q'), 'M', 'W' or 'D'."


class Spans(NamedTuple):
    """Each step covers the days from `first` up to, but not including, `end`."""

    first: np.ndarray
    end: np.ndarray
    months: int  # in a step; zero for weeks and days

    def holds(self, days: np.ndarray) -> np.ndarray:
        """How many of `days` fall in each step."""
        days = np.sort(days, axis=None)
        return np.searchsorted(days, self.end) - np.searchsorted(days, self.first)

    def weekdays(self) -> np.ndarray:
        """The numbers (7, steps) of Mondays, ..., Sundays."""
        wait = (np.arange(7)[:, None] - weekdays_of(self.first)) % 7
        return (self.end - self.first - wait + 6) // 7

    def touches(self, month: int) -> np.ndarray:
        """Whether each step has a day in this month of the year, 1 being January."""
        first, last = month_of(self.first), month_of(self.end - 1)
        return (month - 1 - first) % 12 <= last - first


def month_of(days: np.ndarray) -> np.ndarray:
    """Months since January 1970."""
    return months_of(days * DAY)


def spans(calendar: Calendar, steps: np.ndarray, owner: str) -> Spans:
    """The days of `steps`, which may lie after the sample. `owner` is who asks, for errors.

    A date stands for its month or calendar quarter, or is the last day of its week.
    """
    index = calendar.index
    if not labels.is_dated(index):
        raise ValueError(
            f"{owner} needs dates, and the series has none. Index it by date, as in y.index = "
            "pd.period_range('2001-01', periods=len(y), freq='M'). To simulate, pass "
            "X=pd.DataFrame(index=dates)."
        )
    index = calendar.at(np.arange(max(len(index), steps.max() + 1)))
    rule = calendar.rule
    if isinstance(index, pd.PeriodIndex):
        first, last = map(labels.numbers, (index.asfreq("D", "S"), index.asfreq("D", "E")))
        months = round((last[0] + 1 - first[0]) / MEAN_MONTH)
        return Spans(first[steps], last[steps] + 1, months)
    days = local_clock(index) // DAY
    if isinstance(rule, Months) and len(rule.days) == 1:
        month = month_of(days)
        start = month - month % rule.step
        opens, closes = month == start, month == start + rule.step - 1
        known = rule.step == 1 or (opens if rule.days[0] < 25 else closes).all()
        if known and 12 % rule.step == 0 and (np.diff(start) > 0).all():
            return Spans(first_days(start[steps]), first_days(start[steps] + rule.step), rule.step)
    else:
        gaps = np.diff(local_clock(calendar.index.append(calendar.future(2))) // DAY)
        if gaps.min() <= 1:
            return Spans(days[steps], days[steps] + 1, 0)
        if gaps.min() == 7 and not (gaps % 7).any():
            return Spans(days[steps] - 6, days[steps] + 1, 0)
    raise ValueError(
        f"{owner} cannot tell which days a step covers, from dates such as "
        f"{labels.show_some(index[:3])}. {_USE_PERIODS}"
    )
