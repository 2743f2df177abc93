"""Find the rule that a set of sorted, distinct labels follows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_ssm.data import labels, rules
from bayes_ssm.data.rules import DAY, HOUR, Clock, Even, Months, Rule, Timetable

WORKING_WEEK = (0, 1, 2, 3, 4)


def find_rule(index: pd.Index, *, sparse: bool = False) -> Rule | None:
    """The rule behind the labels, or None. With `sparse`, most of its slots may be empty."""
    if isinstance(index, pd.DatetimeIndex):
        return _declared_rule(index) or _date_rule(index, sparse)
    if index.dtype.kind == "f":
        return _float_rule(index, sparse)
    rule = _even(index)
    if isinstance(index, pd.PeriodIndex) and rule.step == getattr(index.freq, "n", 1):
        return rule
    return rule if sparse or _is_dense(rule.slots(index)) else None


def typical_rule(index: pd.Index) -> Rule:
    """Continue irregular labels from the last one, by their median spacing."""
    values = labels.numbers(index)
    if isinstance(index, pd.DatetimeIndex):
        clock = rules.local_clock(index)
        if (step := int(np.median(np.diff(clock)))) >= DAY:
            return Clock(int(clock[-1]), round(step / DAY) * DAY)
    return Even(values[-1].item(), np.sort(np.diff(values))[(len(values) - 2) // 2].item())


def _mode(values: np.ndarray) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _common_step(values: np.ndarray, default: int = 1) -> int:
    return int(np.gcd.reduce(np.diff(values))) or default


def _is_dense(slots: np.ndarray) -> bool:
    """Whether the slots look like a regular series with gaps, not like scattered events."""
    jumps = np.diff(slots)
    if len(jumps) == 0:
        return True
    return _mode(jumps) == 1 and bool(np.mean(jumps == 1) >= 0.5 or jumps.mean() <= 2.5)


def _even(index: pd.Index) -> Even:
    values = labels.numbers(index)
    default = getattr(index.freq, "n", 1) if isinstance(index, pd.PeriodIndex) else 1
    return Even(int(values[0]), _common_step(values, default))


def _float_rule(index: pd.Index, sparse: bool) -> Rule | None:
    values = index.to_numpy()
    if len(values) == 1:
        return Even(float(values[0]), 1.0)
    jumps = np.diff(values)
    step = jumps[jumps < 1.5 * jumps.min()].mean()
    step = (values[-1] - values[0]) / np.round(jumps / step).sum()
    rule = Even(float(values[0]), float(step))
    slots = rule.slots(index)
    # Loose enough for months written as 1969.08, 1969.17.
    fits = np.abs(values[0] + slots * step - values).max() <= 0.1 * step
    return rule if fits and (sparse or _is_dense(slots)) else None


def _declared_rule(index: pd.DatetimeIndex) -> Rule | None:
    """Use `freq` where there is one: Monday to Friday alone does not show that weekends close."""
    freq = index.freq
    if freq is None or freq.n < 1:
        return None
    if isinstance(freq, pd.offsets.CustomBusinessDay) and freq.n == 1:
        calendar = freq.calendar  # type: ignore[attr-defined]
        return Timetable(
            tuple(np.flatnonzero(calendar.weekmask).tolist()),
            (_mode(rules.local_clock(index) % DAY),),
            tuple(calendar.holidays.view("int64").tolist()),
        )
    extra = 600 if isinstance(freq, pd.offsets.BusinessHour) else 30
    try:
        longer = index.append(pd.date_range(index[-1], periods=extra, freq=freq)[1:])
    except Exception:  # past the last date, or into a skipped hour; the type varies by library
        return None
    longer = pd.DatetimeIndex(longer).as_unit(index.unit)
    if isinstance(freq, pd.offsets.Tick) and not isinstance(freq, pd.offsets.Day):
        return _even(longer)
    return _date_rule(longer, sparse=False)


def _date_rule(index: pd.DatetimeIndex, sparse: bool) -> Rule | None:
    clock = rules.local_clock(index)
    if len(index) == 1:
        return Clock(int(clock[0]), DAY)
    exact: list[tuple[Rule, np.ndarray]] = []
    near: list[tuple[float, Rule]] = []
    for rule, slack in _candidates(index, clock):
        slots = rule.slots(index)
        if (np.diff(slots) < 1).any():
            continue
        expected = rule.labels(slots, index)
        if expected.equals(index):
            if slots[-1] - slots[0] == len(slots) - 1:
                return rule
            exact.append((rule, slots))
        elif slack and _is_dense(slots):
            error = np.abs(rules.local_clock(expected) - clock)
            if error.max() <= slack:
                near.append((float(np.mean(error == 0)), rule))
    for rule, slots in exact:
        # Dates that all fall on one day of the month are no accident, however few.
        if _is_dense(slots) or (isinstance(rule, Months) and len(rule.days) == 1):
            return rule
    if near:
        return max(near, key=lambda pair: pair[0])[1]
    return exact[0][0] if sparse and exact else None


def _candidates(index: pd.DatetimeIndex, clock: np.ndarray) -> Iterator[tuple[Rule, int]]:
    """Rules to try, the likeliest first, each with how far a date may stray from it."""
    days, times = np.divmod(clock, DAY)
    time = _mode(times)
    jumps = np.diff(clock)
    if np.median(jumps) < DAY - 4 * HOUR:
        even = _even(index)
        if np.ptp(np.diff(labels.numbers(index))) == 0:
            yield even, 0
        yield from ((rule, 0) for rule in _timetables(days, times))
        yield even, 0
        yield Clock(int(clock[0]), _common_step(clock)), 0
        return
    monthly = jumps.min() >= 12 * DAY
    if monthly:
        yield from _days_of_month(clock, time)
    origin = int(days[times == time][0]) * DAY + time
    step = _common_step((clock - origin + DAY // 2) // DAY) * DAY
    if np.ptp(jumps) == 0:
        yield Clock(origin, step), 0
    yield from ((rule, 4 * HOUR) for rule in _timetables(days, np.full_like(times, time)))
    yield Clock(origin, step), 4 * HOUR
    yield _even(index), 0
    weekdays = rules.weekdays_of(days)
    weekday = _mode(weekdays)
    if np.mean(weekdays == weekday) >= 0.75:  # weekly, but moved by holidays
        yield Clock(int(days[weekdays == weekday][0]) * DAY + time, 7 * DAY), 3 * DAY
    if monthly:  # the third Friday, the last Monday
        months = rules.months_of(clock)
        first, every = int(months[0]), _common_step(months)
        for day in (1, 8, 15, 22):
            yield Months(first, every, (day,), time, (weekday,)), 3 * DAY
        yield Months(first, every, (31,), time, (weekday,), "preceding"), 3 * DAY


def _days_of_month(clock: np.ndarray, time: int) -> Iterator[tuple[Rule, int]]:
    months = rules.months_of(clock)
    origin, step = int(months[0]), _common_step(months)
    day = clock // DAY - rules.first_days(months) + 1
    if (np.diff(months) == 0).any():
        yield Months(origin, 1, (int(day.min()), int(day.max())), time), 0
        return
    # Few dates a fixed number of days apart can lie near one day of the month by chance.
    slack = 6 * DAY if len(clock) > 3 else 0
    for anchor in dict.fromkeys((31, 1, _mode(day), int(day.max()))):
        yield Months(origin, step, (anchor,), time), slack
    for anchor in dict.fromkeys((31, 1, _mode(day))):
        for roll in ("following", "preceding"):
            yield Months(origin, step, (anchor,), time, WORKING_WEEK, roll), slack


def _timetables(days: np.ndarray, times: np.ndarray) -> Iterator[Rule]:
    """Weeks with closed days, and days with closed hours."""
    open_days = np.unique(days)
    hours = tuple(np.unique(times).tolist())
    weekdays, counts = np.unique(rules.weekdays_of(open_days), return_counts=True)
    seen = tuple(weekdays.tolist())
    span = int(days[-1] - days[0])
    closed_hours = False
    if len(hours) > 1:
        fill = len(days) / (len(open_days) * len(hours))
        if len(open_days) < 2 or fill < (0.6 if len(open_days) > 3 else 1):
            return
        closed_hours = bool(np.ptp(np.diff([*hours, hours[0] + DAY])) > 0)
    habit = span >= 14 and counts.min() >= max(2, counts.max() / 2)
    if habit and len(seen) < 7 and len(seen) * len(hours) > 1:
        yield Timetable(seen, hours)
    if seen[-1] < 5 and len(seen) > 1 and (days[0] + 3) // 7 != (days[-1] + 3) // 7:
        yield Timetable(WORKING_WEEK, hours)
    if closed_hours:
        yield Timetable(tuple(range(7)), hours)
