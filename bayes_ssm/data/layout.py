"""Lay a series' rows out on a calendar: sort them, and decide which absent dates are gaps."""

import os
import sys
import warnings

import numpy as np
import pandas as pd

from bayes_ssm.data import clock_changes, coded, labels, notes, spacing
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.quiet import is_quiet
from bayes_ssm.data.rules import Rule, Timetable

LONGEST_HOLIDAY = 10  # open days; a longer closure is a hole in the record
_PACKAGE = os.path.dirname(os.path.dirname(__file__))


def lay_out(index: pd.Index, absent: str, owner: str) -> tuple[Calendar, np.ndarray]:
    """The calendar of standardised labels, and the step on it of each label."""
    if absent not in ("auto", "gaps", "skip"):
        raise ValueError(f"absent must be 'auto', 'gaps' or 'skip', not {absent!r}.")
    if not labels.is_time(index):
        warn_user(
            f"The labels of {owner}, such as {index[0]!r}, are not dates or numbers, so its rows "
            "are taken as consecutive steps. Convert dates with pandas.to_datetime."
        )
        return Calendar.of_length(len(index)), np.arange(len(index))
    _check_labels(index, absent, owner)
    order = np.argsort(labels.numbers(index))
    ordered = index if index.is_monotonic_increasing else index[order]
    calendar, steps = _calendar(ordered, absent, owner)
    return calendar, steps[np.argsort(order)]


def _check_labels(index: pd.Index, absent: str, owner: str) -> None:
    if index.has_duplicates:
        clock_changes.refuse_repeated_hour(index, owner)
        noun = "dates" if labels.is_dated(index) else "labels"
        raise ValueError(
            f"{owner} has repeated {noun}: {labels.show_some(index[index.duplicated()].unique())}. "
            "Keep one row for each, for example with .groupby(level=0).mean(), or select one "
            "series if several are stacked."
        )
    if index.dtype.kind != "i":
        return
    values = index.to_numpy()
    are_years = values.min() >= 1000 and values.max() < 3000
    if index.name is None and not are_years and not index.is_monotonic_increasing:
        # Sorting them could undo the user's own sort by a date column.
        raise ValueError(
            f"The row numbers of {owner} are out of order ({labels.show_some(index)}). Use "
            ".reset_index(drop=True) if the rows are in time order, or .sort_index() if the "
            "numbers are."
        )
    if absent != "skip" and (codes := coded.readings(values)):
        text = coded.describe(values, codes, owner)
        if codes[0].jumps(values):
            raise ValueError(
                f"{text} As plain numbers they would leave false gaps. To take the rows as "
                "consecutive steps, pass absent='skip'."
            )
        years = np.unique(values // codes[0].scale)
        if absent == "auto" and len(years) == 1 and 1950 <= years[0] < 2100:
            warn_user(
                f"{text} They are taken as plain numbers, which do not start again in a new year. "
                "Pass absent='gaps' to accept that."
            )


def _calendar(index: pd.Index, absent: str, owner: str) -> tuple[Calendar, np.ndarray]:
    noun = "date" if labels.is_dated(index) else "label"
    spec = labels.describe_type(index)
    rule = spacing.find_rule(index, sparse=absent == "gaps")
    # Built as a stored calendar is, so that the two cannot differ.
    index = labels.build(labels.numbers(index), spec)
    if rule is None:
        if absent == "gaps":
            raise ValueError(
                f"The {noun}s of {owner} lie on no regular grid, so there are no gaps to fill. "
                "Resample the series, or pass absent='skip' to take its rows as consecutive steps."
            )
        note = f"Irregular {noun}s: the rows are treated as consecutive steps."
        if absent == "auto":
            warn_user(
                f"The {noun}s of {owner} are irregular, so its rows are treated as consecutive "
                "steps. Pass absent='skip' to accept that, or absent='gaps' to fill in the "
                f"absent {noun}s."
            )
        return Calendar(index, note, spacing.typical_rule(index), True), np.arange(len(index))

    slots = rule.slots(index)
    missing = np.diff(slots) - 1
    if absent == "auto":
        skipped = _holidays(rule, slots)
    else:
        skipped = missing if absent == "skip" else np.zeros_like(missing)
    gaps = missing - skipped
    _check_expansion(index, gaps, absent, owner)
    steps = np.concatenate([[0], np.cumsum(gaps + 1)])
    if gaps.any():
        filled = _fill(rule, slots, steps, skipped)
        values = labels.numbers(rule.labels(filled, index)).copy()
        values[steps] = labels.numbers(index)
        index = labels.build(values, spec)
    note = notes.absences(
        notes.spacing(rule, index), noun, int(gaps.sum()), int(skipped.sum()), absent == "auto"
    )
    return Calendar(index, note, rule, bool(skipped.any())), steps


def _holidays(rule: Rule, slots: np.ndarray) -> np.ndarray:
    """How many of the slots between each pair of rows fall on a trading calendar's holidays."""
    if not isinstance(rule, Timetable) or len(rule.weekdays) not in (5, 6):
        return np.zeros(len(slots) - 1, dtype="int64")
    days = np.maximum(np.diff(slots // len(rule.times)) - 1, 0)
    return np.where(days <= LONGEST_HOLIDAY, days * len(rule.times), 0)


def _fill(rule: Rule, slots: np.ndarray, steps: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    """The slot of every step, given the slots and steps of the rows."""
    every = np.arange(steps[-1] + 1)
    row = np.searchsorted(steps, every, side="right") - 1
    filled = slots[row] + every - steps[row]
    if isinstance(rule, Timetable):  # holidays begin where the previous row's day ends
        later_day = filled // len(rule.times) > slots[row] // len(rule.times)
        filled += later_day * np.append(skipped, 0)[row]
    return filled


def _check_expansion(index: pd.Index, gaps: np.ndarray, absent: str, owner: str) -> None:
    """Refuse to build a series that is nearly all gaps: a mistyped date is the usual cause."""
    if gaps.sum() > max(20 * len(index), 10_000 if absent == "auto" else 500_000):
        widest = int(gaps.argmax())
        raise ValueError(
            f"The {len(index):,} rows of {owner} would spread over {gaps.sum() + len(index):,} "
            f"steps. The widest gap is from {labels.show(index[widest])} to "
            f"{labels.show(index[widest + 1])}. Correct the dates, resample to a longer step, or "
            "pass absent='skip' to take the rows as consecutive steps."
        )


def warn_user(message: str) -> None:
    """Warn at the user's own line, however deep in the package the call is."""
    if is_quiet():
        return
    frame = sys._getframe()  # noqa: SLF001
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
