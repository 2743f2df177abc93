"""Take the containers that users pass as y and X apart into labels and float arrays."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssm.data import labels


@dataclass(frozen=True)
class Column:
    """Values of shape (n,), NaN where missing, with standardised labels if they came with any."""

    values: np.ndarray
    index: pd.Index | None

    def row(self, position: int) -> str:
        """How to name a row in a message."""
        if self.index is None or labels.is_row_numbers(self.index):
            return f"row {position}"
        return f"{labels.show(self.index[position])} (row {position})"


def read_series(y: object) -> tuple[Column, str]:
    """y and its name."""
    y = to_pandas(y, "y")
    if isinstance(y, pd.DataFrame):
        if y.shape[1] == 0:
            raise ValueError("y is empty: it has no columns.")
        if y.shape[1] > 1:
            raise ValueError(
                f"y has {y.shape[1]} columns ({labels.show_some(y.columns, 6)}), but the model "
                f"takes one series. Select it, as in y[{y.columns[-1]!r}]; dates go in the index."
            )
        y = y.iloc[:, 0]
    name = y.name if isinstance(y, pd.Series) else None
    return read_column(y, "y", "y"), name if isinstance(name, str) and name else "y"


def read_columns(X: object, names: Sequence[str]) -> dict[str, Column]:
    """The columns of X that the model needs."""
    if not names:
        if X is not None:
            raise ValueError(
                "X was given, but the model uses no regressors. Add Regression([...]) to the "
                "model, or leave X out."
            )
        return {}
    if X is None:
        raise ValueError(
            f"The model needs {_quoted(names)} from X, but no X was given. Pass a DataFrame with "
            f"{'that column' if len(names) == 1 else 'those columns'}."
        )
    X = to_pandas(X, "X", names)
    if isinstance(X, pd.Series) and X.name is not None:
        X = X.to_frame()
    if not isinstance(X, pd.DataFrame | Mapping):
        raise TypeError(
            f"X must have named columns, and this {type(X).__name__} has none. Pass a DataFrame, "
            f"a named Series or a dict such as {{{names[0]!r}: values}}."
        )
    keys = list(X)
    present = [str(key) for key in keys]
    columns = {}
    for name in names:
        if name not in present:
            raise ValueError(f"X has no column {name!r}. {suggest(name, present)}")
        if present.count(name) > 1:
            raise ValueError(f"X has {present.count(name)} columns named {name!r}. Keep one.")
        values = to_pandas(X[keys[present.index(name)]], "X")
        columns[name] = read_column(values, f"Column {name!r} of X", "X")
    return columns


def suggest(name: str, present: Sequence[str]) -> str:
    """A sentence that offers the nearest name, or else lists them."""
    folded = {key.strip().casefold(): key for key in present}
    if near := difflib.get_close_matches(name.casefold(), folded, n=2):
        return f"Did you mean {' or '.join(repr(folded[key]) for key in near)}?"
    return f"It has {_quoted(present)}." if present else "It has none."


def _quoted(names: Sequence[str]) -> str:
    return labels.show_some([repr(name) for name in names], 12)


def to_pandas(data: Any, owner: str, names: Sequence[str] = ()) -> object:
    """Convert polars and xarray objects, without importing either library."""
    bases = {(base.__module__.partition(".")[0], base.__name__) for base in type(data).__mro__}
    if ("polars", "LazyFrame") in bases:
        return to_pandas(data.collect(), owner)
    if ("polars", "Series") in bases:
        return pd.Series(data.to_numpy(), name=data.name)
    if ("polars", "DataFrame") in bases:
        frame = pd.DataFrame({column.name: column.to_numpy() for column in data})
        dated = [name for name in frame if frame[name].dtype.kind == "M"]
        if len(dated) != 1 or frame.shape[1] == 1:
            return frame
        frame = frame.set_index(dated[0])
        zone = getattr(data.schema[dated[0]], "time_zone", None)
        return frame.tz_localize("UTC").tz_convert(zone) if zone else frame
    if ("xarray", "Dataset") in bases:
        used = [name for name in names if name in data.coords]
        return {name: data[name] for name in [*data.data_vars, *used]}
    if ("xarray", "DataArray") in bases:
        if data.ndim > 1:
            data = data.squeeze()
        if data.ndim != 1:
            raise ValueError(
                f"{owner} has the dimensions {data.dims}, but only time is allowed. Select one "
                "series with .sel(...)."
            )
        return data.to_series()
    return data


def read_column(data: object, what: str, owner: str) -> Column:
    index = None
    if isinstance(data, pd.Series):
        index = labels.standardise(data.index, owner)
    elif isinstance(data, str | bytes) or not (
        isinstance(data, Sequence) or hasattr(data, "__array__")
    ):
        raise TypeError(
            f"{what} must be a Series, an array or a list of numbers, not {type(data).__name__}."
        )
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"{what} has rows of unequal length. Pass one number a row.") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"{what} has the shape {array.shape}, but must be one column of numbers. Select one."
        )
    if array.dtype.kind in "biuf":
        values = np.array(array, dtype="float64", order="C")
    elif array.dtype.kind in "Mmc":
        raise ValueError(f"{what} is not numeric: it holds {array.dtype} values, not real numbers.")
    else:
        items = data if isinstance(data, list | tuple) else array.tolist()
        values = _from_objects(items, what, Column(array, index))
    if isinstance(data, np.ma.MaskedArray):
        values[np.ma.getmaskarray(data).ravel()] = np.nan
    return Column(values, index)


def _from_objects(items: Sequence[object], what: str, column: Column) -> np.ndarray:
    values = np.full(len(items), np.nan)
    for row, item in enumerate(items):
        if isinstance(item, Real | Decimal | np.bool_):
            values[row] = float(item)
        elif item is not None and item is not pd.NA:
            raise ValueError(
                f"{what} is not numeric: it has {item!r} at {column.row(row)}. Convert it, with "
                "pandas.to_numeric for numbers held as text or pandas.get_dummies for categories."
            )
    return values
