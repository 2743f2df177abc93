"""Turn columns of cells into numbers, settling the decimal mark from the evidence."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayes_ssm.data.reader import cells, marks, sentinels
from bayes_ssm.data.reader.reading import Field, Reading

_PLAIN = re.compile(r"[0-9.eE+-]*")


class Numbers:
    """A column's distinct cells, read with each decimal mark."""

    def __init__(self, field: Field, reading: Reading) -> None:
        self.field = field
        distinct = dict.fromkeys(field.cells)
        self.given = [cell for cell in distinct if not cells.is_missing(cell, reading.missing)]
        point, comma = self._read("."), {}
        # Most columns are settled by their first cell, and need no second reading.
        if len(point) < len(self.given) or all(cells.number(c, ",") is not None for c in point):
            comma = self._read(",")
        self.read = {".": point, ",": comma}
        self.marked = marks.find(self._unread(), [*(comma | point).values()], len(field.cells))
        for mark, read in self.read.items():
            read |= {c: v for c, x in self.marked.items() if (v := x.value(mark)) is not None}
        self.withheld = [cell for cell in self._unread() if cells.is_withheld(cell)]
        self.withheld *= bool(point or comma) or all(":" in str(cell) for cell in self.withheld)
        self._drop({*self.withheld, *self._spelt_otherwise(cells.missing_numbers(reading.missing))})
        self.text = self._unread()
        self.ambiguous = [str(c) for c in point if comma.get(c, point[c]) != point[c]]
        self.is_numeric = 2 * len(self.text) <= len(self.given)
        # For each mark, a cell that only it can read.
        self.evidence = {
            mark: next(cell for cell in own if cell not in other)
            for mark, own, other in ((".", point, comma), (",", comma, point))
            if self.is_numeric and own.keys() - other.keys()
        }

    def _unread(self) -> list[object]:
        point, comma = self.read.values()
        return [cell for cell in self.given if cell not in point and cell not in comma]

    def _spelt_otherwise(self, missing: set[float]) -> list[object]:
        """The cells that equal a missing mark, as -999.0 does -999."""
        point, comma = self.read.values()
        return [c for c, value in (comma | point).items() if value in missing] if missing else []

    def _drop(self, missing: set[object]) -> None:
        self.given = [cell for cell in self.given if cell not in missing]
        for read in self.read.values():
            for cell in missing:
                read.pop(cell, None)

    def _read(self, mark: str) -> dict[object, float]:
        if mark == "." and _PLAIN.fullmatch("".join(texts := list(map(str, self.given)))):
            with suppress(ValueError):
                return dict(zip(self.given, map(float, texts), strict=True))
        return {c: v for c in self.given if (v := cells.number(c, mark)) is not None}


def convert(fields: list[Field], others: list[Field], reading: Reading) -> list[np.ndarray]:
    """The values of `fields`. The file's other columns only help to settle the decimal mark."""
    columns = [Numbers(field, reading) for field in fields]
    seen = {mark for column in columns for mark in column.evidence}
    if any(column.ambiguous and not column.evidence for column in columns):
        seen |= {mark for field in others for mark in Numbers(field, reading).evidence}
    return [
        _numbers(column, _decimal(column, seen, reading), reading)
        if column.is_numeric
        else np.array([str(cell) or None for cell in column.field.cells], dtype=object)
        for column in columns
    ]


def plain(field: Field, reading: Reading) -> np.ndarray:
    """A column that has a number in every cell, and in which no value is suspect."""
    column = Numbers(field, replace(reading, missing=()))
    read = column.read[_decimal(column, set(column.evidence), reading)]
    return np.array([read[cell] for cell in field.cells])


def as_written(field: Field) -> np.ndarray:
    """Text, with None for an empty cell."""
    return np.array([cells.as_text(cell) or None for cell in field.cells], dtype=object)


def _decimal(column: Numbers, seen: set[str], reading: Reading) -> str:
    at = column.field.at
    if len(column.evidence) == 2:
        raise ValueError(
            f"{at(column.evidence['.'])}, but another has {column.evidence[',']!r}. Write every "
            "number with the same decimal mark."
        )
    if column.evidence:
        [(mark, cell)] = column.evidence.items()
        if reading.decimal not in (None, mark):
            raise ValueError(f"{at(cell)}, but the option decimal is {reading.decimal!r}.")
        return mark
    if reading.decimal or not column.ambiguous:
        return reading.decimal or "."
    if len(seen) == 1:
        return next(iter(seen))
    cell = column.ambiguous[0]
    written, other = (".", ",") if "." in cell else (",", ".")
    if all(other not in each for each in column.ambiguous):
        if written == "." and reading.delimiter == "," and not seen:
            return "."
        # No format for decimals writes both 987 and 1,120.
        if any(re.fullmatch(r"-?\d{3}", str(each)) for each in column.given) and any(
            each.endswith("0") for each in column.ambiguous
        ):
            return other
        if written == "." and reading.delimiter != ";" and not seen:
            reading.warnings.append(
                f"{at(cell)}, which was read as {column.read['.'][cell]:g}. If the point "
                "separates thousands, set the option decimal to ','."
            )
            return "."
    raise ValueError(
        f"{at(cell)}, which may be {column.read['.'][cell]:g} or {column.read[','][cell]:g}. Set "
        "the option decimal to '.' for the first, or to ',' for the second."
    )


def _numbers(column: Numbers, mark: str, reading: Reading) -> np.ndarray:
    field = column.field
    read = column.read[mark]
    if mark == "," and "Numbers have a decimal comma." not in reading.notes:
        reading.notes.append("Numbers have a decimal comma.")
    written = [cell for cell in reversed(read) if isinstance(cell, str)]
    signs = {cells.units(cell): cell for cell in written} if cells.units("".join(written)) else {}
    if len(signs.keys() - {""}) > 1 or ("%" in signs and len(read) > 1 and _some_plain(read)):
        cell = signs.get("%") or signs[max(signs)]
        raise ValueError(f"{field.at(cell)}, but others there have another unit. Use one unit.")
    if "%" in signs:
        reading.warnings.append(
            f"{field.at(signs['%'])}, which was read as {read[signs['%']]:g}, in per cent."
        )
    marks.tell(field, column.marked, read, reading)
    if (lettered := [c for c in column.withheld if str(c)[-1] not in "*.-"]) and (
        "withheld" not in reading.told
    ):
        reading.told.add("withheld")
        reading.warnings.append(
            f"{field.at(lettered[0])}, a flag with no number. All such were read as missing."
        )
    if column.text:
        problem = (
            f"{field.at(column.text[0])}, which is not a number. Correct it or, if it marks a "
            f"missing value, set the option missing to {str(column.text[0])[:60]!r}."
        )
        if reading.columns is not None:
            raise ValueError(problem)
        # The column may not be needed. If it is, the text left in it stops the model.
        reading.warnings.append(problem)
        mixed = read | {cell: str(cell) for cell in column.text}
        return np.array([mixed.get(cell, np.nan) for cell in field.cells], dtype=object)
    values = np.array([read.get(cell, np.nan) for cell in field.cells], dtype="float64")
    sentinels.warn(field, values, reading)
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype("int64") if whole else values


def _some_plain(read: dict[object, float]) -> bool:
    return any(value != 0 and "%" not in str(cell) for cell, value in read.items())
