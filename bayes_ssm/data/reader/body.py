"""Find the columns of a table with a row for each time, and leave out the text around it."""

import re

from bayes_ssm.data import labels
from bayes_ssm.data.reader import cells
from bayes_ssm.data.reader import header as headers
from bayes_ssm.data.reader.reading import MAX_CELLS, Field, Reading, Row, check_size
from bayes_ssm.data.reader.shape import TOTAL, Shape
from bayes_ssm.data.reader.time_column import role

_NOTE = re.compile(r"source|note|[^:]*:", re.IGNORECASE)


def find_fields(rows: list[Row], reading: Reading) -> list[Field]:
    """The table's columns."""
    filled = [row for row in rows if any(cell != "" for cell in row.cells)]
    if not filled:
        raise ValueError("It is empty.")
    shape = Shape([row for row in filled if row.line > (reading.header or 0)], reading)
    header = _header(filled, shape, reading)
    data = _data(filled, header, shape, reading)
    naming = [header] if header else []
    if header:
        above = [row for row in filled if (reading.header or 0) <= row.line < data[0].line]
        header = _aligned(header, data, shape, reading)
        header, naming = headers.joined(header, above, shape, reading)
    _tell(filled, naming, data, reading)
    if shape.width == 1:
        data = _with_blanks(data, rows, header, reading)
    return _fields(header, data, reading)


def _header(rows: list[Row], shape: Shape, reading: Reading) -> Row | None:
    if reading.header is None:
        return headers.find(rows, shape, reading)
    if reading.header == 0:
        return None
    header = next((row for row in rows if row.line == reading.header), None)
    if header is None:
        raise ValueError(f"Line {reading.header} is empty. {headers.SET_HEADER}")
    return headers.uncommented(header, rows[-1]) if header.is_comment else header


def _data(rows: list[Row], header: Row | None, shape: Shape, reading: Reading) -> list[Row]:
    """The rows below the header, less repeats of it and the notes at either end."""
    names, top = (header.cells, header.line) if header else (None, 0)
    data = [row for row in rows if row.line > top and row.cells != names and not row.is_comment]
    start = headers.data_start(data, shape)
    start = start if start < len(data) or reading.header is None else 0
    early = [
        _has_data(row, shape) and bool(header or not shape.is_stub(row)) for row in data[:start]
    ]
    start = [*early, True].index(True)
    notes, data = data[:start], data[start:]
    if notes and header:
        reading.shapes.append("notes under the names")
    notes = [row for row in notes if any(map(cells.is_number, row.cells))]
    notes = [row for row in notes if not headers.describes(row)]
    while data and shape.is_footer(data[-1]):
        notes.append(data.pop())
    if odd := sorted(row for row in notes if _is_unlike_a_note(row, shape)):
        more = f" So were {len(odd) - 1:,} more, up to line {odd[-1].line}." * (len(odd) > 1)
        reading.warnings.append(
            f"Line {odd[0].line} starts with {str(odd[0].filled[0])[:40]!r}, and was left out as "
            f"a note although it has numbers. Correct it if it is data.{more}"
        )
    if not data:
        raise ValueError("It has no rows of data below its header.")
    return data


def _is_unlike_a_note(row: Row, shape: Shape) -> bool:
    first, numbers = str(row.filled[0]), shape.values(row) > cells.is_number(row.at(shape.key))
    return numbers and not (TOTAL.match(first) or _NOTE.match(first))


def _has_data(row: Row, shape: Shape) -> bool:
    """Whether a row above the first whole one is data too, with a cell empty or spoilt."""
    if shape.timed and shape.width > 1 and row.at(shape.key) == "" and shape.key == 0:
        return False
    if shape.is_data(row):
        return True
    if shape.timed or headers.describes(row):
        return False
    return shape.values(row) > 0 and not any(map(cells.is_date, row.cells))


def _aligned(header: Row, data: list[Row], shape: Shape, reading: Reading) -> Row:
    """Between spaces, an empty first name leaves no trace. A leading # is no part of one."""
    first = str(header.at(0))
    if first.startswith("#") and role(first[1:]):
        return Row(header.line, [first[1:], *header.cells[1:]])
    if reading.delimiter == " " and all(len(row.cells) == len(header.cells) + 1 for row in data):
        counts = all(row.cells[0] == str(k) for k, row in enumerate(data, data[0].cells[0] != "0"))
        if counts or (
            shape.timed and shape.key == 0 and not any(role(str(x)) for x in header.cells)
        ):
            return Row(header.line, ["", *header.cells])
    return header


def _tell(rows: list[Row], naming: list[Row], data: list[Row], reading: Reading) -> None:
    lines = " and ".join(str(row.line) for row in naming)
    reading.notes.append(
        (
            f"Names are on line{'s' * (len(naming) > 1)} {lines}, and data"
            if naming
            else "No names; data are"
        )
        + f" on lines {data[0].line} to {data[-1].line}."
    )
    tell_left_out(rows, {row.line for row in naming + data}, reading)


def tell_left_out(rows: list[Row], used: set[int], reading: Reading) -> None:
    if skipped := [row for row in rows if row.line not in used and row.filled]:
        shown = [f"line {row.line} ({str(row.filled[0])[:40]!r})" for row in skipped]
        reading.notes.append(f"Left out as titles, notes or totals: {labels.show_some(shown, 6)}.")


def _with_blanks(
    data: list[Row], rows: list[Row], header: Row | None, reading: Reading
) -> list[Row]:
    """In a lone column, an empty line may be a missing value, and dropping it would shift time."""
    lines = {row.line for row in data}
    empty = [row for row in rows if all(cell == "" for cell in row.cells)]
    inside = [row for row in empty if data[0].line < row.line < data[-1].line]
    if len(data) > 2 and not any(line + 1 in lines for line in lines):  # double-spaced
        return data
    if inside:
        reading.warnings.append(
            f"Line {inside[0].line} is empty, and was read as a missing value, as were any others "
            "among the data. Delete such lines if they are only spacing."
        )
    quoted = [row for row in empty if row.cells == [""] and reading.delimiter and header]
    blanks = {row.line: row for row in inside + quoted if not header or row.line > header.line}
    return sorted(data + list(blanks.values()))


def _fields(header: Row | None, data: list[Row], reading: Reading) -> list[Field]:
    width = len(header.cells if header else data[0].cells)
    check_size(width * len(data), MAX_CELLS, "cells")
    wide = [row for row in data if any(cell != "" for cell in row.cells[width:])]
    for row in wide:  # with no words before them, words at the end cannot have been shifted there
        remark = [cell for cell in row.cells[width:] if cell != ""]
        if any(map(cells.is_words, row.cells[:width])) or not all(map(cells.is_words, remark)):
            headers.refuse_wide(row, width)
    if wide:
        reading.warnings.append(
            f"Line {labels.show_some([row.line for row in wide])} has words after its last "
            f"column, such as {str(wide[0].filled[-1])[:40]!r}. They were left out."
        )
    names = [cells.as_text(cell) for cell in header.cells] if header else [""] * width
    needed = max((k + 1 for k, name in enumerate(names) if name), default=width)
    if short := [row for row in data if 0 < len(row.cells) < needed]:
        reading.warnings.append(
            f"Line {labels.show_some([row.line for row in short])} has fewer cells than the "
            "header. The last columns were read as missing there; check that none is shifted."
        )
    lines = [row.line for row in data]
    return [Field(name, [row.at(k) for row in data], lines) for k, name in enumerate(names)]
