"""A forecast, as joint draws of the future."""

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayes_ssm.results.intervals import by_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plotter(y: pd.Series | pd.DataFrame) -> ModuleType:
    """The module that draws one series, or the one that draws several."""
    from bayes_ssm.results import multivariate_plots, plots

    return multivariate_plots if isinstance(y, pd.DataFrame) else plots


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Each draw is a whole path, so `draws.sum("time")` has the right interval for a total."""

    draws: xr.DataArray  # (chain, draw, time), and then series if there are several
    components: xr.Dataset  # the same draws of each component
    history: pd.Series | pd.DataFrame

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd, median and central interval at each future time."""
        return by_time(self.draws, level)

    def plot(self, *, history: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """A fan of 50%, 80% and 95% intervals, after the last `history` observations."""
        shown = max(40, 5 * self.draws.sizes["time"]) if history is None else history
        return plotter(self.history).fan(self.draws, self.history.tail(shown), ax)

    def __repr__(self) -> str:
        name = f" of {self.history.name}" if isinstance(self.history, pd.Series) else ""
        return f"Forecast{name}, with 95% intervals\n{self.summary()}"
