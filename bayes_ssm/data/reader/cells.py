"""Tell what one cell holds: nothing, a number, a date or other text."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence

from bayes_ssm.data.reader import year_parts
from bayes_ssm.data.reader.date_forms import split_date

_MISSING = frozenset(
    [
        *("", ".", "..", "...", "\u2026", "-", "--", "---", "\u2013", "\u2014", ":", "?"),
        *("na", "n/a", "n.a.", "n.a", "<na>", "(na)", "nan", "nat", "nd", "null", "none"),
        *("missing", "\\n", "#n/a", "#na", "#nv", "#n/d", "#div/0!", "#value!", "#num!"),
        *("#ref!", "#name?", "#null!"),
    ]
)
_ONES = str.maketrans("023456789", "1" * 9)
# Dashes for a minus, and the full-width signs of East Asian text.
_ASCII = str.maketrans("\u2212\u2013\uff0d\uff0b\uff0c\uff0e", "---+,.")
_TRUTH = {"true": 1.0, "false": 0.0}
_UNIT = re.compile(r"[$\u20ac\u00a3\u00a5\u20b9%]")

BELOW = ("<", "<=", "\u2264")
BOUNDS = (*BELOW, ">", ">=", "\u2265")
_SIGNS = r"[*\u2020\u2021#\u00b9\u00b2\u00b3\u1d49\u1d56\u02b3]{1,3}"
_FLAG = re.compile(
    rf"[bcdefnprsuz]{{1,3}}|[a-z]|[A-JL-Z]|est\.?|prov\.?|rev\.?|{_SIGNS}"
    r"|\(\w{1,4}\)|\[[\w ,]{1,8}\]"
)
_BODY = r"(?P<number>[-+\u2212$\u20ac\u00a3]{0,2}[.,]?\d(?:[\d.,' ]*\d)?%?)"
_MARKED = [
    re.compile(rf"{_BODY} ?(?P<mark>[A-Za-z]{{1,4}}\.?|{_SIGNS}|[(\[][\w ,]{{1,8}}[)\]])"),
    re.compile(rf"(?P<mark>[<>]=?|[\u2264\u2265*]|[pre](?= )|\([A-Za-z]\)) ?{_BODY}"),
]
# These mean "no figure" among numbers, but a column that has only these is text.
_WITHHELD = re.compile(r"\*+|[:.-] ?[a-z]{1,3}|[xXF/]|\.{4,}|-{4,}|n\.d\.|[(\[][A-Za-z]{1,2}[)\]]")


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


def is_withheld(cell: object) -> bool:
    """A flag or a row of stars where a number should be."""
    return isinstance(cell, str) and _WITHHELD.fullmatch(cell) is not None


def missing_numbers(extra: Sequence[str]) -> set[float]:
    """The marks that are numbers, since -999 may be written -999.0 or -999,00."""
    read = (number(mark, "," if "," in mark else ".") for mark in extra if re.search(r"\d", mark))
    return {value for value in read if value is not None}


def split_mark(cell: object) -> tuple[str, str] | None:
    """The number and the mark of "118.0 p", "<1" or "900K"."""
    if isinstance(cell, str) and len(cell) <= 40:
        for pattern in _MARKED:
            if (match := pattern.fullmatch(cell)) and is_number(match["number"]):
                return match["number"], match["mark"]
    return None


def is_flag_or_bound(mark: str) -> bool:
    return mark in BOUNDS or _FLAG.fullmatch(mark) is not None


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
        cell = _UNIT.sub("", cell.translate(_ASCII), count=1).strip()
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


def is_number(cell: object) -> bool:
    """Under either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_figure(cell: object) -> bool:
    """A number, with or without a mark."""
    return is_number(cell) or split_mark(cell) is not None


def is_value(cell: object) -> bool:
    """A number or a date. A marked number needs decimals, since 3M and <18 may be names."""
    if is_number(cell) or is_date(cell):
        return True
    return (split := split_mark(cell)) is not None and not split[0].isdigit()


def is_words(cell: object) -> bool:
    return not (is_missing(cell) or is_withheld(cell) or is_figure(cell) or is_date(cell))


def span(cell: object) -> str | None:
    """The length of time that a date stands for: "year", "month" and so on."""
    if not isinstance(cell, str):
        return "day" if is_date(cell) else "year" if year_parts.year(cell) else None
    if len(cell) > 60:
        return None
    if found := _span_of_form(cell.translate(_ONES)):
        return found
    return "year" if year_parts.year(cell) else None


@functools.lru_cache(maxsize=4096)
def _span_of_form(form: str) -> str | None:
    """The dates of a long column have few forms, once their digits are all made 1."""
    parts = split_date(re.sub(r"(?<!\d)11(?!\d)", "01", form).replace("1111", "2001"))
    return parts.span.replace("either", "day") if parts else None
