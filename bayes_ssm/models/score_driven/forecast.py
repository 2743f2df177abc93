"""A forecast with measures of risk."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.results.diagnostics import FitWarning
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import quantiles, tails

TAIL_DRAWS = 25


@dataclass(frozen=True, eq=False, repr=False)
class ScoreForecast(Forecast):
    """`volatility` is the noise's standard deviation along each path, if the family has a scale."""

    volatility: xr.DataArray | None

    def risk(self, level: float = 0.99, *, cumulative: bool = False) -> pd.DataFrame:
        """The loss, -y, that is exceeded with probability 1 - `level`, and its mean when it is.

        With `cumulative` the loss is that of the sum of y up to each time.
        """
        tails(level)
        if level < 0.5:
            raise ValueError(f"level is the chance of a smaller loss, such as 0.99, not {level}.")
        losses = -self.draws.values.reshape(-1, self.draws.sizes["time"])
        losses = losses.cumsum(axis=1) if cumulative else losses
        beyond = (1 - level) * len(losses)
        if beyond < TAIL_DRAWS:
            warnings.warn(
                f"Only about {beyond:.0f} paths lie beyond this level, so the figures are rough. "
                f"Forecast with {20 * TAIL_DRAWS / beyond:.0f} times as many, by `repeats`.",
                FitWarning,
                stacklevel=2,
            )
        limit = quantiles(losses, [level])[0]
        # This form also holds for counts, where many paths tie at the limit.
        shortfall = limit + np.maximum(losses - limit, 0).sum(axis=0) / beyond
        columns = {"value_at_risk": limit, "expected_shortfall": shortfall}
        return pd.DataFrame(columns, self.draws.indexes["time"])
