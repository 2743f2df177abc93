"""Names for what users pass as data."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class SupportsArray(Protocol):
    """A NumPy, pandas, polars or xarray object."""

    def __array__(self) -> NDArray[np.generic]: ...
    def __len__(self) -> int: ...


class SupportsCollect(Protocol):
    """A polars LazyFrame."""

    def collect(self) -> object: ...


class SupportsDataVars(Protocol):
    """An xarray Dataset."""

    @property
    def data_vars(self) -> object: ...


@runtime_checkable
class Keyed(Protocol):
    """A dict or a Series: values that are matched by name, not by position."""

    def keys(self) -> Iterable[Hashable]: ...
    def __getitem__(self, key: Hashable, /) -> object: ...


# A number or an array of any shape. Under NumPy's ArrayLike, mypy rejects [[1, 0], [0.5, 1]].
Numeric: TypeAlias = float | np.number | pd.DataFrame | SupportsArray | Sequence["Numeric"]
# One column of numbers, with NaN or None at gaps.
ColumnLike: TypeAlias = pd.Series | SupportsArray | Sequence[float | np.number | None]
# Columns by name: a DataFrame, a named Series, a dict or an xarray Dataset.
TableLike: TypeAlias = (
    pd.DataFrame | SupportsArray | SupportsCollect | SupportsDataVars | Mapping[str, ColumnLike]
)
# What a model is fitted to: one series, or a table of several.
SeriesLike: TypeAlias = ColumnLike | TableLike
# A time: a date or its text, a period, a duration or a number.
Label: TypeAlias = (
    str
    | float
    | datetime.date
    | datetime.timedelta
    | np.datetime64
    | np.timedelta64
    | np.integer
    | pd.Period
)
Seed: TypeAlias = int | np.integer | np.random.Generator | None
# A number or an array for each parameter, by name.
Params: TypeAlias = Mapping[str, object]
