"""A forecast, as joint draws of the future."""

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayes_ssm.results import risk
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
    volatility: xr.DataArray | None = None  # the same draws of what the fit's `volatility` gives

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd, median and central interval at each future time."""
        return by_time(self.draws, level)

    def risk(self, level: float = 0.99, *, cumulative: bool = False) -> pd.DataFrame:
        """The loss, -y, that is exceeded with probability 1 - `level`, and its mean when it is.

        Parameters
        ----------
        level : float
            The chance of a smaller loss. A high one needs a forecast of many `draws`.
        cumulative : bool
            Whether the loss is that of the sum of y up to each time.

        Returns
        -------
        pandas.DataFrame
            `value_at_risk` and `expected_shortfall`, with the rows of `summary`.

        Examples
        --------
        >>> fit.forecast(10, draws=50_000).risk(0.99, cumulative=True)
        """
        return risk.of_draws(self.draws, level, cumulative)

    def plot(self, *, history: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """A fan of 50%, 80% and 95% intervals, after the last `history` observations."""
        shown = max(40, 5 * self.draws.sizes["time"]) if history is None else history
        return plotter(self.history).fan(self.draws, self.history.tail(shown), ax)

    def __repr__(self) -> str:
        name = f" of {self.history.name}" if isinstance(self.history, pd.Series) else ""
        return f"Forecast{name}, with 95% intervals\n{self.summary()}"
