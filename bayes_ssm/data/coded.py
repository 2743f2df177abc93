"""Integer labels that spell a year and a part of it, such as 202401, and so jump at New Year."""

import datetime
from typing import NamedTuple

import numpy as np


class Code(NamedTuple):
    parts: str
    scale: int  # what the year is multiplied by
    first: int
    last: int
    pattern: str  # as the option date_format of a file takes it

    def fits(self, values: np.ndarray) -> bool:
        year, part = np.divmod(values, self.scale)
        valid = (year >= 1500) & (year < 2300) & (part >= self.first) & (part <= self.last)
        if self.scale >= DAYS.scale:
            month, day = np.divmod(part // (self.scale // DAYS.scale), 100)
            valid &= (month <= 12) & (day >= 1) & (day <= 31)
        return bool(valid.all())

    def jumps(self, values: np.ndarray) -> bool:
        """Whether steps between the numbers misstate the time between them."""
        steps = np.diff(np.unique(values))
        unit = self.scale if self.scale < DAYS.scale else 100
        if not np.ptp(values // unit) or not np.ptp(steps):
            return False
        return bool(np.gcd.reduce(steps) < unit / 2)  # else it is a wide, even grid with gaps

    def conversion(self) -> str:
        """Python that makes dates of `index`."""
        if self.parts == "quarters":
            written = f"[f'{{n // {self.scale}}}Q{{n % 10}}' for n in index]"
            return f"pandas.PeriodIndex({written}, freq='Q')"
        if self is WEEKS:
            return "pandas.to_datetime(index.astype(str) + '1', format='%G%V%u')"
        return f"pandas.to_datetime(index.astype(str), format='{self.pattern}')"


QUARTERS = Code("quarters", 10, 1, 4, "%Y%q")
PADDED_QUARTERS = Code("quarters", 100, 1, 4, "%Y0%q")
MONTHS = Code("months", 100, 1, 12, "%Y%m")
WEEKS = Code("weeks", 100, 0, 53, "%G%V")
DAYS_OF_YEAR = Code("days of the year", 1000, 1, 366, "%Y%j")
DAYS = Code("days", 10_000, 101, 1231, "%Y%m%d")
HOURS = Code("hours", 1_000_000, 10100, 123_123, "%Y%m%d%H")
_CODES = QUARTERS, PADDED_QUARTERS, MONTHS, WEEKS, DAYS_OF_YEAR, DAYS, HOURS


def readings(values: np.ndarray) -> list[Code]:
    """What the numbers may stand for, the likeliest first."""
    found = [code for code in _CODES if code.fits(values)]
    if MONTHS in found and MONTHS.jumps(values) and (values % 100 == 12).any():
        return [MONTHS]  # December runs into January
    if PADDED_QUARTERS in found and not PADDED_QUARTERS.jumps(values):
        found.remove(PADDED_QUARTERS)
    return found


def are_iso_weeks(values: np.ndarray) -> bool:
    """Other ways to count have a week 0, or a week 53 in other years."""
    year, week = np.divmod(values, 100)
    long = (datetime.date(each, 12, 28).isocalendar().week for each in year[week == 53].tolist())
    return bool(week.min() > 0) and all(weeks == 53 for weeks in long)


def describe(values: np.ndarray, codes: list[Code], owner: str) -> str:
    """What the labels look like, and how to make dates of them."""
    text = (
        f"The labels of {owner} look like dates written as numbers: {values.min()} to "
        f"{values.max()} would be {' or '.join(code.parts for code in codes)}."
    )
    for code in codes:
        if code is not WEEKS or are_iso_weeks(values):
            text += f" Convert {code.parts} with {code.conversion()}."
    return text
