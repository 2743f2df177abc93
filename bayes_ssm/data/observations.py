"""Check a series and its regressors once, and put them on one calendar."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ssm.data import alignment, inputs, labels, transforms
from bayes_ssm.data.alignment import BY_POSITION
from bayes_ssm.data.calendar import Calendar, check_count
from bayes_ssm.data.inputs import Column
from bayes_ssm.data.layout import LONGEST_HOLIDAY, lay_out
from bayes_ssm.data.rules import Timetable
from bayes_ssm.data.transforms import Transformation


@dataclass(frozen=True, eq=False)
class Observations:
    """A series and its regressors: float64 arrays of shape (n,), one value a time step.

    `y` is NaN at gaps. A column is NaN only at an inserted gap for which X had no value.
    With several series, `series` names them and `y` has the shape (n, len(series)).
    After a `transformation`, `y` is its result and `original` is what it took.
    """

    y: np.ndarray
    columns: dict[str, np.ndarray]
    calendar: Calendar
    name: str = "y"
    series: tuple[str, ...] = ()
    transformation: Transformation | None = None
    original: np.ndarray | None = None

    @property
    def as_given(self) -> "Observations":
        """In the units in which y came."""
        if self.original is None:
            return self
        return dataclasses.replace(self, y=self.original, transformation=None, original=None)

    @property
    def seen(self) -> np.ndarray:
        """Whether each time has an observation."""
        return np.isfinite(self.y).reshape(len(self.y), -1).any(axis=1)


def prepare(
    y: object,
    X: object,
    columns: Sequence[str],
    *,
    absent: str = "auto",
    allow_constant: bool = False,
) -> Observations:
    """Copy y and the named columns of X onto y's calendar.

    `absent` says what a date with no row is: a missing observation ("gaps"), no step at all
    ("skip"), or a gap unless it is a trading calendar's holiday ("auto").
    """
    series, name = inputs.read_series(y)
    check_values(series, allow_constant)
    index = pd.RangeIndex(len(series.values)) if series.index is None else series.index
    calendar, steps = lay_out(index, absent, "y")
    values = np.full(len(calendar), np.nan)
    values[steps] = series.values
    aligned = {
        key: align(key, column, series, calendar, steps)
        for key, column in inputs.read_columns(X, columns).items()
    }
    return Observations(values, aligned, calendar, name)


def transformed(data: Observations, transformation: Transformation | None) -> Observations:
    """`data` as given, on that scale. It raises for a value outside its range."""
    data = data.as_given
    if transformation is None:
        return data
    y = data.y.reshape(len(data.y), -1)
    for step, j in (outside := np.argwhere(~(transformation.allows(y) | np.isnan(y))))[:1]:
        name, more = (data.series or [data.name])[j], len(outside) - 1
        raise ValueError(
            f"{transformation.of(name)} needs {transformation.takes}, but {name} is "
            f"{y[step, j]:g} at {labels.show(data.calendar.index[step])}"
            f"{f' and out of range {more} more time' * bool(more)}{'s' * (more > 1)}. "
            f"{transforms.mend(transformation, y[:, j])}"
        )
    if np.isinf(z := transformation.forward(data.y)).any():
        raise ValueError(f"{transformation.of(data.name)} overflows. Use a power nearer zero.")
    return dataclasses.replace(data, y=z, transformation=transformation, original=data.y)


class Future(NamedTuple):
    """The labels of some steps after a sample, and the values of its columns at them."""

    labels: pd.Index
    columns: dict[str, np.ndarray]


def future_columns(data: Observations, steps: int, X: object) -> Future:
    """The next `steps` steps.

    Where the sample skips holidays or is irregular, its future dates cannot be known, so those
    of a dated X are used.
    """
    if isinstance(X, Future):  # a backtest knows the true dates
        return X
    future = data.calendar.future(steps)
    if data.columns and X is None:
        raise ValueError(
            f"A forecast needs the future values of {', '.join(map(repr, data.columns))}. Pass X "
            f"with {steps} rows, for {labels.show(future[0])} to {labels.show(future[-1])}."
        )
    given = inputs.read_columns(X, list(data.columns))
    if given and data.calendar.skips:
        future = _dates_given(data.calendar, future, next(iter(given.values())).index)
    columns = {
        name: alignment.take(name, column, _future_rows(column, future, data.calendar))
        for name, column in given.items()
    }
    return Future(future, columns)


def regressors(n: int, X: object, columns: Sequence[str]) -> tuple[Calendar, dict[str, np.ndarray]]:
    """A calendar of exactly n steps and the named columns on it, for simulating with no y."""
    n = check_count(n, "n")
    if not columns and isinstance(X, pd.DataFrame) and X.shape[1] == 0:  # it gives only the dates
        return regressors(n, X.assign(dates=0.0), ["dates"])[0], {}
    given = inputs.read_columns(X, columns)
    for column in given.values():
        if len(column.values) != n:
            raise ValueError(f"X has {len(column.values)} rows, but n is {n}. Give one row a step.")
    index = next((column.index for column in given.values() if column.index is not None), None)
    calendar, steps = lay_out(pd.RangeIndex(n) if index is None else index, "skip", "X")
    series = Column(np.zeros(n), index)
    return calendar, {k: align(k, column, series, calendar, steps) for k, column in given.items()}


def check_values(series: Column, allow_constant: bool) -> None:
    values = series.values
    if len(values) == 0:
        raise ValueError("y is empty. Pass a series with observations in it.")
    if len(infinite := np.flatnonzero(np.isinf(values))):
        raise ValueError(
            f"y is infinite at {series.row(int(infinite[0]))}. The log of zero is a common cause. "
            "Correct the value, or set it to NaN to treat it as missing."
        )
    seen = values[~np.isnan(values)]
    if len(seen) == 0:
        raise ValueError(f"y is all missing: its {len(values)} values are NaN. Check the column.")
    if not allow_constant and seen.min() == seen.max():
        if len(seen) == 1:
            raise ValueError("y is too short: it has one observation. Pass a longer series.")
        raise ValueError(
            f"y is constant: every value is {seen[0]:g}, so there is no variation to model. "
            "Check the column."
        )


def align(
    name: str, column: Column, series: Column, calendar: Calendar, steps: np.ndarray
) -> np.ndarray:
    values = np.full(len(calendar), np.nan)
    source, wanted = column.index, series.index
    if source is not None and wanted is not None:
        if not labels.is_time(wanted):
            same = source.equals(wanted)
            rows = np.arange(len(wanted)) if same else alignment.find_rows(source, wanted)
        else:
            rows = alignment.find_rows(source, calendar.index)
        if (rows[steps] >= 0).all():
            values[rows >= 0] = column.values[rows[rows >= 0]]
            alignment.take(name, column, rows[np.union1d(steps, np.flatnonzero(np.isinf(values)))])
            return values
        if not (labels.is_row_numbers(source) or labels.is_row_numbers(wanted)):
            raise ValueError(
                f"X does not line up with y: it has no row for "
                f"{labels.show_some(wanted[rows[steps] < 0])} ({alignment.extent(source)}). "
                f"Give X a row for every label of y, {BY_POSITION}."
            )
    if len(column.values) != len(steps):
        raise ValueError(
            f"X does not line up with y: column {name!r} has {len(column.values)} rows and y has "
            f"{len(steps)}. Give them the same length, or index both by date."
        )
    values[steps] = alignment.take(name, column, np.arange(len(steps)))
    return values


def _future_rows(column: Column, future: pd.Index, calendar: Calendar) -> np.ndarray:
    source = column.index
    if source is not None:
        rows = alignment.find_rows(source, future)
        if (rows >= 0).all():
            return rows
        unlabelled = labels.is_row_numbers(calendar.index) and source.dtype.kind != "i"
        if not (labels.is_row_numbers(source) or unlabelled):
            raise ValueError(
                f"X does not cover the forecast: it has no row for "
                f"{labels.show_some(future[rows < 0])} ({alignment.extent(source)}). Give X rows "
                f"for {labels.show(future[0])} to {labels.show(future[-1])}, {BY_POSITION}."
            )
    if len(column.values) != len(future):
        raise ValueError(
            f"X has {len(column.values)} rows, but the forecast has {len(future)} steps. Give one "
            "row a step, or label the rows of X as those of y are labelled."
        )
    return np.arange(len(future))


def _dates_given(calendar: Calendar, future: pd.Index, source: pd.Index | None) -> pd.Index:
    """X's next dates, if they carry on from the sample as its own dates do; else `future`."""
    if not (isinstance(source, pd.DatetimeIndex) and isinstance(future, pd.DatetimeIndex)):
        return future
    source = alignment.comparable(source, future)
    later = source[source > calendar.index[-1]].unique().sort_values()
    rule = calendar.rule
    if isinstance(rule, Timetable):  # X may have rows for weekends too
        later = later[rule.labels(rule.slots(later), future) == later]
    later = later[: len(future)]
    if len(later) < len(future):
        return future
    known = np.diff(rule.slots(calendar.index)).max()
    longest = LONGEST_HOLIDAY * len(rule.times) + 1 if isinstance(rule, Timetable) else known
    if np.diff(rule.slots(calendar.index[-1:].append(later))).max() > longest:
        return future
    return pd.DatetimeIndex(later, name=future.name).as_unit(future.unit)
