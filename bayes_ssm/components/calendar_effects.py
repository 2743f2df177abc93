"""Regressors made from the dates of the series. They carry themselves into forecasts."""

from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from bayes_ssm.components.base import Block, Dynamic, Frame, Values, drives_of, whole_number
from bayes_ssm.components.regression import check_varying, effects, walks
from bayes_ssm.data import holidays
from bayes_ssm.data.days import MEAN_MONTH, Spans, spans
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units

LONGEST_WINDOW = 180


def check_window(days: int, what: str, least: int) -> None:
    if whole_number(days, what, least) > LONGEST_WINDOW:
        raise ValueError(f"{what} should be at most {LONGEST_WINDOW} days, not {days}.")


@dataclass(frozen=True, repr=False)
class CalendarEffect(Dynamic):
    """Coefficients `beta` times functions of the days that each step covers."""

    beta: PriorLike = field(default=None, kw_only=True)

    keywords = ("beta",)

    @abstractmethod
    def _regressors(self, steps: Spans) -> list[np.ndarray]: ...

    def _on(self, frame: Frame) -> list[np.ndarray]:
        return self._regressors(spans(frame.calendar, frame.steps, type(self).__name__))

    def _check_monthly(self, steps: Spans) -> None:
        if not steps.months:
            raise ValueError(
                f"{type(self).__name__} is for monthly or quarterly totals. Weeks are all alike, "
                "and in daily data Seasonal(7) gives each weekday its effect."
            )

    def parameters(self, units: Units) -> list[Parameter]:
        return [self.location("beta", 0.0, 2 * max(units.sd, units.step), integrable=True)]

    def block(self, values: Values, frame: Frame) -> Block:
        beta = values.get("beta")
        return effects(beta if isinstance(beta, list | None) else [beta], self._on(frame))


@dataclass(frozen=True, repr=False, kw_only=True)
class TradingDay(CalendarEffect):
    """The numbers of Mondays, ..., Saturdays in a month or quarter, each less that of Sundays.

    `beta` is each day's effect less the average day's, so Sunday's is minus their sum. With
    `varying=True` each is a random walk with its own `sigma`, and a path such as `<name>_monday`.
    """

    varying: bool = False
    sigma: PriorLike = None
    kappa: PriorLike = None

    default_name = "trading_day"
    keywords = ("beta", "sigma", "kappa")  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_varying(self.varying, self.beta, self.sigma, self.kappa)

    @property
    def size(self) -> int:
        return 6 * self.varying

    def parameters(self, units: Units) -> list[Parameter]:
        dim, days = self.full_name("weekday"), holidays.WEEKDAYS[:6]
        if self.varying:  # over the whole sample, a coefficient moves by a part of one step of y
            return [
                self.drive(
                    units, (units.step / 4 / units.n**0.5,) * 6, [0.02] * 6, dim=dim, labels=days
                )
            ]
        return [
            self.location("beta", 0.0, (units.step,) * 6, integrable=True, dim=dim, labels=days)
        ]

    def _regressors(self, steps: Spans) -> list[np.ndarray]:
        self._check_monthly(steps)
        counts = steps.weekdays().astype(float)
        return list(counts[:6] - counts[6])

    def block(self, values: Values, frame: Frame) -> Block:
        if not self.varying:
            return super().block(values, frame)
        names = [self.full_name(day) for day in holidays.WEEKDAYS[:6]]
        return walks(drives_of(values), self._on(frame), names)


@dataclass(frozen=True, repr=False)
class LengthOfMonth(CalendarEffect):
    """`beta` times the days in a month or quarter, less their long-run average.

    Beside a seasonal, only leap years show `beta`.
    """

    default_name = "length_of_month"

    def _regressors(self, steps: Spans) -> list[np.ndarray]:
        self._check_monthly(steps)
        return [steps.end - steps.first - MEAN_MONTH * steps.months]


@dataclass(frozen=True, repr=False)
class Easter(CalendarEffect):
    """An effect `beta`, spread evenly over the `days` days before Western Easter Sunday.

    In monthly and quarterly data, each month's long-run share of it is left to the seasonal.
    """

    days: int = 10

    default_name = "easter"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_window(self.days, "Easter's days", 1)

    def _regressors(self, steps: Spans) -> list[np.ndarray]:
        return [holidays.regressor("easter", range(-self.days, 0), steps, self.label)]
