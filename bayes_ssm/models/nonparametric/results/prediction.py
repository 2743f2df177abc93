"""A curve, its slope or new observations, at given values of X."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_ssm.results.intervals import describe, tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Exact(NamedTuple):
    """Student's t at each point, or the normal if `nu` is None."""

    mean: np.ndarray
    scale: np.ndarray
    nu: float | None

    def describe(self, index: pd.Index, level: float) -> pd.DataFrame:
        (mean, scale, nu), upper = self, tails(level)[1]
        reach = scale * (special.ndtri(upper) if nu is None else special.stdtrit(nu, upper))
        sd = scale * (1.0 if nu is None else math.sqrt(nu / (nu - 2)))
        columns = {"mean": mean, "sd": sd, "lower": mean - reach, "median": mean}
        return pd.DataFrame(columns | {"upper": mean + reach}, index)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What `predict` returns. Each draw is a whole curve, not a set of separate points."""

    name: str
    X: pd.DataFrame  # a row for each point
    _index: pd.Index
    _draw: Callable[[], xr.DataArray]
    _exact: Exact | None = None
    _seen: tuple[np.ndarray, np.ndarray] | None = None  # data that belong on the same plot

    @functools.cached_property
    def draws(self) -> xr.DataArray:
        """With dims (chain, draw, point)."""
        return self._draw()

    def __getstate__(self) -> dict[str, object]:
        """With the draws made, since what makes them is a closure."""
        return {**vars(self), "draws": self.draws, "_draw": self.draws.copy}

    def summary(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """The mean, sd, median and central interval at each point.

        A `simultaneous` band holds the whole curve, at all the points, with probability `level`.
        """
        if self._exact is None:
            table = describe(self.draws.values, self._index, level)
        else:
            table = self._exact.describe(self._index, level)
        if not simultaneous:
            return table
        # The pointwise interval is stretched about the median, so that it keeps any skewness.
        lower, middle, upper = table[["lower", "median", "upper"]].to_numpy().T
        draws = self.draws.values.reshape(-1, len(table))
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = (draws - middle) / np.where(draws > middle, upper - middle, lower - middle)
        stretch = max(1.0, np.quantile(np.where(np.isfinite(reach), reach, 0).max(axis=1), level))
        return table.assign(
            lower=middle + stretch * (lower - middle), upper=middle + stretch * (upper - middle)
        )

    def plot(
        self, level: float = 0.95, *, simultaneous: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """The mean and its band, with the data where they are in the same units."""
        from bayes_ssm.models.nonparametric.results import plots

        bands = {f"{level:.0%} pointwise": self.summary(level)}
        if simultaneous:
            bands[f"{level:.0%} simultaneous"] = self.summary(level, simultaneous=True)
        return plots.prediction(self.name, self.X, bands, self._seen, ax)

    def __repr__(self) -> str:
        return f"{self.name}, with 95% intervals\n{self.summary()}"
