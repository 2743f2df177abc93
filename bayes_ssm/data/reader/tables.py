"""Part the tables that share rows or columns, and choose one of all those that a file holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_ssm.data import labels
from bayes_ssm.data.reader import cells, time_index, year_parts
from bayes_ssm.data.reader.reading import Field, Reading
from bayes_ssm.data.reader.time_column import mostly, role

# The longest usual step of each frequency, in days.
_FREQUENCIES = {
    "intraday": 0.9,
    "daily": 4,
    "weekly": 20,
    "monthly": 45,
    "quarterly": 130,
    "half-yearly": 250,
    "yearly": np.inf,
}
_YEAR_CODE = re.compile(r"(\d{4})(?:[-. ]?(?:M13|Q0?5|A0?1?)|13)")


@dataclass
class Table:
    """Columns ready to be converted, or why there are none, with what was found on the way."""

    reading: Reading
    fields: list[Field]
    times: list[Field]
    title: str = ""
    error: ValueError | None = None


def side_by_side(fields: list[Field]) -> list[list[Field]]:
    """A column of times that follows numbers, after a gap or under a name already used."""
    groups: list[list[Field]] = [[]]
    for before, field in zip([None, *fields], fields, strict=False):
        first = next((each for each in groups[-1] if not each.is_empty), None)
        if before and first and _is_time(first) and first is not before and _is_time(field):
            gap = before.is_empty and not before.name
            alike = re.sub(r"[\W\d_]+$", "", field.name) == re.sub(r"[\W\d_]+$", "", first.name)
            if gap or (alike and role(first.name)):
                groups.append([])
        groups[-1].append(field)
    names = [field.name for field in fields if field.name]
    times = [next(x.cells for x in group if not x.is_empty) for group in groups if len(groups) > 1]
    aligned = all(each == times[0] for each in times) and len(set(names)) == len(names)
    if not times or aligned or not all(any(map(_has_figures, x[1:])) for x in groups):
        return [fields]
    return [_without_empty_rows(group) for group in groups]


def _is_time(field: Field) -> bool:
    return mostly(field, cells.is_date) or (
        role(field.name) is not None and mostly(field, cells.span)
    )


def _has_figures(field: Field) -> bool:
    return mostly(field, cells.is_figure)


def _without_empty_rows(fields: list[Field]) -> list[Field]:
    rows = [k for k in range(len(fields[0].cells)) if any(x.cells[k] != "" for x in fields)]
    return [field.take(rows) for field in fields]


def by_frequency(table: Table) -> Iterator[Table]:
    """A table for the months, one for the years and so on, as they come in the file."""
    found = _spans(table.times, table.reading)
    spans = [span for span in dict.fromkeys(found) if span]
    rows = {span: [k for k, x in enumerate(found) if x == span] for span in spans}
    if (
        len(rows) < 2
        or sum(map(len, rows.values())) < len(found)
        or max(map(len, rows.values())) < 2
    ):
        if set(found) == {"year"} and len(table.times) == 2:
            table = _part(table, "year", list(range(len(found))))
        yield table
        return
    for span, kept in rows.items():
        yield _part(table, span, kept)


def _spans(times: list[Field], reading: Reading) -> list[str | None]:
    if len(times) == 2 and not mostly(times[0], cells.is_date) and role(times[1].name) != "week":
        span = {cell: _part_span(cell, times[1].name) for cell in set(times[1].cells)}
        return [span[cell] for cell in times[1].cells]
    if len(times) != 1 or reading.date_format:
        return []
    column = times[0].cells
    if all(
        isinstance(cell, str) and len(cell) == len(str(column[0])) > 9 and cell[4] == "-"
        for cell in column
    ):
        return []  # the usual form of long series, so worth a short cut
    span = {cell: _date_span(cell) for cell in set(column)}
    texts = [cells.as_text(cell) for cell in span]
    months = {text[4:] for text in texts if len(text) == 6 and text.isdecimal()}
    if max(months, default="") > "13" or ("13" in months and not _has_thirteenths(texts, times[0])):
        return []
    if year_parts.years(column) or _are_months_spelt_as_days(span):
        return []
    return [span[cell] for cell in column]


def _has_thirteenths(texts: list[str], field: Field) -> bool:
    """202113 is a week, unless the count starts again after it."""
    years = {text[:4] for text in texts}
    return role(field.name) != "week" and (
        len(years) > 1 or (role(field.name) == "date" and "mm" in field.name.lower())
    )


def _are_months_spelt_as_days(span: dict[object, str | None]) -> bool:
    """As when a spreadsheet has turned some of a column's months into dates."""
    days = [cell for cell, each in span.items() if each == "day"]
    months = sum(each == "month" for each in span.values())
    return bool(days) and (
        len(days) < months
        or (
            any(not isinstance(day, str) for day in days) and months > 0 and len(days) < 15 * months
        )
    )


def _date_span(cell: object) -> str | None:
    text = cells.as_text(cell)
    if _YEAR_CODE.fullmatch(text):
        return "year"
    if text.isdecimal() and len(text) in (6, 8):
        return "month" if len(text) == 6 else "day"
    return cells.span(cell)


def _part_span(cell: object, name: str) -> str | None:
    if part := year_parts.part(cell):
        return part.span
    if cell == "":
        return "year"
    text, span = cells.as_text(cell), "quarter" if role(name) == "quarter" else "month"
    part = year_parts.counted(span, int(text)) if text.isdecimal() and len(text) < 3 else None
    return part.span if part else None


def _part(table: Table, span: str, rows: list[int]) -> Table:
    first = table.times[0]
    whole = replace(first, cells=_filled_down(first) if len(table.times) == 2 else first.cells)
    times = [field.take(rows) for field in [whole, *table.times[1:]]]
    if span == "year":
        years = [
            x[1] if (x := _YEAR_CODE.fullmatch(cells.as_text(c))) else c for c in times[0].cells
        ]
        times = [replace(times[0], cells=years)]
    rest = [x.take(rows) for x in table.fields if not any(x is time for time in table.times)]
    if "dates across the columns" in table.reading.shapes:  # a series may have one frequency only
        rest = [x for x in rest if not all(map(cells.is_missing, x.cells))] or rest
    reading = table.reading.fork()
    reading.adopt(table.reading)
    return Table(reading, [*times, *rest], times, table.title)


def _filled_down(field: Field) -> list[object]:
    filled = list(field.cells)
    for k in range(1, len(filled)):
        filled[k] = filled[k - 1] if filled[k] == "" else filled[k]
    return filled


def choose(tables: list[Table], reading: Reading) -> Table:
    """The one that the option asks for, or else the first of those with the finest frequency."""
    if len(tables) == 1 and reading.table is None:
        return tables[0]
    found = [_frequency(table) for table in tables]
    shown = [_describe(table, each) for table, each in zip(tables, found, strict=True)]
    choices = [f"{k} for {text}" for k, text in enumerate(shown, 1)]
    if reading.table is not None:
        if (k := _asked_for(str(reading.table), tables, found)) is None:
            raise ValueError(
                f"It has no table {reading.table!r}. Set the option table to {_listed(choices)}."
            )
    else:
        k = min(range(len(tables)), key=lambda k: _rank(tables[k], found[k], reading))
        reading.warnings.append(
            f"It holds {len(tables):,} tables, and number {k + 1} was read: {shown[k]}. For "
            f"another, set the option table to {_listed(choices[:k] + choices[k + 1 :])}."
        )
    if len(tables) > 1:
        reading.shapes.append(f"table {k + 1} of {len(tables):,}")
    return tables[k]


def _listed(choices: list[str]) -> str:
    return labels.show_some(choices, 12).replace("), ", "); ")


def _asked_for(wanted: str, tables: list[Table], found: list[str | None]) -> int | None:
    if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(tables):
        return int(wanted) - 1
    word = cells.tidy(wanted).casefold()
    titles = [table.title.casefold() for table in tables]
    for names in (titles, found):
        for name in (word, "yearly" if word == "annual" else word):
            if word and name in names:
                return names.index(name)
    partly = [k for k, title in enumerate(titles) if re.search(rf"\b{re.escape(word)}\b", title)]
    return partly[0] if len(partly) == 1 and not word.isdecimal() else None


def _rank(table: Table, frequency: str | None, reading: Reading) -> tuple[bool, bool, float]:
    lines = table.fields[0].lines if table.fields else ()
    # A table that cannot be read is not passed over for a coarser one: its error is the answer.
    step = _FREQUENCIES[frequency] if frequency else 0 if table.error or table.times else np.inf
    return table.reading.header != reading.header, len(lines) < 3 and not table.error, step


def _frequency(table: Table) -> str | None:
    try:
        index = time_index.make_index(table.times, table.reading.fork()) if table.times else None
    except ValueError:
        return None
    if not isinstance(index, pd.DatetimeIndex):
        return None
    days = np.diff(np.unique(index.tz_localize(None))) / np.timedelta64(1, "D")
    if not len(days):
        return (
            "yearly"
            if year_parts.year(table.times[0].cells[0]) and len(table.times) == 1
            else "daily"
        )
    return next(name for name, most in _FREQUENCIES.items() if np.median(days) <= most)


def _describe(table: Table, frequency: str | None) -> str:
    title = f"{table.title[:60]!r}, " * bool(table.title)
    if not table.fields:
        return f"one that could not be read ({title.rstrip(', ') or 'no title'})"
    rest = [x for x in table.fields if not any(x is time for time in table.times)] or table.fields
    count = len(rest[0].cells)
    size = " ".join(filter(None, [f"{count:,}", frequency, "row" + "s" * (count != 1)]))
    return f"{size} ({title}with {rest[0].name[:40]!r} from line {min(rest[0].lines)})"
