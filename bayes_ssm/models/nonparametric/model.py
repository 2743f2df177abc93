"""Nonparametric regression, after Koop and Poirier (2004)."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self, cast, overload

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.autoregression import AR
from bayes_ssm.components.offset import OFFSET
from bayes_ssm.data.observations import Observations, regressors
from bayes_ssm.data.types import Numeric, Params, Seed, SeriesLike, SupportsArray, TableLike
from bayes_ssm.families.base import Family
from bayes_ssm.families.probit import Probit
from bayes_ssm.inference.chains import Groups, Request, concrete_seed
from bayes_ssm.inference.method import Method, choice
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.base import Model
from bayes_ssm.models.loading import restore
from bayes_ssm.models.nonparametric import arguments
from bayes_ssm.models.nonparametric.additive import categories
from bayes_ssm.models.nonparametric.additive.bound import JOINT, BoundAdditive
from bayes_ssm.models.nonparametric.additive.fit import LEVELS
from bayes_ssm.models.nonparametric.additive.specification import Specification
from bayes_ssm.models.nonparametric.arguments import Names, Smooths
from bayes_ssm.models.nonparametric.bound import BoundCurves
from bayes_ssm.models.nonparametric.design import Terms
from bayes_ssm.models.nonparametric.problem import not_conjugate
from bayes_ssm.models.nonparametric.results.estimate import CurveEstimate
from bayes_ssm.models.nonparametric.results.fit import CurveFit
from bayes_ssm.models.nonparametric.rows import read_columns
from bayes_ssm.models.nonparametric.samplers import conjugate
from bayes_ssm.models.nonparametric.samplers.choice import (
    CRITERIA,
    EMPIRICAL_BAYES,
    LIKELIHOOD,
    estimate,
)
from bayes_ssm.models.rebinding import restored
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.parameters.parameter import ElementLike, PriorLike
from bayes_ssm.parameters.plain import make_plain
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import Record
from bayes_ssm.results.estimate import reported
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.result import Result, draws_of
from bayes_ssm.results.storage import Saved

_OPEN = "auto", "auto", None  # no choice of how to sample


@dataclass(frozen=True, repr=False)
class NonparametricRegression(
    Model[CurveFit["NonparametricRegression"], CurveEstimate["NonparametricRegression"]]
):
    """An additive model: smooth curves and surfaces in columns of X, plus other terms.

    Parameters
    ----------
    smooth : str, Smooth or Surface, or a list of them
        A string is a `Smooth` of that column.
    order : {1, 2, 3, 4, "cubic"}, default 2
        The differences that the prior keeps small. "cubic" is the cubic smoothing spline.
    linear : str or list of str, optional
        Columns that enter linearly. Text and categoricals get a coefficient for each category
        but the first.
    family : Family, optional
        The law of y, by default `Normal()`.
    eta : float, prior or dict, optional
        The variance of a curve's differences over the noise's, at the mean spacing of its column.
    first : (float, float), optional
        The mean of one plain curve at the least x, and its variance over the noise's.
    groups : str or list of str, optional
        Columns whose categories each get a random intercept.
    offset : str, optional
        A column that is added to the signal, such as the log of an exposure.
    scale : str, Smooth or Surface, or a list of them, optional
        Terms of the log of the noise's scale.
    errors : AR, optional
        An autoregression that is added to the signal. It follows y's dates, or else its rows.
    select : bool, default False
        Lets each smooth term be absent or linear, and averages over those models.

    Examples
    --------
    >>> fit = NonparametricRegression("times", scale="times").fit(data.accel, data)
    """

    smooth: Smooths
    order: int | str = 2
    linear: Names | None = ()
    family: Family | None = None
    _: KW_ONLY
    eta: PriorLike | Mapping[str, ElementLike] = None
    first: Sequence[float] | np.ndarray | None = None
    groups: Names | None = ()
    offset: str | None = None
    scale: Smooths | None = ()
    errors: AR | None = None
    select: bool = False

    _instead_of_filter = "its rows have no order in time, so use `predict` of its fit"
    _has_future = False

    def __post_init__(self) -> None:
        make_plain(self, besides=["eta"])
        for name, value in arguments.settled(vars(self)).items():
            object.__setattr__(self, name, value)
        self._specification.check()

    @property
    def _terms(self) -> Terms:
        return cast(Terms, self)

    @property
    def _specification(self) -> Specification:
        return arguments.specification(vars(self))

    @property
    def columns(self) -> tuple[str, ...]:
        return self._specification.columns

    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str = "auto") -> Observations:
        return categories.prepare_rows(y, X, self._specification, absent)

    def _bind(
        self, data: Observations, integrate: Integrate | None = None
    ) -> BoundCurves | BoundAdditive:
        if arguments.is_plain(vars(self)) and not categories.levels_of(data):
            return BoundCurves(self._terms, data, integrate)
        if self.first is not None:
            raise ValueError("With categories there is no one first value. Leave out first=.")
        return BoundAdditive(self._specification, data)

    def _restore(self, data: Observations, record: Record, groups: Groups) -> Result:
        if LEVELS not in record:
            return super()._restore(data, record, groups)
        coded = categories.CodedRows.of(data, record[LEVELS])
        return restored(
            self, lambda x, _: BoundAdditive(self._specification, x), coded, record, groups
        )

    def _offset_added(
        self, data: Observations, offset: np.ndarray
    ) -> tuple[Self, Observations] | None:
        if isinstance(self._bind(data), BoundCurves):
            return None
        if self.offset is not None or OFFSET in data.columns:
            raise ValueError("The model has a column of offsets already. Add this one to that.")
        columns = data.columns | {OFFSET: offset}
        return dataclasses.replace(self, offset=OFFSET), dataclasses.replace(data, columns=columns)

    def _bind_to_sample(self, data: Observations, method: Method) -> BoundCurves | BoundAdditive:
        """Backfitting stalls on correlated columns, and a probit's augmentation on rare events."""
        problem = self._bind(data)
        problem.space.check_own()
        problem.validate()
        if isinstance(problem, BoundAdditive) or self.first is not None:
            return problem
        may_stall = len(problem.axes) > 1 or isinstance(self.family, Probit)
        is_open = (method.sampler, method.parameterisation, method.target_accept) == _OPEN
        if method.parameterisation == JOINT or (may_stall and is_open):
            return BoundAdditive(self._specification, data)
        return problem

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
    ) -> CurveFit["NonparametricRegression"]:
        """Sample the posterior. A doubtful fit raises a `FitWarning`, and says why when printed.

        Beside the usual parameterisations there is "joint", which draws every term at once. It
        is the default for all but one plain curve. Interrupting keeps the draws made so far.
        """
        request = Request(draws, tune, chains, concrete_seed(seed), progress)
        is_joint = isinstance(parameterisation, str) and parameterisation == JOINT
        form = "auto" if is_joint else parameterisation
        method = Method.of(sampler, form, coordinates, target_accept)
        method = dataclasses.replace(method, parameterisation=JOINT) if is_joint else method
        problem = self._bind_to_sample(self._prepare(y, X, absent), method)
        method = problem.choose(method)
        warn_of(early := problem.doubts())
        fit = sample_posterior(self, problem, method, request)
        draws_of(fit).record["absent"] = absent
        warn_of(text for text in fit.warnings if text not in early)
        return cast("CurveFit[NonparametricRegression]", fit)

    def _update(
        self, fit: Result, new_y: SeriesLike, X: TableLike | None, seed: Seed, progress: bool
    ) -> Fit:
        raise TypeError("New rows change the spacing that eta refers to. Fit all the rows afresh.")

    def _conjugate(self, y: SeriesLike, X: TableLike | None, what: str) -> BoundCurves:
        problem = self._bind(self._prepare(y, X), lambda name: True)
        if isinstance(problem, BoundAdditive):
            raise not_conjugate(what)
        problem.require_conjugate(what)
        problem.space.check_own()
        problem.check()
        return problem

    def _choose_eta(
        self, y: SeriesLike, X: TableLike | None, method: str
    ) -> CurveEstimate["NonparametricRegression"]:
        problem = self._conjugate(y, X, method.capitalize().replace("bayes", "Bayes"))
        bare = self.eta is None and self.first is None and problem.noise_is_unknown
        if method == EMPIRICAL_BAYES and bare:
            raise ValueError(conjugate.NO_PRIOR)
        (values, se), record = estimate(problem, method)
        columns = {"estimate": ("parameter", values), "se": ("parameter", se)}
        table = xr.Dataset(columns, {"parameter": np.array(reported(problem).names, dtype=str)})
        return self._estimate(problem, {"estimates": table}, record)

    def mle(
        self, y: SeriesLike, X: TableLike | None = None, *, absent: str = "auto"
    ) -> CurveEstimate["NonparametricRegression"]:
        """Maximise the diffuse likelihood, ignoring the priors of eta and sigma."""
        return self._choose_eta(y, X, LIKELIHOOD)

    def empirical_bayes(
        self, y: SeriesLike, X: TableLike | None = None
    ) -> CurveEstimate["NonparametricRegression"]:
        """The normal-gamma posterior at the mode of p(eta | y), or at `eta` if that is fixed.

        No default prior is used, and one of `eta`, `first` and the family's `sigma` must be given.
        """
        return self._choose_eta(y, X, EMPIRICAL_BAYES)

    def cross_validate(
        self, y: SeriesLike, X: TableLike | None = None, *, criterion: str = "loo"
    ) -> CurveEstimate["NonparametricRegression"]:
        """Choose eta by leave-one-out ("loo") or generalised ("gcv") cross-validation."""
        return self._choose_eta(y, X, CRITERIA[choice(criterion, tuple(CRITERIA), "criterion")])

    @overload
    def log_marginal(
        self, y: SeriesLike, X: TableLike | None = None, *, eta: float | np.number
    ) -> float: ...
    @overload
    def log_marginal(
        self, y: SeriesLike, X: TableLike | None = None, *, eta: SupportsArray | Sequence[Numeric]
    ) -> np.ndarray: ...
    def log_marginal(
        self, y: SeriesLike, X: TableLike | None = None, *, eta: Numeric
    ) -> float | np.ndarray:
        """log p(y | eta) at a number or an array, under the priors that `empirical_bayes` uses."""
        if not (np.isfinite(etas := np.asarray(eta, dtype=float)) & (etas >= 0)).all():
            raise ValueError(f"eta should be finite and not negative, not {eta}.")
        model = conjugate.Conjugate.of(self._conjugate(y, X, "The marginal likelihood"))
        return np.reshape([model.log_marginal(each) for each in etas.flat], etas.shape)[()]

    def bayes_factor(
        self, y: SeriesLike, X: TableLike | None = None, *, width: float = 10.0
    ) -> conjugate.BayesFactor:
        """The evidence for the curve against a straight line with the same linear terms.

        Eta and sigma have the priors of `fit`. Each coefficient that is flat there gets a normal
        prior, which lets it move y by about `width` standard deviations.
        """
        if not 0 < width < math.inf:
            raise ValueError(f"width should be a positive number, not {width}.")
        curve = self._conjugate(y, X, "The Bayes factor")
        straight = cast(Terms, dataclasses.replace(self, order=2))
        line = BoundCurves(straight, curve.data, lambda name: True)
        line.check()
        return conjugate.bayes_factor(curve, line, width)

    def simulate(
        self,
        n: int,
        params: Params,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
        start: Params | None = None,
    ) -> pd.DataFrame:
        """New `y` and its true terms at the rows of X, with each curve drawn from its prior.

        At its least x a plain curve is zero and flat, unless `start={"smooth": [value, slope]}`.
        In any other model the curves are centred, about `start={"intercept": value}`.
        """
        coded, levels = categories.coded(X, self._specification)
        columns = read_columns(coded, self.columns)
        calendar, columns = regressors(n, columns, self.columns)
        data = categories.CodedRows(np.full(n, np.nan), columns, calendar, levels=levels)
        problem = self._bind(data)
        theta = problem.space.theta(params)
        paths = problem.simulate(theta[None], start or {}, np.random.default_rng(seed))
        index = X.index if isinstance(X, pd.DataFrame | pd.Series) else calendar.index
        return pd.DataFrame({name: x[0] for name, x in paths.items() if name != "signal"}, index)

    def __repr__(self) -> str:
        return f"NonparametricRegression({arguments.in_words(vars(self))})"


@restore.register
def _restore(model: NonparametricRegression, saved: Saved) -> Result:
    return model._restore(saved.data, saved.record, saved.groups)  # noqa: SLF001
