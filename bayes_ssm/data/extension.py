"""Shortening a series, and adding later observations to one."""

import dataclasses
import numbers

import numpy as np
import pandas as pd

from bayes_ssm.data import alignment, clock_changes, inputs, labels, multivariate
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.inputs import Column
from bayes_ssm.data.layout import lay_out
from bayes_ssm.data.observations import Observations, align, transformed
from bayes_ssm.data.quiet import quiet


def head(data: Observations, n: int) -> Observations:
    """The first n steps, with nothing of the later ones."""
    calendar = dataclasses.replace(data.calendar, index=data.calendar.index[:n])
    columns = {name: values[:n].copy() for name, values in data.columns.items()}
    given = data.as_given
    first = dataclasses.replace(given, y=given.y[:n].copy(), columns=columns, calendar=calendar)
    return transformed(first, data.transformation)


def with_values(data: Observations, y: np.ndarray, columns: dict[str, np.ndarray]) -> Observations:
    """Other data from the same first date, of any length. y is on the scale of `data.y`."""
    calendar = data.calendar
    if len(y) != len(calendar):
        calendar = dataclasses.replace(calendar, index=calendar.at(np.arange(len(y))))
    original = data.transformation.inverse(y) if data.transformation else None
    return dataclasses.replace(data, y=y, columns=columns, calendar=calendar, original=original)


def extend(data: Observations, new_y: object, X: object, absent: str) -> Observations:
    """`data`, then `new_y`. Rows that `data` already has may be repeated, but not changed."""
    if data.transformation is not None:
        return transformed(extend(data.as_given, new_y, X, absent), data.transformation)
    if data.series:
        return _extend_multivariate(data, new_y, X, absent)
    series, _ = inputs.read_series([new_y] if isinstance(new_y, numbers.Real) else new_y)
    if len(infinite := np.flatnonzero(np.isinf(series.values))):
        raise ValueError(f"The new y is infinite at {series.row(int(infinite[0]))}. Correct it.")
    if not len(series.values):
        raise ValueError("There are no new observations: the new y is empty.")
    index = _labels(data, series)
    calendar = _continued(data.calendar, index, absent)
    steps, columns = _placed(data, index, X, calendar)
    y = np.full(len(calendar), np.nan)
    y[steps] = series.values
    return Observations(_joined(data.name, data.y, y, calendar), columns, calendar, data.name)


def _placed(
    data: Observations, index: pd.Index, X: object, calendar: Calendar
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The step of each new row, and the regressors over the whole calendar."""
    steps, n = alignment.find_rows(calendar.index, index), len(data.y)
    if (steps < 0).any():
        raise ValueError(
            f"{labels.show_some(index[steps < 0])} is not on the fit's calendar, which runs from "
            f"{labels.show(calendar.index[0])} to {labels.show(calendar.index[n - 1])}. Give only "
            "later dates, or fit the whole series afresh."
        )
    rows = Column(np.zeros(len(index)), index)
    return steps, {
        name: _joined(name, data.columns[name], align(name, x, rows, calendar, steps), calendar)
        for name, x in inputs.read_columns(X, list(data.columns)).items()
    }


def _extend_multivariate(data: Observations, new_y: object, X: object, absent: str) -> Observations:
    """Any of the series may come, and may fill old gaps: that is how a ragged edge moves."""
    frame = multivariate.as_frame(new_y, dated_like=data.calendar.index)
    if frame is None or frame.empty:
        raise ValueError(f"The new y should be a table with some of {list(data.series)}.")
    if isinstance(new_y, np.ndarray) and frame.shape[1] == len(data.series):
        frame.columns = pd.Index(data.series)
    given = inputs.read_columns(frame, multivariate.series_names(frame.columns))
    if unknown := [name for name in given if name not in data.series]:
        raise ValueError(
            f"The fit has no {unknown[0]!r}. {inputs.suggest(unknown[0], data.series)}"
        )
    name, first = next(iter(given.items()))
    one = dataclasses.replace(data, y=data.y[:, data.series.index(name)])
    index, calendar = _labels(one, first), data.calendar
    if (index > calendar.index[-1]).any():
        calendar = _continued(calendar, index, absent)
    steps, columns = _placed(data, index, X, calendar)
    y = np.full((len(calendar), len(data.series)), np.nan)
    y[: len(data.y)] = data.y
    for name, column in given.items():
        if np.isinf(column.values).any():
            raise ValueError(f"The new {name} has an infinite value. Correct it.")
        old, new = y[:, data.series.index(name)], np.full(len(y), np.nan)
        new[steps] = column.values
        old[:] = _joined(name, np.where(np.isnan(old), new, old), new, calendar)
    if np.isfinite(y).sum() == np.isfinite(data.y).sum():
        raise ValueError("There are no new observations: the fit has all of these already.")
    return dataclasses.replace(data, y=y, columns=columns, calendar=calendar)


def _labels(data: Observations, series: Column) -> pd.Index:
    """The new values' labels, in the form of the old. With none, they are the next steps."""
    old, index, count = data.calendar.index, series.index, len(series.values)
    if index is None or labels.is_row_numbers(index):
        again = count >= len(old) and np.allclose(series.values[: len(old)], data.y, 1e-12, 0, True)
        if not again:
            return data.calendar.future(count)
        return old.append(data.calendar.future(count - len(old))) if count > len(old) else old
    if index.has_duplicates:
        clock_changes.refuse_repeated_hour(index, "The new y")
        repeated = labels.show_some(index[index.duplicated()].unique())
        raise ValueError(f"The new y has repeated dates: {repeated}. Keep one row for each.")
    if isinstance(index, pd.PeriodIndex) and isinstance(old, pd.DatetimeIndex):
        index = alignment.comparable(index, old.append(data.calendar.future(count)))
    elif getattr(index, "tz", None) is None or getattr(old, "tz", None) is not None:
        index = alignment.comparable(index, old)
    forms = [
        (type(each), getattr(each, "tz", 0) is None) if each.dtype.kind not in "if" else "number"
        for each in (index, old)
    ]
    if forms[0] != forms[1] or not labels.is_time(index):
        raise ValueError(
            f"The new y has labels such as {labels.show(index[0])}, and the fit's are like "
            f"{labels.show(old[-1])}. Label it the same way, or pass plain values."
        )
    return index


def _continued(calendar: Calendar, index: pd.Index, absent: str) -> Calendar:
    old, last = calendar.index, labels.show(calendar.index[-1])
    later = index[index > old[-1]].sort_values()
    if not len(later):
        raise ValueError(f"There are no new observations: the fit already runs to {last}.")
    following = calendar.future(len(later))
    if (following == later).all():
        values = np.concatenate([labels.numbers(old), labels.numbers(following)])
        return dataclasses.replace(calendar, index=labels.build(values, labels.describe_type(old)))
    with quiet():
        whole = lay_out(old.append(later), absent, "y")[0]
    if not whole.index[: len(old)].equals(old) or whole.is_irregular > calendar.is_irregular:
        raise ValueError(
            f"The new dates ({labels.show_some(later)}) do not continue the fit's calendar, on "
            f"which {labels.show(following[0])} follows {last}. Correct them, or fit afresh."
        )
    return whole.read_as(calendar)


def _joined(name: str, old: np.ndarray, new: np.ndarray, calendar: Calendar) -> np.ndarray:
    overlap = new[: len(old)]
    changed = ~np.isnan(overlap) & ~np.isclose(overlap, old, rtol=1e-12, atol=0)
    for step in np.flatnonzero(changed)[:1]:
        raise ValueError(
            f"The new data change {name} at {labels.show(calendar.index[step])} from "
            f"{old[step]:.10g} to {new[step]:.10g}. An update only adds later observations: for "
            "revised data, fit afresh."
        )
    return np.concatenate([old, new[len(old) :]])
