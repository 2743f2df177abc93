"""Make the index from the columns that give each row's time."""

import datetime

import numpy as np
import pandas as pd

from bayes_ssm.data import coded
from bayes_ssm.data.reader import cells, values, year_parts
from bayes_ssm.data.reader.dates import read_dates, to_index
from bayes_ssm.data.reader.reading import Field, Reading
from bayes_ssm.data.reader.time_column import mostly, part_number, role, time_of_day


def make_index(parts: list[Field], reading: Reading) -> pd.Index:
    """The labels that the time columns give, in the file's order."""
    parts = [_with_plain_years(parts[0], reading), *parts[1:]]
    first = parts[0]
    dated = bool(reading.date_format) or mostly(first, cells.is_date)
    if len(parts) == 1:
        index = read_dates(first, reading) if dated else _from_numbers(first, reading)
        return index.rename(first.name or "date")
    if not dated:
        return _from_parts(parts, reading).rename("date")
    if len(parts) > 2:
        raise ValueError("The option time takes a date and a time of day, or a year and its parts.")
    days = read_dates(first, reading).to_pydatetime()
    dates = []
    for day, cell in zip(days, parts[1].cells, strict=True):
        if (clock := time_of_day(cell)) is None:
            raise ValueError(f"{parts[1].at(cell)}, which is not a time of day such as 09:30.")
        dates.append(datetime.datetime.combine(day, clock, clock.tzinfo or day.tzinfo))
    return to_index(dates, parts[1], reading).rename(first.name or "date")


def _with_plain_years(field: Field, reading: Reading) -> Field:
    """2023 for "2023 (p)", and for 2023/24."""
    if reading.date_format or not (years := year_parts.years(field.cells)):
        return field
    if year_parts.split_year(field.cells[0]):
        reading.notes.append(f"A year such as {field.cells[0]} is dated by the one it starts in.")
    return Field(field.name, [str(year) for year in years], field.lines)


def _from_numbers(field: Field, reading: Reading) -> pd.Index:
    """Bare years, 1969.25, and codes such as 196901 are dates. Other numbers stay numbers."""
    if any(cells.is_missing(cell) or cells.number(cell, ".") is None for cell in field.cells):
        if not all(cells.number(cell, ",") is not None for cell in field.cells):
            _refuse_non_numbers(field)
        numbers = np.array([cells.number(cell, ",") for cell in field.cells])
    elif role(field.name) in ("date", "year"):
        numbers = np.array([cells.number(cell, ".") for cell in field.cells])
    else:
        numbers = values.plain(field, reading)
    if not (held := np.abs(numbers) < 2**63).all():
        cell = field.cells[int(held.argmin())]
        raise ValueError(f"{field.at(cell)}, which is too large for a time. Correct it.")
    low, high = numbers.min(), numbers.max()
    years = (
        (low >= 100 and high < 3000) if role(field.name) == "year" else 1500 <= low <= high < 2300
    )
    if (numbers != np.round(numbers)).any():
        months = np.round(12 * numbers)
        if years and np.abs(12 * numbers - months).max() < 0.07:
            return pd.DatetimeIndex((months.astype(int) - 1970 * 12).view("M8[M]").astype("M8[us]"))
        if years or role(field.name) == "date":
            _refuse_numeric_dates(field)
        return pd.Index(numbers)
    whole = numbers.astype("int64")
    if years:
        return pd.DatetimeIndex((whole - 1970).view("M8[Y]").astype("M8[us]"))
    if code := _code(whole, field, reading):
        if code is coded.WEEKS and not coded.are_iso_weeks(whole):
            return pd.Index(whole)  # they have no dates, and a model says what to do
        reading.notes.append(f"Numbers such as {whole[0]} were read as {code.parts}.")
        return read_dates(field, Reading(date_format=code.pattern))
    if role(field.name) == "date" and high > 3000:
        _refuse_numeric_dates(field)
    return pd.Index(whole)


def _code(whole: np.ndarray, field: Field, reading: Reading) -> coded.Code | None:
    """What the numbers spell, by the column's name or else by where they start again."""
    codes, kind = coded.readings(whole), role(field.name)
    if coded.PADDED_QUARTERS.fits(whole) and kind == "quarter":
        return coded.PADDED_QUARTERS
    says_month = kind == "month" or any(word in field.name.lower() for word in ("month", "mm"))
    if named := [code for code in codes if code.parts == f"{'month' if says_month else kind}s"]:
        return named[0]
    for code in (coded.MONTHS, coded.DAYS):
        # A mistyped date is then refused with its line, and not taken for something else.
        sample = whole[:: len(whole) // 200 + 1]
        share = np.mean([code.fits(each) for each in sample[:, None]])
        if code not in codes and share > (0 if says_month else 0.9) and code.jumps(whole):
            return code
    if not codes:
        return None
    if len(codes) == 1:
        is_clear = codes[0] in (coded.MONTHS, coded.DAYS) or codes[0].jumps(whole)
        return codes[0] if is_clear or (kind == "date" and codes[0] is not coded.QUARTERS) else None
    others = " or ".join(f"{code.pattern} for {code.parts}" for code in codes)
    reading.warnings.append(
        f"{field.at(field.cells[0])}, which was read as {codes[0].parts[:-1]} {whole[0] % 100} of "
        f"its year. To be sure, set the option date_format to {others}."
    )
    return codes[0]


def _refuse_non_numbers(field: Field) -> None:
    cell = next((cell for cell in field.cells if not cells.is_value(cell)), field.cells[0])
    raise ValueError(
        f"{field.at(cell)}, which is not a date in a known form. Correct it, set the option "
        "date_format to a pattern such as %d/%m/%Y, or set the option time to another column."
    )


def _refuse_numeric_dates(field: Field) -> None:
    raise ValueError(
        f"{field.at(field.cells[0])}, a number that may stand for a date in several ways. Set the "
        "option date_format to 'excel' for spreadsheet day numbers, to 'unix' for seconds since "
        "1970, or to a pattern such as %Y.%m or %y%m%d."
    )


def _from_parts(parts: list[Field], reading: Reading) -> pd.DatetimeIndex:
    if len(parts) == 2 and role(parts[1].name) == "week":
        pairs = zip(parts[0].cells, parts[1].cells, strict=True)
        weeks = [f"{part_number(year)}-W{part_number(week):02}" for year, week in pairs]
        return read_dates(Field(parts[1].name, weeks, parts[1].lines), reading)
    quarterly = role(parts[1].name) == "quarter"
    if len(parts) > (2 if quarterly else 5):
        raise ValueError(
            "The option time takes a year and quarter, or a year, month, day and so on."
        )
    named = quarterly or role(parts[1].name) == "month" or mostly(parts[1], year_parts.part)
    if not named and max(map(part_number, parts[1].cells)) != 12:
        raise ValueError(
            f"Column {parts[1].name!r} does not say what part of the year it counts. Name it "
            "month or quarter."
        )
    dates, year = [], -1
    for line, first, *rest in zip(parts[0].lines, *(part.cells for part in parts), strict=True):
        year = year if first == "" else part_number(first)  # often written on its first row only
        numbers = [part_number(cell) for cell in rest]
        if part := year_parts.part(rest[0]):
            numbers[0] = -1 if part.span == "year" else part.month
        elif quarterly:
            numbers[0] = 3 * numbers[0] - 2
        arguments = [year if year >= 100 else -1, *numbers, *([1] if len(rest) == 1 else [])]
        try:
            dates.append(datetime.datetime(*arguments))  # type: ignore[arg-type]
        except ValueError:
            written = ", ".join(
                f"{part.name} {cell!r}" for part, cell in zip(parts, [first, *rest], strict=True)
            )
            raise ValueError(
                f"Line {line} has {written}, which is not a date. Correct it, with the year in "
                "four digits, or set the option time to other columns."
            ) from None
    return to_index(dates, parts[0], reading)
