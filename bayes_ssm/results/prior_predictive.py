"""What a model expects before it sees the data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayes_ssm.results.intervals import by_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive:
    """Series drawn from a model's priors, as `prior_predictive` returns them.

    Attributes
    ----------
    draws : xarray.DataArray
        The series, with dims (chain, draw, time), and then series if there are several.
    parameters : xarray.Dataset
        The parameters that made each. One with a flat prior is left out.
    y : pandas.Series or pandas.DataFrame
        The data. A regression's are in the order of their rows.
    x : pandas.Series or None
        For a regression, the column against which it is plotted.
    """

    draws: xr.DataArray
    parameters: xr.Dataset
    y: pd.Series | pd.DataFrame
    x: pd.Series | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd, median and central interval at each time.

        Parameters
        ----------
        level : float
            The share of the draws that the interval holds.
        """
        return by_time(self.draws, level)

    def plot(self) -> "Figure":
        """The data inside 50% and 90% bands, and beside them three of the series drawn."""
        from bayes_ssm.results.prior_plots import predictive

        return predictive(self.draws, self.y, self.x)

    def __repr__(self) -> str:
        count = self.draws.sizes["draw"]
        return f"{count} series from the priors, with 95% intervals\n{self.summary()}"
