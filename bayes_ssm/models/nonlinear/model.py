"""State space models made of the user's own functions."""

import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.components.base import items_of, whole_number
from bayes_ssm.data.inputs import suggest
from bayes_ssm.data.multivariate import is_multivariate, prepare_multivariate
from bayes_ssm.data.observations import Observations, prepare, regressors
from bayes_ssm.data.types import Numeric, Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Request, concrete_seed
from bayes_ssm.inference.method import choice
from bayes_ssm.inference.sequential.history import History
from bayes_ssm.inference.sequential.particles import Options, filter_cloud
from bayes_ssm.models.nonlinear import binding, samplers
from bayes_ssm.models.nonlinear.filters import Bound, filter_gaussian
from bayes_ssm.models.nonlinear.functions import arguments
from bayes_ssm.models.nonlinear.likelihood import Unknown, space_of
from bayes_ssm.models.nonlinear.proposals import cloud_for
from bayes_ssm.models.nonlinear.results import NonlinearEstimate, NonlinearFit
from bayes_ssm.parameters.parameter import ElementLike
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.sequential.filtered import FilteredStates, doubts, particle_note

_METHODS = ("extended", "iterated", "unscented", "particle")
_MATRICES = ("start_mean", "start_cov", "shock_cov", "noise_cov")

Moment: TypeAlias = Numeric | Callable[..., Numeric]  # numbers, or a function of `params`
ScalarParams: TypeAlias = Mapping[str, float | np.number] | pd.Series


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """x[t + 1] = transition(x[t]) + N(0, shock_cov), y[t] = observation(x[t]) + N(0, noise_cov).

    The state at the first observation is N(start_mean, start_cov). A covariance is a matrix, its
    diagonal, or one variance. `logpdf(y, x)` may replace `observation` and `noise_cov`.

    A function takes the state as a vector. Its further arguments are filled by name: `t` with the
    step, from 0, and others from `params` or else the columns of X. The start and the covariances
    may be functions of `params` too. Functions written with NumPy are compiled and differentiated.

    >>> sizes = {"start_mean": 0, "start_cov": 5, "shock_cov": 1, "noise_cov": 1}
    >>> model = Nonlinear(lambda x: 0.9 * x, np.exp, **sizes)
    >>> model.filter(y, method="unscented").plot()
    """

    transition: Callable[..., Numeric]
    observation: Callable[..., Numeric] | None = None
    _: KW_ONLY
    start_mean: Moment
    start_cov: Moment
    shock_cov: Moment
    noise_cov: Moment | None = None
    logpdf: Callable[..., Numeric] | None = None
    states: Collection[str] | None = None

    def __post_init__(self) -> None:
        given = [x is not None for x in (self.observation, self.noise_cov, self.logpdf)]
        if given not in ([True, True, False], [False, False, True]):
            raise ValueError("Give observation with noise_cov, or else logpdf with neither.")
        for name, function in self._functions.items():
            if not callable(function):
                raise TypeError(
                    f"{name} should be a function of the state, such as lambda x: A @ x."
                )
        for name in _MATRICES:
            if (value := getattr(self, name)) is not None and not callable(value):
                object.__setattr__(self, name, binding.numbers(name, value))
        if self.states is not None:
            states = items_of(self.states)
            if len(set(states)) < len(states) or not all(isinstance(x, str) for x in states):
                raise ValueError(f"states should be a different name for each state, not {states}.")
            object.__setattr__(self, "states", states)

    @property
    def _functions(self) -> dict[str, Callable[..., Numeric]]:
        last = "observation" if self.logpdf is None else "logpdf"
        return {"transition": self.transition, last: getattr(self, last)}

    def _columns(self, params: ScalarParams, X: TableLike | None) -> list[str]:
        """The arguments that X must fill, after checking `params`."""
        matrices = [arguments(x, 0) for name in _MATRICES if callable(x := getattr(self, name))]
        own = [arguments(f, 1 + (name == "logpdf")) for name, f in self._functions.items()]
        taken = list(dict.fromkeys(name for each in matrices + own for name in each if name != "t"))
        if not hasattr(params, "keys"):
            raise ValueError(f"params should be a dict that gives some of {taken} by name.")
        for name in params.keys():  # noqa: SIM118 (a Series iterates over its values)
            if name not in taken:
                raise ValueError(f"No function of the model takes {name!r}. {suggest(name, taken)}")
            if not isinstance(params[name], numbers.Real) or not np.isfinite(params[name]):
                raise ValueError(f"{name} should be one finite number, not {params[name]!r}.")
        present: Any = (
            [] if X is None else [X.name] if isinstance(X, pd.Series) else getattr(X, "columns", X)
        )
        wanted = [(name, needed) for each in own for name, needed in each.items() if name != "t"]
        columns = [
            name
            for name, needed in wanted
            if name not in params and (needed or name in list(present))
        ]
        lacking = [name for each in matrices for name in each if each[name] and name not in params]
        if lacking := lacking + columns * (X is None):
            raise ValueError(f"The model's functions take {lacking}. Give each in params, or in X.")
        if X is not None and not columns:
            raise ValueError("X was given, but no function takes an argument named as a column.")
        return list(dict.fromkeys(columns))

    def _bind(
        self, y: SeriesLike, params: ScalarParams | None, X: TableLike | None, absent: str
    ) -> tuple[Bound, Observations]:
        params = {} if params is None else params
        columns = self._columns(params, X)
        read = prepare_multivariate if is_multivariate(y) else prepare
        data = read(y, X, columns, absent=absent, allow_constant=True)
        for name, column in data.columns.items():
            if np.isnan(column[:-1]).any() and name in arguments(self.transition, 1):
                raise ValueError(
                    f"transition needs {name!r} at the gaps of y too. Add those rows to X, or "
                    "use absent='skip'."
                )
        cells = data.y.reshape(len(data.y), -1)
        return self._on(cells, params, data.columns), data

    def _on(self, y: np.ndarray, params: ScalarParams, columns: Mapping[str, np.ndarray]) -> Bound:
        matrices = {name: getattr(self, name) for name in _MATRICES}
        return binding.bind(self._functions, matrices, self.states, y, dict(params), columns)

    def _run(
        self,
        model: Bound,
        method: str,
        options: Options,
        design: tuple[str, bool, bool],
        described: bool,
    ) -> tuple[History, list[str]]:
        notes = [
            f"{name} could not be compiled ({function.untraced}), so it ran slowly in Python."
            for name, function in zip(
                self._functions, (model.transition, model.observation), strict=True
            )
            if function.untraced
        ]
        if method != "particle":
            if design != ("prior", False, False):
                raise ValueError("proposal, auxiliary and rao_blackwell are for method='particle'.")
            if model.H is None:
                raise ValueError(f"method={method!r} needs observation and noise_cov, not logpdf.")
            return filter_gaussian(model, method), notes
        cloud = cloud_for(model, options.particles, *design)
        better = "" if cloud.guided or model.H is None else " or proposal='linearised'"
        names, mend = model.names * described, f"use more particles{better}"
        history = filter_cloud(cloud, names, len(model.y), options, mend)
        if cloud.has_linear:
            notes.append(f"Integrated out: {', '.join(np.array(model.names)[cloud.linear])}.")
        return history, [particle_note(history, options), *notes]

    def filter(
        self,
        y: SeriesLike,
        params: ScalarParams | None = None,
        X: TableLike | None = None,
        *,
        method: str = "particle",
        particles: int = 1000,
        proposal: str = "prior",
        auxiliary: bool = False,
        rao_blackwell: bool = False,
        resampling: str = "systematic",
        threshold: float = 0.5,
        seed: Seed = None,
        absent: str = "auto",
    ) -> FilteredStates:
        """The law of the state at each time, given y so far. y has a column for each series.

        `method` is "extended", "iterated", "unscented" or "particle". Particles are drawn from the
        "prior", the "optimal" or a "linearised" `proposal`. `auxiliary` resamples with an eye on
        the next y, and `rao_blackwell` integrates out the states that are conditionally linear.
        They are resampled when their effective number falls below `threshold` times their number.
        """
        method = choice(method, _METHODS, "method")
        options = Options.of(particles, resampling, threshold, seed)
        model, data = self._bind(y, params, X, absent)
        history, notes = self._run(
            model, method, options, (proposal, auxiliary, rao_blackwell), True
        )
        result = FilteredStates(history, data.calendar.index, method, notes)
        warn_of(result.warnings, 2)
        return result

    def loglike(
        self,
        y: SeriesLike,
        params: ScalarParams | None = None,
        X: TableLike | None = None,
        *,
        method: str = "particle",
        particles: int = 1000,
        proposal: str = "prior",
        auxiliary: bool = False,
        rao_blackwell: bool = False,
        resampling: str = "systematic",
        threshold: float = 0.5,
        seed: Seed = 0,
        absent: str = "auto",
    ) -> float:
        """`filter(...).loglike`, without the work of describing the states."""
        method = choice(method, _METHODS, "method")
        options = Options.of(particles, resampling, threshold, seed)
        model, data = self._bind(y, params, X, absent)
        history, _ = self._run(model, method, options, (proposal, auxiliary, rao_blackwell), False)
        warn_of(doubts(history, data.calendar.index), 2)
        return float(history.loglike)

    def _unknown(
        self, y: SeriesLike, priors: Mapping[str, ElementLike], X: TableLike | None, absent: str
    ) -> Unknown:
        space = space_of(priors)
        model, data = self._bind(y, space.values(space.guess()), X, absent)
        if reason := model.transition.untraced or model.observation.untraced:
            raise ValueError(
                f"A function cannot be compiled ({reason}), and estimating takes thousands of "
                "filters. Write it with NumPy's functions and no `if`, as in (x > 0) * x."
            )
        return Unknown(model, {name: getattr(self, name) for name in _MATRICES}, space, data)

    def fit(
        self,
        y: SeriesLike,
        priors: Mapping[str, ElementLike],
        X: TableLike | None = None,
        *,
        particles: int | None = None,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: Seed = None,
        progress: bool = True,
        absent: str = "auto",
    ) -> NonlinearFit:
        """Sample the parameters and states, by particle MCMC with correlated random numbers.

        Parameters
        ----------
        y, X, absent
            As in `filter`.
        priors : dict
            For each parameter that the functions take, a prior, or a number that fixes it.
        particles : int, optional
            By default a pilot run chooses. Any number gives the exact posterior, but with too few
            the chains mix slowly.
        draws, tune, chains, seed, progress
            As for any model.

        Returns
        -------
        NonlinearFit
            With `summary`, `components`, `forecast`, `plot`, `idata` and `warnings`.

        Examples
        --------
        >>> model.fit(y, {"phi": priors.Uniform(-1, 1), "sigma": priors.HalfNormal(1)})

        References
        ----------
        Deligiannidis, Doucet and Pitt (2018), J. R. Statist. Soc. B 80, 839-870.
        """
        request = Request(draws, tune, chains, concrete_seed(seed), progress)
        count = None if particles is None else whole_number(particles, "particles", 2)
        model = self._unknown(y, priors, X, absent)
        params = model.space.values(model.space.guess())
        found = samplers.sample(model, count, request)
        fit = NonlinearFit(model, lambda y, x: self._on(y, params, x), *found, request.seed)
        warn_of(fit.warnings, 2)
        return fit

    def mle(
        self,
        y: SeriesLike,
        priors: Mapping[str, ElementLike],
        X: TableLike | None = None,
        *,
        particles: int | None = None,
        seed: Seed = 0,
        absent: str = "auto",
    ) -> NonlinearEstimate:
        """Maximise the particle estimate of the likelihood, with its random numbers held still.

        Parameters
        ----------
        y, priors, X, particles, seed, absent
            As in `fit`, but a prior gives only a parameter's range and where the search starts.

        Returns
        -------
        NonlinearEstimate
            With `params`, `se`, `loglike`, `converged`, `summary` and `warnings`.

        Examples
        --------
        >>> model.filter(y, model.mle(y, {"phi": priors.Uniform(-1, 1)}).params)
        """
        count = None if particles is None else whole_number(particles, "particles", 2)
        model = self._unknown(y, priors, X, absent)
        estimate = NonlinearEstimate(model, samplers.maximise(model, count, concrete_seed(seed)))
        warn_of(estimate.warnings, 2)
        return estimate

    def build(self, *args: object, **options: object) -> NoReturn:
        """It has no PyMC graph."""
        raise TypeError(
            "Nonlinear has no graph, since its likelihood is simulated. Use `fit` or `filter`."
        )

    def simulate(
        self,
        n: int,
        params: ScalarParams | None = None,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """A new series `y`, or `y1`, `y2` and so on if there are several, and its true states."""
        if self.logpdf is not None:
            raise ValueError("A density cannot be drawn from. Simulating needs observation.")
        params = {} if params is None else params
        calendar, columns = regressors(n, X, self._columns(params, X))
        model = self._on(np.zeros((n, 0)), params, columns)
        y, x = model.simulate(np.random.default_rng(seed))
        names = ["y"] if y.shape[1] == 1 else [f"y{i + 1}" for i in range(y.shape[1])]
        if clash := set(names) & set(model.names):
            raise ValueError(f"The name {clash.pop()!r} is the series'. Give the state another.")
        return pd.DataFrame(np.hstack([y, x]), calendar.index, [*names, *model.names])
