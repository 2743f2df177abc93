"""The verbs of a model whose variance moves."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.inputs import suggest
from bayes_ssm.data.types import Seed
from bayes_ssm.results import risk
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import USUAL_DRAWS, AtMost, Draws

MOST_ZEROS = 0.01


def volatilities(source: Draws, paths: xr.Dataset, kept: np.ndarray) -> dict[str, xr.DataArray]:
    """The sd of each disturbance whose variance moves, along the `paths` of the draws `kept`."""
    flat = {str(k): x.values.reshape(-1, *x.shape[2:]) for k, x in paths.data_vars.items()}
    found = {}
    for owner, sd in source.problem.volatilities(source.at(kept), flat).items():
        like = paths["signal"]
        if sd.ndim < like.ndim - 1:  # that of a factor
            like = like.isel(series=0, drop=True)
        found[owner] = like.copy(data=sd.reshape(like.shape).copy()).rename("volatility")
    return found


class Volatile(ABC):
    _draws: Draws

    @property
    @abstractmethod
    def _affordable(self) -> int: ...

    @abstractmethod
    def _paths(self, draws: int | None, seed: Seed, *, quietly: bool = False) -> xr.Dataset: ...

    def _volatilities(self, draws: int | None, seed: Seed) -> dict[str, xr.DataArray]:
        source, is_asked = self._draws, not (draws is None or isinstance(draws, AtMost))
        if not (source.problem.has_volatility or source.problem.hides_volatility):
            return {}
        most = source.count if draws is None else whole_number(draws, "draws", 1)
        most = most if is_asked else min(most, self._affordable)
        if not (is_asked or source.problem.hides_volatility or source.estimate is None):
            most = 1
        paths = self._paths(AtMost(most), seed)
        return volatilities(source, paths, paths["draw"].values)

    def volatility(
        self, name: str | None = None, *, draws: int | None = USUAL_DRAWS, seed: Seed = None
    ) -> xr.DataArray:
        """The standard deviation of the noise, or of a component's shock, at each time.

        A GARCH or score-driven variance follows from the past, so an estimate has one draw of it.
        One that is hidden, as under SV or regimes, is drawn given all the data.

        Parameters
        ----------
        name : str, optional
            "noise", or a component that has a `variance`. By default the first of those that moves.
            `FactorARCH` gives that of each series, or of the "factor".
        draws : int, optional
            The most draws to use. None is all that memory allows.
        seed : int, optional
            For a hidden variance. By default the fit's own, so the draws are those of `components`.

        Returns
        -------
        xarray.DataArray
            With dims (chain, draw, time), and then series if there are several.

        Examples
        --------
        >>> fit.volatility().median(["chain", "draw"]).plot()
        """
        if not (found := self._volatilities(draws, seed)):
            raise ValueError(
                "Volatility needs noise or a shock with a scale that moves, as it does with "
                "variance=GARCH(), variance=SV() or the scale= of ScoreDriven."
            )
        if name is not None and name not in found:
            raise ValueError(f"No variance of {name!r} moves. {suggest(str(name), list(found))}")
        sd = found[name or next(iter(found))]
        if (share := (sd.values == 0).mean()) > MOST_ZEROS:
            doubt = (
                f"{share:.0%} of the draws of the variance are below zero, and count as zero. The "
                "model's errors are as large in calm times as in any, so trust only high values."
            )
            warn_of([doubt])
        return sd

    def risk(self, level: float = 0.99) -> pd.DataFrame:
        """The value at risk and the expected shortfall of each time, given the data before it.

        The parameters are held at their estimates or posterior medians, which have seen all the
        data. `forecast(steps).risk()` looks past the sample, and `backtest_risk` hides the future.

        Parameters
        ----------
        level : float
            The chance that the loss, -y, is smaller than the value at risk.

        Returns
        -------
        pandas.DataFrame
            `value_at_risk` and `expected_shortfall`, the mean loss beyond it, by time.

        Examples
        --------
        >>> (-y > fit.risk(0.99)["value_at_risk"]).mean()
        """
        self._draws.require_one_dataset("The risk over the sample")
        return risk.of_sample(self._draws.problem, self._draws.point, level)
