"""A forecast, as joint draws of the future."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayes_ssm.results.intervals import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Each draw is a whole path, so `draws.sum("time")` has the right interval for a total."""

    draws: xr.DataArray  # (chain, draw, time)
    components: xr.Dataset  # the same draws of each component
    history: pd.Series

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd, median and central interval at each future time."""
        return describe(self.draws.values, self.draws.indexes["time"], level)

    def plot(self, *, history: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """A fan of 50%, 80% and 95% intervals, after the last `history` observations."""
        from bayes_ssm.results import plots

        shown = max(40, 5 * self.draws.sizes["time"]) if history is None else history
        return plots.fan(self.draws, self.history.tail(shown), ax)

    def __repr__(self) -> str:
        return f"Forecast of {self.history.name}, with 95% intervals\n{self.summary()}"
