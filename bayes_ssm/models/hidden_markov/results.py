"""The results of a switching model."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.models.hidden_markov.problem import MarkovProblem
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.result import ModelT, Result
from bayes_ssm.stats.markov.results import StatePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MarkovResult(Result[ModelT]):
    _problem: MarkovProblem

    @property
    def _path_count(self) -> int:
        return self._problem.k + len(self._problem.regimes.switching) + 2

    @property
    def _regimes(self) -> pd.Index:
        return pd.RangeIndex(self._problem.k, name="regime")

    def probabilities(self, *, filtered: bool = False, draws: int | None = 1000) -> pd.DataFrame:
        """Each regime's probability at each time, given all the data or those up to then.

        It is averaged over `draws` of the parameters, which have seen all the data in either case.
        """
        found = self._problem.probabilities(self._draws.thinned(draws)[1], smoothed=not filtered)
        return pd.DataFrame(found, self._problem.data.calendar.index, self._regimes)

    def transition(self) -> xr.DataArray:
        """The transition matrix in each draw, with dims (chain, draw, from, to).

        With `stay_regressors` it has a `time` before `from`, and holds the transitions into that
        time, for as many draws as memory allows.
        """
        problem, chains = self._problem, len(self._draws.thetas)
        k, is_driven = problem.k, problem.regimes.is_driven
        kept, thetas = (
            self._draws.distinct(self._affordable) if is_driven else self._draws.thinned(None)
        )
        matrices = problem.regimes.matrices(thetas, problem.data.columns)
        coords: dict[str, object] = {"chain": range(chains), "draw": kept}
        if is_driven:
            coords["time"] = problem.data.calendar.index.rename("time")
        coords |= {"from": range(k), "to": range(k)}
        shape = chains, len(kept), *matrices.shape[2 - is_driven :]
        return xr.DataArray(matrices.reshape(shape), coords, tuple(coords), name="transition")

    def viterbi(self) -> StatePath:
        """The most likely path of regimes, at the estimates or at the posterior medians."""
        passes, times = self._problem.passes(self._draws.point), self._problem.data.calendar.index
        path = pd.Categorical.from_codes(
            self._problem.histories.regime(passes.paths(1, None)[0]), self._regimes
        )
        return StatePath(pd.Series(path, times, name="regime"), passes.loglike)

    def plot(self) -> "Figure":
        """The data, coloured by their likeliest regime, and each regime's probability."""
        from bayes_ssm.results import plots
        from bayes_ssm.stats.markov.plots import shade

        y, found, k = self.y, self.probabilities().to_numpy(), self._problem.k
        layout = [["y"], *([i] for i in range(k))]
        fig, axes = plots.figure(layout, (9, 3 + k), sharex=True, height_ratios=[3] + [1] * k)
        x = plots.time_axis(axes["y"], y.index)
        axes["y"].plot(x, y.to_numpy(), color="0.75", lw=0.5)
        plots.title(axes["y"], f"{y.name}, coloured by its likeliest regime")
        for i in range(k):
            own, size = found.argmax(axis=1) == i, 4 if len(y) < 1000 else 2
            axes["y"].plot(x[own], y.to_numpy()[own], ".", color=f"C{i}", ms=size)
            shade(axes[i], x, found[:, i], i)
            plots.title(axes[i], f"Probability of regime {i}")
        return fig

    @property
    def _collapse(self) -> list[str]:
        text = (
            "A regime's scale has shrunk onto a few values, where the likelihood has no bound. "
            "Repeated values, such as returns of exactly zero, are a common cause: set them to "
            "NaN, use fewer regimes, or give sigma a prior that keeps it from zero."
        )
        return [] if self._problem.is_regular(self._draws.point) else [text]


class MarkovFit(MarkovResult[ModelT], Fit[ModelT]):
    """What `HiddenMarkov.fit` returns."""

    @property
    def _overlap(self) -> list[str]:
        """If the order is arbitrary, the gap between neighbours has a mean of only 1.3 sds."""
        regimes = self._problem.regimes
        if regimes.key is None or self._draws.thetas.shape[1] < 50:
            return []
        name = regimes.key.name
        key = regimes.keys(self._draws.thinned(None)[1])
        for i, j in (pair for group in regimes.groups for pair in itertools.pairwise(group)):
            if np.mean(gap := key[:, j] - key[:, i]) < 2 * np.std(gap):
                return [
                    f"Regimes are numbered by {name}, which hardly tells {i} from {j}, so their "
                    "summaries and probabilities blend the two. Forecasts are not affected. Put "
                    "first in `switching` what differs most, or use fewer regimes."
                ]
        return []

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *self._collapse, *self._overlap]


class MarkovEstimate(MarkovResult[ModelT], Estimate[ModelT]):
    """What `HiddenMarkov.mle` returns."""

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *self._collapse]
