"""Bring to the left what names the rows, where a table has it on the right."""

import itertools
import re

from bayes_ssm.data.reader import cells, year_parts
from bayes_ssm.data.reader import heading as headings
from bayes_ssm.data.reader.reading import Reading, Row
from bayes_ssm.data.reader.shape import spells_time
from bayes_ssm.data.reader.time_column import role


def labels_first(rows: list[Row], reading: Reading) -> list[Row]:
    """A table that reads well as it is, with one row of names, is left alone."""
    wide = (row for row in rows if len(row.cells) > 1 and row.filled and not row.is_comment)
    sample = list(itertools.islice(wide, 200))
    data = [row for row in sample if sum(map(cells.is_value, row.cells[:50])) > 1]
    if not data or reading.layout == "columns" or reading.header == 0:
        return rows
    width = len(data[0].cells)
    above = [row for row in sample if row.line < data[0].line and len(row.cells) == width]
    if _ends_in_time(data, above, width) or any(map(_ends_a_grid, above)):
        order = [width - 1, *range(width - 1)]
    elif _is_mirrored(rows, data, above, reading):
        order = list(reversed(range(width)))
    else:
        return rows
    return [
        Row(row.line, [row.cells[k] for k in order])
        if len(row.cells) == width and any(cell != "" for cell in row.cells[1:])
        else row
        for row in rows
    ]


def _is_time(cell: object) -> bool:
    text = cells.as_text(cell)
    return cells.is_date(cell) or (len(text) in (6, 8) and text.isdecimal() and spells_time(text))


def _ends_in_time(data: list[Row], above: list[Row], width: int) -> bool:
    def is_timed(column: int) -> bool:
        return 2 * sum(_is_time(row.at(column)) for row in data) > len(data)

    needs_it = len(above) > 1 or any(row.cells[-1] == "" for row in above)
    return needs_it and is_timed(width - 1) and not any(map(is_timed, range(width - 1)))


def _ends_a_grid(row: Row) -> bool:
    names = [cells.as_text(cell) for cell in row.cells]
    return role(names[-1]) == "year" and sum(map(bool, year_parts.parts(names))) >= 4


def _is_mirrored(rows: list[Row], data: list[Row], above: list[Row], reading: Reading) -> bool:
    """Series that run along the rows, with their names after them."""
    if not all(cells.is_words(row.cells[-1]) for row in data[1:] or data):
        return False
    if heading := headings.find(rows, reading):
        return not any(row.at(k) != "" for row in data for k in range(min(heading.dates)))
    steps = [re.sub(r"^\D+", "", str(name)) for row in above[-1:] for name in row.cells]
    return len(steps) > 6 and steps == [str(k) for k in range(len(steps), 0, -1)]
