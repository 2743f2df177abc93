"""Find the column or columns that give each row's time."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from bayes_ssm.data import coded, inputs
from bayes_ssm.data.reader import cells, year_parts
from bayes_ssm.data.reader.date_forms import split_clock
from bayes_ssm.data.reader.reading import Field, Reading

_ROLES = {
    name: key
    for key, names in {
        "date": "date dates datetime timestamp ds datum fecha yearmonth yyyymm observationdate",
        "time": "time t period timeperiod zeit periode période periodo período zeitraum",
        "year": "year years yr yyyy jahr année annee año ano anno jaar år rok vuosi год 年",
        "quarter": "quarter qtr quartal trimestre yearquarter yyyyq",
        "week": "week wk isoweek yearweek yyyyww woche kw semaine semana",
        "month": "month mon monat mois mes mese maand mês månad måned месяц 月",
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


def is_asked_for(names: Sequence[object], reading: Reading) -> bool:
    """Whether the options name some of these columns, which must then stay as they are."""
    asked = [*(reading.columns or ()), *(x for y in reading.time_names for x in y.split(","))]
    return bool({*map(_folded, asked)} & {_folded(cells.as_text(x)) for x in names if x != ""})


def fields_named(names: Sequence[str], fields: list[Field]) -> list[Field]:
    """As `field_named` for each, in a time that suits thousands of columns."""
    exact: dict[str, list[Field]] = {}
    for field in fields:
        exact.setdefault(field.name, []).append(field)
    return [field_named(name, exact.get(name, fields)) for name in names]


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
        names = reading.time_names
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
        return parts if len(parts) > 1 else parts + _parts_beside(parts[0], fields)
    if "date" in roles:
        return [roles["date"]]
    for field in fields:
        if role(field.name) and (reading.date_format or _is_years(field) or _is_ordered(field)):
            return [field]
    first = fields[0]
    if reading.date_format or (len(fields) > 1 and _is_run_of_dates(first)):
        return [first]
    if len(fields) > 2 and mostly(first, _is_year) and (beside := _parts_beside(first, fields[:2])):
        return [first, *beside, *_days_beside(fields)]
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
    return int(match[1]) if match else year_parts.year(cell) or -1


def _is_coded_part(cell: object) -> bool:
    return year_parts.part(cell) is not None


def _is_year(cell: object) -> bool:
    return year_parts.year(cell) is not None


def _parts_beside(years: Field, fields: list[Field]) -> list[Field]:
    """A column of months or quarters under any name, if the years repeat to make room for it."""
    if len(set(years.cells)) == len(years.cells):
        return []
    for field in fields:
        if field is not years and (_names_parts(field) or _counts_months(field, years)):
            return [field]
    return []


def _names_parts(field: Field) -> bool:
    """Series may be called S1 or M2, so a code must come with all its fellows."""
    if not mostly(field, _is_coded_part):
        return False
    found = {part for cell in set(field.cells) if (part := year_parts.part(cell))}
    spans = [part.span for part in found]
    return (
        spans.count("month") == 12
        or spans.count("quarter") == 4
        or any(year_parts.fold(str(cell)) in year_parts.MONTH_NUMBERS for cell in field.cells[:1])
    )


def _counts_months(field: Field, years: Field) -> bool:
    """Whether a column with no clear name runs from 1 to 12, and starts again as the year turns."""
    is_vague = is_unnamed(field) or field.name.lower() in ("m", "mm", "mo", "mn")
    if not is_vague or set(map(part_number, set(field.cells))) != set(range(1, 13)):
        return False
    months = 12 * np.array([*map(part_number, years.cells)]) + [*map(part_number, field.cells)]
    return bool(np.mean(np.abs(np.diff(months)) <= 1) > 0.9)


def _days_beside(fields: list[Field]) -> list[Field]:
    """A third column with no name, if it tells the rows of a month apart."""
    months = set(zip(fields[0].cells, fields[1].cells, strict=True))
    days = set(map(part_number, set(fields[2].cells)))
    repeat = 2 * len(months) < len(fields[0].cells)
    return fields[2:3] * (repeat and is_unnamed(fields[2]) and days == set(range(1, 32)))


def is_unnamed(field: Field) -> bool:
    return re.fullmatch(r"(column_\d+)?", field.name) is not None


def time_of_day(cell: object) -> datetime.time | None:
    rest, clock = split_clock(str(cell).lower())
    return None if rest else clock


def _is_clock(cell: object) -> bool:
    return time_of_day(cell) is not None


def mostly(field: Field, test: Callable[[object], object]) -> bool:
    sample = [cell for cell in field.cells[:: len(field.cells) // 100 + 1] if cell != ""]
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _steps(field: Field) -> np.ndarray:
    numbers = [cells.number(cell, ",") or cells.number(cell, ".") for cell in field.cells]
    with np.errstate(invalid="ignore"):  # infinity less infinity
        return np.diff(np.array(numbers, dtype=float))


def _is_ordered(field: Field) -> bool:
    steps = _steps(field)
    return bool((steps > 0).all() or (steps < 0).all())


def _is_years(field: Field) -> bool:
    return all(1500 <= part_number(cell) < 2300 for cell in field.cells)


def _is_run_of_dates(field: Field) -> bool:
    """Years, or numbers such as 202101 and 20210131, in a column whose name does not say so."""
    if _is_years(field):
        if len(field.cells) < 3:
            return is_unnamed(field)
        return _is_ordered(field) and bool(np.mean(np.abs(_steps(field)) == 1) >= 0.8)
    texts = [cells.as_text(cell) for cell in field.cells[:400]]
    codes = np.array([int(text) for text in texts if re.fullmatch(r"\d{6}|\d{8}", text)])
    codes = codes[codes % 100 != 13] if len(codes) and codes.max() < 1e6 else codes
    if 2 * len(codes) <= len(texts) or abs(np.sign(np.diff(codes)).sum()) < 0.8 * (len(codes) - 1):
        return False
    return any(
        code.fits(codes) and (is_unnamed(field) or (len(codes) > 11 and code.jumps(codes)))
        for code in (coded.MONTHS, coded.DAYS)
    )
