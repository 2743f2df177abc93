"""From a file's bytes to every table in it, each as columns of cells with its time picked out."""

from collections.abc import Iterator

from bayes_ssm.data.reader import (
    across,
    binary,
    body,
    cells,
    grid,
    heading,
    sides,
    stacks,
    tables,
    text,
    time_column,
    undated,
)
from bayes_ssm.data.reader.reading import Field, Reading, Row
from bayes_ssm.data.reader.tables import Table


def find_tables(raw: bytes, reading: Reading) -> Iterator[Table]:
    """The contents decide the format, since files are often given the wrong extension."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        reading.delimiter = None
        return _from_rows(binary.workbook_rows(raw, reading), reading)
    if reading.sheet is not None:
        raise ValueError("It is not a workbook, so the option sheet does not apply.")
    if raw.startswith(b"PAR1") and b"\0" in raw[:1000]:
        return _from_typed(binary.parquet_fields(raw, reading), reading.fork())
    if binary.is_stata(raw):
        return _from_typed(binary.stata_fields(raw, reading), reading.fork())
    return _from_rows(text.read_rows(raw, reading), reading)


def _from_rows(rows: list[Row], reading: Reading) -> Iterator[Table]:
    for k, block in enumerate(stacks.split(sides.labels_first(rows, reading), reading)):
        own = reading.fork()
        if k and own.header:
            own.header = None
        if block.dropped:
            own.warnings.append(
                f"Line {block.dropped[0].line} ({str(block.dropped[0].filled[0])[:40]!r}) is text "
                "among the data. It was left out, and the rows around it were read as one table."
            )
        try:
            fields = _turned(block.rows, own) or _unturned(block.rows, own)
            yield from _from_fields(fields, own, block.title)
        except ValueError as error:  # it matters only if this table is the one to read
            yield Table(own, [], [], block.title, error)


def _from_typed(fields: list[Field], reading: Reading) -> Iterator[Table]:
    """A file that has true columns may still have dates for their names."""

    def rows(count: int | None) -> list[Row]:
        columns = ([field.name, *field.cells[:count]] for field in fields)
        return [Row(k, list(row)) for k, row in enumerate(zip(*columns, strict=True), 1)]

    if _turned(rows(200), reading.fork()):
        fields = _turned(rows(None), reading) or fields
    return _from_fields(fields, reading, "")


def _turned(rows: list[Row], reading: Reading) -> list[Field] | None:
    """The columns of a table that has a series in each row, with dates or without."""
    return across.find_fields(rows, reading) or undated.find_fields(rows, reading)


def _unturned(rows: list[Row], reading: Reading) -> list[Field]:
    """Where the options keep a table as it is, its row of dates has the names."""
    keeps = reading.layout or reading.columns or reading.time is not None
    if keeps and reading.header is None and (dates := heading.find(rows, Reading())):
        reading.header = dates.end
    return body.find_fields(rows, reading)


def _from_fields(fields: list[Field], reading: Reading, title: str) -> Iterator[Table]:
    for group in tables.side_by_side(fields):
        own = reading.fork()
        own.adopt(reading)
        group = grid.unfold(_named(group, own), own)
        verbatim = set(map(id, time_column.fields_named(own.text, group)))
        others = [field for field in group if id(field) not in verbatim]
        times = time_column.find_time(others, own) if others else []
        yield from tables.by_frequency(Table(own, group, times, title))


def _named(fields: list[Field], reading: Reading) -> list[Field]:
    """Without the columns that hold nothing, and with a name for each of the rest."""
    fields = [field for field in fields if field.name or not field.is_empty]
    if not fields or not fields[0].cells:
        raise ValueError("It has no rows of data.")
    if len(fields) > 1 and _is_row_count(fields[0]) and any(field.name for field in fields):
        reading.notes.append("The unnamed first column only counts the rows, and was left out.")
        fields = fields[1:]
    return [
        Field(field.name or f"column_{k}", field.cells, field.lines)
        for k, field in enumerate(fields, 1)
    ]


def _is_row_count(field: Field) -> bool:
    """The index that pandas and R write unless told not to."""
    if field.name or (start := cells.number(field.cells[0], ".")) not in (0, 1):
        return False
    return all(cells.number(cell, ".") == k for k, cell in enumerate(field.cells, int(start or 0)))
