"""The verbs that every model has."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Generic, Self, cast

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import transforms
from bayes_ssm.data.observations import Observations, prepare, regressors
from bayes_ssm.data.types import ColumnLike, Params, Seed, SeriesLike, TableLike
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.inference.chains import Groups, Request, concrete_seed
from bayes_ssm.inference.interrupts import interruptible
from bayes_ssm.inference.method import Method
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models import updating
from bayes_ssm.models.bound import BoundModel
from bayes_ssm.models.graphs import GraphModel
from bayes_ssm.models.rebinding import restored
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.parameters.foreign import Symbolic
from bayes_ssm.posterior.jacobian import log_jacobian, simulated, tilts
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.arviz_groups import prior_groups
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import Record
from bayes_ssm.results.estimate import Estimate, estimate_draws
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.foreign_draws import ForeignDraws
from bayes_ssm.results.prior_predictive import PriorPredictive
from bayes_ssm.results.result import Result, draws_of
from bayes_ssm.results.sequential.filtered import FilteredStates

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.variables import PyMCModel


FitT = TypeVar("FitT", bound=Fit, default="Fit[Model]", covariant=True)
EstimateT = TypeVar("EstimateT", bound=Estimate, default="Estimate[Model]", covariant=True)


class Model(GraphModel, Generic[FitT, EstimateT]):
    """An immutable specification with no data in it.

    `y` is a Series, a one-column DataFrame or an array, with NaN for gaps. `X` is a DataFrame
    whose columns are found by name. `absent` says what a date with no row is: a missing
    observation ("gaps"), no step at all ("skip"), or a gap unless it is a holiday ("auto").
    """

    _instead_of_filter = "use a StateSpace"

    @property
    def _is_joint(self) -> bool:
        """Whether it treats even one series as a panel."""
        return False

    def _reading(self, X: TableLike | None) -> Self:
        """Itself with its `columns` settled, if it takes those from X."""
        return self

    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str) -> Observations:
        return prepare(y, X, self.columns, absent=absent, allow_constant=True)

    def fit(
        self,
        y: SeriesLike,
        X: TableLike | None = None,
        *,
        sampler: str = "auto",
        parameterisation: Parameterisation = "auto",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: Seed = None,
        progress: bool = True,
        coordinates: str = "auto",
        target_accept: float | None = None,
        absent: str = "auto",
    ) -> FitT:
        """Sample the posterior. A doubtful fit raises a `FitWarning`, and says why when printed.

        `sampler`, `parameterisation` and `coordinates` choose how the posterior is explored,
        never which posterior it is. Interrupting keeps the draws made so far.
        """
        request = Request(draws, tune, chains, concrete_seed(seed), progress)
        method = Method.of(sampler, parameterisation, coordinates, target_accept)
        problem = self._bind(self._prepare(y, X, absent))
        problem.space.check_own()
        problem.validate()
        method = problem.choose(method)
        warn_of(early := problem.doubts())  # such a model may take long to sample
        fit = sample_posterior(self, problem, method, request)
        draws_of(fit).record["absent"] = absent
        warn_of(text for text in fit.warnings if text not in early)
        return cast(FitT, fit)

    def _update(
        self, fit: Result, new_y: SeriesLike, X: TableLike | None, seed: Seed, progress: bool
    ) -> Fit:
        return updating.update(fit, self._bind, new_y, X, seed, progress)

    def _restore(self, data: Observations, record: Record, groups: Groups) -> Result:
        return restored(self, self._bind, data, record, groups)

    def build(
        self,
        y: SeriesLike | Symbolic,
        X: TableLike | Symbolic | Mapping[str, ColumnLike | Symbolic] | None = None,
        *,
        parameterisation: Parameterisation = "auto",
        coordinates: str = "auto",
        absent: str = "auto",
        offset: SeriesLike | Symbolic | float | None = None,
    ) -> "PyMCModel":
        """The model as a plain PyMC model, or added to the one in context.

        There, any parameter may be one of your own variables. To add two models, build each
        inside a named `pm.Model("name")`.

        Parameters
        ----------
        y : Series, DataFrame, array or tensor
            A `pm.Data` takes its dates from its dims, and `pm.set_data` can swap it.
        X : DataFrame, dict or tensor, optional
            A dict may hold tensors. One tensor has the model's `columns`, in order.
        parameterisation, coordinates, absent
            As in `fit`. By default, states are integrated out where they can be.
        offset : array or tensor, optional
            Added to the signal, with one value a row of y.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> with pm.Model():
        ...     effect = pm.HalfNormal("size") * pm.math.tanh(spend)
        ...     StateSpace(Level()).build(sales, offset=effect)
        """
        return self._build(y, X, offset, Method.of("nuts", parameterisation, coordinates), absent)

    def from_idata(
        self,
        idata: object,
        y: SeriesLike | Symbolic,
        X: TableLike | Symbolic | Mapping[str, ColumnLike | Symbolic] | None = None,
        *,
        name: str | None = None,
        parameterisation: Parameterisation = "auto",
        absent: str = "auto",
        seed: Seed = 0,
    ) -> FitT:
        """A fit from any draws of the graph that `build` made, whichever sampler made them.

        Parameters
        ----------
        idata : DataTree, InferenceData or Dataset
            What `pm.sample`, `pm.sample_smc` or an approximation's `sample` returned.
        y, X, absent
            As they were given to `build`. An offset is read from the draws.
        name : str, optional
            That of the `pm.Model` inside which the graph was built.
        parameterisation : str, Partial or dict, optional
            Needed only for a non-Gaussian model built with a `Partial` of your own.
        seed : int
            For the paths and forecasts that the fit draws on demand.

        Returns
        -------
        Fit

        Examples
        --------
        >>> with model.build(y):
        ...     idata = pm.sample()
        >>> model.from_idata(idata, y).forecast(12)
        """
        found, method = ForeignDraws(idata, name), Method.of("auto", parameterisation, "auto")
        fit = self._from_draws(found, y, X, method, absent, concrete_seed(seed))
        warn_of(fit.warnings)
        return cast(FitT, fit)

    def prior_predictive(
        self,
        y: SeriesLike,
        X: TableLike | None = None,
        *,
        draws: int = 500,
        seed: Seed = None,
        absent: str = "auto",
    ) -> PriorPredictive:
        """Draw series from the priors, to see whether data like y are what the model expects.

        Parameters
        ----------
        y : Series, DataFrame or array
            It gives the dates and the units of the default priors. Whatever has a flat prior,
            such as the first value of a level, starts where y does.
        X : DataFrame, optional
            The regressors.
        draws : int
            The number of series.
        seed : int, optional
            Makes the draws repeatable.
        absent : {"auto", "gaps", "skip"}
            As in `fit`.

        Returns
        -------
        PriorPredictive

        Examples
        --------
        >>> StateSpace(Level() + Seasonal(12)).prior_predictive(y).plot()
        """
        problem = self._bind(data := self._prepare(y, X, absent))
        problem.validate()
        groups = prior_groups(problem, whole_number(draws, "draws", 1), np.random.default_rng(seed))
        index, x = data.calendar.index, problem.plotted_against
        return PriorPredictive(
            groups["prior_predictive"]["y"],
            groups["prior"],
            pd.DataFrame(data.y, index, list(data.series))
            if data.series
            else pd.Series(data.y, index, name=data.name),
            None if x is None else pd.Series(data.columns[x], index, name=x),
        )

    def loglike(
        self,
        y: SeriesLike,
        params: Params,
        X: TableLike | None = None,
        *,
        absent: str = "auto",
        method: str = "auto",
        seed: Seed = 0,
        particles: int | None = None,
    ) -> float:
        """The log likelihood at `params`, which gives each free parameter by name.

        In a Gaussian `StateSpace`, regression coefficients left out are diffuse, as in `mle`.
        Only a `StateSpace` has a choice of `method`.
        """
        if method != "auto" or particles is not None:
            raise ValueError(
                f"{type(self).__name__} has one likelihood, which is computed and not simulated. "
                "Leave method and particles out."
            )
        return self._loglike(self._prepare(y, X, absent), params)

    def _loglike(self, data: Observations, params: Params) -> float:
        problem = self._bind(data, lambda name: name not in params)
        theta = problem.space.theta(params)
        return problem.loglike(theta) + log_jacobian(problem, theta)

    def filter(self, *args: object, **options: object) -> "FilteredStates":
        """Only a `StateSpace` has this. The error says what stands in for it."""
        raise TypeError(f"{type(self).__name__} has no `filter`: {self._instead_of_filter}.")

    def mle(self, y: SeriesLike, X: TableLike | None = None, *, absent: str = "auto") -> EstimateT:
        """Maximise the likelihood from several starts, ignoring priors but not fixed values."""
        problem = self._bind(self._prepare(y, X, absent), lambda name: True)
        problem.validate(with_priors=False)
        with interruptible():
            found = problem.maximise()
        return self._estimate(problem, *found)

    def _estimate(self, problem: BoundModel, groups: Groups, record: Record) -> EstimateT:
        draws = estimate_draws(problem, groups, record)
        draws.record["loglike"] += log_jacobian(problem, draws.point) - float(
            tilts(problem, draws.point[None])[0]
        )
        estimate = problem.estimate_class(self, draws)
        warn_of(estimate.warnings, 3)
        return cast(EstimateT, estimate)

    def simulate(
        self,
        n: int,
        params: Params,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
        start: Params | None = None,
    ) -> pd.DataFrame:
        """A new series `y` and its true components.

        Nonstationary states start at zero, unless `start` gives values by component, as in
        `{"level": [100, 0.5]}` for a trend's level and slope.
        """
        calendar, columns = regressors(n, X, self.columns)
        problem = self._bind(Observations(np.full(n, np.nan), columns, calendar))
        theta = problem.space.theta(params)
        paths = problem.simulate(theta[None], start or {}, np.random.default_rng(seed))
        paths = simulated(problem, paths, theta)
        del paths["signal"]
        return pd.DataFrame({name: path[0] for name, path in paths.items()}, calendar.index)


def checked_transform(transform: object, family: object) -> str | float | None:
    found = transforms.normalise(transform)
    has_link = isinstance(family, DensityFamily) and not isinstance(family, LocationScale)
    if found is not None and has_link:
        raise ValueError(
            f"{family} describes y as it is, through a link of its own. Leave transform out, or "
            "use it with Normal or StudentT noise."
        )
    return found


# The package's ways into a model. They are no methods, since those would be public for ever.


def read_data(model: Model, y: SeriesLike, X: TableLike | None, absent: str) -> Observations:
    return model._prepare(y, X, absent)  # noqa: SLF001


def reading(model: Model[FitT], X: TableLike | None) -> Model[FitT]:
    return model._reading(X)  # noqa: SLF001


def bind_data(model: Model, data: Observations, integrate: Integrate | None = None) -> BoundModel:
    return model._bind(data, integrate)  # noqa: SLF001


def check_range(model: Model, data: Observations) -> None:
    """Raise if its `transform` cannot take some value."""
    model._transformed(data)  # noqa: SLF001


def is_joint(model: Model) -> bool:
    return model._is_joint  # noqa: SLF001


def has_future(model: Model) -> bool:
    return model._has_future  # noqa: SLF001
