"""Find the row of a regressor that belongs to each time step."""

import numpy as np
import pandas as pd

from bayes_ssm.data import clock_changes, labels
from bayes_ssm.data.inputs import Column

BY_POSITION = "or drop its labels with .reset_index(drop=True) to go by position"


def find_rows(source: pd.Index, wanted: pd.Index) -> np.ndarray:
    """The position in X's labels of each wanted label; -1 where X has none."""
    source = comparable(source, wanted)
    if source.has_duplicates:
        repeated = source[source.duplicated()].unique()
        if len(needed := repeated[repeated.isin(wanted)]):
            clock_changes.refuse_repeated_hour(source, "X")
            raise ValueError(
                f"X has repeated labels: {labels.show_some(needed)}. Keep one row for each."
            )
    keep = np.flatnonzero(~source.duplicated())
    unique = source[keep]
    if len(unique) == 0 or labels.is_dated(source) != labels.is_dated(wanted):
        return np.full(len(wanted), -1)
    if source.dtype.kind == "f" and wanted.dtype.kind == "f":
        # Continued fractions never match typed ones to the last bit.
        order = unique.argsort()
        slack = 0.1 * np.diff(unique[order]).min() if len(unique) > 1 else 1e-9
        keep, rows = keep[order], unique[order].get_indexer(wanted, "nearest", tolerance=slack)
    else:
        rows = unique.get_indexer(wanted)
    return np.where(rows >= 0, keep[rows], -1)


def comparable(source: pd.Index, wanted: pd.Index) -> pd.Index:
    """X's dates in the form that the series' dates have, where that keeps their meaning."""
    if isinstance(source, pd.DatetimeIndex) and isinstance(wanted, pd.DatetimeIndex):
        if (source.tz is None) != (wanted.tz is None):
            has, lacks = ("y", "X") if source.tz is None else ("X", "y")
            raise ValueError(
                f"X does not line up with y: the dates of {has} have a time zone and those of "
                f"{lacks} have none. Give them one with .tz_localize(...)."
            )
        return source if source.tz is None else source.tz_convert(wanted.tz)
    if isinstance(source, pd.DatetimeIndex) and isinstance(wanted, pd.PeriodIndex):
        return source.tz_localize(None).to_period(wanted.freq)  # type: ignore[arg-type]
    if isinstance(source, pd.PeriodIndex) and isinstance(wanted, pd.DatetimeIndex):
        periods = wanted.tz_localize(None).to_period(source.freq)  # type: ignore[arg-type]
        if periods.is_unique:
            found = periods.get_indexer(source)
            starts = source.to_timestamp().tz_localize(wanted.tz, True, "shift_forward")
            return wanted[np.maximum(found, 0)].where(found >= 0, starts.as_unit(wanted.unit))
    return source


def extent(index: pd.Index) -> str:
    """The range of X's labels, for a message."""
    if len(index) == 0:
        return "X is empty"
    ends = (index.min(), index.max()) if labels.is_time(index) else (index[0], index[-1])
    return f"X runs from {labels.show(ends[0])} to {labels.show(ends[1])}"


def take(name: str, column: Column, rows: np.ndarray) -> np.ndarray:
    """The values at these rows, which must all be finite."""
    values = column.values[rows]
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        problem = "missing (NaN)" if np.isnan(values[bad[0]]) else "infinite"
        others = f", the first of {len(bad):,} such rows" if len(bad) > 1 else ""
        raise ValueError(
            f"Column {name!r} of X is {problem} at {column.row(int(rows[bad[0]]))}{others}. "
            "A regressor needs a finite value in every row: fill it in, or drop the row."
        )
    return values
