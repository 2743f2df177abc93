"""A posterior."""

import functools
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Groups
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.conditional import Pointwise
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.results import absurdities, diagnostics, inclusion
from bayes_ssm.results.arviz_groups import DRAWS, by_parameter, container, dated_data, every_group
from bayes_ssm.results.draws import DRAWN, MISSING, Draws, Record
from bayes_ssm.results.intervals import describe
from bayes_ssm.results.report.views import Views
from bayes_ssm.results.result import ModelT
from bayes_ssm.results.variation import Variation, variation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_groups(
    space: Space, thetas: np.ndarray, stats: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """ArviZ's groups for draws (chain, draw, parameter) and statistics (chain, draw)."""
    posterior = by_parameter(space, thetas)
    coords = {dim: posterior[dim].values for dim in DRAWS}
    sample_stats = xr.Dataset({name: (DRAWS, each) for name, each in stats.items()}, coords)
    return {"posterior": posterior, "sample_stats": sample_stats}


def posterior_draws(problem: Problem, groups: Groups, record: Record) -> Draws:
    posterior = groups["posterior"]
    thetas = problem.space.join(posterior, (posterior.sizes["chain"], posterior.sizes["draw"]))
    draws = Draws(problem, thetas, groups.copy, record)
    if DRAWN in groups:
        assert isinstance(problem, GaussianProblem)
        X = groups[DRAWN]["X"]
        draws.problem = problem.with_drawn(X["column"].values.tolist())
        draws.columns = X.values.reshape(*thetas.shape[:2], -1)
    elif MISSING in groups:
        draws.columns = groups[MISSING]["y"].values
    return draws


class Fit(Views[ModelT]):
    """The posterior of a model, as `fit` returns it."""

    @functools.cached_property
    def idata(self) -> "xr.DataTree":
        """ArviZ's own container: a DataTree from ArviZ 1 on, and an InferenceData before."""
        groups = self._draws.groups | dated_data(self._problem.data)
        copies = {name: each.copy(deep=True) for name, each in groups.items() if name != "states"}
        return container(copies | self._derived_groups())

    def to_arviz(
        self, *, pointwise: Pointwise = "loo", draws: int | None = None, seed: Seed = None
    ) -> "xr.DataTree":
        """`idata`, with every group that ArviZ's model checks read.

        It adds `log_likelihood`, `posterior_predictive`, `log_prior`, `prior` and
        `prior_predictive`. A value that has no density, as at a gap, is left out of them all.

        Parameters
        ----------
        pointwise : {"loo", "one_step"}
            Whether each value's density, and its predictive draw, is given all the other values
            or the past. A filter that y drives has only the second. The attribute "method" of
            `log_likelihood` says what was computed.
        draws : int, optional
            The most draws to use. By default all, unless the series is very long.
        seed : int, optional
            For the new draws. By default the fit's own.

        Returns
        -------
        xarray.DataTree
            Before ArviZ 1, an InferenceData.

        Examples
        --------
        >>> az.loo(fit.to_arviz())
        """
        kept, law = self._conditionals(pointwise, draws, seed)
        return container(every_group(self._draws, kept, law, self._draws.rng(seed, 7)))

    def plot_priors(self, names: str | Sequence[str] | None = None) -> "Figure":
        """Each parameter's prior, over its posterior. Where they agree, the data said little.

        Parameters
        ----------
        names : str or list of str, optional
            Parameters, or elements as `summary` names them. By default the first 24 elements.
        """
        from bayes_ssm.results.prior_plots import against_posterior

        problem, wanted = self._problem, [names] if isinstance(names, str) else names
        every = [(x, p.title) for p in problem.space.free for x in p.element_names]
        if unknown := set(wanted or ()) - {name for pair in every for name in pair}:
            raise ValueError(f"There is no parameter {unknown.pop()!r}. Choose from `summary`.")
        shown = [i for i, pair in enumerate(every) if not wanted or set(pair) & set(wanted)]
        if not (shown := shown if wanted else shown[:24]):
            raise ValueError("Every parameter is fixed, so there is no prior to plot.")
        count = max(2000, min(200_000, 2_000_000 // len(every)))
        prior, posterior = (
            problem.prior_draws(count, self._draws.rng(None, 7)),
            self._draws.thinned(None)[1],
        )
        return against_posterior([every[i][0] for i in shown], posterior[:, shown], prior[:, shown])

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

    @property
    def _sampling_doubts(self) -> list[str]:
        return [text for text in self.warnings if text not in self._model_doubts]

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

    def inclusion(self) -> pd.Series:
        """The probability that each column is in the regression, under `shrink="spike_slab"`.

        Returns
        -------
        pandas.Series
            By column, in the model's order.

        Examples
        --------
        >>> fit.inclusion().nlargest(5)
        """
        return inclusion.inclusion(self._draws)["probability"].rename("inclusion")

    def plot_inclusion(self) -> "Figure":
        """The likeliest columns' `inclusion`, each split by the sign of its coefficient."""
        return inclusion.plot(self._draws)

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
        local = [
            x for p in self._problem.space.free if p.keyword == "local" for x in p.element_names
        ]
        table, priors = table.drop(local), self.priors.drop(local)
        formats: Any = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
        lines = [*self._heading(), how, ""]
        if len(table):
            lines += [table.to_string(float_format="{:.4g}".format, formatters=formats), ""]
        if inclusion.has_inclusion(self._draws):
            likeliest = (f"{name} {x:.2f}" for name, x in self.inclusion().nlargest(8).items())
            lines += [textwrap.fill(f"Likeliest to be included: {', '.join(likeliest)}.", 100), ""]
        width = max(map(len, priors.index))
        lines += ["Priors", *(f"  {name:<{width}}  {text}" for name, text in priors.items())]
        lines += ["\n" + textwrap.fill(f"Warning: {text}", 100) for text in self.warnings]
        return "\n".join(lines)


def sampling_doubts(fit: Fit) -> list[str]:
    """Those of its warnings that question the draws, and not the model's fitness for the data."""
    return fit._sampling_doubts  # noqa: SLF001
