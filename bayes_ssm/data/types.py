"""Names for what users pass as data."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class SupportsArray(Protocol):
    """A NumPy, pandas, polars or xarray object."""

    def __array__(self) -> NDArray[np.generic]: ...


class SupportsCollect(Protocol):
    """A polars LazyFrame."""

    def collect(self) -> object: ...


# One column of numbers, with NaN or None at gaps.
ColumnLike: TypeAlias = pd.Series | SupportsArray | Sequence[float | None]
# Columns by name: a DataFrame, a named Series, a dict or an xarray Dataset.
TableLike: TypeAlias = pd.DataFrame | SupportsArray | SupportsCollect | Mapping[str, ColumnLike]
# What a model is fitted to: one series, or a table of several.
SeriesLike: TypeAlias = ColumnLike | TableLike
# A time: a date or its text, a period, or a number.
Label: TypeAlias = str | float | datetime.date | np.datetime64 | np.integer | pd.Period
Seed: TypeAlias = int | np.integer | np.random.Generator | None
# A number or an array for each parameter, by name.
Params: TypeAlias = Mapping[str, object]
