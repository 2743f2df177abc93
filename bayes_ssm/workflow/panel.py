"""Taking a long or wide table apart into series."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayes_ssm.data import inputs, labels
from bayes_ssm.data.types import TableLike


class Series(NamedTuple):
    """y from its first value to its last, and the regressors at those rows and at later ones."""

    y: pd.Series | pd.DataFrame
    X: TableLike | None
    later: TableLike | None


def split(table: pd.DataFrame, name: Hashable | list[str], regressors: Sequence[str]) -> Series:
    if labels.is_dated(table.index):
        table = table.sort_index(kind="stable")
    seen = np.flatnonzero(pd.DataFrame(table[name]).notna().any(axis=1))
    start, end = (seen[0], seen[-1] + 1) if len(seen) else (0, len(table))
    y, X = table[name].iloc[start:end], table[list(regressors)]
    if not regressors:
        return Series(y, None, None)
    later = X.iloc[end:].dropna(how="all")
    return Series(y, X.iloc[start:end], later if len(later) else None)


def _require(table: pd.DataFrame, names: Sequence[Hashable]) -> None:
    for name in names:
        if name not in table.columns:
            hint = inputs.suggest(str(name), list(map(str, table.columns)))
            raise ValueError(f"The table has no column {name!r}. {hint}")


class Panel:
    """The series of a table by name, each cut out only when it is asked for."""

    def __init__(
        self,
        data: object,
        X: TableLike | None,
        by: Hashable,
        column: Hashable,
        time: Hashable,
        regressors: Sequence[str],
    ) -> None:
        self._shared, self._own = X, list(regressors) if X is None else []
        self._column = column
        self._rows: Mapping[Hashable, np.ndarray | pd.Index | list[int]] | None = None
        self._data: pd.DataFrame | Mapping[Hashable, pd.Series]
        data = inputs.to_pandas(data, "data")
        if X is not None:
            inputs.read_columns(X, regressors)
        if isinstance(data, Mapping) and by is None:
            if self._own:
                inputs.read_columns(None, regressors)
            self._data, self.names = data, list[Hashable](data)
        elif isinstance(data, pd.DataFrame):
            self.names = self._from_table(data, by, time)
        else:
            raise TypeError(
                f"data should be a DataFrame, or a dict of series, not {type(data).__name__}."
            )
        if not self.names:
            raise ValueError("There are no series in the data.")
        if repeated := [name for name, n in Counter(map(str, self.names)).items() if n > 1]:
            raise ValueError(f"Two series are called {repeated[0]!r}. Rename one.")

    def _from_table(self, table: pd.DataFrame, by: Hashable, time: Hashable) -> list[Hashable]:
        if levels := [name for name in (by, time) if name and name in table.index.names]:
            table = table.reset_index(levels)
        _require(table, [name for name in (by, time, self._column) if name is not None] + self._own)
        dated = [name for name, dtype in table.dtypes.items() if dtype.kind == "M"]
        if time is None and len(dated) == 1 and not labels.is_dated(table.index):
            time = dated[0]
        if time is not None:
            table = table.set_index(time)
            table.index = labels.standardise(table.index, "data")
            table = table.sort_index(kind="stable")
        self._data = table
        values: list[Hashable] = [
            name for name in table.columns if name != by and name not in self._own
        ]
        if by is None:
            if self._column is not None:
                raise ValueError("column picks the values of a long table, so give by too.")
            return values
        if self._column is None:
            if len(values) != 1:
                raise ValueError(
                    f"Say which of {labels.show_some(values, 12)} to model, with column=, and "
                    "name any column of dates with time=."
                )
            self._column = values[0]
        if table[by].isna().any():
            raise ValueError(f"The column {by!r} is empty in some rows. Name each row's series.")
        self._rows = table.groupby(cast(str, by), sort=False, observed=True).indices
        return table[by].drop_duplicates().tolist()

    def __getitem__(self, name: Hashable) -> Series:
        if not isinstance(self._data, pd.DataFrame):
            return Series(self._data[name], self._shared, self._shared)
        if self._rows is None:
            series = split(self._data[[name, *self._own]], name, self._own)
        else:
            rows = self._data.iloc[self._rows[name]]
            if (
                rows.index.name is None
                and rows.index.dtype.kind == "i"
                and self._data.index.is_unique
            ):
                rows = rows.reset_index(drop=True)  # the long table's own row numbers
            series = split(rows, self._column, self._own)
        return series if self._shared is None else Series(series.y, self._shared, self._shared)
