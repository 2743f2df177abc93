"""Find the column or columns that give each row's time."""

import datetime
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from bayes_ssm.data import inputs
from bayes_ssm.data.reader import cells
from bayes_ssm.data.reader.date_forms import MONTH_NUMBERS, split_clock
from bayes_ssm.data.reader.reading import Field, Reading

_ROLES = {
    name: key
    for key, names in {
        "date": "date dates datetime timestamp ds datum fecha yearmonth yyyymm observationdate",
        "time": "time t period timeperiod zeit",
        "year": "year years yr jahr année annee año ano anno jaar",
        "quarter": "quarter qtr quartal trimestre yearquarter yyyyq",
        "week": "week wk isoweek yearweek yyyyww woche kw semaine semana",
        "month": "month mon monat mois mes mese maand",
        "day": "day tag jour dia día",
        "hour": "hour",
        "minute": "minute",
    }.items()
    for name in names.split()
}


def role(name: str) -> str | None:
    """What a column's name says about time, if anything."""
    return _ROLES.get(_folded(name))


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold())


def field_named(name: str, fields: list[Field]) -> Field:
    """The column of this name, whatever its letter case and spacing."""
    wanted = cells.tidy(name)
    found = [field for field in fields if field.name == wanted] or [
        field for field in fields if _folded(field.name) == _folded(wanted)
    ]
    if not found:
        names = [field.name for field in fields if field.name]
        raise ValueError(f"It has no column {name!r}. {inputs.suggest(name, names)}")
    if len(found) > 1:
        raise ValueError(f"It has {len(found)} columns named {name!r}. Rename all but one.")
    return found[0]


def find_time(fields: list[Field], reading: Reading) -> list[Field]:
    """The columns that hold the time: none, one, a date and a clock, or a year and its parts."""
    if reading.time is False:
        return []
    if reading.time is not None:
        names = [reading.time] if isinstance(reading.time, str) else list(reading.time)
        if len(names) == 1 and not any(field.name == names[0] for field in fields):
            names = names[0].split(",")
        return [field_named(name, fields) for name in names]
    roles = {role(field.name): field for field in reversed(fields)}
    if dated := [field for field in fields if mostly(field, cells.is_date)]:
        named = [field for field in dated if role(field.name)]
        if len(named or dated) > 1 and (named or dated)[0] is not fields[0]:
            raise ValueError(
                f"It has dates in the columns {', '.join(repr(f.name) for f in dated)}. Set the "
                "option time to the one that orders the rows."
            )
        clocks = [f for f in fields if role(f.name) in ("time", "hour") and mostly(f, _is_clock)]
        return [(named or dated)[0], *clocks[:1]]
    if "year" in roles:
        parts = [roles["year"]]
        for part in ("month", "day", "hour", "minute"):
            if part not in roles:
                break
            parts.append(roles[part])
        if len(parts) == 1 and "quarter" in roles:
            return [*parts, roles["quarter"]]
        if len(parts) == 1 and "week" in roles:
            spells_year = part_number(roles["week"].cells[0]) < 0  # as 202401 does
            return [roles["week"]] if spells_year else [*parts, roles["week"]]
        if len(parts) == 1 and "time" in roles and mostly(roles["time"], _is_coded_part):
            return [*parts, roles["time"]]
        return parts
    if "date" in roles:
        return [roles["date"]]
    for field in fields:
        if role(field.name) and (reading.date_format or _is_years(field) or _is_ordered(field)):
            return [field]
    first = fields[0]
    if reading.date_format or (len(fields) > 1 and _is_run_of_years(first)):
        return [first]
    for field in fields:
        hint = r"\d" if role(field.name) else r"\b(19|20)\d\d\b"
        cell = field.cells[0]
        if isinstance(cell, str) and re.search(hint, cell) and not cells.is_value(cell):
            reading.warnings.append(
                f"{field.at(cell)}, which is not a date in a known form, so the rows keep the "
                "file's order. If it is one, set the options time and date_format."
            )
            break
    return []


def part_number(cell: object) -> int:
    """3, "03", "M03", "Q3" and "March" are all 3. What is none of these is -1."""
    text = str(cell).lower().removesuffix(".0").rstrip(".")
    match = re.fullmatch(r"[mqw]?(\d{1,4})", text)
    return int(match[1]) if match else MONTH_NUMBERS.get(text, -1)


def _is_coded_part(cell: object) -> bool:
    return isinstance(cell, str) and not cell.isdigit() and part_number(cell) > 0


def time_of_day(cell: object) -> datetime.time | None:
    rest, clock = split_clock(str(cell).lower())
    return None if rest else clock


def _is_clock(cell: object) -> bool:
    return time_of_day(cell) is not None


def mostly(field: Field, test: Callable[[object], bool]) -> bool:
    sample = [cell for cell in field.cells[:: len(field.cells) // 100 + 1] if cell != ""]
    return 2 * sum(map(test, sample)) > len(sample)


def _steps(field: Field) -> np.ndarray:
    numbers = [cells.number(cell, ",") or cells.number(cell, ".") for cell in field.cells]
    return np.diff(np.array(numbers, dtype=float))


def _is_ordered(field: Field) -> bool:
    steps = _steps(field)
    return bool((steps > 0).all() or (steps < 0).all())


def _is_years(field: Field) -> bool:
    return all(1500 <= part_number(cell) < 2300 for cell in field.cells)


def _is_run_of_years(field: Field) -> bool:
    if len(field.cells) < 3 or not _is_years(field):
        return False
    return _is_ordered(field) and bool(np.mean(np.abs(_steps(field)) == 1) >= 0.8)
