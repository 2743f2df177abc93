"""Read a file into a DataFrame indexed by time, and report how it was understood."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from bayes_ssm.data import clock_changes, labels
from bayes_ssm.data.layout import lay_out
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.reader import binary, body, cells, text, time_column, time_index, values
from bayes_ssm.data.reader.reading import MAX_BYTES, Field, Reading, ReadOptions, check_size


@dataclass(frozen=True, eq=False)
class TableReport:
    """The table, what was found in the file, and what had to be guessed. Print it."""

    table: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [*self.notes, "", *(_describe(column) for _, column in self.table.items())]
        lines += ["", self.table.to_string(max_rows=6, max_cols=10)]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def read_table(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | Literal[False] | None = None,
    columns: Sequence[str] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    century: int | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet file of up to 100 MB and 10 million cells.

    The result is indexed by time, oldest first, if the file has a time column. What the file
    leaves open raises a ValueError, or gives a warning, that names the option to settle it.

    Args:
        time: The time column, several (year and month; date and time), or False for none.
        columns: The columns to keep, in any letter case. They are named as given here.
        dayfirst: Whether 01/02/2024 is 1 February.
        date_format: A `strptime` pattern, "excel" for day numbers, or "unix" for seconds.
        century: That of the earliest two-digit year, such as 1900.
        decimal: The decimal mark, "." or ",".
        missing: Further marks of a missing value, such as "-999".
        delimiter: The character between columns, "tab" or "space".
        encoding: The encoding of text with no byte-order mark, such as "cp1250".
        header: The line with the column names, counted from 1; 0 if there is none.
        sheet: A workbook's sheet, by name or by number counted from 1.
        text: Columns of names or codes, to keep as they are written: 007 is not 7, nor NA missing.
    """
    reading = Reading(
        time=time,
        columns=columns,
        dayfirst=dayfirst,
        date_format=date_format,
        century=century,
        decimal=decimal,
        missing=missing,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        sheet=sheet,
        text=text,
    )
    table = _read(Path(path), reading)
    for warning in dict.fromkeys(reading.warnings):
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return table


def inspect_table(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> TableReport:
    """Read a file as `read_table` does, with its options, and say how it was understood."""
    reading = Reading(**options)
    table = _read(Path(path), reading)
    if table.index.name is not None and table.index.is_unique:
        try:
            with quiet():  # the note says the same
                reading.notes.append(lay_out(table.index, "auto", "the table")[0].note)
        except ValueError as error:
            reading.warnings.append(str(error))
    return TableReport(table, tuple(reading.notes), tuple(dict.fromkeys(reading.warnings)))


def _read(path: Path, reading: Reading) -> pd.DataFrame:
    try:
        return _table(_fields(path.expanduser(), reading), reading)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _fields(path: Path, reading: Reading) -> list[Field]:
    """The contents decide the format, since files are often given the wrong extension."""
    check_size(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    check_size(len(raw), MAX_BYTES, "bytes or more")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        reading.delimiter = None
        return body.find_fields(binary.workbook_rows(raw, reading), reading)
    if reading.sheet is not None:
        raise ValueError("It is not a workbook, so the option sheet does not apply.")
    if raw.startswith(b"PAR1") and b"\0" in raw[:1000]:
        return binary.parquet_fields(raw, reading)
    return body.find_fields(text.read_rows(raw, reading), reading)


def _table(fields: list[Field], reading: Reading) -> pd.DataFrame:
    fields = [field for field in fields if field.name or any(cell != "" for cell in field.cells)]
    if not fields or not fields[0].cells:
        raise ValueError("It has no rows of data.")
    if len(fields) > 1 and _is_row_count(fields[0]) and any(field.name for field in fields):
        reading.notes.append("The unnamed first column only counts the rows, and was left out.")
        fields = fields[1:]
    unnamed = [not field.name for field in fields]
    fields = [
        Field(field.name or f"column_{k}", field.cells, field.lines)
        for k, field in enumerate(fields, 1)
    ]
    verbatim = {id(time_column.field_named(name, fields)) for name in reading.text}
    others = [field for field in fields if id(field) not in verbatim]
    times = time_column.find_time(others, reading) if others else []
    index = time_index.make_index(times, reading) if times else None
    if index is not None and times[0] is fields[0] and unnamed[0]:
        index = index.rename("date")
    rest = [field for field in fields if not any(field is time for time in times)]
    names = reading.columns if reading.columns is not None else [field.name for field in rest]
    kept = [time_column.field_named(name, fields) for name in names]
    to_read, evidence = ([x for x in each if id(x) not in verbatim] for each in (kept, rest))
    read = iter(values.convert(to_read, evidence, reading))
    converted = [values.as_written(x) if id(x) in verbatim else next(read) for x in kept]
    table = pd.DataFrame(dict(zip(names, converted, strict=True)), index=index)
    if index is None:
        reading.notes.append(f"No time column: the {len(table):,} rows are kept in their order.")
        return table
    return _sorted(table, times, reading)


def _sorted(table: pd.DataFrame, times: list[Field], reading: Reading) -> pd.DataFrame:
    index = table.index
    reading.notes.append(
        f"Time is from {' and '.join(repr(field.name) for field in times)}: {len(table):,} rows, "
        f"{labels.show(index.min())} to {labels.show(index.max())}."
    )
    if index.has_duplicates:
        repeated = labels.show_some(index[index.duplicated()].unique())
        autumn = clock_changes.is_clock_change(index[index.duplicated()])
        cause = "because the clocks went back" if autumn else "as when series are stacked"
        reading.notes.append(f"Times are repeated, {cause}: {repeated}.")
    if index.is_monotonic_increasing:
        return table
    if index.is_monotonic_decreasing:
        reading.notes.append("The newest row came first, so the order was reversed.")
        return table.iloc[::-1]
    reading.notes.append("The rows were sorted by time.")
    return table.sort_index(kind="stable")


def _is_row_count(field: Field) -> bool:
    """The index that pandas and R write unless told not to."""
    if field.name or (start := cells.number(field.cells[0], ".")) not in (0, 1):
        return False
    return all(cells.number(cell, ".") == k for k, cell in enumerate(field.cells, int(start or 0)))


def _describe(column: pd.Series) -> str:
    absent = int(column.isna().sum())
    if absent == len(column):
        return f"{column.name}: empty"
    if column.dtype.kind in "if":
        kind = f"numbers from {np.nanmin(column):.10g} to {np.nanmax(column):.10g}"
    else:
        kind = f"text, {column.nunique():,} distinct values"
    return f"{column.name}: {kind}" + (f", {absent:,} missing" if absent else "")
