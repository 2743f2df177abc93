"""The ways in which people write a year, and a month, quarter or half within one."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_LANGUAGES = """\
january february march april may june july august september october november december
januar februar märz april mai juni juli august september oktober november dezember
jänner feber maerz april mai juni juli august september oktober november desember
janvier février mars avril mai juin juillet août septembre octobre novembre décembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
januari februari maart april mei juni juli augustus september oktober november december
januari februari marts april maj juni juli augusti setiembre oktober november december
januari februari maret april mei juni juli agustus september oktober november desember
ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie
január február március április május június július augusztus szeptember október november december
styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień
leden únor březen duben květen červen červenec srpen září říjen listopad prosinec
ocak şubat mart nisan mayis haziran temmuz ağustos eylül ekim kasim aralik
tammikuu helmikuu maaliskuu huhtikuu toukokuu kesäkuu heinäkuu elokuu syyskuu lokakuu marraskuu \
joulukuu
январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь
января февраля марта апреля мая июня июля августа сентября октября ноября декабря"""
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_ORDINALS = ("first", "second", "third", "fourth")
_WORDS = {
    "month": r"m|month|月|월",
    "quarter": r"q|qtr|qu|quarter|quartal|vj|t|tr|trim|trimestre|k|kv|kw|kvartal|kwartaal|季度|кв",
    "half": r"h|s|half|hj|halbjahr|sem|semestre",
}
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}
_COUNT = r"\d\d?|i{1,3}|iv|first|second|third|fourth"
_COUNTED = [
    (span, re.compile(pattern))
    for span, word in _WORDS.items()
    for pattern in (
        rf"(?:{word})\.?[ _-]?(\d\d?)",
        rf"(?:{word})\.? (i{{1,3}}|iv)",
        rf"({_COUNT})(?:st|nd|rd|th|er|e|eme|o|°|\.o?)? ?(?:{word})\.?",
    )
]
_WHOLE_YEAR = re.compile(r"a0?1?|ann|annual.*|year|yearly|total|average|avg|mean|jahr|annee")
_FOOTNOTE = r"(?: ?(?:[*†]+|[(\[]\w{1,6}[)\]]|[pref]))?"
_YEAR = re.compile(
    rf"(?:[xyf_]|yr|fy|cy|year)?[ _]?(1[5-9]\d\d|2[0-2]\d\d)(?:\.0|年|년)?{_FOOTNOTE}"
)
_SPLIT_YEAR = re.compile(r"(?:fy ?)?(1[5-9]\d\d|2[0-2]\d\d)[-/\u2013](\d\d|\d{4})")


class Part(NamedTuple):
    """A "month", "quarter", "half" or the whole "year", by the month that it starts in."""

    span: str
    month: int


def fold(text: str) -> str:
    """In lower case, with no accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower().replace("\u0131", "i"))
    return unicodedata.normalize("NFC", "".join(x for x in letters if not unicodedata.combining(x)))


def _month_numbers() -> dict[str, int]:
    """Every name, and every way to cut one short that means the same month in all languages."""
    names = {
        name: k for line in fold(_LANGUAGES).splitlines() for k, name in enumerate(line.split(), 1)
    }
    short: dict[str, set[int]] = {}
    for name, number in names.items():
        for length in range(3, len(name)):
            short.setdefault(name[:length], set()).add(number)
    agreed = {name: min(numbers) for name, numbers in short.items() if len(numbers) == 1}
    return agreed | names | {"mar": 3, "mrz": 3, "mrt": 3}


MONTH_NUMBERS = _month_numbers()


@functools.lru_cache(maxsize=1024)
def part(cell: object) -> Part | None:
    """What "Mar", "M03", "Q1", "1st quarter", "Jan-Mar" or "M13" stands for. Not a bare number."""
    if not isinstance(cell, str) or len(cell) > 30:
        return None
    text = re.sub(r" ?(\*+|[(\[]\w[)\]])$", "", fold(cell)).rstrip(".")
    if text in MONTH_NUMBERS:
        return Part("month", MONTH_NUMBERS[text])
    if text in _ROMAN[:4]:
        return Part("quarter", 3 * _ROMAN.index(text) + 1)
    if _WHOLE_YEAR.fullmatch(text):
        return Part("year", 1)
    for span, pattern in _COUNTED:
        if match := pattern.fullmatch(text):
            return counted(span, _count(match[1]))
    ends = [MONTH_NUMBERS.get(end, 0) for end in re.split(r"\.? ?(?:[-\u2013]| to ) ?", text)]
    if len(ends) == 2 and ends[0] % 3 == 1 and ends[1] == ends[0] + 2:
        return Part("quarter", ends[0])
    return None


def _count(word: str) -> int:
    return (
        int(word) if word.isdecimal() else (_ROMAN if word in _ROMAN else _ORDINALS).index(word) + 1
    )


def counted(span: str, number: int) -> Part | None:
    """The number after the last, as in M13 and Q05, is the whole year."""
    month = _MONTHS_IN[span] * (number - 1) + 1
    return Part(span, month) if 1 <= month <= 12 else Part("year", 1) if month == 13 else None


def parts(names: list[str]) -> list[Part | None]:
    """What headings stand for, including those that mean a month only in a run of twelve."""
    found = [part(name) for name in names]
    words = [fold(name).rstrip(".") for name in names]
    for run in (_ROMAN, tuple("jfmamjjasond")):
        for k in range(len(words) - 11):
            if tuple(words[k : k + 12]) == run:
                found[k : k + 12] = [Part("month", month) for month in range(1, 13)]
    return found


def year(cell: object) -> int | None:
    """The year of 2021, "2021 (p)", "Y2021" or "2021 [YR2021]"."""
    text = str(cell)
    match = _YEAR.fullmatch(text.lower()) if 4 <= len(text) <= 20 else None
    return int(match[1]) if match else None


def split_year(cell: object) -> int | None:
    """The first year of 2021/22. Only other cells can tell 2001-02 from a month."""
    match = _SPLIT_YEAR.fullmatch(str(cell).lower())
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def years(column: Sequence[object]) -> list[int]:
    """The years, if every cell has one."""
    for read in (year, split_year):
        found = list(itertools.takewhile(bool, map(read, column)))
        if len(found) == len(column) and (read is year or len(set(found)) > 1):
            return [each for each in found if each]
    return []


def label(year: int, part: Part) -> str:
    """The period, written as a date."""
    if part.span == "year":
        return str(year)
    number = (part.month - 1) // _MONTHS_IN[part.span] + 1
    return f"{year}{part.span[0].upper()}{number}"
