"""Read what stands beside a number: a flag, a bound such as <1, or a suffix such as K."""

import math
import re
import statistics
from typing import NamedTuple

from bayes_ssm.data.reader import cells
from bayes_ssm.data.reader.reading import Field, Reading

_POWERS = {"k": 3, "m": 6, "mn": 6, "mm": 6, "mio": 6, "b": 9, "bn": 9, "mrd": 9, "t": 12, "tn": 12}


class Marked(NamedTuple):
    """A cell as its number, still as text, and what to do with that."""

    number: str
    mark: str
    power: int = 0

    def value(self, decimal: str) -> float | None:
        if (number := cells.number(self.number, decimal)) is None:
            return None
        if self.power and math.isfinite(number):
            return float(f"{number * 10**self.power:.15g}")  # 1.07M is not 1070000.0000000002
        return number / 2 if self.mark in cells.BELOW and number > 0 else number


def find(texts: list[object], plain: list[float], rows: int) -> dict[object, Marked]:
    """The marked numbers among a column's `texts`. `plain` has its other distinct numbers."""
    found = {cell: Marked(*split) for cell in texts if (split := cells.split_mark(cell))}
    if not found:
        return {}
    if _are_suffixes(list(found.values()), plain):
        found = {c: x._replace(power=_POWERS.get(x.mark.lower(), 0)) for c, x in found.items()}
    found = {c: x for c, x in found.items() if x.power or cells.is_flag_or_bound(x.mark)}
    return {} if _are_codes(found, plain, rows) else found


def _are_suffixes(found: list[Marked], plain: list[float]) -> bool:
    """B may be billions, or flag a break. The column's other marks and numbers decide."""
    scaled = [each for each in found if each.mark.lower() in _POWERS]
    letters = {each.mark.lower() for each in scaled}
    if not scaled or len(letters) > 1:
        return bool(scaled)
    if any(each.mark.isalpha() and each.mark.lower() not in _POWERS for each in found):
        return False
    bare = [abs(each.value(".") or each.value(",") or 1) for each in scaled]
    others = [abs(number) for number in plain if 0 < abs(number) < math.inf]
    if not others or letters - {"b", "t", "m"}:
        return scaled[0].mark not in ("b", "t", "m") or (scaled[0].mark == "m" and not plain)
    distance = math.log10(statistics.median(others)) - math.log10(statistics.median(bare))
    return distance > min(_POWERS[min(letters)] / 2, 2)


def _are_codes(found: dict[object, Marked], plain: list[float], rows: int) -> bool:
    """Names such as 2A, 3M and <18 have no decimals, and few plain numbers beside them."""
    if len(plain) >= len(found) or any(re.search(r"[.,]\d", x.number) for x in found.values()):
        return False
    if all(each.power for each in found.values()):
        return not plain and 2 * len(found) <= rows
    glued = any(cell == x.number + x.mark and x.mark.isalpha() for cell, x in found.items())
    return glued or not plain


def tell(field: Field, found: dict[object, Marked], read: dict[object, float], to: Reading) -> None:
    """Say how each kind of mark was read, once for the file."""
    letters = {each.mark for each in found.values() if each.power}
    for cell, each in found.items():
        kind = "suffix" if each.power else "bound" if each.mark in cells.BOUNDS else "flag"
        if cell not in read or kind in to.told:
            continue
        said = f"{field.at(cell)}, which was read as {read[cell]:,.15g}"
        if kind == "suffix" and len(letters) > 1:
            to.notes.append(f"{said}, and other suffixes likewise.")
            return tell(field, {c: x for c, x in found.items() if not x.power}, read, to)
        to.told.add(kind)
        if kind == "suffix":
            to.warnings.append(f"{said}, taking {each.mark} for a multiple.")
        elif kind == "flag":
            to.warnings.append(f"{said}. Flags beside numbers, such as {each.mark!r}, are dropped.")
        else:
            how = "half the bound" if each.mark in cells.BELOW else "the bound itself"
            to.warnings.append(
                f"{said}, {how}. To read it as missing, set the option missing to {cell!r}."
            )
