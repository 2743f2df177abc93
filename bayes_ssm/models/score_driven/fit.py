"""The posterior of a score-driven model."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.types import Seed
from bayes_ssm.models.score_driven.result import ScoreResult
from bayes_ssm.posterior.jacobian import filled
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.result import PATH_NUMBERS, ModelT


class ScoreFit(ScoreResult[ModelT], Fit[ModelT]):
    """What `ScoreDriven.fit` returns."""

    def _derived_groups(self) -> dict[str, xr.Dataset]:
        if self._draws.count * len(self._problem.counts) > PATH_NUMBERS:
            return {}
        return {"log_likelihood": self.log_likelihood().to_dataset()}

    @property
    def warnings(self) -> list[str]:
        found = super().warnings
        badly_sampled = self._record["notes"] or self._doubts
        if badly_sampled and self._problem.has_cusps(self._draws.thinned(None)[1]):
            found.append(
                "With nu under 1.5 the GED's score is so steep at zero that a location filter has "
                "a jagged likelihood. EGB2(symmetric=True) has like tails and a smooth score."
            )
        return [*found, *self._not_invertible]

    def imputed(self, *, draws: int | None = None, seed: Seed = None) -> xr.DataArray:
        """Joint draws of y with its gaps filled, for a model with gaps="sample"."""
        if self._draws.columns is None:
            return super().imputed(draws=draws, seed=seed)
        (kept, rows), data = self._draws.chosen(draws), self._problem.data
        y = np.tile(data.y, (len(rows), 1))
        y[:, ~data.seen] = rows[:, self._problem.space.size :]
        return self._over_time("y", filled(self._problem, y, rows), kept)

    def stability(self, level: float = 0.95, *, draws: int | None = 1000) -> pd.DataFrame:
        """The posterior of a, b and the contraction, and the probability that each is under one.

        The contraction is the mean factor by which a step shrinks an error in the state. a and b
        are left out where the papers do not define them.
        """
        found = self._stability(self._draws.thinned(draws)[1])
        shares = [0.5, *tails(level)]
        rows = {  # with no interpolation, because b may be infinite
            name: [*np.quantile(x, shares, method="nearest"), np.mean(np.abs(x) < 1)]
            for name, x in found.items()
        }
        columns = ["median", "lower", "upper", "below_one"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
