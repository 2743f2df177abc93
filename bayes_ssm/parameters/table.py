"""Parameters that users see as one labelled array, such as a sigma for each series."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

Labels: TypeAlias = tuple[str | int, ...]  # along one axis


@dataclass(frozen=True, eq=False)
class Table:
    """Its cells belong to separate `Parameter`s, so each can be fixed or have its own prior."""

    name: str
    coords: Mapping[str, Labels]
    is_correlation: bool = False  # then only the cells below the diagonal belong to parameters

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coords.values()))

    def read(self, given: object, free: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The whole array from what a user gave. One number stands for every free cell."""
        labels = [list(map(str, each)) for each in self.coords.values()]
        if isinstance(given, Mapping):
            given = pd.Series(given) if len(labels) == 1 else pd.DataFrame(given).T
        if hasattr(given, "to_pandas") and hasattr(given, "ndim") and given.ndim in (1, 2):
            given = given.to_pandas()
        if isinstance(given, pd.Series | pd.DataFrame):
            given = self._by_label(given, labels)
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{self.name} should be numbers, not {given!r}.") from None
        if values.ndim == 0:
            return np.where(free, values, known)
        flat = values.ndim == 1 and values.size == math.prod(self.shape)
        if not flat and values.squeeze().shape != known.squeeze().shape:
            raise ValueError(
                f"{self.name} has the dimensions {tuple(self.coords)}, so it needs the shape "
                f"{self.shape}, not {values.shape}."
            )
        values = values.reshape(self.shape)
        if not np.allclose(values[~free], known[~free]):
            shown = np.where(free, np.nan, known).tolist()
            raise ValueError(f"{self.name} should keep its fixed cells: {shown}, with nan if free.")
        if self.is_correlation and not np.allclose(values, values.T):
            raise ValueError(f"{self.name} should be symmetric.")
        return values

    def _by_label(
        self, given: pd.Series | pd.DataFrame, labels: list[list[str]]
    ) -> pd.Series | pd.DataFrame:
        for axis, (own, wanted) in enumerate(zip(given.axes, labels, strict=False)):
            names = list(map(str, own))
            if sorted(names) == sorted(wanted):
                order = [names.index(name) for name in wanted]
                given = given.take(order, axis=axis)  # type: ignore[arg-type]
            elif not isinstance(own, pd.RangeIndex):
                raise ValueError(f"{self.name} has the labels {wanted}, not {names}.")
        return given
