"""Find the names of a table's columns, among titles, comments and rows of notes."""

import re

from bayes_ssm.data.reader import cells, year_parts
from bayes_ssm.data.reader.reading import Reading, Row
from bayes_ssm.data.reader.shape import Shape
from bayes_ssm.data.reader.time_column import role

SET_HEADER = "Set the option header to the line that has the column names, or to 0 if none has."
_UNITS = re.compile(r"\(.*\)|\[.*\]|units?:?|", re.IGNORECASE)
# What a row that describes the series starts with, with no accents.
_ABOUT = re.compile(
    r".*:$|(pre)?unit|einheit|unidad|multipl|dimension|scal|magnitude|decimal|dezimal|currency"
    r"|transform|tcode|factor|freq|source|quelle|fuente|fonte|(important )?notes?\b|comment"
    r"|last |letzte|stand\b|derniere|ultima|updated|release|next |publi|season|adjust|bas[ei]s?\b"
    r"|(series|data) (type|start|end)|type\b|category|no\. ?obs|time format"
)
_NAMING = re.compile(r"(series|variable)?[ _]?(id|code|name|key)|series|ticker|mnemonic")
_DATING = re.compile(r"date|datum|fecha|period")


def find(rows: list[Row], shape: Shape, reading: Reading) -> Row | None:
    """The row that names the columns, or None if the data start with no names."""
    start = data_start(rows, shape)
    above = [row for row in rows[:start] if not row.is_comment]
    above = [row for row in above if not (shape.is_stub(row) and shape.has_key(row))]
    if named := [row for row in above[-500:] if _names_most(row, shape)]:
        return _best(named, shape, reading)
    if start < len(rows) and (comment := _in_comment(rows[:start], rows[start], reading)):
        return comment
    if start < len(rows) and (partial := [row for row in above[-3:] if _is_partial(row, shape)]):
        return _best(partial, shape, reading)
    if start == len(rows) or above or any(map(cells.is_words, rows[start].cells)):
        if above and start < len(rows) and 1 < len(above[-1].cells) < len(rows[start].cells):
            refuse_wide(rows[start], len(above[-1].cells))
        raise ValueError(f"No line above the data clearly names all its columns. {SET_HEADER}")
    why = "No line above the data names each column" if start else "Its first line holds data"
    reading.warnings.append(
        f"{why}, so the columns are named column_1, column_2 and so on. Set the option header to 0 "
        f"to accept that, or to {rows[start].line} if those are the names."
    )
    return None


def data_start(rows: list[Row], shape: Shape) -> int:
    def starts(row: Row) -> bool:
        is_whole = shape.count(row) >= min(2, shape.width) and not shape.is_stub(row)
        return shape.has_key(row) and is_whole and not row.is_comment

    return next((k for k, row in enumerate(rows) if starts(row)), len(rows))


def describes(row: Row) -> bool:
    """Whether a row gives the units of the series, their source, or the like."""
    return _ABOUT.match(year_parts.fold(str(row.filled[0] if row.at(0) != "" else ""))) is not None


def _names_most(row: Row, shape: Shape) -> bool:
    # Only the first column may go unnamed, as in files from R and pandas.
    count = shape.count(row)
    return (
        count >= max(shape.width - (row.at(shape.used[0]) == ""), 1) or 2 * count > shape.width > 2
    )


def _is_partial(row: Row, shape: Shape) -> bool:
    """Whether a row names every column but those of the year and the month."""
    lead = next(k for k, cell in enumerate(row.cells) if cell != "")
    covers = all(row.at(k) != "" for k in shape.used if k >= lead)
    return shape.timed and lead == 2 <= shape.used[-1] and covers


def _best(named: list[Row], shape: Shape, reading: Reading) -> Row:
    notes = next((row.line for row in named[1:] if describes(row)), None)

    def rank(row: Row) -> tuple[bool, ...]:
        names, key = [str(row.at(k)) for k in shape.used], str(row.at(shape.key))
        others = [row.at(k) for k in shape.used if k != shape.key and row.at(k) != ""]
        return (
            shape.count(row) >= shape.width - 1,
            not shape.is_data(row),
            role(key) is not None,
            not all(_UNITS.fullmatch(name) for name in names),
            not any(map(cells.is_date, names)),
            not describes(row),
            _DATING.search(year_parts.fold(key)) is not None,
            not others or not all(map(cells.is_number, others)),
            len(set(others)) == len(others),
            _NAMING.fullmatch(key.lower()) is not None,
            row.line == named[-1].line and notes is not None and _after_blank(row, named),
            notes is None or row.line < notes,
        )

    best = max(map(rank, named))
    tied = [row for row in named if rank(row) == best]
    # Labels down the first column mark notes, below names that leave that column empty.
    heads_notes = tied[0].at(shape.key) == "" and (notes or tied[0].line + 1 < named[-1].line)
    heads_notes = heads_notes and not _after_blank(tied[-1], named)
    chosen = tied[0] if heads_notes else tied[-1]
    rivals = [row for row in tied if row is not chosen and not _after_blank(chosen, named)]
    key = year_parts.fold(str(chosen.at(shape.key)))
    if rivals and shape.timed and best[8] and not (notes or role(key) or _DATING.search(key)):
        reading.warnings.append(
            f"The names of the columns were taken from line {chosen.line}. If they are on line "
            f"{rivals[0].line}, set the option header to {rivals[0].line}."
        )
    return chosen


def _after_blank(row: Row, named: list[Row]) -> bool:
    """Whether something parts a row from those like it above."""
    return row is not named[0] and all(other.line != row.line - 1 for other in named)


def _in_comment(comments: list[Row], first: Row, reading: Reading) -> Row | None:
    """Of the last comments, the one with a name for each column."""
    fitting = [
        row
        for row in (uncommented(row, first) for row in comments[-3:] if row.is_comment)
        if len(first.filled) <= len(row.cells) <= len(first.cells) + (reading.delimiter != " ")
        and any(re.match(r"[^\W\d]", str(cell)) for cell in row.cells)
    ]
    if not fitting:
        return None
    dated = [row for row in fitting if any(role(str(cell)) for cell in row.cells)]
    if not dated and reading.delimiter == " ":  # a sentence may have as many words
        reading.warnings.append(
            f"The names of the columns were taken from the comment on line {fitting[-1].line}. If "
            "it has none, set the option header to 0."
        )
    reading.shapes.append("names in a comment")
    return (dated or fitting)[-1]


def uncommented(row: Row, first: Row) -> Row:
    """A comment as names for the cells of `first`. It may have another delimiter than they do."""
    names = [re.sub(r"(?i)^# ((columns?|fields?|variables?): ?)?", "", str(row.cells[0]))]
    names = [cells.as_text(cell) for cell in [*names, *row.cells[1:]]]
    if len(names) == 1 < len(first.cells):
        names = re.split(r" ?[,;|] ?" if re.search("[,;|]", names[0]) else " ", names[0])
    names = names[1:] if names[0] == "" and len(names) > len(first.cells) else names
    return Row(row.line, [name.rstrip(",;") for name in names])


def joined(header: Row, above: list[Row], shape: Shape, reading: Reading) -> tuple[Row, list[Row]]:
    """Names that tell the columns apart, and the rows among those `above` the data that gave them.

    Names that repeat, or that merged cells leave empty, are completed from the rows beside them.
    """
    rows, names = [header], [cells.as_text(cell) for cell in header.cells]
    near = sorted(above, key=lambda row: (abs(row.line - header.line), row.line))
    for row in near[:6]:
        distinct = _distinct(names, shape)
        if row.line == header.line or row.is_comment or distinct == len(_series(shape)):
            continue
        if not describes(row) or str(row.filled[0]).endswith(":"):
            longer = _join(sorted([*rows, row]), shape)
            if _distinct(longer, shape) > distinct:
                rows, names = sorted([*rows, row]), longer
    if len(rows) > 1:
        keys = [str(row.at(shape.key)) for row in near[:6]]
        if shape.timed or any(map(role, keys)):
            names[shape.key] = next(filter(role, keys), "")
        reading.shapes.append(f"names joined from {len(rows)} rows")
    return Row(header.line, [*names]), rows


def _series(shape: Shape) -> list[int]:
    return [k for k in shape.anchors if k > shape.key or (k == shape.key and not shape.timed)]


def _distinct(names: list[str], shape: Shape) -> int:
    return len({names[k] for k in _series(shape) if k < len(names)} - {""})


def _join(rows: list[Row], shape: Shape) -> list[str]:
    width = max(shape.key + 1, *(len(row.cells) for row in rows))
    levels = [[cells.as_text(row.at(k)) for k in range(width)] for row in rows]
    for depth, level in enumerate(levels[:-1]):
        for k in range(shape.key + 1 + shape.timed, width):
            same_group = all(upper[k] == upper[k - 1] for upper in levels[:depth])
            if level[k] == "" and levels[-1][k] != "" and same_group and not role(level[k - 1]):
                level[k] = level[k - 1]
    return [" ".join(dict.fromkeys(filter(None, words))) for words in zip(*levels, strict=True)]


def refuse_wide(row: Row, width: int) -> None:
    raise ValueError(
        f"Line {row.line} has {len(row.cells)} cells, but there are {width} column names. A "
        "number with a comma in it needs quotation marks. Otherwise add the missing name, or set "
        "the option header or the option delimiter."
    )
