"""Results of a non-Gaussian `StateSpace`, which keep the draws of their states."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.base import Frame
from bayes_ssm.data.types import Seed
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.posterior.problem import Paths
from bayes_ssm.results.draws import (
    CONTINUES,
    AtMost,
    Draws,
    spread_over,
    stored_slots,
    stored_states,
)
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.result import ModelT, Result


class KeptStates(Result[ModelT]):
    _problem: NonGaussianProblem

    @property
    def _states(self) -> xr.Dataset:
        return self._draws.groups["states"]

    @property
    def pareto_k(self) -> float | None:
        k = self._states.attrs.get("pareto_k")
        return None if k is None else float(k)

    def _paths(self, draws: int | None, seed: Seed, *, quietly: bool = False) -> xr.Dataset:
        stored, chains = self._states["kept"].values, len(self._draws.thetas)
        slots = stored_slots(len(stored), chains, AtMost(draws) if draws and quietly else draws)
        states = np.concatenate(self._states["path"].values[:, slots])
        paths = self._problem.named(self._draws.at(stored[slots]), states)
        return self._draws.labelled(paths, stored[slots])

    def _stored_states(self, most: int) -> tuple[np.ndarray, np.ndarray | None]:
        return stored_states(self._states["path"], most)

    def _future(
        self, source: Draws, draws: int | None, frame: Frame, seed: Seed
    ) -> tuple[Paths, np.ndarray]:
        kept, stored = source.chosen(draws)[0], self._states["kept"].values
        if draws is not None and self._record.get(CONTINUES):
            kept = stored[spread_over(len(stored), len(source.thetas), draws)]
        last = np.concatenate(self._states["last"].values[:, kept])
        return self._problem.forecast_from(source.at(kept), last, frame, source.rng(seed, 2)), kept

    def residuals(self) -> pd.Series:
        """The noise in one draw of the states, as independent N(0, 1) if the model is right."""
        theta, states = (
            self._draws.thetas[0, int(self._states["kept"][-1])],
            self._states["path"].values[0, -1],
        )
        return self._draws.series(self._problem.disturbances(theta, states), "residual")

    def auxiliary_residuals(self) -> pd.DataFrame:
        """None are defined here. Student-t noise and shocks absorb outliers and breaks."""
        return pd.DataFrame(index=self._problem.data.calendar.index)

    def _heading(self) -> list[str]:
        k = self.pareto_k
        return super()._heading() + (
            [] if k is None else [f"Importance weights: Pareto k {k:.2f}."]
        )


class LatentFit(KeptStates[ModelT], Fit[ModelT]):
    """What `fit` returns for a non-Gaussian `StateSpace`."""


class LatentEstimate(KeptStates[ModelT], Estimate[ModelT]):
    """What `mle` returns for a non-Gaussian `StateSpace`."""
