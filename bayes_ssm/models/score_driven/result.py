"""What a score-driven posterior and a score-driven estimate share."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm import stats
from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.families.law import LocationScale
from bayes_ssm.models.score_driven import errors, theory
from bayes_ssm.models.score_driven.problem import ScoreProblem
from bayes_ssm.posterior.jacobian import in_place_of_y, law_of_y
from bayes_ssm.results.draws import USUAL_DRAWS, Draws
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.result import ModelT, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScoreResult(Result[ModelT]):
    """Methods with no `draws` hold the parameters at their estimates or posterior medians."""

    _problem: ScoreProblem

    if TYPE_CHECKING:  # there is only ever one series

        @property
        def y(self) -> pd.Series: ...

        def residuals(self) -> pd.Series: ...

    @property
    def _path_count(self) -> int:
        scale = self._problem.structures[1].components
        return super()._path_count + len(scale) + bool(scale)

    def _noise(self, what: str) -> LocationScale:
        family = self._problem.family
        if not isinstance(family, LocationScale):
            raise ValueError(f"{what} needs a family with a location and a scale, not {family}.")
        return family

    def _over_time(self, name: str, values: np.ndarray, kept: np.ndarray) -> xr.DataArray:
        return self._draws.labelled({name: values}, kept)[name]

    def log_likelihood(self, *, draws: int | None = None) -> xr.DataArray:
        """Each observation's one-step log density, (chain, draw, time). Gaps are left out."""
        kept, thetas = self._draws.distinct(draws)
        law = self._problem.conditionals(thetas, "one_step", self._draws.rng(None, 6))
        found = self._over_time("y", law_of_y(self._problem, thetas, law).logpdf, kept)
        return found if self._problem.counts.all() else found.isel(time=self._problem.counts)

    def _volatilities(self, draws: int | None, seed: Seed) -> dict[str, xr.DataArray]:
        """Nothing is drawn, so any number of draws will do, and a constant scale has one too."""
        self._noise("Volatility")
        kept, thetas = self._draws.distinct(draws)
        scale = np.exp(self._problem.filtered(thetas, ["log_scale"])["log_scale"])
        sd = self._problem.volatilities(thetas, {"scale": scale, "signal": scale})["noise"]
        return {"noise": self._over_time("volatility", sd, kept)}

    def forecast(
        self,
        steps: int,
        X: TableLike | None = None,
        *,
        draws: int | None = None,
        seed: Seed = None,
        repeats: int = 1,
    ) -> Forecast:
        """Joint draws of the next `steps` observations. X holds their regressors.

        `repeats` is the number of paths for each draw. Measures of risk often need several.
        """
        source = self._draws
        if whole_number(repeats, "repeats", 1) > 1:
            kept, rows = source.chosen(draws)
            chosen = np.repeat(rows.reshape(len(source.thetas), len(kept), -1), repeats, axis=1)
            source, draws = Draws(self._problem, chosen, dict, self._record), None
        return self._forecast(source, steps, X, draws, seed)

    def scores(self) -> pd.DataFrame:
        """The u that drives the "location" and, if the family has one, the "scale"."""
        found = self._problem.filtered(self._draws.point[None], ("score", "scale_score"))
        columns = {"location": self._draws.series(found["score"][0], "")}
        if isinstance(self._problem.family, LocationScale):
            columns["scale"] = self._draws.series(found["scale_score"][0], "")
        return pd.DataFrame(columns).where(self._draws.series(self._problem.counts, ""), axis=0)

    def pit(self) -> pd.Series:
        """Each observation's place in its one-step law: uniform, if the model is right."""
        return self._draws.series(self._problem.pit(self._draws.point[None])[0], "pit")

    def _errors(self, what: str) -> errors.Errors:
        self._noise(what)
        return errors.errors(self._problem, self._draws.point)

    def weights(self) -> pd.Series:
        """Each observation's u over its error. It is always one for normal noise."""
        return self._draws.series(self._errors("Weighting").weight, "weight")

    def outliers(self, *, threshold: float = 3.0) -> pd.DataFrame:
        """The observations more than `threshold` standard deviations from their forecast.

        Heavy tails would excuse their own outliers, so the yardstick is the normal with the same
        quartiles as the one-step law. For counts and durations it is the residual.
        """
        if not threshold > 0:
            raise ValueError(f"threshold is a number of standard deviations, not {threshold}.")
        table = self.y.to_frame("y")
        if isinstance(self._problem.family, LocationScale):
            found = self._errors("")
            adjusted = found.mode + np.minimum(found.weight, 1) * found.error
            adjusted = in_place_of_y(self._problem, adjusted[None], self._draws.point[None])[0]
            table = table.assign(z=found.z, weight=found.weight, adjusted=adjusted)
        else:
            table["z"] = self.residuals()
        return table[table["z"].abs() > threshold]

    def adjusted(self, *, threshold: float = 3.0) -> pd.Series:
        """y, with each outlier's error multiplied by its weight."""
        self._noise("Adjusting")
        y, found = self.y, self.outliers(threshold=threshold)
        y[found.index] = found["adjusted"]
        return y

    def residual_tests(self, lags: int | None = None) -> pd.DataFrame:
        """Tests of the residuals, which are normal if the family is right, and of the scores."""
        residuals, scores = self.residuals().to_numpy(), self.scores()
        location, scale = (
            sum(
                p.size
                for p in each.parameters
                if not p.is_fixed and p.role not in ("location", "pooled")
            )
            for each in self._problem.structures
        )
        tests = {
            "serial correlation": stats.ljung_box(residuals, lags, location),
            "normality": stats.normality(residuals),
            "changing variance": stats.changing_variance(residuals),
        }
        for name, fitted in zip(scores, (location, scale), strict=False):
            tests[f"serial correlation in {name} scores"] = stats.ljung_box(
                scores[name], lags, fitted
            )
        rows = {name: [t.name, t.statistic, t.pvalue] for name, t in tests.items()}
        columns = ["test", "statistic", "pvalue"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def _stability(self, thetas: np.ndarray) -> dict[str, np.ndarray]:
        growth = theory.log_growth(self._problem, thetas) / len(self._problem.counts)
        try:
            a, b = theory.roots(self._problem, thetas).T
        except theory.NotCovered:
            return {"contraction": np.exp(growth)}
        return {"a": a, "b": b, "contraction": np.exp(growth)}

    @functools.cached_property
    def _not_invertible(self) -> list[str]:
        if self._problem.is_regular(self._draws.point):
            return []
        return [
            "The fitted filter is not invertible: an error in its start grows instead of dying "
            "out, so its paths and forecasts cannot be trusted. Fix a gain at a smaller value, or "
            "give it a tighter prior."
        ]

    def plot(self) -> "Figure":
        """The data with their one-step forecasts, and each component, with 95% bands."""
        from bayes_ssm.models.score_driven import plots
        from bayes_ssm.results.volatility_plots import as_deviations

        paths = self._paths(len(self._draws.distinct(USUAL_DRAWS)[1]), None, quietly=True)
        if self._problem.has_volatility:
            paths = as_deviations(self._draws, paths)[0]
        return plots.components(self._problem, self._draws.point, paths, self.y)

    def plot_residuals(self) -> "Figure":
        """The residuals, their normal plot and PIT histogram, and the scores' correlograms."""
        from bayes_ssm.models.score_driven import plots

        return plots.residuals(self.residuals(), self.pit(), self.scores())

    def plot_scores(self) -> "Figure":
        """The fitted score functions beside the normal's, with a tick for each observation."""
        from bayes_ssm.models.score_driven import plots

        return plots.score_functions(
            self._noise("This plot"),
            errors.numbers(self._problem, self._draws.point),
            self._errors("").z,
        )
