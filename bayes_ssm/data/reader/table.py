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
from bayes_ssm.data.reader import containers, discovery, tables, time_column, time_index, values
from bayes_ssm.data.reader.reading import MAX_BYTES, Field, Layout, Reading, ReadOptions, check_size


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
    layout: Layout | None = None,
    table: str | int | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata file, which may be zipped or compressed.

    What the file leaves open raises a ValueError, or gives a warning, that names the option to
    settle it. The file may have up to 100 MB when unpacked, and 10 million cells.

    Parameters
    ----------
    path
        The file. Its contents tell its format.
    time
        The time column, several (year and month; date and time), or False for none.
    columns
        The columns to keep, in any letter case. They are named as given here.
    dayfirst
        Whether 01/02/2024 is 1 February.
    date_format
        A `strptime` pattern, "excel" for day numbers, or "unix" for seconds.
    century
        That of the earliest two-digit year, such as 1900.
    decimal
        The decimal mark, "." or ",".
    missing
        Further marks of a missing value, such as "-999".
    delimiter
        The character between columns, "tab" or "space".
    encoding
        The encoding of text with no byte-order mark, such as "cp1250".
    header
        The line with the column names, counted from 1; 0 if there is none.
    sheet
        A workbook's sheet, by name or by number counted from 1.
    text
        Columns of names or codes, to keep as they are written: 007 is not 7, nor NA missing.
    layout
        Where the series are: in the "columns", in the "rows", or in a "grid" of years by months
        or quarters. By default, the file shows it.
    table
        One of several tables or frequencies: its number counted from 1, its title, or a frequency
        such as "quarterly". By default, the first of the finest.
    member
        The name of a file in a zip archive. By default, the largest file of data.

    Returns
    -------
    pandas.DataFrame
        A column for each series. It is indexed by time, oldest first, if the file has times.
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
        layout=layout,
        table=table,
        member=member,
    )
    return _warned(path, reading)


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


def read_noting(
    path: str | os.PathLike[str], notes: list[str], options: ReadOptions
) -> pd.DataFrame:
    """As `read_table`, and add to `notes` how the file was understood."""
    reading = Reading(**options)
    frame = _warned(path, reading)
    notes += reading.notes
    return frame


def _warned(path: str | os.PathLike[str], reading: Reading) -> pd.DataFrame:
    frame = _read(Path(path), reading)
    for warning in dict.fromkeys(reading.warnings):
        warnings.warn(f"{path}: {warning}", stacklevel=3)
    return frame


def _read(path: Path, reading: Reading) -> pd.DataFrame:
    try:
        raw = containers.unpack(_bytes(path.expanduser()), MAX_BYTES, reading)
        chosen = tables.choose(list(discovery.find_tables(raw, reading)), reading)
        if chosen.error:
            raise chosen.error
        reading.adopt(chosen.reading)
        reading.notes.append(f"Shape: {'; '.join(sorted(reading.shapes)) or 'a plain table'}.")
        return _frame(chosen.fields, chosen.times, reading)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _bytes(path: Path) -> bytes:
    check_size(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    check_size(len(raw), MAX_BYTES, "bytes or more")
    return raw


def _frame(fields: list[Field], times: list[Field], reading: Reading) -> pd.DataFrame:
    index = time_index.make_index(times, reading) if times else None
    if index is not None and index.name == "column_1":
        index = index.rename("date")
    rest = [field for field in fields if not any(field is time for time in times)]
    names = reading.columns if reading.columns is not None else [field.name for field in rest]
    kept = time_column.fields_named(names, fields)
    verbatim = set(map(id, time_column.fields_named(reading.text, fields)))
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


def _describe(column: pd.Series) -> str:
    absent = int(column.isna().sum())
    if absent == len(column):
        return f"{column.name}: empty"
    if column.dtype.kind in "if":
        kind = f"numbers from {np.nanmin(column):.10g} to {np.nanmax(column):.10g}"
    else:
        kind = f"text, {column.nunique():,} distinct values"
    return f"{column.name}: {kind}" + (f", {absent:,} missing" if absent else "")
