"""Turn a table with a series in each row, and no dates, into one with a column for each series."""

import itertools
import re
import statistics

from bayes_ssm.data import labels
from bayes_ssm.data.reader import cells, naming, year_parts
from bayes_ssm.data.reader import heading as headings
from bayes_ssm.data.reader.across import KEEP
from bayes_ssm.data.reader.body import tell_left_out
from bayes_ssm.data.reader.reading import MAX_CELLS, Field, Reading, Row, check_size
from bayes_ssm.data.reader.time_column import is_asked_for, role

_LEAST_STEPS = 6


def find_fields(rows: list[Row], reading: Reading) -> list[Field] | None:
    """The series of rows such as "M1,110,112,...", or None if each row seems to be a time."""
    forced = reading.layout == "rows"
    if not forced and (reading.layout or reading.time is not None or reading.header == 0):
        return None
    top = reading.header or 1
    wide = (row for row in rows if row.line >= top and len(row.filled) > 1 and not row.is_comment)
    header, sample = _header(list(wide if forced else itertools.islice(wide, 200)), reading)
    if not sample:
        if forced:
            raise ValueError(f"No row holds a series of numbers. {KEEP}")
        return None
    start = _count_labels(header, sample)
    if not forced and not _looks_turned(header, sample, start, reading):
        return None
    below = [row for row in rows if row.line > (header.line if header else top - 1)]
    body = [row for row in below if not row.is_comment and _holds_series(row, start, sample[0])]
    return _turned(rows, header, body or sample, start, reading)


def _header(rows: list[Row], reading: Reading) -> tuple[Row | None, list[Row]]:
    """The row that names the columns, if there is one, and the rows of numbers below it."""
    numeric = [row for row in rows if sum(map(cells.is_number, row.cells[:50])) > 1]
    header = None
    if rows and reading.header:
        header = rows[0]
    elif numeric and reading.header is None:
        above = [row for row in rows if row.line < numeric[0].line]
        above = [row for row in above if not all(map(cells.is_missing, row.cells))]
        if above and 2 * len(above[-1].filled) > len(numeric[0].filled):
            header = above[-1]
        elif len(numeric) > 1 and _counts_steps(numeric[0]):
            header = numeric[0]
    return header, [row for row in numeric if row is not header]


def _counts_steps(row: Row) -> bool:
    numbers = [cells.number(cell, ".") for cell in row.cells[1:] if cell != ""]
    return len(numbers) > 2 and numbers in ([*range(len(numbers))], [*range(1, len(numbers) + 1)])


def _count_labels(header: Row | None, rows: list[Row]) -> int:
    """How many columns at the left name the series, by a numbered header or else by words."""
    counts = []
    for row in rows:
        first = next(k for k, cell in enumerate(row.cells) if cells.is_number(cell))
        words = [k for k in range(first) if cells.is_words(row.at(k)) or cells.is_date(row.at(k))]
        counts.append(words[-1] + 1 if words else 0)
    count = statistics.median_high(counts)  # one series may start with a spoilt cell
    if header:
        for k in range(count, count + 3):
            if header.at(k) != "" and _is_numbered(header.cells[k : max(map(_end, rows))]):
                return k
    return count


def _is_numbered(names: list[object]) -> bool:
    """Names such as V1, V2, V3, or Jan, Feb, Mar, say where a column is and not what it holds."""
    texts = [cells.as_text(name) for name in names if name != ""]
    if all(map(year_parts.part, texts)):
        return bool(texts)
    forms = {re.sub(r"\d+", "0", text) for text in texts}
    return len(forms) == 1 and "0" in min(forms)


def _looks_turned(header: Row | None, rows: list[Row], start: int, reading: Reading) -> bool:
    ends = {_end(row) - start for row in rows}
    if max(ends) < _LEAST_STEPS:
        return False
    if not start:
        return header is None and len(rows) == 1 and not cells.span(rows[0].at(0))
    if header is None:
        if headings.at(rows, 0):
            return False
    elif (
        not _is_numbered(header.cells[start : start + max(ends)])
        or any(role(str(name)) for name in header.cells[:start])
        or is_asked_for(header.cells, reading)
    ):
        return False
    tags = [tuple(row.cells[:start]) for row in rows]
    if len(set(tags)) < len(tags) or not all(
        cells.is_words(tag[0]) or tag[0] == "" for tag in tags
    ):
        return False
    return max(ends) > len(rows) or len(ends) > 2 or max(ends) >= 24


def _end(row: Row) -> int:
    """Just after its last number. A remark may follow."""
    return next(k for k in range(len(row.cells), 0, -1) if cells.is_figure(row.cells[k - 1]))


def _holds_series(row: Row, start: int, first: Row) -> bool:
    return row.line >= first.line and any(map(cells.is_figure, row.cells[start:]))


def _turned(
    rows: list[Row], header: Row | None, body: list[Row], start: int, reading: Reading
) -> list[Field]:
    steps = range(start, max(map(_end, body)))
    check_size(len(body) * len(steps), MAX_CELLS, "cells")
    tags = [[cells.as_text(row.at(k)) for row in body] for k in range(start)]
    names = naming.series_names(tags, len(body))
    reading.shapes.append("a series in each row")
    reading.notes.append(f"A series is on each of lines {body[0].line} to {body[-1].line}.")
    tell_left_out(rows, {row.line for row in body} | {header.line if header else 0}, reading)
    if reading.layout is None:
        reading.warnings.append(
            f"Each row was read as a series: {labels.show_some(names)}. Set the option layout to "
            "'rows' to accept that, or to 'columns' if each row is a time."
        )
    named = list(zip(body, names, strict=True))
    if header and reading.date_format:
        named.insert(0, (header, "date"))
    return [Field(name, [row.at(k) for k in steps], [row.line] * len(steps)) for row, name in named]
