"""Shortening a series, and adding later observations to one."""

import dataclasses
import numbers
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssm.data import alignment, inputs, labels
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.inputs import Column
from bayes_ssm.data.layout import lay_out
from bayes_ssm.data.observations import Observations, _align


def head(data: Observations, n: int) -> Observations:
    """The first n steps, with nothing of the later ones."""
    calendar = dataclasses.replace(data.calendar, index=data.calendar.index[:n])
    columns = {name: values[:n].copy() for name, values in data.columns.items()}
    return Observations(data.y[:n].copy(), columns, calendar, data.name)


def extend(data: Observations, new_y: Any, X: Any, absent: str) -> Observations:
    """`data`, then `new_y`. Rows that `data` already has may be repeated, but not changed."""
    series, _ = inputs.read_series([new_y] if isinstance(new_y, numbers.Real) else new_y)
    if len(infinite := np.flatnonzero(np.isinf(series.values))):
        raise ValueError(f"The new y is infinite at {series.row(int(infinite[0]))}. Correct it.")
    if not len(series.values):
        raise ValueError("There are no new observations: the new y is empty.")
    index, n = _labels(data, series), len(data.y)
    calendar = _continued(data.calendar, index, absent)
    steps = alignment.find_rows(calendar.index, index)
    if (steps < 0).any():
        raise ValueError(
            f"{labels.show_some(index[steps < 0])} is not on the fit's calendar, which runs from "
            f"{labels.show(calendar.index[0])} to {labels.show(calendar.index[n - 1])}. Give only "
            "later dates, or fit the whole series afresh."
        )
    y = np.full(len(calendar), np.nan)
    y[steps] = series.values
    columns = {
        name: _joined(name, data.columns[name], aligned, calendar)
        for name, column in inputs.read_columns(X, list(data.columns)).items()
        for aligned in [_align(name, column, Column(series.values, index), calendar, steps)]
    }
    return Observations(_joined(data.name, data.y, y, calendar), columns, calendar, data.name)


def _labels(data: Observations, series: Column) -> pd.Index:
    """The new values' labels, in the form of the old. With none, they are the next steps."""
    old, index, count = data.calendar.index, series.index, len(series.values)
    if index is None or labels.is_row_numbers(index):
        again = count >= len(old) and np.allclose(series.values[: len(old)], data.y, 1e-12, 0, True)
        if not again:
            return data.calendar.future(count)
        return old.append(data.calendar.future(count - len(old))) if count > len(old) else old
    if index.has_duplicates:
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
    with warnings.catch_warnings(action="ignore"):
        whole = lay_out(old.append(later), absent, "y")[0]
    irregular = calendar.note.startswith("Irregular")
    if not whole.index[: len(old)].equals(old) or whole.note.startswith("Irregular") > irregular:
        raise ValueError(
            f"The new dates ({labels.show_some(later)}) do not continue the fit's calendar, on "
            f"which {labels.show(following[0])} follows {last}. Correct them, or fit afresh."
        )
    return whole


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
