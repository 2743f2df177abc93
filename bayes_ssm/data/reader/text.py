"""Turn the bytes of a delimited text file into rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from bayes_ssm.data.reader import cells
from bayes_ssm.data.reader.reading import MAX_CELLS, Reading, Row, check_size

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 932, 949, 950)] + ["gb18030"]
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_COLUMN = "\x1f"  # a delimiter that no table has


def read_rows(raw: bytes, reading: Reading) -> list[Row]:
    """Every line of the file. Sets `reading.delimiter` to the one that was used."""
    text = _decode(raw, reading).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if control := re.search(r"[\x00-\x08]", text[:100_000]):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(
            f"It is not a CSV, TSV, Excel, Parquet or Stata file: line {line} has the control "
            f"character {control[0]!r}. Unpack it if it is compressed; if it is text, delete that "
            "character or set the option encoding."
        )
    if re.match(r'\s*(<[!?]|<html|<table|\[\s*[{\[]|\{\s*")', text[:1000], re.IGNORECASE):
        raise ValueError("It holds HTML, XML or JSON, not a table. Save the data as CSV.")
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):  # Excel's hint
        reading.delimiter = reading.delimiter or declared[1]
        text = text[declared.end() - 1 :]
    text = _with_one_comment_mark(text)
    delimiter = reading.delimiter = reading.delimiter or _find_delimiter(text, reading)
    if delimiter == _ONE_COLUMN:
        reading.notes.append("One column.")
    else:
        reading.notes.append(f"Columns are separated by {_NAMES.get(delimiter, repr(delimiter))}.")
    if delimiter == " ":
        text = re.sub(" {2,}", " ", text)
    check_size(text.count(delimiter) + text.count("\n"), MAX_CELLS, "cells")
    return list(_split(text, delimiter, check=True))


def _with_one_comment_mark(text: str) -> str:
    """Make "# " open every comment at the top. One line alone may be a name, such as "% change"."""
    top = re.match(r"\s*+(#|%|//|!).*+\n(?:\s*+\1.*+\n)++", text)
    if top is None:
        return text
    opening = re.compile(rf"^ *(?:{top[1]})+[ \t]*(\S?)", re.MULTILINE)
    # A quotation mark in prose need not be closed.
    lines = [
        line if line.count('"') % 2 == 0 else line.replace('"', "") for line in top[0].split("\n")
    ]
    return opening.sub(lambda x: f"# {x[1]}" if x[1] else "", "\n".join(lines)) + text[top.end() :]


def _decode(raw: bytes, reading: Reading) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), reading.encoding)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"The option encoding is {encoding!r}, which is not known. Use a name like cp1252."
        ) from None
    except UnicodeError:
        if encoding is not None:
            raise ValueError(
                f"It is not valid {encoding} text. Set the option encoding to the one it was "
                "saved in, or save it again as UTF-8."
            ) from None
        return _decode_code_page(raw, reading)
    reading.notes.append(f"Text, in {(encoding or 'utf-8').removesuffix('-sig').upper()}.")
    return text


def _decode_code_page(raw: bytes, reading: Reading) -> str:
    """No mark tells code pages apart. They agree on digits, so only names can come out wrong."""
    from charset_normalizer import from_bytes

    lines = list(islice((line for line in io.BytesIO(raw) if not line.isascii()), 200))
    sample = b"".join(lines)[:50_000]
    encoding = "cp1252"
    # Western text has accents one or two at a time, which is too little for statistics.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    text = raw.decode(encoding, errors="replace")
    if not re.search(r"[\x00-\x08]", text[:100_000]):
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", sample.decode(encoding, "replace"))
        reading.notes.append(f"Text, in the code page {encoding}.")
        reading.warnings.append(
            f"It is not UTF-8, and was read as {encoding}. If {word[0] if word else ''!r} looks "
            "wrong, set the option encoding."
        )
    return text


def _split(text: str, delimiter: str, *, check: bool = False) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?<! ) +$", "", text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A heading may wrap. A cell that holds further rows is a quotation left open.
            if check and reader.line_num > line and _swallows_rows(row, delimiter):
                raise csv.Error
            if delimiter == " " and row[:1] == ["#"]:  # the mark of a comment is no column
                row = [" ".join(row[:2]), *row[2:]] if row[1:] else []
            yield Row(line, [cells.tidy(cell) for cell in row])
            line = reader.line_num + 1
    except csv.Error:
        if check:
            raise ValueError(
                f"Line {line} has a quotation mark that is never closed, or a cell too long to be "
                "data. Correct that line."
            ) from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    later = [line for cell in row for line in cell.split("\n")[1:]]
    return any(
        (delimiter in line or delimiter == _ONE_COLUMN)
        and any(cells.is_value(cell.strip('" ')) for cell in line.split(delimiter))
        for line in later
    )


def _find_delimiter(text: str, reading: Reading) -> str:
    """The delimiter that leaves the least text that is neither a number nor a date.

    Counting columns, as csv.Sniffer does, is misled by decimal commas and by titles.
    """
    if comments := re.match(r"(?:\s*+# .*+\n(?=\s*+# ))++", text):  # the last may have the names
        text = text[comments.end() :]
    sample = text if len(text) < 50_000 else text[:50_000].rpartition("\n")[0] or text[:50_000]
    junk = {}
    for delimiter in (_ONE_COLUMN, *_NAMES):
        rows = [row.cells for row in islice(_split(sample, delimiter), 300) if any(row.cells)]
        if delimiter == _ONE_COLUMN or 3 * sum(len(row) > 1 for row in rows) > len(rows):
            junk[delimiter] = sum(
                len(str(cell))
                for row in rows
                for cell in row
                if not (cells.is_missing(cell) or cells.is_value(cell))
            )
    if " " in junk and (len(junk) > 2 or 2 * junk[" "] >= junk[_ONE_COLUMN]):
        del junk[" "]
    # With no heading to split, "1871,112" may be two numbers or one.
    if junk[_ONE_COLUMN] == 0 and junk.get(",") == 0 and reading.decimal != ",":
        raise ValueError(
            f"Its line {sample.split()[0]!r} may be one number or two. Set the option delimiter "
            "to ',' for two, or the option decimal to ',' for one."
        )
    if "\t" in junk or (len(junk) > 1 and not _one_number_a_line(sample)):
        del junk[_ONE_COLUMN]
    return min(junk, key=junk.__getitem__)


def _one_number_a_line(sample: str) -> bool:
    rows = [row.cells[0] for row in islice(_split(sample, _ONE_COLUMN), 300) if any(row.cells)]
    return 2 * sum(map(cells.is_value, rows)) >= len(rows)
