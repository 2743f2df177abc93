"""Find the table among a file's rows: its header, its data, and the text around them."""

import re
from collections import Counter

from bayes_ssm.data import labels
from bayes_ssm.data.reader import cells
from bayes_ssm.data.reader.reading import Field, Reading, Row
from bayes_ssm.data.reader.time_column import role

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\b", re.IGNORECASE)
_NOTE = re.compile(r"source|note|[^:]*:", re.IGNORECASE)
_UNITS = re.compile(r"\(.*\)|\[.*\]|units?:?|", re.IGNORECASE)
_SET_HEADER = "Set the option header to the line that has the column names, or to 0 if none has."


def find_fields(rows: list[Row], reading: Reading) -> list[Field]:
    """The table's columns."""
    filled = [row for row in rows if any(cell != "" for cell in row.cells)]
    if not filled:
        raise ValueError("It is empty.")
    header = None
    if reading.header:
        header = next((row for row in filled if row.line == reading.header), None)
        if header is None:
            raise ValueError(f"Line {reading.header} is empty. {_SET_HEADER}")
    candidates = [row for row in filled if row.line > (reading.header or 0)]
    shape = _Shape(candidates, reading)
    if reading.header is None:
        header, candidates = _find_header(candidates, shape, reading)
    names = header.cells if header else None
    data = [row for row in candidates if row.cells != names and not _is_comment(row)]
    while data and shape.is_footer(data[-1]):
        row = data.pop()
        if shape.values(row) and not (_TOTAL.match(_first(row)) or _NOTE.match(_first(row))):
            reading.warnings.append(
                f"Line {row.line} starts with {_first(row)[:40]!r}, and was left out as a note "
                "although it has numbers. Correct it if it is data."
            )
    if not data:
        raise ValueError("It has no rows of data below its header.")

    used = {row.line for row in data} | {header.line if header else 0}
    skipped = [row for row in filled if row.line not in used]
    reading.notes.append(
        (f"Names are on line {header.line}, and data" if header else "No names; data are")
        + f" on lines {data[0].line} to {data[-1].line}."
    )
    if skipped:
        shown = [f"line {row.line} ({_first(row)[:40]!r})" for row in skipped]
        reading.notes.append(f"Left out as titles, notes or totals: {labels.show_some(shown, 6)}.")
    if shape.width == 1:
        data = _with_blanks(data, rows, header, reading)
    return _fields(header, data, reading)


class _Shape:
    """Which columns hold values, judged from a sample of rows, and which one marks a data row."""

    def __init__(self, rows: list[Row], reading: Reading) -> None:
        self.missing = reading.missing
        sample = [row.cells for row in rows[:: len(rows) // 200 + 1] if not _is_comment(row)]
        sample = [row for row in sample if any(map(cells.is_value, row))]
        if not sample:
            raise ValueError(
                "It has no rows of data: no cell holds a number or a date. If there are some, "
                "set the option delimiter to the character between the columns."
            )
        seen = Counter(k for row in sample for k, cell in enumerate(row) if cell != "")
        values = Counter(k for row in sample for k, cell in enumerate(row) if cells.is_value(cell))
        dates = Counter(k for row in sample for k, cell in enumerate(row) if cells.is_date(cell))
        self.used = sorted(k for k in seen if 2 * seen[k] >= max(seen.values()))
        self.width = len(self.used)
        self.anchors = [k for k in sorted(values) if 2 * values[k] >= seen[k]] or sorted(values)
        dated = [k for k in self.used if 2 * dates[k] >= seen[k]]
        self.dated = bool(dated)
        self.key = (dated or [k for k in self.anchors if k in self.used] or self.anchors)[0]

    def has_key(self, row: Row) -> bool:
        cell = _at(row, self.key)
        return cells.is_date(cell) if self.dated else cells.is_value(cell)

    def values(self, row: Row) -> int:
        return sum(cells.is_value(_at(row, k)) for k in self.anchors)

    def is_text(self, cell: object) -> bool:
        return not (cells.is_missing(cell, self.missing) or cells.is_value(cell))

    def is_data(self, row: Row) -> bool:
        """Whether a row next to the data belongs to it, even if one of its cells is spoilt."""
        key = _at(row, self.key)
        if not self.is_text(key):
            only_marks = not any(self.is_text(_at(row, k)) for k in self.anchors)
            return self.values(row) > 0 or (only_marks and key != "")
        # A mistyped date or number is mostly digits; a note is mostly words.
        letters, digits = (sum(map(test, str(key))) for test in (str.isalpha, str.isdigit))
        if self.values(row):
            return digits > 0 and letters <= 9
        return letters < digits and not re.match(r"[(\[*]|\u00a9", str(key))

    def is_footer(self, row: Row) -> bool:
        if _TOTAL.match(_first(row)) and not (self.dated and self.has_key(row)):
            return self.is_text(_at(row, self.key)) or not self.dated
        return not self.is_data(row)


def _find_header(rows: list[Row], shape: _Shape, reading: Reading) -> tuple[Row | None, list[Row]]:
    """The header, and the rows from the first row of data on."""

    def count(row: Row) -> int:
        return sum(_at(row, k) != "" for k in shape.used)

    def starts(row: Row) -> bool:
        return shape.has_key(row) and count(row) >= min(2, shape.width) and not _is_comment(row)

    start = next((k for k, row in enumerate(rows) if starts(row)), len(rows))
    # Only the first column may go unnamed, as in files from R and pandas.
    named = [
        k
        for k, row in enumerate(rows[:start])
        if count(row) >= max(shape.width - (_at(row, shape.used[0]) == ""), 1)
        or 2 * count(row) > shape.width > 2
    ]
    if not named:
        if start == len(rows) or start > 0 or any(map(shape.is_text, rows[0].cells)):
            _refuse_headless(rows, start)
        reading.warnings.append(
            "Its first line holds data, so the columns are named column_1, column_2 and so on. "
            "Set the option header to 0 to accept that, or to 1 if those are the names."
        )
        return None, rows

    def rank(k: int) -> tuple[bool, ...]:
        row = [str(_at(rows[k], column)) for column in shape.used]
        return (
            count(rows[k]) >= shape.width - 1,
            not shape.is_data(rows[k]),
            role(str(_at(rows[k], shape.key))) is not None,
            not all(_UNITS.fullmatch(cell) for cell in row),
            not any(map(cells.is_date, row)),
            len(set(row)) == len(row),
            not _is_comment(rows[k]),
        )

    top = max(reversed(named), key=rank)
    first = next((k for k in range(top + 1, start) if _has_data(rows[k], shape)), start)
    return rows[top], rows[first:]


def _has_data(row: Row, shape: _Shape) -> bool:
    return shape.is_data(row) or (shape.values(row) > 0 and not any(map(cells.is_date, row.cells)))


def _refuse_headless(rows: list[Row], start: int) -> None:
    if 0 < start < len(rows) and 1 < len(rows[start - 1].cells) < len(rows[start].cells):
        _refuse_wide(rows[start], len(rows[start - 1].cells))
    raise ValueError(f"No line above the data clearly names all its columns. {_SET_HEADER}")


def _refuse_wide(row: Row, width: int) -> None:
    raise ValueError(
        f"Line {row.line} has {len(row.cells)} cells, but there are {width} column names. A "
        "number with a comma in it needs quotation marks. Otherwise add the missing name, or set "
        "the option header or the option delimiter."
    )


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
    for row in data:
        if any(cell != "" for cell in row.cells[width:]):
            _refuse_wide(row, width)
    names = [cells.as_text(cell) for cell in header.cells] if header else [""] * width
    needed = max((k + 1 for k, name in enumerate(names) if name), default=width)
    if short := [row for row in data if 0 < len(row.cells) < needed]:
        reading.warnings.append(
            f"Line {labels.show_some([row.line for row in short])} has fewer cells than the "
            "header. The last columns were read as missing there; check that none is shifted."
        )
    if header and _is_comment(header):
        names[0] = names[0].lstrip("# ")
    lines = [row.line for row in data]
    return [Field(name, [_at(row, k) for row in data], lines) for k, name in enumerate(names)]


def _at(row: Row, column: int) -> object:
    return row.cells[column] if column < len(row.cells) else ""


def _first(row: Row) -> str:
    return str(next(cell for cell in row.cells if cell != ""))


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return isinstance(first, str) and first.startswith("# ")
