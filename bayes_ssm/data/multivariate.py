"""Check several series and their regressors once, and put them on one calendar."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssm.data import inputs, labels
from bayes_ssm.data.observations import Observations, check_values, prepare


def as_frame(y: Any, dated_like: pd.Index | None = None) -> pd.DataFrame | None:
    """y as a table, if it comes in a container of columns. It may have to fit an old calendar."""
    if getattr(y, "ndim", 0) == 2 and hasattr(y, "dims"):  # xarray, with time first if it is named
        if 1 in y.shape:  # one series, whichever way it lies
            return None
        return y.transpose(*sorted(y.dims, key=lambda dim: dim != "time")).to_pandas()
    if getattr(y, "ndim", 0) == 2 and isinstance(y, np.ndarray):
        return pd.DataFrame(y, columns=[f"y{i + 1}" for i in range(y.shape[1])])
    y = inputs.to_pandas(y, "y")
    if isinstance(y, Mapping):
        series = {name: inputs.to_pandas(x, "y") for name, x in y.items()}
        return _on_finest_calendar(series, _months_apart(dated_like))
    return y if isinstance(y, pd.DataFrame) else None


def is_multivariate(y: object) -> bool:
    frame = as_frame(y)
    return frame is not None and frame.shape[1] > 1


def _months_apart(index: object) -> int:
    """1, 3 or 12 for monthly, quarterly or yearly labels, and 0 for any others."""
    if isinstance(index, pd.PeriodIndex):
        return {"M": 1, "Q": 3, "Y": 12}.get(index.freqstr[0], 0)
    if not (isinstance(index, pd.DatetimeIndex) and len(index) > 1):
        return 0
    steps = np.diff(np.sort(12 * index.year + index.month))
    return int(steps.min()) if steps.min() in (1, 3, 12) else 0


def _on_finest_calendar(series: dict[Hashable, Any], finest: int) -> pd.DataFrame:
    """A quarter's value goes in its last month, which is when it is complete."""
    spans = {name: _months_apart(getattr(x, "index", None)) for name, x in series.items()}
    every = {*spans.values(), *([finest] if finest else [])}
    if 0 not in every and len(every) > 1:
        units, moved = {1: "M", 3: "Q", 12: "Y"}, {}
        for name, each in series.items():
            index = each.index
            periods = index if index.dtype.kind != "M" else index.to_period(units[spans[name]])
            moved[name] = each.set_axis(periods.asfreq(units[min(every)], how="end"))
        series = moved
    try:
        return pd.DataFrame(series).sort_index()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The series in y cannot be put side by side ({error}). Give each the same length, or "
            "label each by dates that do not repeat."
        ) from None


def prepare_multivariate(
    y: object,
    X: object,
    columns: Sequence[str],
    *,
    absent: str = "auto",
    allow_constant: bool = False,
) -> Observations:
    """As `prepare`, for a DataFrame, an array (time, series) or a dict of Series."""
    frame = as_frame(y)
    if frame is None:
        one, name = inputs.read_series(y)
        frame = pd.DataFrame({name: one.values}, one.index)
    if frame.empty:
        raise ValueError("y is empty. Pass a table with a column for each series.")
    names = series_names(frame.columns)
    if both := [name for name in names if name in columns]:
        raise ValueError(f"{both[0]!r} is in y, and is a regressor too. Select y's columns.")
    values = np.empty(frame.shape)
    for j, name in enumerate(names):
        if frame.dtypes.iloc[j].kind == "M":
            raise ValueError(f"y's column {name!r} holds dates. Use y.set_index({name!r}).")
        column = inputs.read_column(frame.iloc[:, j], f"Column {name!r} of y", "y")
        try:
            check_values(column, allow_constant)
        except ValueError as error:
            hint = " y needs a row a time and a column a series." * (len(frame) < len(names))
            raise ValueError(f"y[{name!r}]{str(error).removeprefix('y')}{hint}") from None
        values[:, j] = column.values
    # Row numbers go through as the series, which shows where on the calendar each row lies.
    numbers = pd.Series(np.arange(len(frame)), frame.index)
    rows = prepare(numbers, X, columns, absent=absent, allow_constant=True)
    seen = np.isfinite(rows.y)
    table = np.full((len(seen), len(names)), np.nan)
    table[seen] = values[rows.y[seen].astype(int)]
    return dataclasses.replace(rows, y=table, name=labels.show_some(names, 6), series=names)


def series_names(given: Iterable[object]) -> tuple[str, ...]:
    names = tuple(map(str, given))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two series are called {repeated[0]!r}. Rename one.")
    return names
