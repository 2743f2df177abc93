"""Forecast errors that count the error in the estimates, given how the series ends."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.base import Frame
from bayes_ssm.kernels.gaussian.filled import at, each_filled
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.results.intervals import tails
from bayes_ssm.workflow.bootstrap.innovations import InnovationsForm, expected, variances
from bayes_ssm.workflow.bootstrap.refits import Refits, failures
from bayes_ssm.workflow.bootstrap.reverse import ReverseTime

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Conditional:
    """The six steps of section 9.3.2, over a frame that follows the sample."""

    def __init__(
        self, refits: Refits, form: InnovationsForm, problem: GaussianProblem, frame: Frame
    ) -> None:
        self.refits, self.steps = refits, len(frame.steps)
        self.reverse = ReverseTime(form, problem.template.layout.diffuse, problem.y)
        recorder, _, matrices = problem.record(frame)
        self.template = matrices.template(recorder)
        a, P = Passes(problem.template, problem.y, refits.theta).last()
        system = next(each_filled(self.template, refits.theta[None]))
        system |= {"a1": a[None, None], "P1": P[None]}
        self.future = InnovationsForm(system, np.ones((self.steps, problem.y.shape[1]), bool))
        self.mean = expected(system, a, self.steps)
        squares = [
            (crossed * at(system["Z"], t)).sum(axis=1) + at(system["h"], t)[0]
            for t, crossed in enumerate(variances(system, self.steps)[0])
        ]
        self.sd = np.sqrt(np.maximum(squares, 0.0))

    def run(self, numbers: range) -> np.ndarray:
        """Each replication's future, less its forecast at its own estimates (count, steps, p)."""
        problem = cast(GaussianProblem, self.refits.bind())
        series = np.array([self.reverse.tie(y) for y in self.refits.series(problem, numbers)])
        thetas = self.refits.estimates(problem, series)
        found = np.flatnonzero(np.isfinite(thetas).all(axis=1))
        forecasts = np.full((len(numbers), *self.mean.shape), np.nan)
        for i, system in zip(found, each_filled(self.template, thetas[found]), strict=True):
            a = Passes(problem.template, series[i], thetas[i]).last()[0]
            forecasts[i] = expected(system, a, self.steps)
        return self.future.series(self.refits.errors(numbers, self.steps, 1)) - forecasts


@dataclass(frozen=True, eq=False, repr=False)
class ForecastErrors:
    """Each error is a future value less the forecast that a refit made of it."""

    errors: xr.DataArray  # (replication, time), and then series if there are several
    forecast: xr.DataArray  # at the estimates
    gaussian_sd: xr.DataArray  # of its error, if the estimates were the true values
    failed: int

    @property
    def warnings(self) -> list[str]:
        return failures(self.failed, len(self.errors))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The forecast, the mean and root mean square of its errors, and a percentile interval."""
        errors, forecast = self.errors.values, self.forecast.values
        lower, upper = forecast + np.quantile(errors, tails(level), axis=0)
        columns = {
            "forecast": forecast,
            "gaussian_sd": self.gaussian_sd.values,
            "rmse": np.sqrt(np.mean(errors**2, axis=0)),
            "mean_error": errors.mean(axis=0),
            "lower": lower,
            "upper": upper,
        }
        index = self.forecast.T.to_series().index  # by series first, as a Forecast is
        return pd.DataFrame({name: x.T.ravel() for name, x in columns.items()}, index)

    def plot(self) -> "Figure":
        """The errors at up to four horizons, against the normal law that ignores estimation."""
        from bayes_ssm.workflow.bootstrap import plots

        return plots.forecast_errors(self.errors, self.gaussian_sd)

    def __repr__(self) -> str:
        heading = f"Forecast errors from {len(self.errors):,} refits, with 95% intervals"
        table = self.summary().to_string(float_format="{:.5g}".format)
        lines = [f"{heading}; {self.failed:,} more failed.", table]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])
