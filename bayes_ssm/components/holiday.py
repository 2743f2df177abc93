"""Holidays: one by its rule or its dates, or all those of a country."""

import dataclasses
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Self, cast

import numpy as np

from bayes_ssm.components.base import Block, Frame, Term, Values
from bayes_ssm.components.calendar_effects import CalendarEffect, check_window
from bayes_ssm.components.intervention import TimesLike, listed
from bayes_ssm.components.regression import effects
from bayes_ssm.data import holidays
from bayes_ssm.data.countries import PublicHolidays, check_country
from bayes_ssm.data.days import Spans, month_of, spans
from bayes_ssm.data.labels import show_some
from bayes_ssm.data.layout import warn_user
from bayes_ssm.parameters.hierarchy import Pooled
from bayes_ssm.parameters.parameter import POSITIVE, Parameter
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import HalfNormal, Normal


class DatedCountry(str):
    """A country's code that also knows its holidays in the sample's years."""

    table: PublicHolidays
    effects: tuple[tuple[str, int], ...]  # each a holiday's name, and the days from it


@dataclass(frozen=True, repr=False)
class Holiday(CalendarEffect):
    """The effect of one holiday, or of each public holiday of a country.

    Parameters
    ----------
    when : str or list of dates, optional
        One holiday: "easter", a month and day ("12-25"), a weekday ("last monday of may"), or a
        list of dates, in which a year may have none. It has one effect, `beta`, spread evenly over
        its window. In daily data that is the effect on each day.
    country : str, optional
        In place of `when`: a code of the `holidays` package, such as "US", "DE-BY" or "NYSE". Each
        holiday, and each day around it, then has its own `beta`. Forecasts take their dates from
        the package, and a holiday that the sample's years did not have gets the usual effect.
    before, after : int
        The days that the window takes in on each side.
    pooled : bool
        Whether a country's effects are drawn towards each other. Those of the days themselves are
        then normal with a `centre` and a `spread`, and those of the days around them with a
        `near_centre` and a `near_spread`.
    beta : number or prior, optional
        The effect or, if the effects are pooled, the prior of their centres.

    Notes
    -----
    In monthly data each month's usual share is left to the seasonal, so only holidays that move
    between months have an effect.

    Examples
    --------
    >>> Level() + Seasonal("week") + Holiday(country="US", before=1, after=1)
    >>> Holiday("fourth thursday of november", after=3, name="thanksgiving")
    """

    when: TimesLike | None = None
    _: KW_ONLY
    country: str | None = None
    before: int = 0
    after: int = 0
    pooled: bool = True

    default_name = "holiday"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.when is None) == (self.country is None):
            raise ValueError("Holiday takes one holiday, as in Holiday('12-25'), or country='US'.")
        if self.when is None:
            check_country(self.country)
        else:
            if not isinstance(self.when, str):
                object.__setattr__(self, "when", listed(self.when))
            holidays.holiday_days(self._when)
        check_window(self.before, "before", 0)
        check_window(self.after, "after", 0)

    def __repr__(self) -> str:
        when = f"when={self.when!r}"
        return super().__repr__().replace(when, repr(self.when), 1)

    @property
    def _when(self) -> str | tuple[str, ...]:
        return cast("str | tuple[str, ...]", self.when)  # `listed` has made text of its dates

    @property
    def _offsets(self) -> range:
        return range(-self.before, self.after + 1)

    def on(self, table: PublicHolidays, months: int) -> Self:
        """With its country's holidays. Steps of so many `months` show only those that move."""
        country, days = DatedCountry(table.country), np.array(table.days)
        names = np.array(table.names)
        every = [(name, offset) for name in dict.fromkeys(table.names) for offset in self._offsets]

        def moves(name: str, offset: int) -> bool:
            periods = month_of(days[names == name] + offset) % 12 // months
            return np.ptp(periods) > 0 and "observed" not in name

        country.table = table
        country.effects = tuple(x for x in every if not months or moves(*x))
        if not country.effects:
            raise ValueError(
                f"No holiday of {country} moves between the months of this series, so a Seasonal "
                "takes up all their effects. Drop the Holiday."
            )
        return dataclasses.replace(self, country=country)

    def for_likelihood(self) -> Self:
        return dataclasses.replace(self, pooled=False) if self.country else self

    def parameters(self, units: Units) -> list[Parameter]:
        if self.country is None:
            return super().parameters(units)
        each, size = cast(DatedCountry, self.country).effects, 2 * max(units.sd, units.step)
        labels = tuple(name + f" {offset:+d}" * bool(offset) for name, offset in each)
        dim = self.full_name("day")
        if not self.pooled:
            sizes = (size,) * len(labels)
            return [self.location("beta", 0.0, sizes, integrable=True, dim=dim, labels=labels)]
        if isinstance(self.beta, tuple):
            raise ValueError("Pooled effects take one beta, for their centre. Add pooled=False.")
        found, groups = [], tuple(int(offset != 0) for _, offset in each)
        for side in ("near_" * group for group in sorted(set(groups))):
            name = self.full_name(side)
            found += [
                Parameter(
                    f"{name}centre",
                    f"{side}centre",
                    self.beta,
                    Normal(0, size),
                    0.0,
                    scale=size / 4,
                    role="pooled",
                ),
                Parameter(
                    f"{name}spread",
                    f"{side}spread",
                    None,
                    HalfNormal(size / 2),
                    size / 8,
                    POSITIVE,
                    role="gain",
                ),
            ]
        through = Pooled(tuple(p.name for p in found), tuple(g - min(groups) for g in groups))
        name = self.full_name("beta")
        return [
            *found,
            Parameter(
                name,
                "beta",
                None,
                Normal(0, 1),
                0.0,
                role="pooled",
                dim=dim,
                labels=labels,
                through=through,
            ),
        ]

    def _shares(self, steps: Spans, wanted: Iterator[tuple[str | None, int]]) -> list[np.ndarray]:
        """Of each holiday and offset in each step. None is for those that have no effect yet."""
        country = cast(DatedCountry, self.country)
        table, found = country.table, []
        days, names = table.through(1970 + int(month_of(steps.end[-1:])[0]) // 12)
        known = np.isin(names, table.names)
        for name, offset in wanted:
            own = (days[names == name] if name else days[~known]) + offset
            usual = np.array(table.days)[np.array(table.names) == name] + offset
            found.append(holidays.shares(own[:, None], usual, table.last + 1 - table.first, steps))
        return found

    def _regressors(self, steps: Spans) -> list[np.ndarray]:
        if self.country:
            return self._shares(steps, iter(cast(DatedCountry, self.country).effects))
        if not isinstance(self.when, str) and (years := holidays.years_beyond(self._when, steps)):
            warn_user(
                f"The dates of {self.label} do not reach {show_some(years)}, so it is taken not to "
                "have fallen then. If it did or will, add those dates to the list."
            )
        return [holidays.regressor(self._when, self._offsets, steps, self.label)]

    def block(self, values: Values, frame: Frame) -> Block:
        if not (self.country and self.pooled):
            return super().block(values, frame)
        steps = spans(frame.calendar, frame.steps, "Holiday")
        block = effects(values["beta"], self._regressors(steps))
        new = self._shares(steps, ((None, offset) for offset in self._offsets))
        for offset, x in zip(self._offsets, new, strict=True):
            centre = values.get("near_centre" if offset else "centre")
            if centre is not None and x.any() and not steps.months:
                block.offset.append(Term(centre, x))
        return block
