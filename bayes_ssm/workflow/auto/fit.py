"""What `Auto.fit` returns."""

import functools
import textwrap
from os import PathLike
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.models.base import Model
from bayes_ssm.results import storage
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.fit import Fit, sampling_doubts
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.result import draws_of, heading_of
from bayes_ssm.workflow.auto import account, combination
from bayes_ssm.workflow.auto.fitting import Average
from bayes_ssm.workflow.auto.packing import packed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_ssm.results.report.advice import Advice
    from bayes_ssm.results.report.sections import FitPage


class AutoFit(Fit[Model]):
    """An average of fits. Its forecast combines theirs, and all else is one candidate's."""

    def __init__(self, model: Model, average: Average) -> None:
        self._average, self._shown = average, average.fits[average.shown]
        super().__init__(model, draws_of(self._shown))

    @property
    def weights(self) -> pd.Series:
        """Each candidate's share of the forecast, the largest first. They sum to one."""
        return pd.Series(self._average.weights, name="weight").rename_axis("candidate")

    @property
    def fits(self) -> dict[str, Fit[Model]]:
        """Each candidate's own fit, in the order of `weights`."""
        return {name: self._average.fits[name] for name in self._average.weights}

    @property
    def seconds(self) -> float:
        """The time spent sampling all the candidates, with no compiling."""
        return sum(fit.seconds for fit in self.fits.values())

    @property
    def pareto_k(self) -> float | None:
        return self._shown.pareto_k

    @property
    def warnings(self) -> list[str]:
        return [*self._average.notes, *self._shown.warnings, *self._other_doubts]

    @functools.cached_property
    def _other_doubts(self) -> list[str]:
        return account.doubts(self._average)

    @property
    def _sampling_doubts(self) -> list[str]:
        return [*sampling_doubts(self._shown), *self._other_doubts]

    @property
    def updated_by(self) -> str | None:
        """How `update` made it: "reweighting" if every candidate was, and else "refitting"."""
        return self._average.updated_by

    def _forecast(
        self, source: Draws, steps: int, X: TableLike | None, draws: int | None, seed: Seed
    ) -> Forecast:
        return combination.forecast(self._average, steps, X, draws, seed)

    def _paths(self, draws: int | None, seed: Seed, *, quietly: bool = False) -> xr.Dataset:
        return self._shown._paths(draws, seed, quietly=quietly)  # noqa: SLF001

    def _stored_states(self, most: int) -> tuple[np.ndarray, np.ndarray | None]:
        return self._shown._stored_states(most)  # noqa: SLF001

    def residuals(self) -> pd.Series | pd.DataFrame:
        return self._shown.residuals()

    def auxiliary_residuals(self) -> pd.DataFrame:
        return self._shown.auxiliary_residuals()

    def residual_tests(self, lags: int | None = None) -> pd.DataFrame:
        return self._shown.residual_tests(lags)

    def plot_residuals(self) -> "Figure":
        return self._shown.plot_residuals()

    def findings(self, forecast: Forecast | None = None) -> list[str]:
        """Sentences on what was chosen, and then on the components and any `forecast`."""
        return self._page(self._summary_of(forecast)).findings

    def advice(self) -> "Advice[Model]":
        """The leading candidate, as a model from which to go on by hand."""
        return cast("Advice[Model]", self._page().next)

    def _page(self, forecast: pd.DataFrame | None = None) -> "FitPage":
        from bayes_ssm.workflow.auto.page import AutoPage

        found = AutoPage(self._story(), self, self._sampling_doubts, forecast)
        found.average = self._average
        return found

    def _heading(self) -> list[str]:
        about = heading_of(self._shown)[1:]
        return [repr(self.model), *about, account.whose(self._average)]

    def __repr__(self) -> str:
        heading, whole = self._heading(), super().__repr__()
        weights = self.weights.rename_axis(None).to_string(float_format="{:.1%}".format)
        lines = [
            *heading[:-1],
            "\n" + textwrap.fill(" ".join(account.sentences(self._average)), 100),
            f"\n{textwrap.indent(weights, '  ')}\n",
            "To fit the leading candidate by hand:",
            f"  {account.call(self._average.leader.model)}\n",
            heading[-1],
        ]
        return "\n".join(lines) + whole.removeprefix("\n".join(heading))

    def _saved(self) -> storage.Saved:
        return storage.Saved(self.model, self._average.data, *packed(self._average))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, with every candidate, for `bayes_ssm.load`."""
        storage.write(path, self._saved())

    def __reduce__(self) -> tuple[object, ...]:
        kept = {key: x for key, x in vars(self).items() if key == "idata"}
        return self.model._restore, tuple(self._saved()[1:]), kept  # noqa: SLF001
