"""Read a whole column of dates one way, or say what is ambiguous about it."""

import contextlib
import datetime
import re
from typing import Final

import numpy as np
import pandas as pd

from bayes_ssm.data import labels, spacing
from bayes_ssm.data.reader import cells
from bayes_ssm.data.reader.date_forms import Parts, split_date
from bayes_ssm.data.reader.reading import Field, Reading

_SET_FORMAT = "Correct it, or set the option date_format to a pattern such as %d/%m/%Y."
Dates = dict[object, datetime.datetime]


def read_dates(field: Field, reading: Reading) -> pd.DatetimeIndex:
    """One date a cell. A month, quarter or year is given by its first day."""
    dates: Dates = {}
    parts: dict[str, Parts] = {}
    for cell in dict.fromkeys(field.cells):
        if isinstance(cell, datetime.datetime):
            dates[cell] = cell
        elif isinstance(cell, datetime.date):
            dates[cell] = datetime.datetime.combine(cell, datetime.time())
        elif cells.is_missing(cell):
            raise ValueError(f"{field.at(cell)}, so that row has no date. Add it or drop the row.")
        elif reading.date_format:
            dates[cell] = _by_format(cell, field, reading.date_format)
        elif isinstance(cell, str) and (split := split_date(cell)):
            parts[cell] = split
        else:
            raise ValueError(f"{field.at(cell)}, which is not a date like the rest. {_SET_FORMAT}")
    spans = {part.span.replace("either", "day"): cell for cell, part in reversed(parts.items())}
    if len(spans) > 1:
        one, other = list(spans.values())[:2]
        raise ValueError(
            f"{field.at(one)}, but another has {other!r}. Keep the rows of one frequency only."
        )
    if dates and any(part.span == "either" for part in parts.values()):
        reading.warnings.append(
            f"{field.at(next(iter(parts)))}, as text among real dates. A spreadsheet that does "
            "this has often swapped day and month in the others: check them."
        )
    parts = _with_centuries(parts, field, reading)
    dates |= _in_order(parts, field, reading)
    return to_index([dates[cell] for cell in field.cells], field, reading)


def to_index(dates: list[datetime.datetime], field: Field, reading: Reading) -> pd.DatetimeIndex:
    zones = {date.tzinfo and str(date.tzinfo) for date in dates}
    if len(zones) > 1:
        if None in zones:
            cell = field.cells[[date.tzinfo for date in dates].index(None)]
            raise ValueError(
                f"{field.at(cell)}, but other dates have a time zone. Give all or none."
            )
        if len({date.time() for date in dates}) == 1:
            dates = [date.replace(tzinfo=None) for date in dates]
            reading.notes.append("The offset from UTC changes, so local dates were kept.")
        else:
            dates = [date.astimezone(datetime.UTC) for date in dates]
            reading.notes.append("The offset from UTC changes, so times were converted to UTC.")
    # Microseconds, unlike nanoseconds, reach every year.
    return pd.DatetimeIndex(dates, dtype=_dtype(dates[0]))


def _dtype(date: datetime.datetime) -> pd.DatetimeTZDtype | str:
    unit: Final = "ns" if getattr(date, "unit", None) == "ns" else "us"
    return pd.DatetimeTZDtype(unit, date.tzinfo) if date.tzinfo else f"datetime64[{unit}]"


def _parse(text: str, pattern: str) -> datetime.datetime:
    """As `strptime`, but %q is a quarter, and a week with no weekday is its first day."""
    if "%q" in pattern:
        for quarter in range(1, 5):
            with contextlib.suppress(ValueError):
                year = datetime.datetime.strptime(text, pattern.replace("%q", str(quarter)))
                return year.replace(month=3 * quarter - 2)
    if re.search("%[UVW]", pattern) and not re.search("%[aAdjuw]", pattern):
        text, pattern = f"{text} {0 if '%U' in pattern else 1}", f"{pattern} %w"
    return datetime.datetime.strptime(
        text, pattern.replace("%Y", "%G") if "%V" in pattern else pattern
    )


def _by_format(cell: object, field: Field, pattern: str) -> datetime.datetime:
    text = cells.as_text(cell)
    try:
        if pattern == "excel":
            seconds = round(float(text.replace(",", ".")) * 86_400)
            return datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=seconds)
        if pattern == "unix":
            return datetime.datetime.fromtimestamp(float(text), datetime.UTC)
        return _parse(text, pattern)
    except (ValueError, OverflowError, OSError, re.error):  # the last: a code given twice
        raise ValueError(
            f"{field.at(cell)}, which does not match the option date_format, {pattern!r}."
        ) from None


def _with_centuries(parts: dict[str, Parts], field: Field, reading: Reading) -> dict[str, Parts]:
    """Give two-digit years the centuries that keep the series in one piece."""
    short = {cell: part for cell, part in parts.items() if part.short_year}
    if not short:
        return parts
    years = np.unique([part.year for part in short.values()])
    breaks = np.diff(years, prepend=years[-1] - 100)
    if (breaks == breaks.max()).sum() > 1:
        raise ValueError(
            f"{field.at(next(iter(short)))}, and the two-digit years do not show where the series "
            "starts. Write the years with four digits."
        )
    first = int(years[breaks.argmax()])
    century = reading.century
    if century is None:
        century = 100 * ((datetime.date.today().year - first) // 100)
        cell = next(cell for cell, part in short.items() if part.year == first)
        reading.warnings.append(
            f"{field.at(cell)}, whose year was read as {century + first}. If that is wrong, set "
            f"the option century to that of the earliest date, such as {century - 100}."
        )
    return parts | {
        cell: part._replace(year=century + part.year + 100 * (part.year < first))
        for cell, part in short.items()
    }


def _in_order(parts: dict[str, Parts], field: Field, reading: Reading) -> Dates:
    """Settle whether the day or the month comes first."""
    if not any(part.span == "either" for part in parts.values()):
        return _build(parts, field, True)
    dayfirst = reading.dayfirst
    if dayfirst is None:
        either = {cell: part for cell, part in parts.items() if part.span == "either"}
        day = next((cell for cell, part in either.items() if part.day > 12), None)
        month = next((cell for cell, part in either.items() if part.month > 12), None)
        if day and month and day != month:
            raise ValueError(
                f"{field.at(day)}, day first, but another has {month!r}, month first. Write all "
                "the dates one way."
            )
        dayfirst = bool(day) if day or month else _by_regularity(parts, field, reading)
    reading.notes.append(f"Dates have the {'day' if dayfirst else 'month'} first.")
    return _build(parts, field, dayfirst)


def _by_regularity(parts: dict[str, Parts], field: Field, reading: Reading) -> bool:
    """Years of monthly dates, read the wrong way, are twelve days of each January."""
    by_day, by_month = _build(parts, field, True), _build(parts, field, False)
    cell = next((cell for cell in parts if by_day[cell] != by_month[cell]), None)
    if cell is None:
        return True
    day, month = _fill(by_day), _fill(by_month)
    if max(day, month) >= 0.8 and min(day, month) <= 0.25 and len(parts) > 4:
        reading.notes.append("Only one order of day and month gives a regular calendar.")
        return day > month
    raise ValueError(
        f"{field.at(cell)}, which may be {by_day[cell]:%d %B} or {by_month[cell]:%d %B}. Set the "
        "option dayfirst to true for the first, or to false for the second."
    )


def _fill(dates: Dates) -> float:
    """The share of a regular calendar's steps that these dates fill."""
    clock = np.unique(np.array([date.replace(tzinfo=None) for date in dates.values()], "M8[us]"))
    index = labels.standardise(pd.DatetimeIndex(clock), "The file")
    if (rule := spacing.find_rule(index, sparse=True)) is None:
        return 0.0
    return len(index) / float(np.ptp(rule.slots(index)) + 1)


def _build(parts: dict[str, Parts], field: Field, dayfirst: bool) -> Dates:
    dates: Dates = {}
    for cell, part in parts.items():
        swap = part.span == "either" and not dayfirst
        month, day = (part.day, part.month) if swap else (part.month, part.day)
        try:
            dates[cell] = datetime.datetime.combine(
                datetime.date(part.year, month, day), part.clock
            )
        except ValueError:
            order = f" with the {'month' if swap else 'day'} first" if part.span == "either" else ""
            raise ValueError(
                f"{field.at(cell)}, which is not a real date{order}. {_SET_FORMAT}"
            ) from None
    return dates
