"""Tell what one cell holds: nothing, a number, a date or other text."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

from bayes_ssm.data.reader.date_forms import split_date

_MISSING = frozenset(
    [
        *("", ".", "..", "...", "\u2026", "-", "--", "---", "\u2013", "\u2014", ":", "?"),
        *("na", "n/a", "n.a.", "n.a", "<na>", "(na)", "nan", "nat", "nd", "null", "none"),
        *("missing", "\\n", "#n/a", "#na", "#nv", "#n/d", "#div/0!", "#value!", "#num!"),
        *("#ref!", "#name?", "#null!"),
    ]
)
_TRUTH = {"true": 1.0, "false": 0.0}
_UNIT = re.compile(r"[$\u20ac\u00a3\u00a5\u20b9%]")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    marks = f"[{thousands} '\u2019]"
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>{marks})(?:\d{{3}}(?P=mark))*\d{{3}}"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}"
    point = re.escape(decimal)
    whole = rf"\d+|{grouped}" + (f"|{lakhs}" if decimal == "." else "")
    return re.compile(rf"[+-]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}


def tidy(text: str) -> str:
    """Trim, and make every run of spaces of any kind one plain space."""
    if text.isascii():
        return " ".join(text.split())
    text = unicodedata.normalize("NFC", text)  # else one name may be spelt in two ways
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())


def is_missing(cell: object, extra: Sequence[str] = ()) -> bool:
    if isinstance(cell, str):
        folded = cell.casefold()
        return folded in _MISSING or folded in extra
    return bool(extra) and str(cell).removesuffix(".0") in extra


def as_text(cell: object) -> str:
    """A workbook holds the code 7 as 7.0."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def units(cell: str) -> str:
    """The currency or percent sign in a number."""
    return "".join(_UNIT.findall(cell))


def number(cell: object, decimal: str) -> float | None:
    """The cell's value under this decimal mark, or None if it is not a number so written."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    pattern = _NUMBER[decimal]
    if not pattern.fullmatch(cell):
        folded = cell.casefold()
        if folded.lstrip("+-") in ("inf", "infinity"):
            return float("-inf" if folded[0] == "-" else "inf")
        if folded in _TRUTH:
            return _TRUTH[folded]
        cell = _UNIT.sub("", cell, count=1).strip().replace("\u2212", "-").replace("\u2013", "-")
        if cell[:1] == "(" and cell[-1:] == ")":  # accountants' negatives
            cell = "-" + cell[1:-1].strip()
        elif cell[-1:] == "-":
            cell = "-" + cell[:-1]
        if not pattern.fullmatch(cell):
            return None
    return float(cell.translate(_PLAIN[decimal]))


def is_date(cell: object) -> bool:
    if isinstance(cell, str):
        return split_date(cell) is not None
    return isinstance(cell, datetime.date)


def is_value(cell: object) -> bool:
    """A number under either decimal mark, or a date."""
    return number(cell, ".") is not None or number(cell, ",") is not None or is_date(cell)
