"""A posterior."""

import functools
import textwrap
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Groups
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.results import absurdities, diagnostics
from bayes_ssm.results.draws import Draws, Record
from bayes_ssm.results.intervals import describe
from bayes_ssm.results.result import ModelT, Result
from bayes_ssm.results.storage import data_groups
from bayes_ssm.results.variation import Variation, variation


def draw_groups(
    space: Space, thetas: np.ndarray, stats: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """ArviZ's groups for draws (chain, draw, parameter) and statistics (chain, draw)."""
    dims = ("chain", "draw")
    coords: dict[str, object] = dict(zip(dims, map(np.arange, thetas.shape), strict=False))
    layouts = space.layouts
    posterior = {
        name: ((*dims, *layouts[name].coords), x) for name, x in space.split(thetas).items()
    }
    labels = {dim: list(each) for layout in layouts.values() for dim, each in layout.coords.items()}
    return {
        "posterior": xr.Dataset(posterior, coords | labels),
        "sample_stats": xr.Dataset({name: (dims, each) for name, each in stats.items()}, coords),
    }


def posterior_draws(problem: Problem, groups: Groups, record: Record) -> Draws:
    posterior = groups["posterior"]
    thetas = problem.space.join(posterior, (posterior.sizes["chain"], posterior.sizes["draw"]))
    return Draws(problem, thetas, groups.copy, record)


class Fit(Result[ModelT]):
    """The posterior of a model, as `fit` returns it."""

    @functools.cached_property
    def idata(self) -> "xr.DataTree":
        """ArviZ's own container: a DataTree from ArviZ 1 on, and an InferenceData before."""
        data = self._problem.data
        time = {"time": data.calendar.index.rename("time")}
        observed = {name: each.assign_coords(time) for name, each in data_groups(data).items()}
        groups = {
            name: each.copy(deep=True)
            for name, each in (self._draws.groups | observed).items()
            if name != "states"
        }
        groups |= self._derived_groups()
        if not version("arviz").startswith("0."):
            return xr.DataTree.from_dict(groups)
        import arviz as az

        return az.InferenceData(**groups)

    def _derived_groups(self) -> dict[str, xr.Dataset]:
        """What `idata` holds beside the draws and the data. It is not saved."""
        return {}

    @property
    def sampler(self) -> str:
        """The sampler that ran, also where "auto" chose it."""
        return self._record["sampler"]

    @property
    def parameterisation(self) -> str | dict[str, str]:
        """The form that was sampled, also where "auto" chose it."""
        return self._record["parameterisation"]

    @property
    def seconds(self) -> float:
        """The time spent finding a start, tuning and drawing, with no compiling."""
        return self._record["seconds"]

    @property
    def priors(self) -> pd.Series:
        """Each parameter's prior in words, defaults included."""
        return pd.Series(self._record["priors"], name="prior", dtype=object)

    @property
    def divergences(self) -> int:
        return self._draws.divergences

    @functools.cached_property
    def _doubts(self) -> list[str]:
        return diagnostics.doubts(
            self._draws.convergence, self.divergences, len(self._draws.thetas)
        )

    @functools.cached_property
    def _model_doubts(self) -> list[str]:
        """Those that no better sampling would lift."""
        problem = self._problem
        pressed = absurdities.pressed(problem.space, self._draws.thetas)
        return [*problem.doubts(), *problem.uninformed(), *pressed]

    @property
    def warnings(self) -> list[str]:
        return [*self._record["notes"], *self._model_doubts, *self._doubts]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter: mean, sd, central interval, Monte Carlo error, ESS and R-hat."""
        return describe(self._draws.thetas, self._problem.space.names, level).join(
            self._draws.convergence
        )

    def variation(
        self, name: str | None = None, *, draws: int = 4000, seed: Seed = None
    ) -> Variation:
        """Does a component vary at all? Its sigma's signed posterior, and the Bayes factor.

        `name` is the component or its sigma. `draws` sets the work spent on the Bayes factor.
        """
        return variation(self._draws, self.warnings, name, draws, seed)

    def update(
        self,
        new_y: SeriesLike,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
        progress: bool = True,
    ) -> Self:
        """A new fit that has also seen `new_y`, with the same priors. X holds its regressors.

        The draws are reweighted or, if the weights are too uneven, sampled afresh:
        `updated_by` says which. Values with no labels are the next steps.
        """
        return cast(Self, self.model._update(self, new_y, X, seed, progress))  # noqa: SLF001

    @property
    def updated_by(self) -> str | None:
        """How `update` made this fit: "reweighting" or "refitting". None for a first fit."""
        return self._record.get("update", {}).get("method")

    def _heading(self) -> list[str]:
        step = self._record.get("update")
        return super()._heading() + ([step["text"]] if step else [])

    def __repr__(self) -> str:
        chains, draws, _ = self._draws.thetas.shape
        how = f"Sampler: {self.sampler}, {self.parameterisation}"
        how += f"; {chains} chain{'s' * (chains > 1)} of {draws} draws in {self.seconds:.2f} s"
        how += f"; seed {self.seed}."
        table = self.summary().drop(columns=["median", "mcse_mean", "ess_tail"])
        table = table.rename(columns={"lower": "2.5%", "upper": "97.5%"})
        formats: Any = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
        lines = [*self._heading(), how, ""]
        if len(table):
            lines += [table.to_string(float_format="{:.4g}".format, formatters=formats), ""]
        width = max(map(len, self.priors.index))
        lines += ["Priors", *(f"  {name:<{width}}  {text}" for name, text in self.priors.items())]
        lines += ["\n" + textwrap.fill(f"Warning: {text}", 100) for text in self.warnings]
        return "\n".join(lines)


def sampling_doubts(fit: Fit) -> list[str]:
    """Those of its warnings that question the draws, and not the model's fitness for the data."""
    return [text for text in fit.warnings if text not in fit._model_doubts]  # noqa: SLF001
