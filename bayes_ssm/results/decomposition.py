"""Forecast error variances and histories, split among the shocks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayes_ssm.results.intervals import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """What `variance_decomposition` and `historical_decomposition` return.

    Attributes
    ----------
    draws : xarray.DataArray
        With dims (chain, draw, step, series, shock), shares that add up to one over the shocks.
        With time in place of step, parts that add up to y.
    """

    draws: xr.DataArray

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd, median and central interval, by series, shock and step or time.

        The means add up as the draws do. The medians do not.
        """
        cells = self.draws.transpose("chain", "draw", "series", "shock", ...)
        index = pd.MultiIndex.from_product([cells.indexes[dim] for dim in cells.dims[2:]])
        return describe(cells.values.reshape(*cells.shape[:2], -1), index, level)

    def plot(self) -> "Figure":
        """The mean of each part, stacked, in a panel for each series."""
        from bayes_ssm.results import stacked_plots

        mean = self.draws.mean(["chain", "draw"])
        return (stacked_plots.shares if "step" in mean.dims else stacked_plots.history)(mean)

    def __repr__(self) -> str:
        mean = self.draws.mean(["chain", "draw"])
        if "step" in mean.dims:
            last = mean.sizes["step"]
            shown = mean.sel(step=sorted({x for x in (1, 4, 12, last) if x <= last}))
            heading, style = "Mean shares of the forecast error variance", "{:.1%}"
        else:
            shown = mean.isel(time=slice(-4, None))
            heading, style = "Mean contributions to y, at its last times", "{:.4g}"
        tables = {name: shown.sel(series=name).to_pandas() for name in shown.indexes["series"]}
        table = pd.concat(tables, names=["series"])
        return f"{heading}\n{table.to_string(float_format=style.format)}"
