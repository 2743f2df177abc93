"""A posterior."""

import functools
import textwrap
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.results import diagnostics
from bayes_ssm.results.intervals import describe
from bayes_ssm.results.result import Result
from bayes_ssm.results.storage import data_groups

if TYPE_CHECKING:
    from bayes_ssm.results.variation import Variation


def draw_groups(
    space: Space, thetas: np.ndarray, stats: Mapping[str, Any]
) -> dict[str, xr.Dataset]:
    """ArviZ's groups for draws (chain, draw, parameter) and statistics (chain, draw)."""
    dims = ("chain", "draw")
    coords: dict[str, Any] = dict(zip(dims, map(np.arange, thetas.shape), strict=False))
    layouts = space.layouts
    posterior = {
        name: ((*dims, *layouts[name].coords), x) for name, x in space.split(thetas).items()
    }
    labels = {dim: list(each) for layout in layouts.values() for dim, each in layout.coords.items()}
    return {
        "posterior": xr.Dataset(posterior, coords | labels),
        "sample_stats": xr.Dataset({name: (dims, each) for name, each in stats.items()}, coords),
    }


class Deferred(NamedTuple):
    """Draws (chain, draw, parameter), and how to make their groups if they are ever wanted."""

    thetas: np.ndarray
    make: Callable[[], dict[str, xr.Dataset]]


class Fit(Result):
    """The posterior of a model, as `fit` returns it."""

    def __init__(
        self,
        model: Any,
        problem: Problem,
        groups: dict[str, xr.Dataset] | Deferred,
        record: Mapping[str, Any],
    ) -> None:
        if isinstance(groups, Deferred):
            thetas, self._make_groups = groups
        else:
            posterior, self._draw_groups = groups["posterior"], groups
            shape = posterior.sizes["chain"], posterior.sizes["draw"]
            thetas = problem.space.join(posterior, shape)
        super().__init__(model, problem, thetas, record)
        self._particles: Any = None  # where `update` left each draw's weight and filter

    @functools.cached_property
    def _draw_groups(self) -> dict[str, xr.Dataset]:
        return self._make_groups()

    @functools.cached_property
    def idata(self) -> Any:
        """ArviZ's own container: a DataTree from ArviZ 1 on, and an InferenceData before."""
        data = self._problem.data
        time = {"time": data.calendar.index.rename("time")}
        observed = {name: each.assign_coords(time) for name, each in data_groups(data).items()}
        groups = {
            name: each.copy(deep=True) for name, each in (self._draw_groups | observed).items()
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
        return int(self._draw_groups["sample_stats"].get("diverging", np.zeros(1)).sum())

    @functools.cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.convergence(self._thetas, self._problem.space.names)

    @functools.cached_property
    def _efficiency(self) -> float:
        """The smallest effective sample size, as a share of the draws."""
        ess = self._convergence[["ess_bulk", "ess_tail"]].to_numpy().min(initial=np.inf)
        return float(ess) / (self._thetas.shape[0] * self._thetas.shape[1])

    @property
    def _mixed_badly(self) -> bool:
        return self._efficiency < 0.12

    @functools.cached_property
    def _doubts(self) -> list[str]:
        return diagnostics.doubts(self._convergence, self.divergences, len(self._thetas))

    @property
    def warnings(self) -> list[str]:
        return [*self._record["notes"], *self._doubts]

    @functools.cached_property
    def _point(self) -> np.ndarray:
        _, thetas = self._thinned(None)
        median = np.median(thetas, axis=0)
        if all(p.size < 3 for p in self._problem.space.free if p.is_polynomial):
            return median
        # From order three the stationary region is not convex, so take the most central draw.
        return thetas[np.square((thetas - median) / thetas.std(axis=0)).sum(axis=1).argmin()]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter: mean, sd, central interval, Monte Carlo error, ESS and R-hat."""
        return describe(self._thetas, self._problem.space.names, level).join(self._convergence)

    def variation(
        self, name: str | None = None, *, draws: int = 4000, seed: Any = None
    ) -> "Variation":
        """Does a component vary at all? Its sigma's signed posterior, and the Bayes factor.

        `name` is the component or its sigma. `draws` sets the work spent on the Bayes factor.
        """
        from bayes_ssm.results.variation import variation

        return variation(self, name, draws, seed)

    def update(
        self, new_y: Any, X: Any = None, *, seed: Any = None, progress: bool = True
    ) -> "Fit":
        """A new fit that has also seen `new_y`, with the same priors. X holds its regressors.

        The draws are reweighted or, if the weights are too uneven, sampled afresh:
        `updated_by` says which. Values with no labels are the next steps.
        """
        return self.model._update(self, new_y, X, seed, progress)

    @property
    def updated_by(self) -> str | None:
        """How `update` made this fit: "reweighting" or "refitting". None for a first fit."""
        return self._record.get("update", {}).get("method")

    def _heading(self) -> list[str]:
        step = self._record.get("update")
        return super()._heading() + ([step["text"]] if step else [])

    def _groups(self) -> dict[str, xr.Dataset]:
        return self._draw_groups

    def __repr__(self) -> str:
        chains, draws, _ = self._thetas.shape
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
