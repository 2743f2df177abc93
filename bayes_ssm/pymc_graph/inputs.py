"""Reading y, X and an offset when any of them may be a tensor."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.data import inputs, labels
from bayes_ssm.data.layout import lay_out
from bayes_ssm.data.multivariate import as_frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.parameters.foreign import is_symbolic


def _dims(tensor: TensorVariable) -> tuple[tuple[str, ...], list[pd.Index | None]]:
    """A variable's dimensions in the model in context, if it has them all, and their labels."""
    model = pm.Model.get_context(error_if_none=False)
    is_there = model is not None and model.named_vars.get(tensor.name or "") is tensor
    dims = tuple(model.named_vars_to_dims.get(tensor.name, ())) if is_there else ()
    if not dims or None in dims:
        return (), [None] * tensor.ndim
    return dims, [None if model.coords[x] is None else pd.Index(model.coords[x]) for x in dims]


def _columns(X: TensorVariable, names: Sequence[str]) -> dict[str, TensorVariable]:
    if X.ndim == 1 == len(names):
        return {names[0]: X}
    if X.ndim == 2 and (own := _dims(X)[1][1]) is not None and own.dtype.kind != "i":
        return {str(name): X[:, j] for j, name in enumerate(own)}
    if X.ndim != 2 or X.shape.eval(mode="FAST_COMPILE")[1] != len(names):
        raise ValueError(
            f"As one tensor, X needs a column for each of {list(names)}, in that order. Or give a "
            "dict with a vector for each name."
        )
    return {name: X[:, j] for j, name in enumerate(names)}


def as_tensor(given: Any) -> TensorVariable:
    is_labelled = type(given).__module__.startswith("pytensor.xtensor")  # from `pymc.dims`
    return pt.as_tensor(given.values if is_labelled else given)


class Given:
    """`y` and `X` hold numbers, with each tensor's `value` in its place."""

    def __init__(
        self,
        y: Any,
        X: Any,
        names: Sequence[str],
        value: Callable[[TensorVariable], np.ndarray],
    ) -> None:
        self.value, self.y, self.X = value, y, X
        self.tensor = as_tensor(y) if is_symbolic(y) else None
        self.dims: tuple[str, ...] | None = None
        if self.tensor is not None:
            if self.tensor.ndim not in (1, 2):
                raise ValueError(f"y should have time as its one or first axis, not {y.ndim} axes.")
            self.dims, (index, *series) = _dims(self.tensor)
            self.y = values = value(self.tensor)
            if series and series[0] is not None:
                self.y = pd.DataFrame(values, index, series[0])
            elif index is not None:
                self.y = (
                    pd.DataFrame(as_frame(values)).set_axis(index)
                    if series
                    else pd.Series(values, index)
                )
        if is_symbolic(X) and names:
            X = _columns(as_tensor(X), names)
        pairs = X.items() if isinstance(X, Mapping) else ()
        self.columns = {k: as_tensor(x) for k, x in pairs if is_symbolic(x) and k in names}
        if self.columns:
            self.X = {**X, **{name: value(x) for name, x in self.columns.items()}}
        self.steps = np.zeros(0, int)
        self.length = 0

    def lay_on(self, data: Observations, absent: str | None) -> None:
        """Find each given row's step. With `absent` as None, the rows are not times."""
        self.length, self.steps = len(data.y), np.arange(len(data.y))
        if absent is not None and (index := self._index) is not None:
            self.steps = lay_out(labels.standardise(index, "y"), absent, "y")[1]

    @property
    def _index(self) -> pd.Index | None:
        table = as_frame(self.y)
        y = inputs.to_pandas(self.y, "y") if table is None else table
        return y.index if isinstance(y, pd.Series | pd.DataFrame) else None

    @property
    def is_in_place(self) -> bool:
        return np.array_equal(self.steps, np.arange(self.length))

    def on_calendar(self, tensor: TensorVariable, blank: float) -> TensorVariable:
        """`blank` fills the steps that had no row."""
        tensor = tensor.astype("float64")
        if self.is_in_place:
            return tensor
        whole = pt.full((self.length, *tensor.shape[1:]) if tensor.ndim > 1 else self.length, blank)
        return pt.set_subtensor(whole.astype("float64")[self.steps], tensor)

    def column(self, name: str) -> TensorVariable:
        column = self.columns[name]
        return self.on_calendar(column[:, 0] if column.ndim == 2 else column, 1.0)

    def offset(self, given: Any, shape: tuple[int, ...]) -> TensorVariable:
        """On the calendar, in y's `shape`."""
        index, rows = self._index, (len(self.steps), *shape[1:])
        if isinstance(given, pd.Series | pd.DataFrame):
            is_dated = index is not None and not labels.is_row_numbers(given.index)
            given = (given.reindex(index) if is_dated else given).to_numpy(float)
        tensor = as_tensor(given if is_symbolic(given) else np.asarray(given, float))
        values = self.value(tensor)
        if values.shape not in ((), rows[:1], rows):
            raise ValueError(
                f"offset has the shape {values.shape}, and y has {rows}. Give one value a row of y."
            )
        if not np.isfinite(values).all():
            raise ValueError("offset is NaN or infinite at some row of y. Give it a value at each.")
        if values.shape != rows:
            tensor = pt.broadcast_to(tensor[:, None] if tensor.ndim else tensor, rows)
        tensor = self.on_calendar(tensor, 0.0)
        return tensor if is_symbolic(given) else pt.constant(self.value(tensor))
