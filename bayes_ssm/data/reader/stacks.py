"""Cut a file's rows into the tables that lie one below another."""

import bisect
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from bayes_ssm.data.reader import cells, year_parts
from bayes_ssm.data.reader import header as headers
from bayes_ssm.data.reader import heading as headings
from bayes_ssm.data.reader.reading import Reading, Row
from bayes_ssm.data.reader.shape import TOTAL, Shape
from bayes_ssm.data.reader.time_column import role


class Block(NamedTuple):
    """One table's rows, and the titles in mid-table that were dropped from them."""

    rows: list[Row]
    title: str = ""
    dropped: tuple[Row, ...] = ()


class _Run(NamedTuple):
    """Rows of data, and the lines of text that lead up to them."""

    lead: list[Row]
    data: list[Row]


def split(rows: list[Row], reading: Reading) -> list[Block]:
    """A header that only repeats, as at a page break, starts no new table."""
    if cut := _turn_to_across(rows, reading):
        above = _split([row for row in rows if row.line < cut], reading)
        return above + _split([row for row in rows if row.line >= cut], Reading())
    return _split(rows, reading)


def _turn_to_across(rows: list[Row], reading: Reading) -> int | None:
    """The line on which a table with dates down its side gives way to one with dates across."""
    dated, end = 0, 0
    for k, row in enumerate(rows):
        if row.line <= (reading.header or 0) or not any(row.cells[1:]):
            continue
        if cells.span(row.at(0)):
            dated, end = dated + 1, row.line
        elif dated > 2 and row.line > rows[k - 1].line + any(rows[k - 1].cells[1:]):
            heading = headings.find(rows[k : k + 5], Reading())
            return end + 1 if heading else None
    return None


def _split(rows: list[Row], reading: Reading) -> list[Block]:
    top = reading.header or 0
    if heading := headings.find(rows, reading):
        return _split_across(rows, heading)
    filled = [row for row in rows if row.line > top and any(cell != "" for cell in row.cells)]
    if reading.layout == "rows" or not any(cells.is_value(x) for row in filled for x in row.cells):
        return [Block(rows)]
    shape = Shape(filled, reading)
    runs = list(_runs(filled, shape))
    if len(runs) < 2:
        return [Block(rows)]
    if top:
        runs[0].lead[:0] = [row for row in rows if row.line == top and row.filled]
    return _blocks(rows, _tables(runs, shape), shape, reading)


def _runs(rows: list[Row], shape: Shape) -> Iterator[_Run]:
    run = _Run([], [])
    for row in rows:
        if not row.is_comment and shape.has_key(row):
            run.data.append(row)
        elif not run.data:
            run.lead.append(row)
        elif row.is_comment or _is_text(row, shape):
            yield run
            run = _Run([row], [])
        else:
            run.data.append(row)
    if run.data:
        yield run


def _is_text(row: Row, shape: Shape) -> bool:
    """A title or a header, and not a row of data whose time is empty or spoilt."""
    if shape.values(row) and not role(str(row.at(shape.key))):
        return False
    return any(map(cells.is_words, row.cells)) and not shape.is_data(row)


def _header(run: _Run, shape: Shape) -> Row | None:
    """The last line before the data that could name their columns."""
    width = len(run.data[0].filled)
    for row in reversed(run.lead[-30:]):
        count = len(row.filled) + (row.at(0) == "")
        spaced = len(row.cells) == len(run.data[0].cells) - 1 > 1
        fits = len(row.cells) <= 2 * len(run.data[0].cells) or count == width
        is_note = row.is_comment or headers.describes(row)
        if (count >= max(width, 2) or spaced) and fits and not is_note:
            return row
    return None


def _tables(runs: list[_Run], shape: Shape) -> list[list[_Run]]:
    """Group the runs. Those too slight to be a table are a preamble or footnotes."""
    tables: list[list[_Run]] = []
    names: list[object] | None = None
    seen: set[tuple[object, ...]] = set()
    columns: list[int] = []
    for run in runs:
        if not _is_substantial(run, shape):
            continue
        header = _header(run, shape)
        if tables and (
            header is None or header.cells == names or _is_stray(run, tables[-1][-1], shape)
        ):
            keys = _keys(run, columns)
            if _continues(run, keys, tables[-1][-1], seen, header, shape):
                tables[-1].append(run)
                seen |= keys
                continue
        names = header.cells if header else names
        columns = _key_columns(names or [], run, shape)
        seen = _keys(run, columns)
        tables.append([run])
    return tables


def _is_substantial(run: _Run, shape: Shape) -> bool:
    if not shape.timed:
        return len(run.data) > 2
    timed = [row for row in run.data[:50] if shape.is_time(row.at(shape.key))]
    return any(
        sum(map(cells.is_figure, row.cells)) > cells.is_number(row.at(shape.key)) for row in timed
    )


def _is_stray(run: _Run, last: _Run, shape: Shape) -> bool:
    """With no times to go by, words in one row are a stray entry unless something sets them off."""
    return not shape.timed and [row.line for row in run.lead] == [last.data[-1].line + 1]


def _key_columns(names: list[object], run: _Run, shape: Shape) -> list[int]:
    """The columns that tell rows apart: the time and its parts, and the names of stacked series."""
    first = run.data[0]
    return [
        k
        for k, cell in enumerate(first.cells)
        if k == shape.key
        or (k < len(names) and role(str(names[k])))
        or (cells.is_words(cell) and k not in shape.anchors)
        or (
            (k == shape.key + 1 and not names and year_parts.year(first.at(shape.key)))
            and len({row.at(shape.key) for row in run.data}) < len(run.data)
        )
    ]


def _keys(run: _Run, columns: list[int]) -> set[tuple[object, ...]]:
    return {tuple(row.at(k) for k in columns) for row in run.data if row.at(columns[0]) != ""}


def _form(run: _Run, shape: Shape) -> object:
    key = run.data[0].at(shape.key)
    return cells.span(key) or len(re.split("[.,]", cells.as_text(key))[0])


def _continues(
    run: _Run,
    keys: set[tuple[object, ...]],
    last: _Run,
    seen: set[tuple[object, ...]],
    header: Row | None,
    shape: Shape,
) -> bool:
    titled = any(not row.is_comment and (not header or row.line != header.line) for row in run.lead)
    if not shape.timed:
        return not (titled and header)
    if not (titled or header):
        return 2 * len(keys & seen) <= len(keys) or len(keys) < 2
    return _form(run, shape) == _form(last, shape) and 2 * len(keys & seen) <= min(
        len(keys), len(seen)
    )


def _blocks(
    rows: list[Row], tables: list[list[_Run]], shape: Shape, reading: Reading
) -> list[Block]:
    if not tables:
        return [Block(rows)]
    starts = {table[0].lead[0].line: k for k, table in enumerate(tables) if k}
    parts: list[list[Row]] = [[]]
    for row in rows:
        if row.line in starts:
            parts.append([])
        parts[-1].append(row)
    blocks, header = [], None
    for table, part in zip(tables, parts, strict=True):
        own = _header(table[0], shape)
        titles = [
            row
            for row in table[0].lead
            if row is not own and row.line < (own or table[0].data[0]).line
        ]
        if (
            header and not own and reading.header != 0
        ):  # a later table may rely on the first's names
            gone = {row.line for row in table[0].lead}
            part = [header, *(row for row in part if row.line not in gone)]
        header = own or header
        repeats = [row.cells for row in table[0].lead]
        inner = [row for run in table[1:] for row in run.lead if shape.timed and not row.is_comment]
        gone = {row.line for row in inner if not shape.values(row) or row.cells in repeats}
        dropped = tuple(row for row in inner if row.line in gone and row.cells not in repeats)
        blocks.append(Block([row for row in part if row.line not in gone], _title(titles), dropped))
    return blocks


def _title(rows: list[Row]) -> str:
    rows = [row for row in rows if not TOTAL.match(str(row.filled[0])) or len(row.filled) == 1]
    return " ".join(map(str, rows[-1].filled)).removeprefix("# ") if rows else ""


def _split_across(rows: list[Row], heading: headings.Heading) -> list[Block]:
    filled = [row for row in rows if row.filled]
    cuts, tops, end = [0], [heading.rows[0].line], heading.end
    for k, row in enumerate(filled):
        if row.line <= heading.end or row.is_comment:
            continue
        apart = filled[k - 1].line > end or row.line > end + 1
        alike = any(row.cells[:1] == each.cells[:1] for each in heading.rows)
        if (apart or alike or cells.is_date(row.at(min(heading.dates)))) and end > heading.end:
            found = headings.at(filled, k) if _starts_table(row, heading, alike) else None
            if found or (apart and _heads_columns(filled, k)):
                heading = found or heading._replace(rows=[row])
                cuts.append(min(end + 1, heading.rows[0].line))
                tops.append(heading.rows[0].line)
                end = heading.end
                continue
        if sum(map(cells.is_figure, itertools.islice(row.filled, 50))) > (len(row.filled) == 1):
            end = row.line
    parts: list[list[Row]] = [[] for _ in cuts]
    for row in rows:
        parts[bisect.bisect_right(cuts, row.line) - 1].append(row)
    titles = [
        _title([x for x in part if x.line < top and x.filled])
        for part, top in zip(parts, tops, strict=True)
    ]
    return [*map(Block, parts, titles)]


def _starts_table(row: Row, heading: headings.Heading, alike: bool) -> bool:
    """Data may look like years, so a row of bare numbers must share some with the first heading."""
    if not any(map(cells.is_number, row.cells[min(heading.dates) :])):
        return True
    years = {year_parts.year(cell) for cell in row.cells} - {None}
    return alike or not years.isdisjoint(map(year_parts.year, heading.dates.values()))


def _heads_columns(rows: list[Row], k: int) -> bool:
    """Whether a table with its dates down the first column starts here."""
    below = [row for row in rows[k + 1 : k + 3] if cells.span(row.at(0)) and len(row.filled) > 1]
    return (
        len(below) == 2 and not any(map(cells.is_value, rows[k].cells)) and len(rows[k].cells) > 1
    )
