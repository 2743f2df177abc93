"""The ways in which people write one date."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple

from bayes_ssm.data.reader import year_parts
from bayes_ssm.data.reader.year_parts import MONTH_NUMBERS

_Y = r"(?P<year>\d{4})"
_YY = r"(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<name>[^\W\d_]{3,12})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_FORMS = [
    (span, re.compile(pattern))
    for span, pattern in [
        ("day", rf"{_Y}(?P<s>[-/.])(?P<month>\d\d?)(?P=s)(?P<day>\d\d?)"),
        ("either", rf"(?P<day>\d\d?)(?P<s>[-/.]) ?(?P<month>\d\d?)(?P=s) ?{_YY}"),
        ("month", rf"{_Y}(?:[-/]|[- ]?m)(?P<month>\d\d?)"),
        ("month", rf"(?P<month>\d\d?)[-/]{_Y}"),
        ("quarter", rf"{_Y}[-/:. ]?q(?P<quarter>[1-4])"),
        ("quarter", rf"q(?P<quarter>[1-4])[-/ ]?{_YY}"),
        ("quarter", rf"(?P<quarter>[1-4])q[- ]?{_YY}"),
        ("week", rf"{_Y}[- ]?w(?P<week>\d\d?)"),
        ("month", rf"{_NAME},?[-/ ]?'?{_YY}"),
        ("month", rf"{_Y}[-/ ]?{_NAME}"),
        ("day", rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YY}"),
        ("day", rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YY}"),
        ("day", rf"{_Y}[-/ ]{_NAME}[-/ ]{_DAY}"),
        ("day", rf"{_Y}[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]"),
    ]
]
_YEAR_AND_PART = [
    re.compile(rf"{_Y}[-/:._年년]? ?第?(?P<part>.{{1,20}})"),
    re.compile(rf"(?P<part>.{{1,20}}?)[-/_,]? ?{_Y}"),
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:^|t|,? )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)? ?"
    r"(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)


class Parts(NamedTuple):
    """A date as written. With the span "either", `day` and `month` may be the other way round."""

    span: str
    year: int
    month: int = 1
    day: int = 1
    clock: datetime.time = datetime.time()
    short_year: bool = False


def split_clock(text: str) -> tuple[str, datetime.time | None]:
    """Lower-case text without the time of day at its end, and that time."""
    if ":" not in text or not (match := _CLOCK.search(text)):
        return text, None
    hour, minute, second, fraction, half, zone = match.groups()
    hour = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    zone = "Z" if zone in ("z", "utc", "gmt") else zone or ""
    try:
        clock = datetime.time.fromisoformat(
            f"{hour:02}:{minute}:{second or '00'}.{fraction or '0'}{zone}"
        )
    except ValueError:
        return text, None
    return text[: match.start()], clock


def split_date(text: str) -> Parts | None:
    """The parts of a date in a known form, not yet checked against the calendar."""
    if not 4 <= len(text) <= 60:
        return None
    if _ISO.fullmatch(text):  # the usual form of long series, so worth a short cut
        with suppress(ValueError):
            date = datetime.datetime.fromisoformat(text)
            return Parts("day", date.year, date.month, date.day, date.time())
    text, clock = split_clock(_WEEKDAY.sub("", year_parts.fold(text).replace(" de ", " ")))
    for span, pattern in _FORMS:
        if not (match := pattern.fullmatch(text)):
            continue
        found = match.groupdict()
        year, month, day = int(found["year"]), int(found.get("month", 1)), int(found.get("day", 1))
        if "name" in found:
            if found["name"] not in MONTH_NUMBERS:
                continue
            month = MONTH_NUMBERS[found["name"]]
        elif span == "quarter":
            month = 3 * int(found["quarter"]) - 2
        elif span == "week":
            try:
                year, month, day = datetime.date.fromisocalendar(
                    year, int(found["week"]), 1
                ).timetuple()[:3]
            except ValueError:
                return None
        return Parts(span, year, month, day, clock or datetime.time(), len(found["year"]) == 2)
    for pattern in _YEAR_AND_PART:
        if (match := pattern.fullmatch(text)) and not clock and 1500 <= int(match["year"]) < 2300:
            part = year_parts.part(match["part"])
            if part and part.span != "year":
                return Parts(part.span, int(match["year"]), part.month)
    return None
