"""Turn a table with its dates across the columns into one with a column for each series."""

import re

from bayes_ssm.data import labels
from bayes_ssm.data.reader import cells, naming
from bayes_ssm.data.reader import heading as headings
from bayes_ssm.data.reader.body import tell_left_out
from bayes_ssm.data.reader.heading import Heading
from bayes_ssm.data.reader.reading import MAX_CELLS, Field, Reading, Row, check_size
from bayes_ssm.data.reader.time_column import role

KEEP = "To keep the file's own columns, set the option layout to 'columns'."


def find_fields(rows: list[Row], reading: Reading) -> list[Field] | None:
    """The time and the series, or None if there are no dates across the columns."""
    if (heading := headings.find(rows, reading)) is None:
        return None
    below = [row for row in rows if row.line > heading.end and row.filled and not row.is_comment]
    body, sections = _body(below, heading, reading)
    check_size(len(body) * len(heading.dates), MAX_CELLS, "cells")
    start = min(heading.dates)
    tags = [
        naming.unpacked(heading.name(k), [cells.as_text(row.at(k)) for row in body])
        for k in range(start)
    ]
    names = _names(tags, sections)
    reading.shapes.append("dates across the columns")
    reading.notes.append(
        f"Dates are on line {heading.end}, and a series on each of lines {body[0].line} to "
        f"{body[-1].line}. {KEEP}"
    )
    tell_left_out(rows, {row.line for row in heading.rows + body}, reading)
    _tell_unused(body, heading, reading)
    if tags and all(cells.is_number(x) for column in tags for x in column):
        if role(heading.name(0)) not in ("month", "quarter"):
            reading.warnings.append(
                f"Line {heading.end} was read as dates, and each row below as a series. {KEEP}"
            )
        elif start == 1:
            names = [f"{role(heading.name(0))} {name}" for name in names]
    dates = list(dict.fromkeys(heading.dates.values()))
    fields = [Field("date", dates, [heading.end] * len(dates))]
    for measure in dict.fromkeys(heading.measures.get(k, "") for k in heading.dates):
        column = {x: k for k, x in heading.dates.items() if heading.measures.get(k, "") == measure}
        for row, name in zip(body, names, strict=True):
            values = [row.at(column[date]) if date in column else "" for date in dates]
            fields.append(Field(f"{name} {measure}".strip(), values, [row.line] * len(dates)))
    return fields


def _body(rows: list[Row], heading: Heading, reading: Reading) -> tuple[list[Row], list[str]]:
    """The rows that hold a series, and the title of the section that each is in."""
    body, sections, section = [], [], ""
    start, repeats = min(heading.dates), [row.cells for row in heading.rows]
    for row in rows:
        given = [cell for k in heading.dates if (cell := row.at(k)) != ""]
        if row.cells in repeats:
            continue
        if any(map(cells.is_figure, given)):
            is_series = True
        elif given:
            is_series = any(row.cells[:start]) and all(
                cells.is_missing(x, reading.missing) or cells.is_withheld(x) for x in given
            )
        else:  # a series with no values has all its labels, as a note has not
            is_series = start > 1 and all(row.at(k) != "" for k in range(start))
        if is_series:
            body.append(row)
            sections.append(section)
        elif len(row.filled) == 1:
            section = str(row.filled[0])
    if not body:
        raise ValueError(f"It has no numbers below the dates on line {heading.end}. {KEEP}")
    for row in body:
        if any(map(cells.is_number, row.cells[_width(heading) :])):
            raise ValueError(
                f"Line {row.line} has more numbers than line {heading.end} has dates. A number or "
                "a name with a comma in it needs quotation marks. Otherwise add the missing date."
            )
    return body, sections


def _width(heading: Heading) -> int:
    return max(len(row.cells) for row in heading.rows)


def _names(tags: list[list[str]], sections: list[str]) -> list[str]:
    """A label that is written once for a group of rows, or a section's title, is used if needed."""
    count = len(sections)
    words = [x for x in tags if not all(map(cells.is_value, filter(None, x)))]
    if len(set(zip(*words, strict=True))) < count or (
        len(words) > 1 and len(set(words[-1])) < count
    ):
        for column in words[:-1]:
            for k in range(1, count if column[0] else 0):
                column[k] = column[k] or column[k - 1]
    if len(set(zip(*words, strict=True))) < count:
        tags = [sections, *tags]
    return naming.series_names(tags, count)


def _tell_unused(body: list[Row], heading: Heading, reading: Reading) -> None:
    """Columns among the dates that have none. Most are flags, totals or changes."""
    columns = [k for k in range(min(heading.dates), _width(heading)) if k not in heading.dates]
    numeric = [k for k in columns if any(cells.is_number(row.at(k)) for row in body)]
    names = [repr(heading.name(k)) if heading.name(k) else f"number {k + 1}" for k in numeric]
    said = f"Columns with no date were left out: {labels.show_some(names, 6)}."
    if any(k < max(heading.dates) or re.search(r"\d", heading.name(k)) for k in numeric):
        reading.warnings.append(f"{said} Correct line {heading.end} if they should have one.")
    elif numeric:
        reading.notes.append(said)
