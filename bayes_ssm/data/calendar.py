"""The time axis of a model: one label a step, and the rule that continues it."""

import datetime
import operator
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from bayes_ssm.data import labels, rules
from bayes_ssm.data.countries import PublicHolidays
from bayes_ssm.data.rules import Even, Months, Rule
from bayes_ssm.data.seasons import CalendarCycle, find_cycle

_FORMAT = 2


class _Time(Protocol):
    """A label of the index's own type, whichever that is."""

    def __lt__(self, other: Self, /) -> bool: ...
    def __le__(self, other: Self, /) -> bool: ...


def check_count(value: object, name: str) -> int:
    """`value` as an int of at least 1."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if value < 1:  # type: ignore[operator]
        raise ValueError(f"{name} must be at least 1, not {value}.")
    return operator.index(value)


@dataclass(frozen=True, eq=False)
class Calendar:
    """`index` has one label a model time step, gaps included. `note` says what was assumed."""

    index: pd.Index = field(repr=False)
    note: str
    rule: Rule = field(repr=False)
    # Whether the sample leaves out dates of the rule, as it does a market's holidays.
    skips: bool = field(default=False, repr=False)
    # How a model's seasonal periods were read. None until one has been bound to it.
    cycles: tuple[CalendarCycle, ...] | None = field(default=None, repr=False)
    # The public holidays that a model found in the sample's years.
    holidays: tuple[PublicHolidays, ...] = field(default=(), repr=False)

    @classmethod
    def of_length(cls, n: int) -> "Calendar":
        """Steps 0 to n - 1."""
        return cls(pd.RangeIndex(check_count(n, "n")), "Consecutive steps.", Even(0, 1))

    def __len__(self) -> int:
        return len(self.index)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calendar) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((len(self), self.note, self.rule))

    def future(self, steps: int) -> pd.Index:
        """The labels of the `steps` steps after the sample."""
        if (steps := check_count(steps, "steps")) > 1000:
            # Doubling meets the last year before any date can overflow, or memory run out.
            self._ahead(np.minimum(2 ** np.arange(9, 63), min(steps, 2**62)))
        return self._ahead(np.arange(1, steps + 1))

    def followed_by(self, future: pd.Index) -> "Calendar":
        """A calendar that knows these next labels, where its own rule may give others."""
        return replace(self, index=self.index.append(future))

    def at(self, steps: np.ndarray) -> pd.Index:
        """The labels of these steps, which may lie after the sample."""
        ahead = int(steps.max(initial=0)) + 1 - len(self)
        return (self.index.append(self.future(ahead)) if ahead > 0 else self.index)[steps]

    @property
    def is_irregular(self) -> bool:
        return self.note.startswith("Irregular")

    def cycle_for(self, period: str | float, seen: np.ndarray) -> CalendarCycle | None:
        """The cycle that a seasonal period stands for, if any. `seen` marks observed steps."""
        if not labels.is_dated(self.index):
            return None
        return find_cycle(period, self.index, self.rule, self.is_irregular, seen)

    def with_cycles(self, cycles: Sequence[CalendarCycle] | None) -> "Calendar":
        """Its note says how each was read, where that could differ from counting rows."""
        said = [
            str(each)
            for each in cycles or ()
            if self.skips or each.unseen or each.measure != "month" or isinstance(each.given, str)
        ]
        kept = None if cycles is None else tuple(cycles)
        return replace(self, cycles=kept, note=" ".join([self.note, *said]))

    def read_as(self, other: "Calendar") -> "Calendar":
        """With the cycles and the holidays that a model found on `other`."""
        return replace(self.with_cycles(other.cycles), holidays=other.holidays)

    def position(self, label: object) -> int:
        """The step, counted from 0, that has this label. It may lie after the sample's end.

        A label that spans several steps, such as "1983-02" in daily data, gives the first.
        On a calendar of dates, an integer is a year.
        """
        first, last = self._span(label)
        position, found = self._first_from(first)
        # "1983" does not name the first step of a sample that starts in June.
        before = self.rule.labels(self.rule.slots(self.index[:1]) - 1, self.index)[0]
        if found <= last and (position > 0 or before < first):
            return position
        shown = labels.show(label)
        if position == 0:
            raise ValueError(
                f"{shown} is before the series, which runs from {labels.show(self.index[0])} "
                f"to {labels.show(self.index[-1])}. Give a label of the series, or a later one."
            )
        raise ValueError(
            f"{shown} is not on the series' calendar. The nearest labels are "
            f"{labels.show(self._label(position - 1))} and {labels.show(found)}."
        )

    def to_dict(self) -> dict[str, object]:
        """A JSON-safe form that does not depend on the version of pandas."""
        return {
            "format": _FORMAT,
            "labels": labels.describe_type(self.index),
            "values": labels.numbers(self.index).tolist(),
            "rule": rules.to_dict(self.rule),
            "skips": self.skips,
            "note": self.note,
            "cycles": [rules.fields_of(cycle) for cycle in self.cycles or ()],
        } | ({"holidays": list(map(asdict, self.holidays))} if self.holidays else {})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Calendar":
        """The calendar that `to_dict` stored."""
        if stored["format"] > _FORMAT:
            raise ValueError("A newer bayes_ssm stored this calendar. Upgrade to read it.")
        index = labels.build(stored["values"], stored["labels"])
        # Seasonals counted rows in a file that lists no cycles, and they go on doing so.
        cycles = tuple(CalendarCycle(**rules.read_fields(x)) for x in stored.get("cycles", ()))
        holidays = tuple(
            PublicHolidays(**x | {"days": tuple(x["days"]), "names": tuple(x["names"])})
            for x in stored.get("holidays", ())
        )
        rule = rules.from_dict(stored["rule"])
        return cls(index, stored["note"], rule, stored["skips"], cycles, holidays)

    def _ahead(self, steps: np.ndarray) -> pd.Index:
        try:
            ahead = self.rule.labels(self.rule.slots(self.index[-1:]) + steps, self.index)
            if not isinstance(ahead, pd.DatetimeIndex | pd.PeriodIndex) or ahead.year.max() <= 9999:
                return ahead
        except (OverflowError, NotImplementedError, ValueError):  # pandas has each, by time zone
            if not labels.is_dated(self.index) or getattr(self.index, "unit", None) == "ns":
                raise ValueError(
                    f"{steps[-1]:,} steps ahead is past the last date that this index can hold. "
                    "Ask for fewer steps, or coarsen the dates with y.index = y.index.as_unit('s')."
                ) from None
        raise ValueError(
            f"{steps[-1]:,} steps after {labels.show(self.index[-1])} is past the year 9999, the "
            "last that a date can have. Ask for fewer steps, or label the series with integers."
        )

    def _label(self, position: int) -> _Time:
        ahead = position - len(self) + 1
        return self._ahead(np.array([ahead]))[0] if ahead > 0 else self.index[position]

    def _first_from(self, start: _Time) -> tuple[int, _Time]:
        """The position and label of the first step at or after `start`."""
        if start <= self.index[-1]:
            position = int((self.index < start).sum())
        else:
            target = pd.Index([start], dtype=self.index.dtype)
            ahead = self.rule.slots(target)[0] - self.rule.slots(self.index[-1:])[0]
            position = len(self) - 1 + max(int(ahead), 1)
            # A slot found for a closed day may be out by some of a day's steps, either way.
            while self._label(position - 1) >= start:
                position -= 1
            while self._label(position) < start:
                position += 1
        return position, self._label(position)

    def _span(self, label: Any) -> tuple[_Time, _Time]:
        """The first and last values, of the index's own type, that the label covers."""
        index = self.index
        try:
            if isinstance(label, bool) or pd.isna(label):
                raise TypeError
            if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
                return self._date_span(index, label)
            if isinstance(index, pd.TimedeltaIndex):
                return pd.Timedelta(label), pd.Timedelta(label)
            if index.dtype.kind == "f":
                slack = 0.1 * np.diff(index).min(initial=self.rule.step)  # type: ignore
                return float(label) - slack, float(label) + slack
            if float(label) != int(label):
                raise TypeError
            return int(label), int(label)
        except (TypeError, ValueError, OverflowError):
            mend = "" if labels.is_dated(index) else ", or give the series dates as its index"
            raise ValueError(
                f"{label!r} is not a label of this series. Write it like "
                f"{labels.show(index[-1])}{mend}."
            ) from None

    def _date_span(
        self, index: pd.DatetimeIndex | pd.PeriodIndex, label: object
    ) -> tuple[_Time, _Time]:
        if isinstance(label, int | np.integer):
            label = pd.Period(year=int(label), freq="Y")
        elif isinstance(label, str) and ":" not in label:
            if not label.strip()[:4].isdigit() and not any(c.isalpha() for c in label):
                raise ValueError  # 01/02/1983 has two readings
            quarter = "Q" in label.upper()
            fiscal = quarter and isinstance(index.freq, pd.offsets.QuarterEnd)
            freq = getattr(index, "freq", None) if fiscal else None
            label = pd.Period(label.replace(" ", "") if quarter else label, freq=freq)
        elif type(label) is datetime.date:
            label = pd.Period(label.isoformat())
        elif not isinstance(label, str | datetime.datetime | np.datetime64 | pd.Period):
            raise TypeError

        if isinstance(index, pd.PeriodIndex):
            if not isinstance(label, pd.Period):
                label = pd.Period(pd.Timestamp(label).tz_localize(None), freq=index.freqstr)
            freq = index.freq
            return label.asfreq(freq, "start"), label.asfreq(freq, "end")  # type: ignore[arg-type]
        if isinstance(label, pd.Period):
            ends = [label.asfreq("s", "start"), label.asfreq("s", "end")]
            first, last = (pd.Timestamp(np.datetime64(end.ordinal, "s")) for end in ends)
        else:
            first = last = pd.Timestamp(label)
        if isinstance(self.rule, Months) and len(self.rule.days) == 1:
            # Any day stands for its month, whichever day the series is stamped on.
            months = [np.datetime64(end.tz_localize(None).asm8, "M") for end in (first, last)]
            first = pd.Timestamp(np.datetime64(months[0], "s"))
            last = pd.Timestamp((months[1] + np.timedelta64(1, "M")) - np.timedelta64(1, "s"))
        return _in_zone(first, index.tz), _in_zone(last, index.tz)


def _in_zone(stamp: pd.Timestamp, zone: datetime.tzinfo | None) -> pd.Timestamp:
    if zone is None:
        return stamp.tz_localize(None)
    if stamp.tz is None:
        return stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return stamp.tz_convert(zone)
