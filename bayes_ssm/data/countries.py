"""The public holidays of a country, from the `holidays` package."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np


def _source(country: str, years: range) -> Any:
    import holidays

    code, _, region = country.partition("-")
    try:
        found = holidays.country_holidays(code, region or None)
    except NotImplementedError as error:
        raise ValueError(
            f"{error}. Write an ISO code such as 'US', with a region as in 'DE-BY', or a market "
            "such as 'NYSE'."
        ) from None
    # Left to itself, it would name them in the language of the user's terminal.
    language = "en_US" if "en_US" in found.supported_languages else found.default_language
    return holidays.country_holidays(code, region or None, years, language=language)


@functools.lru_cache(64)
def _listed(country: str, first: int, last: int) -> tuple[tuple[int, str], ...]:
    source = _source(country, range(first, last + 1))
    days = sorted(day for day in source if first <= day.year <= last)
    numbers = np.array(days, "M8[D]").view("int64").tolist()
    return tuple(
        (n, name) for n, day in zip(numbers, days, strict=True) for name in source.get_list(day)
    )


def check_country(country: object) -> None:
    if not isinstance(country, str):
        raise TypeError(f"country should be a code such as 'US', not {country!r}.")
    _listed(country, 2020, 2020)


@dataclass(frozen=True)
class PublicHolidays:
    """Those of a sample's years. A fit keeps them, so no new edition of the package alters it."""

    country: str
    first: int
    last: int
    days: tuple[int, ...]  # counted from 1970-01-01
    names: tuple[str, ...]  # one for each day

    @classmethod
    def of(cls, country: str, first: int, last: int) -> "PublicHolidays":
        if not (found := _listed(country, first, last)):
            raise ValueError(
                f"No holidays are known for {country} from {first} to {last}. List their dates."
            )
        return cls(country, first, last, *zip(*found, strict=True))

    def through(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """Days and names, with those of the years around that a window may reach."""
        before = _listed(self.country, self.first - 1, self.first - 1)
        later = _listed(self.country, self.last + 1, max(year, self.last) + 1)
        days, names = zip(*before, *zip(self.days, self.names, strict=True), *later, strict=True)
        return np.array(days), np.array(names)
