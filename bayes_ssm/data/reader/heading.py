"""Find a row of dates that runs across the columns of a table."""

import itertools
import re
from typing import NamedTuple

from bayes_ssm.data.reader import cells, year_parts
from bayes_ssm.data.reader.reading import Reading, Row
from bayes_ssm.data.reader.time_column import is_asked_for, role

_CODE = re.compile(r"(1[5-9]|2[0-2])\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_PREFIX = re.compile(r"^[XxFf_](?=\d{4})")  # as R and others mend a name that starts with a digit
_FOOTNOTE = re.compile(r" ?(\*+|\(\w{1,4}\)|\[[\w ]{1,10}\]| [pre])$")


class Heading(NamedTuple):
    """The date of each column that has one, and what tells columns of one date apart."""

    rows: list[Row]
    dates: dict[int, object]
    measures: dict[int, str]

    @property
    def end(self) -> int:
        return self.rows[-1].line

    def name(self, column: int) -> str:
        names = [cells.as_text(row.at(column)) for row in self.rows]
        return next(filter(None, reversed(names)), "")


def find(rows: list[Row], reading: Reading) -> Heading | None:
    """The heading, if the first table among these rows has its dates across the columns."""
    if reading.header == 0 or reading.layout == "columns" or reading.time is False:
        return None
    top = reading.header or 1
    wide = (row for row in rows if row.line >= top and len(row.filled) > 1 and not row.is_comment)
    near = list(itertools.islice(wide, 250))
    for k in range(min(len(near), 2 if reading.header else 50)):
        heading = at(near, k)
        if heading and (reading.layout == "rows" or _leads(heading, near, reading)):
            return heading
    return None


def at(rows: list[Row], k: int) -> Heading | None:
    """The heading that has its dates, or its years, in row `k`."""
    row = rows[k]
    dates = _dates(row)
    if not dates:
        return None
    beside = [
        each
        for each in rows[k + 1 : k + 2] + rows[max(k - 1, 0) : k]
        if each.line - row.line in (-1, 1)
    ]
    for other in beside:
        if both := _with_parts(dates, other):
            return Heading(sorted([row, other]), both, {})
    for other in beside:
        if heading := _with_measures(row, dates, other):
            return heading
    if len(dates) < 2 or len(set(dates.values())) < len(dates):
        return None
    return Heading([row], dates, {}) if _is_a_run(list(dates.values())) else None


def _date(cell: object) -> object | None:
    if year := year_parts.year(cell):
        return str(year)
    if cells.is_date(cell):
        return cell
    text = _FOOTNOTE.sub("", _PREFIX.sub("", cells.as_text(cell)))
    known = _CODE.fullmatch(text) or year_parts.split_year(text) or cells.is_date(text)
    return text if known else None


def _dates(row: Row) -> dict[int, object]:
    """Those of a row whose cells are mostly dates, from the first date on."""
    dates = {k: date for k, cell in enumerate(row.cells) if cell != "" and (date := _date(cell))}
    later = [x for k, x in enumerate(row.cells) if k > min(dates, default=0) and k not in dates]
    others = [cell for cell in later if cell != ""]
    return {} if len(others) > 2 * len(dates) or any(map(cells.is_number, others)) else dates


def _is_a_run(dates: list[object]) -> bool:
    """Bare numbers are years only if they are in order, and not far apart."""
    if not all(str(date).isdecimal() for date in dates):
        return True
    years = [int(str(date)) for date in dates if len(str(date)) == 4]
    steps = [later - earlier for earlier, later in itertools.pairwise(years)]
    ordered = max(sum(0 < step <= 25 for step in steps), sum(-25 <= step < 0 for step in steps))
    return ordered >= 0.8 * len(steps)


def _spread(dates: dict[int, object], columns: list[int]) -> dict[int, object]:
    """A merged cell is written once, over the first of its columns."""
    spread, date = {}, None
    for k in sorted({*columns, *dates}):
        if (date := dates.get(k, date)) and k in columns:
            spread[k] = date
    return spread


def _with_parts(years: dict[int, object], row: Row) -> dict[int, object]:
    """Years in one row, and their months or quarters in another."""
    found = year_parts.parts([cells.as_text(cell) for cell in row.cells])
    parts = {k: part for k, part in enumerate(found) if part and k >= min(years)}
    if len(set(parts.values())) < 2 or not all(map(year_parts.year, years.values())):
        return {}
    if 2 * len(parts) < len([cell for cell in row.cells[min(years) :] if cell != ""]):
        return {}
    spread = _spread(years, list(parts))
    dates: dict[int, object] = {
        k: year_parts.label(int(str(x)), parts[k]) for k, x in spread.items()
    }
    return dates | {k: year for k, year in years.items() if row.at(k) == ""}


def _with_measures(row: Row, dates: dict[int, object], other: Row) -> Heading | None:
    """Each date over several columns, such as Men and Women, or each of those over the dates."""
    names = {k: str(x) for k, x in enumerate(other.cells) if k >= min(dates) and x != ""}
    if len(set(names.values())) < 2 or not all(map(cells.is_words, names.values())):
        return None
    if other.line > row.line:
        dates = _spread(dates, list(names))
    else:
        names = {k: str(x) for k, x in _spread({**names}, list(dates)).items()}
    pairs = {(date, names.get(k)) for k, date in dates.items()}
    distinct = list(dict.fromkeys(dates.values()))
    if not 1 < len(distinct) < len(pairs) == len(dates) or not _is_a_run(distinct):
        return None
    return Heading(sorted([row, other]), dates, names)


def _leads(heading: Heading, rows: list[Row], reading: Reading) -> bool:
    """Whether numbers lie under the dates, and nothing suggests that time runs down instead."""
    columns, start = list(heading.dates), min(heading.dates)
    below = _first_table([row for row in rows if row.line > heading.end])
    below = [row for row in below if any(cells.is_figure(row.at(k)) for k in columns[:200])] or [
        row for row in below if any(cells.is_figure(row.at(k)) for k in columns[-200:])
    ]
    names = [heading.name(k) for k in range(len(heading.rows[0].cells))]
    if not below or is_asked_for([name for name in names if role(name) is None], reading):
        return False
    for row in rows:
        over = [row.at(k) for k in columns if row.at(k) != ""]
        if row.line < heading.rows[0].line and 2 * len(over) > len(columns):
            if all(map(cells.is_value, over)) and len(set(over)) > 1 and _is_numbers(heading):
                return False
            if (
                len(set(over)) == len(columns)
                and _is_numbers(heading)
                and _is_like(below[0], heading)
            ):
                return False
    if len(columns) < 3 and _is_numbers(heading) and not (start and cells.is_words(below[0].at(0))):
        return False
    return not any(_runs_down(below, k, names[k]) for k in range(start + (not start)))


def _first_table(rows: list[Row]) -> list[Row]:
    """The rows above the names of another table."""
    for k in range(1, len(rows)):
        apart = rows[k].line > rows[k - 1].line + 1
        if apart and all(map(cells.is_words, rows[k].filled)):
            return rows[:k]
    return rows


def _is_numbers(heading: Heading) -> bool:
    return all(cells.is_number(heading.rows[0].at(k)) for k in heading.dates)


def _is_like(row: Row, heading: Heading) -> bool:
    return all(year_parts.year(row.at(k)) for k in heading.dates)


def _runs_down(rows: list[Row], column: int, name: str) -> bool:
    """Whether a column gives each row its time."""
    given = [row.at(column) for row in rows]
    if all(map(year_parts.part, given)) or role(name) in ("month", "quarter"):
        return all(cells.is_date(cell) for cell in given)
    dated = [cell for cell in given if _date(cell)]
    if role(name) and all(map(cells.is_value, given)):
        return True
    if len(rows) == 1:
        return bool(dated) and not column
    return 2 * len(set(dated)) > len(rows) and (not column or len(set(dated)) > 3)
