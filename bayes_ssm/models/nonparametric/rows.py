"""Rows of a regression, which unlike those of a time series may come in any order."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ssm.data import alignment, inputs, labels
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations, prepare
from bayes_ssm.data.types import SeriesLike, TableLike


def read_columns(X: TableLike | None, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The named columns of X by position, all finite and of one length."""
    columns = inputs.read_columns(X, names)
    lengths = {name: len(column.values) for name, column in columns.items()}
    if len(set(lengths.values())) > 1 or not min(lengths.values()):
        raise ValueError(f"The columns of X need one length, above zero, but have {lengths}.")
    return {k: alignment.take(k, column, np.arange(lengths[k])) for k, column in columns.items()}


def _rows_of(source: pd.Index | None, wanted: pd.Index | None) -> np.ndarray | None:
    """X's row for each label of y, or None to go by position."""
    if source is None or wanted is None or source.equals(wanted):
        return None
    rows = alignment.find_rows(source, wanted)
    if (rows >= 0).all():
        return rows
    if any(index.equals(pd.RangeIndex(len(index))) for index in (source, wanted)):
        return None
    raise ValueError(
        f"X does not line up with y: it has no row for {labels.show_some(wanted[rows < 0])}. Give "
        f"X a row for every label of y, {alignment.BY_POSITION}."
    )


def prepare_rows(y: SeriesLike, X: TableLike | None, names: Sequence[str]) -> Observations:
    """y and its rows of X, in the order of y. Labels only match the two up."""
    series, name = inputs.read_series(y)
    values = prepare(series.values, None, (), allow_constant=True).y
    columns = {}
    for key, column in inputs.read_columns(X, names).items():
        rows = _rows_of(column.index, series.index)
        if rows is None and len(column.values) != len(values):
            raise ValueError(
                f"X does not line up with y: column {key!r} has {len(column.values)} rows and y "
                f"has {len(values)}. Give them the same length."
            )
        columns[key] = alignment.take(key, column, np.arange(len(values)) if rows is None else rows)
    return Observations(values, columns, Calendar.of_length(len(values)), name)
