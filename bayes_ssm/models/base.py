"""The verbs that every model has."""

import dataclasses
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ssm.data.observations import Observations, prepare, regressors
from bayes_ssm.inference.chains import INTERRUPTED, Chains, Request, concrete_seed
from bayes_ssm.inference.likelihood import maximise
from bayes_ssm.inference.marginal import acceptances
from bayes_ssm.inference.method import Method
from bayes_ssm.models import updating
from bayes_ssm.parameters.stored import Stored
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.results.diagnostics import FitWarning
from bayes_ssm.results.estimate import Estimate, estimate_groups
from bayes_ssm.results.fit import Fit, draw_groups
from bayes_ssm.results.result import Result

if TYPE_CHECKING:
    import pymc as pm


def warn_of_doubts(result: Result) -> None:
    for text in result.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)


class Model(Stored, ABC):
    """An immutable specification with no data in it.

    `y` is a Series, a one-column DataFrame or an array, with NaN for gaps. `X` is a DataFrame
    whose columns are found by name. `absent` says what a date with no row is: a missing
    observation ("gaps"), no step at all ("skip"), or a gap unless it is a holiday ("auto").
    """

    _kind = "model"
    _fit_class: type[Fit] = Fit
    _estimate_class: type[Estimate] = Estimate
    _instead_of_filter = "use a StateSpace"

    @property
    def _is_joint(self) -> bool:
        """Whether it treats even one series as a panel."""
        return False

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of X that the model reads."""

    @abstractmethod
    def _bind(self, data: Observations, integrate: Callable[[str], bool] | None = None) -> Problem:
        """The model on these data. `integrate` picks coefficients to integrate out, if it can."""

    @abstractmethod
    def _choose(self, problem: Any, method: Method) -> Method:
        """`method` with each "auto" settled. It raises for one that cannot serve."""

    @abstractmethod
    def _sample(self, problem: Any, method: Method, request: Request) -> Chains: ...

    @abstractmethod
    def _graph(self, problem: Any, method: Method) -> None:
        """Add the model to the PyMC model in context."""

    def _prepare(self, y: Any, X: Any, absent: str, allow_constant: bool = False) -> Observations:
        return prepare(y, X, self.columns, absent=absent, allow_constant=allow_constant)

    def fit(
        self,
        y: Any,
        X: Any = None,
        *,
        sampler: str = "auto",
        parameterisation: Any = "auto",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: Any = None,
        progress: bool = True,
        coordinates: str = "auto",
        target_accept: float | None = None,
        absent: str = "auto",
    ) -> Fit:
        """Sample the posterior. A doubtful fit raises a `FitWarning`, and says why when printed.

        `sampler`, `parameterisation` and `coordinates` choose how the posterior is explored,
        never which posterior it is. Interrupting keeps the draws made so far.
        """
        request = Request(draws, tune, chains, concrete_seed(seed), progress)
        method = Method.of(sampler, parameterisation, coordinates, target_accept)
        problem = self._bind(self._prepare(y, X, absent))
        problem.space.check_own()
        problem.check()
        fit = self._fit(problem, self._choose(problem, method), request)
        fit._record["absent"] = absent
        warn_of_doubts(fit)
        return fit

    def _update(self, fit: Fit, new_y: Any, X: Any, seed: Any, progress: bool) -> Fit:
        return updating.update(fit, new_y, X, seed, progress)

    def _fit(self, problem: Problem, method: Method, request: Request, spent: float = 0.0) -> Fit:
        if problem.space.size or not problem.has_likelihood:
            run = self._sample(problem, method, request)
        else:
            run = Chains(np.zeros((request.chains, request.draws, 0)), {}, 0.0)
        record = method.describe() | {
            "seed": request.seed,
            "tune": request.tune,
            "seconds": spent + run.seconds,
            "priors": problem.space.describe(),
            "notes": run.notes,
        }
        groups = draw_groups(problem.space, run.thetas, run.stats) | run.groups
        fit = self._fit_class(self, problem, groups, record)
        again = method.on_trial and INTERRUPTED not in run.notes and self._retry(method, fit)
        if not again:
            return fit
        later = self._fit(problem, again, request, fit.seconds)
        fit._record["seconds"] = later.seconds
        return later if fit.divergences or later._efficiency >= fit._efficiency else fit

    def _retry(self, method: Method, fit: Fit) -> Method | None:
        """A method that should do better than one on trial did, if that did badly."""
        if not (fit.divergences or (fit._mixed_badly and method.parameterisation == "marginal")):
            return None
        if method.sampler == "gibbs" and method.sweeps == 1 and fit._efficiency > 0.01:
            return dataclasses.replace(method, sweeps=math.ceil(0.25 / max(fit._efficiency, 0.025)))
        careful = acceptances(fit._problem)[1] if fit.divergences else 0.95
        return dataclasses.replace(
            method, sampler="nuts", target_accept=careful, signed=True, on_trial=False
        )

    def build(
        self,
        y: Any,
        X: Any = None,
        *,
        parameterisation: Any = "auto",
        coordinates: str = "auto",
        absent: str = "auto",
    ) -> "pm.Model":
        """The model as a plain PyMC model, or added to the one in context.

        There, any parameter may be one of your own variables. To add two models, build each
        inside a named `pm.Model("name")`.
        """
        import pymc as pm

        method = Method.of("nuts", parameterisation, coordinates)
        problem = self._bind(self._prepare(y, X, absent))
        problem.check()
        method = self._choose(problem, method)
        context = pm.Model.get_context(error_if_none=False)
        with pm.Model() if context is None else context as model:
            self._graph(problem, method)
        return model

    def loglike(
        self,
        y: Any,
        params: Mapping[str, Any],
        X: Any = None,
        *,
        absent: str = "auto",
        method: str = "auto",
        seed: Any = 0,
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
        return self._loglike(self._prepare(y, X, absent, allow_constant=True), params)

    def _loglike(self, data: Observations, params: Mapping[str, Any]) -> float:
        problem = self._bind(data, lambda name: name not in params)
        return problem.loglike(problem.space.theta(params))

    def filter(self, *args: Any, **options: Any) -> Any:
        """Only a `StateSpace` has this. The error says what stands in for it."""
        raise TypeError(f"{type(self).__name__} has no `filter`: {self._instead_of_filter}.")

    def mle(self, y: Any, X: Any = None, *, absent: str = "auto") -> Estimate:
        """Maximise the likelihood from several starts, ignoring priors but not fixed values."""
        problem = self._bind(self._prepare(y, X, absent), lambda name: True)
        problem.check()
        maximum = maximise(problem)
        record = {
            "seed": 0,
            "loglike": maximum.loglike,
            "converged": maximum.converged,
            "notes": [],
        }
        estimate = self._estimate_class(self, problem, estimate_groups(problem, maximum), record)
        warn_of_doubts(estimate)
        return estimate

    def simulate(
        self,
        n: int,
        params: Mapping[str, Any],
        X: Any = None,
        *,
        seed: Any = None,
        start: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """A new series `y` and its true components.

        Nonstationary states start at zero, unless `start` gives values by component, as in
        `{"level": [100, 0.5]}` for a trend's level and slope.
        """
        calendar, columns = regressors(n, X, self.columns)
        problem = self._bind(Observations(np.full(n, np.nan), columns, calendar))
        theta = problem.space.theta(params)
        paths = problem.simulate(theta[None], start or {}, np.random.default_rng(seed))
        del paths["signal"]
        return pd.DataFrame({name: path[0] for name, path in paths.items()}, calendar.index)
