"""Read workbooks, Parquet and Stata files, whose cells already have types."""

import io
import re
import zipfile
import zlib
from decimal import Decimal

import numpy as np
import pandas as pd

from bayes_ssm.data import inputs
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.reader import cells
from bayes_ssm.data.reader.reading import (
    MAX_CELLS,
    MAX_UNPACKED_BYTES,
    Field,
    Reading,
    Row,
    check_size,
)


def workbook_rows(raw: bytes, reading: Reading) -> list[Row]:
    """The rows of the chosen sheet, or of the only one that holds a table."""
    import python_calamine as calamine

    try:
        if raw.startswith(b"PK"):
            _check_archive(raw, reading)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        if reading.sheet is not None:
            names = [_sheet_named(str(reading.sheet), names)]
        else:
            visible = calamine.SheetVisibleEnum.Visible
            names = [
                s.name for s in book.sheets_metadata if s.name in names and s.visible == visible
            ]
        sheets = {}
        for name in names:
            sheet = book.get_sheet_by_name(name)
            check_size(sheet.total_height * sheet.total_width, MAX_CELLS, "cells")
            sheets[name] = [
                Row(line, [_cell(cell) for cell in row])
                for line, row in enumerate(sheet.to_python(skip_empty_area=False), 1)
            ]
    except (calamine.CalamineError, zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(
            f"It cannot be opened as a workbook or an archive ({error}). If it is damaged or has "
            "a password, fetch or save it again."
        ) from None
    tables = [name for name, rows in sheets.items() if _holds_table(rows)] or names[:1]
    if len(tables) != 1:
        raise ValueError(
            f"It has tables on {len(tables)} sheets ({', '.join(map(repr, tables))}). Set the "
            "option sheet to the one you want."
        )
    reading.notes.append(f"A workbook; the sheet {tables[0]!r} was read.")
    return sheets[tables[0]]


def _holds_table(rows: list[Row]) -> bool:
    return sum(any(map(cells.is_value, row.cells)) for row in rows[:200]) > 1


def _sheet_named(wanted: str, names: list[str]) -> str:
    for name in names:
        if cells.tidy(name).casefold() == cells.tidy(wanted).casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise ValueError(
        f"It has no sheet {wanted!r}. {inputs.suggest(wanted, names)} The option sheet takes a "
        "name, or a number counted from 1."
    )


def _check_archive(raw: bytes, reading: Reading) -> None:
    """Look for what calamine would not report, or would run out of memory on."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        check_size(unpacked, MAX_UNPACKED_BYTES, "bytes when unpacked")
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            try:
                xml = archive.read(name)
            except (zlib.error, EOFError, RuntimeError, ValueError) as error:
                raise zipfile.BadZipFile(error) from None
            if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:5000]):
                width = sum(26**k * (c - 64) for k, c in enumerate(reversed(corner[1])))
                # Generous, since formatting alone can stretch the stated range.
                check_size(width * int(corner[2]), 5 * MAX_CELLS, "cells in a sheet's used range")
            if re.search(rb'<c r="\w+"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>', xml):
                reading.warnings.append(
                    "It has formulas that were never calculated, which read as missing. Open it "
                    "in a spreadsheet and save it again."
                )


def parquet_fields(raw: bytes, reading: Reading) -> list[Field]:
    """The columns, after the stored index if there is one."""
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        size = file.metadata.num_rows * file.metadata.num_columns
        frame = file.read().to_pandas() if size <= MAX_CELLS else pd.DataFrame()
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise ValueError(f"It is a damaged Parquet file ({error}). Save it again.") from None
    check_size(size, MAX_CELLS, "cells")
    reading.notes.append("A Parquet file.")
    return _fields(frame)


def is_stata(raw: bytes) -> bool:
    """Before version 13, a file opens with its format's number, its byte order, and 1."""
    return re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", raw) is not None


def stata_fields(raw: bytes, reading: Reading) -> list[Field]:
    """The variables. One with value labels gives its numbers, unless it is asked for as text."""
    try:
        with quiet(), pd.read_stata(io.BytesIO(raw), iterator=True) as file:
            most = MAX_CELLS // len(file.variable_labels()) + 1
        with (
            quiet(),
            pd.read_stata(io.BytesIO(raw), chunksize=most, convert_categoricals=False) as file,
        ):
            frame = next(file)
        if frame.size <= MAX_CELLS and (named := [str(x) for x in frame if _is_text(x, reading)]):
            with quiet():
                frame[named] = pd.read_stata(io.BytesIO(raw), columns=named).astype(object)
    except Exception as error:  # pandas does not check the file, so damage raises anything
        raise ValueError(
            f"It is a damaged or empty Stata file ({str(error)[:100]}). Save it again."
        ) from None
    check_size(frame.size, MAX_CELLS, "cells or more")
    reading.notes.append("A Stata file.")
    for k in np.flatnonzero(frame.dtypes == "float32"):  # else 100.6 would be 100.59999847
        frame.isetitem(int(k), frame.iloc[:, int(k)].to_numpy().astype(str).astype(float))
    return _fields(frame.drop(columns=["index"] if _has_row_numbers(frame) else []))


def _is_text(name: object, reading: Reading) -> bool:
    return str(name).casefold() in map(str.casefold, reading.text)


def _has_row_numbers(frame: pd.DataFrame) -> bool:
    """Those that pandas writes unless told not to."""
    return "index" in frame and frame["index"].tolist() == list(range(len(frame)))


def _fields(frame: pd.DataFrame) -> list[Field]:
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    # Unnamed integers are pandas' row numbers, unless they are years.
    kept = [level for level in levels if level.name or not _counts_rows(level)]
    lines = range(1, len(frame) + 1)
    columns: list[pd.Index | pd.Series] = [*kept, *(column for _, column in frame.items())]
    return [
        Field(
            cells.tidy("" if column.name is None else str(column.name)),
            [_cell(cell) for cell in column.tolist()],
            lines,
        )
        for column in columns
    ]


def _counts_rows(level: pd.Index) -> bool:
    return level.dtype.kind == "i" and not 1500 <= level.min() <= level.max() < 2300


def _cell(cell: object) -> object:
    if isinstance(cell, str):
        return cells.tidy(cell)
    if not pd.api.types.is_scalar(cell):
        return str(cell)
    if pd.isna(cell):
        return ""
    if isinstance(cell, pd.Timestamp) and not 1 <= cell.year <= 9999:
        return f"the year {cell.year}"
    if isinstance(cell, pd.Period):
        return cell.start_time
    return float(cell) if isinstance(cell, Decimal) else cell
