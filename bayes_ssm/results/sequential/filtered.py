"""The law of the states at each time, given the observations so far."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data import labels
from bayes_ssm.data.inputs import suggest
from bayes_ssm.inference.sequential.history import PROBABILITIES, History
from bayes_ssm.inference.sequential.particles import Options
from bayes_ssm.results.intervals import tails

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FilteredStates:
    """What `filter` returns. Tables have a row for each time and a column for each state.

    `loglike` is exact for the Kalman filter, an approximation for the extended, iterated and
    unscented ones, and for particles the log of an unbiased estimate. `ess` is their effective
    sample size before any resampling, and is None where there are no particles.
    """

    def __init__(self, history: History, index: pd.Index, method: str, notes: list[str]) -> None:
        self.loglike, self.method = float(history.loglike), method
        self.mean = pd.DataFrame(history.mean, index, history.names)
        self.sd = pd.DataFrame(history.sd, index, history.names)
        self.ess = None if history.ess is None else pd.Series(history.ess, index, name="ess")
        self.warnings = doubts(history, index)
        self._quantiles, self._notes = history.quantiles, notes

    @property
    def quantiles(self) -> xr.Dataset:
        """Each state's quantiles at every half percent, with dims (time, probability)."""
        tables = {
            name: (("time", "probability"), x)
            for name, x in zip(self.mean, self._quantiles.swapaxes(0, 1), strict=True)
        }
        return xr.Dataset(
            tables, {"time": self.mean.index.rename("time"), "probability": PROBABILITIES}
        )

    def quantile(self, probability: float) -> pd.DataFrame:
        """One quantile of every state, from 0.005 to 0.995."""
        if not PROBABILITIES[0] - 1e-12 <= probability <= PROBABILITIES[-1] + 1e-12:
            raise ValueError(f"Quantiles are kept from 0.005 to 0.995, not at {probability}.")
        place = np.interp(probability, PROBABILITIES, np.arange(len(PROBABILITIES)))
        below = min(int(place), len(PROBABILITIES) - 2)
        values = self._quantiles[:, :, below : below + 2] @ [below + 1 - place, place - below]
        return pd.DataFrame(values, self.mean.index, self.mean.columns)

    def summary(self, level: float = 0.95, *, state: str | None = None) -> pd.DataFrame:
        """The mean, sd, median and interval of every state at the last time, or of one by time."""
        lower, upper = tails(level)
        tables = {"mean": self.mean, "sd": self.sd, "lower": self.quantile(lower)}
        tables |= {"median": self.quantile(0.5), "upper": self.quantile(upper)}
        if state is None:
            return pd.DataFrame({name: table.iloc[-1] for name, table in tables.items()})
        if state not in self.mean:
            hint = suggest(str(state), list(self.mean.columns))
            raise ValueError(f"There is no state {state!r}. {hint}")
        return pd.DataFrame({name: table[state] for name, table in tables.items()})

    def plot(self, *, cloud: bool = False) -> "Figure":
        """Medians in 50% and 95% bands. `cloud` dots the quantiles instead, which shows modes."""
        from bayes_ssm.results.sequential import plots

        if cloud:
            return plots.clouds(self._quantiles[:, :, 1::2], self.mean, self.ess)
        return plots.bands(
            [self.quantile(p) for p in (0.025, 0.25, 0.5, 0.75, 0.975)], self.ess, "50% and 95%"
        )

    def __repr__(self) -> str:
        index = self.mean.index
        lines = [
            f"{self.method.capitalize()} filter, {len(index):,} times. "
            f"Log likelihood {self.loglike:.4f}."
        ]
        lines += [*self._notes, f"At {labels.show(index[-1])}:"]
        lines.append(self.summary().to_string(float_format="{:.4g}".format))
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def doubts(history: History, index: pd.Index) -> list[str]:
    return [text.format(labels.show_some(index[times])) for text, times in history.doubts]


def particle_note(history: History, options: Options) -> str:
    return (
        f"{options.particles:,} particles, seed {options.seed}; {options.resampling} resampling "
        f"at {history.resampled:,} times."
    )
