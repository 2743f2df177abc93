"""Numbers, times and changes as a reader wants them, in the units of the data."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_ssm.data import labels
from bayes_ssm.data.transforms import BoxCox, Logit, ScaledBoxCox, Transformation
from bayes_ssm.families import Binomial, Exponential, Poisson
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.results.intervals import quantiles


def unlogged(name: object) -> str | None:
    """x, if the name is "log(x)"."""
    found = re.fullmatch(r"log\((.+)\)", str(name), re.DOTALL)
    return found[1] if found else None


@dataclass(frozen=True, eq=False)
class Scale:
    """The way from the signal back to the units of the data."""

    name: str
    observed: pd.Series
    link: Literal["none", "log", "odds"] = "none"
    factor: float = 1.0

    @classmethod
    def of(cls, y: pd.Series) -> "Scale":
        """A series named "log(x)" is shown as x."""
        if raw := unlogged(y.name):
            with np.errstate(over="ignore"):
                return cls(raw, y.transform(np.exp), "log")
        return cls(str(y.name), y)

    @classmethod
    def of_signal(
        cls,
        problem: Problem,
        y: pd.Series,
        signal: np.ndarray,
        transformation: Transformation | None = None,
    ) -> "Scale":
        """`transformation` is that of each draw of `signal`."""
        family, columns = problem.family, problem.data.columns
        if transformation == BoxCox(0.0):
            return cls(str(y.name), y, "log")
        if transformation is not None:
            if isinstance(transformation, Logit):
                return cls(str(y.name), y, "odds")
            if isinstance(transformation, ScaledBoxCox) and problem.data.series:
                j = problem.data.series.index(str(y.name))
                power = np.asarray(transformation.power)[..., j]
                transformation = ScaledBoxCox(transformation.centre[j], power)
            return PowerScale(str(y.name), y, way=transformation, at=float(np.nanmean(signal)))
        if isinstance(family, Binomial):
            trials = columns[family.trials] if isinstance(family.trials, str) else family.trials
            return cls(f"the share of {y.name}", y / trials, "odds")
        if isinstance(family, Poisson) and family.exposure:
            return cls(
                f"{y.name} per unit of {family.exposure}", y / columns[family.exposure], "log"
            )
        if isinstance(family, Poisson):
            return cls(str(y.name), y, "log")
        if isinstance(family, Exponential):  # the mean is a multiple of the scale, set by the shape
            return cls(str(y.name), y, "log", float((y / np.exp(signal.mean(axis=0))).mean()))
        return cls.of(y)

    @property
    def unit(self) -> str:
        """That of a change."""
        return "" if self.link == "none" else "%"

    @property
    def changing(self) -> str:
        """What a change is a change in."""
        return (
            f"the odds of {self.name.removeprefix('the share of ')}"
            if self.link == "odds"
            else self.name
        )

    def value(self, signal: np.ndarray) -> np.ndarray:
        if self.link == "none":
            return signal
        with np.errstate(over="ignore"):
            return expit(signal) if self.link == "odds" else self.factor * np.exp(signal)

    def change(self, difference: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return difference if self.link == "none" else 100 * np.expm1(difference)

    def say_change(self, difference: np.ndarray) -> str:
        return interval(self.change(difference), self.unit, signed=True)

    def say_move(self, first: np.ndarray, last: np.ndarray) -> str:
        return self.say_change(last - first)

    @property
    def caveat(self) -> list[str]:
        """What a reader must know of the changes."""
        return []


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerScale(Scale):
    """A change is then neither a fixed amount nor a fixed share, so it is taken `at` one signal."""

    way: Transformation
    at: float

    def value(self, signal: np.ndarray) -> np.ndarray:
        """An estimated power is each draw's own in an array (draws, time), and else the median."""
        way = self.way
        if isinstance(way, ScaledBoxCox) and np.shape(signal)[:-1] != np.shape(way.power)[:1]:
            way = ScaledBoxCox(way.centre, float(np.median(way.power)))
        return way.inverse(signal)

    def change(self, difference: np.ndarray) -> np.ndarray:
        return self.value(self.at + difference[None, None])[0, 0] - self.value(np.array(self.at))

    def say_move(self, first: np.ndarray, last: np.ndarray) -> str:
        return interval(np.diff(self.value(np.c_[first, last])), signed=True)

    @property
    def caveat(self) -> list[str]:
        usual = float(self.value(np.array(self.at)))
        return [
            f"The size of an effect depends on the level of {self.name}. Each is given at its "
            f"average level, {number(usual, usual / 10)}."
        ]


def number(value: float, within: float, unit: str = "", *, signed: bool = False) -> str:
    """With the digits that an uncertainty of `within` leaves meaningful."""
    sign, size = "+" * signed, within or abs(value) / 10 or 1.0
    if not (math.isfinite(value) and math.isfinite(size)) or not 1e-7 < size < 1e14:
        return f"{value:{sign}.3g}{unit}"
    places = 1 - math.floor(math.log10(max(size, abs(value) / 1e6)))
    if places < 0:  # the small end of a wide interval keeps two digits
        places = 0 if unit or abs(value) < 1 else max(places, 1 - int(math.log10(abs(value))))
        places = min(places, 0)
    return f"{round(value, places) + 0.0:{sign},.{max(places, 0)}f}{unit}"


def between(middle: float, lower: float, upper: float, unit: str = "", signed: bool = False) -> str:
    within = 2 * min(upper - middle, middle - lower) or upper - lower  # the far tail may be vast
    places = [number(x, within, unit, signed=signed) for x in (middle, lower, upper)]
    return places[0] if places[1] == places[2] else "{} ({} to {})".format(*places)


def interval(draws: np.ndarray, unit: str = "", *, signed: bool = False) -> str:
    """The median, with its 95% interval in brackets."""
    middle, lower, upper = quantiles(draws.reshape(-1, 1), [0.5, 0.025, 0.975])[:, 0].tolist()
    return between(middle, lower, upper, unit, signed)


def is_clear(draws: np.ndarray) -> bool:
    """Whether its 95% interval leaves out zero."""
    lower, upper = quantiles(draws.reshape(-1, 1), [0.025, 0.975])[:, 0]
    return bool(lower > 0 or upper < 0)


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if isinstance(index, pd.DatetimeIndex) else None


def step_days(index: pd.Index) -> float | None:
    """The mean time from one label to the next."""
    if (dates := dates_of(index)) is None or len(dates) < 2:
        return None
    return (dates[-1].to_pydatetime() - dates[0].to_pydatetime()).total_seconds() / (
        86400 * (len(dates) - 1)
    )


def time_words(index: pd.Index) -> Callable[[object], str]:
    """A function that writes a label of this index with no more detail than its step needs."""
    days, dates = step_days(index), dates_of(index)
    has_clock = dates is not None and len(set(dates[:200].time)) > 1

    def show(label: object) -> str:
        date = label.start_time if isinstance(label, pd.Period) else label
        if days is None or not isinstance(date, pd.Timestamp):
            return labels.show(label)
        if days > 360:
            return str(date.year)
        if 88 < days < 94:
            return f"{date.year} Q{date.quarter}"
        month = f"{date.month_name()[:3]} {date.year}"
        if days > 28 and dates is not None and len(set(dates[:200].day)) < 5:
            return month
        return f"{date.day} {month}" + f", {date:%H:%M}" * has_clock

    return show


def at(time: str, index: pd.Index) -> str:
    """With its preposition."""
    if not labels.is_dated(index):
        return f"at time {time}"
    return f"{'on' if re.match(r'[0-9]{1,2} ', time) else 'in'} {time}"


def pace(index: pd.Index) -> tuple[float, str]:
    """The steps in a stretch of time that suits a rate of change, and its name."""
    if days := step_days(index):
        for name, length in (("year", 365.25), ("month", 30.44), ("week", 7), ("day", 1)):
            if days * len(index) >= 2 * length:
                return length / days, name
    return 1.0, "step"
