"""Unfold a grid, with a row for each year and a column for each month or quarter."""

import itertools
import re

from bayes_ssm.data import labels
from bayes_ssm.data.reader import cells, naming, year_parts
from bayes_ssm.data.reader.across import KEEP
from bayes_ssm.data.reader.reading import MAX_CELLS, Field, Reading, check_size
from bayes_ssm.data.reader.shape import TOTAL
from bayes_ssm.data.reader.time_column import is_asked_for, is_unnamed, mostly, role
from bayes_ssm.data.reader.year_parts import Part

_IN_A_YEAR = {"month": 12, "quarter": 4, "half": 2}
Columns = list[tuple[Part, Field]]


def unfold(fields: list[Field], reading: Reading) -> list[Field]:
    """The time and the series of a grid. Any other table is returned as it is."""
    forced = reading.layout == "grid"
    names = [field.name for field in fields if field.name != "date"]
    if not forced and (reading.layout == "columns" or reading.time is False):
        return fields
    years = _year_column(fields)
    columns = _part_columns(fields, years, forced) if years else []
    if not (years and columns):
        if forced:
            raise ValueError(
                "It has no column of years with twelve months or four quarters beside it, so the "
                "option layout cannot be 'grid'."
            )
        return fields
    used = {id(years), *(id(field) for _, field in columns)}
    others = [field for field in fields if id(field) not in used and not field.is_empty]
    if not forced and (is_asked_for(names, reading) or any(map(_is_finer_time, others))):
        return fields
    if not forced and all(_is_dummy(field) for _, field in columns):
        return fields
    span = columns[0][0].span
    reading.shapes.append(f"a grid of years by {span.replace('half', 'halve')}s")
    if not forced and not year_parts.parts([field.name for _, field in columns])[0]:
        reading.warnings.append(
            f"The {len(columns)} columns beside the years were read as their {span}s. Set the "
            "option layout to 'grid' to accept that, or to 'columns' if each is a series."
        )
    if left := [field.name for field in others if mostly(field, cells.is_figure)]:
        said = reading.notes if forced or all(map(_sums_up, left)) else reading.warnings
        said.append(f"Left out, as no {span}: {labels.show_some([*map(repr, left)], 8)}. {KEEP}")
    return _unfolded(years, columns, others, reading)


def _is_dummy(field: Field) -> bool:
    return len(field.cells) > 3 and {cells.number(x, ".") for x in set(field.cells)} == {0, 1}


def _sums_up(name: str) -> bool:
    """Whether a column seems to be made from the months, as Annual, Q1, DJF and J-D are."""
    initials = re.fullmatch(r"[JFMASOND-]{3}|column_\d+|(?i:half ?\d|avg\.?)", name)
    return bool(initials or year_parts.part(name) or TOTAL.match(name))


def _is_year(cell: object) -> bool:
    return bool(year_parts.year(cell) or year_parts.split_year(cell))


def _year_column(fields: list[Field]) -> Field | None:
    found = [field for field in fields[:8] if mostly(field, _is_year)]
    named = [field for field in found if role(field.name)]
    return next(iter(named or [x for x in found if not year_parts.part(x.name)]), None)


def _is_finer_time(field: Field) -> bool:
    return role(field.name) in ("month", "quarter", "week", "day") or (
        role(field.name) is not None and mostly(field, year_parts.part)
    )


def _part_columns(fields: list[Field], years: Field, forced: bool) -> Columns:
    """The columns of the finest span that come in the calendar's order, from any month on."""
    parts = year_parts.parts([field.name for field in fields])
    for span, count in _IN_A_YEAR.items():
        found = [(x, y) for x, y in zip(parts, fields, strict=True) if x and x.span == span]
        months = [part.month for part, _ in found]
        steps = {(b - a) % 12 for a, b in itertools.pairwise(months)}
        if len(set(months)) < len(months) or steps not in ({12 // count}, {12 - 12 // count}):
            if len(set(months)) == len(months) == count > 2:  # all there, as in alphabetical order
                return sorted(found, key=lambda pair: pair[0])
            continue
        # M1, M2 and M3 are kinds of money, and S1 and S2 may be anything.
        coded = any(re.fullmatch(r"[A-Za-z]\d", field.name) for _, field in found)
        whole = len(found) == count and (count > 2 or not coded)
        if whole or forced or (len(found) > 2 and not coded):
            return found if steps == {12 // count} else found[::-1]
    return _by_position(fields[[field is years for field in fields].index(True) + 1 :], forced)


def _by_position(fields: list[Field], forced: bool) -> Columns:
    """Columns numbered from 1 to 12, or twelve with no names, perhaps with a total after them."""
    fields = [field for field in fields if field.name or not field.is_empty]
    numbered = [field.name.lstrip("0") for field in fields[:13]]
    counted = numbered[:12] == [str(k) for k in range(1, 13)] and numbered[12:] != ["13"]
    if counted or (len(fields) in (12, 13) and all(map(is_unnamed, fields))):
        span = "month"
    elif forced and len(fields) >= 4:
        span = "month" if len(fields) >= 12 else "quarter"
    else:
        return []
    step = 12 // _IN_A_YEAR[span]
    return [(Part(span, k), field) for k, field in zip(range(1, 13, step), fields, strict=False)]


def _years(field: Field, columns: Columns, reading: Reading) -> list[int]:
    """The year in which each row starts."""
    if (bad := next((cell for cell in field.cells if not _is_year(cell)), None)) is not None:
        raise ValueError(f"{field.at(bad)}, which is not a year. Correct it, or drop the row.")
    years = [year_parts.year(cell) or year_parts.split_year(cell) or 0 for cell in field.cells]
    first, last = columns[0][0], columns[-1][0]
    split = year_parts.split_year(field.cells[0])
    if (first.month > last.month) != bool(split):
        reading.warnings.append(
            f"{field.at(field.cells[0])}, and its {columns[0][1].name!r} was read as "
            f"{year_parts.label(years[0], first)}. If the years are not so counted, correct them."
        )
    return years


def _unfolded(years: Field, columns: Columns, others: list[Field], reading: Reading) -> list[Field]:
    starts = _years(years, columns, reading)
    names = _names(years, starts, others)
    first = columns[0][0].month
    series: dict[str, dict[tuple[int, Part], tuple[object, int]]] = {name: {} for name in names}
    for k, (name, year) in enumerate(zip(names, starts, strict=True)):
        for part, field in columns:
            series[name][year + (part.month < first), part] = field.cells[k], field.lines[k]
    given = {
        at for each in series.values() for at, (x, _) in each.items() if not _lacks(x, reading)
    }
    if not given:
        raise ValueError(f"Its grid has no numbers. {KEEP}")
    low, high = min(given), max(given)  # the first and last years may be partly filled
    times = sorted({at for each in series.values() for at in each if low <= at <= high})
    check_size(len(times) * len(series), MAX_CELLS, "cells")
    dates = [year_parts.label(*at) for at in times]
    fields = [Field("date", dates, [years.lines[0]] * len(dates))]
    for name, each in series.items():
        values, lines = zip(*(each.get(at, ("", years.lines[0])) for at in times), strict=True)
        fields.append(Field(name, values, lines))
    return fields


def _lacks(cell: object, reading: Reading) -> bool:
    if cells.is_missing(cell, reading.missing) or cells.is_withheld(cell):
        return True
    numbers = cells.missing_numbers(reading.missing)
    return bool(numbers) and any(cells.number(cell, mark) in numbers for mark in ".,")


def _names(years: Field, starts: list[int], others: list[Field]) -> list[str]:
    """The series of each row. Where years repeat, the labels beside them must say."""
    if len(set(starts)) == len(starts):
        return ["value"] * len(starts)
    tags: list[list[str]] = []
    for field in sorted(others, key=lambda field: mostly(field, cells.is_figure)):
        column = [cells.as_text(cell) for cell in field.cells]
        for k in range(1, len(column)):
            column[k] = column[k] or column[k - 1]
        if 2 * len(set(column)) <= len(column) or not mostly(field, cells.is_figure):
            tags.append(column)
        if len(set(zip(starts, *tags, strict=True))) == len(starts):
            keys = list(zip(*tags, strict=True))
            distinct = list(dict.fromkeys(keys))
            found = naming.series_names([*map(list, zip(*distinct, strict=True))], len(distinct))
            name = dict(zip(distinct, found, strict=True))
            return [name[key] for key in keys]
    again = next(k for k, year in enumerate(starts) if starts.index(year) < k)
    raise ValueError(
        f"Line {years.lines[again]} has the year {starts[again]} again, and no column names the "
        "series of each row. Keep one row for each year."
    )
