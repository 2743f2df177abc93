"""The effect of an intervention, against a forecast made from before it."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Generic, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data import labels
from bayes_ssm.data.extension import head
from bayes_ssm.data.observations import prepare
from bayes_ssm.data.types import Label, SeriesLike, TableLike
from bayes_ssm.models.base import Model
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import describe
from bayes_ssm.results.report import page
from bayes_ssm.workflow.holdout import check_fit, check_one_series, fit_and_forecast
from bayes_ssm.workflow.types import FitT, RunOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Impact(Generic[FitT]):
    """`fit` saw only the times before the intervention, and `counterfactual` is its forecast."""

    fit: FitT
    counterfactual: Forecast
    observed: pd.Series

    @property
    def pointwise(self) -> xr.DataArray:
        """Draws (chain, draw, time) of what happened less what would have. NaN at gaps."""
        return (-self.counterfactual.draws + self.observed.to_numpy()).rename("effect")

    @property
    def cumulative(self) -> xr.DataArray:
        """Draws of the running total of the effect. A gap adds nothing."""
        effect = self.pointwise
        return effect.copy(data=np.nancumsum(effect.values, axis=-1))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The average effect and the total, each with the probability that it is above zero."""
        total = self.cumulative.values[..., -1:]
        both = np.concatenate([total / self.observed.count(), total], axis=-1)
        table = describe(both, ["average", "cumulative"], level)
        return table.assign(p_positive=(total > 0).mean())

    def by_time(self, level: float = 0.95) -> pd.DataFrame:
        """At each time: y, and the mean and interval of the counterfactual and both effects."""
        columns = {"observed": self.observed}
        paths = self.counterfactual.draws, self.pointwise, self.cumulative
        for name, draws in zip(("counterfactual", "effect", "cumulative"), paths, strict=True):
            table = describe(draws.values, self.observed.index, level)
            columns[name] = table["mean"]
            columns |= {f"{name}_{end}": table[end] for end in ("lower", "upper")}
        return pd.DataFrame(columns).rename_axis("time")

    def plot(self) -> "Figure":
        """The data with the counterfactual, the effect at each time, and its running total."""
        from bayes_ssm.workflow import plots

        return plots.impact(self.counterfactual, self.observed, self.pointwise, self.cumulative)

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """One page of HTML: the effect in the units of the data, and the checks of the model.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. It is returned in any case.
        """
        from bayes_ssm.workflow.reports.impact import body

        found = body(self.fit, self.counterfactual, self.observed)
        return page.save(page.document(f"Effect on {self.observed.name}", found), path)

    def __repr__(self) -> str:
        first, last = map(labels.show, self.observed.index[[0, -1]])
        lines = [
            f"Effect on {self.observed.name} from {first} to {last}, with 95% intervals",
            self.summary().to_string(float_format="{:.4g}".format),
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.fit.warnings])


def impact(
    model: Model[FitT],
    y: SeriesLike,
    X: TableLike | None = None,
    *,
    at: Label,
    until: Label | None = None,
    absent: str = "auto",
    **options: Unpack[RunOptions],
) -> Impact[FitT]:
    """Fit to the times before `at`, and compare y from `at` to `until` with the forecast.

    The difference is the intervention's effect only if nothing else changed then, and if it left
    the regressors alone. `options` are for `fit`, such as `seed`.
    """
    check_fit(model, options)
    check_one_series(model, y, "impact")
    data = prepare(y, X, model.columns, absent=absent, allow_constant=True)
    n = data.calendar.position(at)
    if until is not None:
        data = head(data, data.calendar.position(until) + 1)
    if not (np.isfinite(data.y[:n]).any() and np.isfinite(data.y[n:]).any()):
        first, last = map(labels.show, data.calendar.index[[0, -1]])
        raise ValueError(
            f"There must be observations both before {labels.show(at)} and from then on, but the "
            f"series runs from {first} to {last}."
        )
    fit, forecast = fit_and_forecast(model, data, n, options)
    return Impact(fit, forecast, pd.Series(data.y[n:], data.calendar.index[n:], name=data.name))
