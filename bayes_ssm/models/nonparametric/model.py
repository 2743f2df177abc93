"""Nonparametric regression, after Koop and Poirier (2004)."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias, cast, overload

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Numeric, Params, Seed, SeriesLike, SupportsArray, TableLike
from bayes_ssm.families.normal import Normal
from bayes_ssm.families.probit import Probit
from bayes_ssm.families.student_t import StudentT
from bayes_ssm.families.tobit import Tobit
from bayes_ssm.inference.method import choice
from bayes_ssm.models.base import Model
from bayes_ssm.models.nonparametric import rows
from bayes_ssm.models.nonparametric.bound import BoundCurves
from bayes_ssm.models.nonparametric.design import Terms
from bayes_ssm.models.nonparametric.noise import FAMILIES
from bayes_ssm.models.nonparametric.results.estimate import CurveEstimate
from bayes_ssm.models.nonparametric.results.fit import CurveFit
from bayes_ssm.models.nonparametric.samplers import conjugate
from bayes_ssm.models.nonparametric.samplers.choice import (
    CRITERIA,
    EMPIRICAL_BAYES,
    LIKELIHOOD,
    estimate,
)
from bayes_ssm.parameters.parameter import ElementLike, PriorLike, normalise
from bayes_ssm.parameters.plain import by_name, make_plain
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.estimate import reported
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.result import Result

Names: TypeAlias = str | Sequence[str] | pd.Index | np.ndarray


def _names(given: Names | None, what: str) -> tuple[str, ...]:
    given = () if given is None else given
    names = tuple(given) if isinstance(given, list | tuple | pd.Index | np.ndarray) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{what} takes names of columns of X, such as 'age' or ['age', 'income'].")
    if len(set(names)) < len(names):
        raise ValueError(f"{what} names a column twice: {list(names)}.")
    return names


@dataclass(frozen=True, repr=False)
class NonparametricRegression(
    Model[CurveFit["NonparametricRegression"], CurveEstimate["NonparametricRegression"]]
):
    """y as a smooth curve in each `smooth` column of X, plus `linear` terms and noise.

    A curve's differences of this `order` (1 to 4) have `eta` times the noise's variance, at the
    mean spacing of its column; `order="cubic"` is the cubic spline. `first=(mean, ratio)` is a
    normal prior on the curve at the least x, with `ratio` times the noise's variance.

    >>> fit = NonparametricRegression("times").fit(data.accel, data)
    """

    smooth: Names
    order: int | str = 2
    linear: Names | None = ()
    family: Normal | StudentT | Probit | Tobit | None = None
    _: KW_ONLY
    eta: PriorLike | Mapping[str, ElementLike] = None
    first: Sequence[float] | np.ndarray | None = None

    _instead_of_filter = "its rows have no order in time, so use `predict` of its fit"
    _has_future = False

    def __post_init__(self) -> None:
        make_plain(self, besides=["eta"])
        smooth, linear = _names(self.smooth, "smooth"), _names(self.linear, "linear")
        if not smooth:
            raise ValueError("smooth should name at least one column of X.")
        if isinstance(self.order, bool) or self.order not in (1, 2, 3, 4, "cubic"):
            raise ValueError(f"order should be 1, 2, 3, 4 or 'cubic', not {self.order!r}.")
        if not isinstance(family := self.family or Normal(), FAMILIES):
            raise TypeError(
                "family should be bs.Normal(), bs.StudentT(), bs.Probit() or bs.Tobit(), not "
                f"{family!r}."
            )
        if getattr(family, "variance", None) is not None:
            raise ValueError("The noise of a regression has one variance. Leave out variance=.")
        eta = by_name(self.eta)
        if isinstance(eta, Mapping):
            if unknown := set(eta) - set(smooth):
                raise ValueError(f"eta names {unknown}, which is not in {list(smooth)}.")
            eta = [eta.get(name) for name in smooth]
        eta = normalise(eta, "eta")
        settled = {
            "smooth": smooth,
            "order": self.order if self.order == "cubic" else int(self.order),
            "linear": linear,
            "family": family,
            "eta": eta[0] if isinstance(eta, tuple) and len(eta) == len(smooth) == 1 else eta,
            "first": None if self.first is None else self._checked_first(len(smooth)),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def _checked_first(self, curves: int) -> tuple[float, ...]:
        pair = self.first if isinstance(self.first, tuple | list) else ()
        finite = all(isinstance(x, numbers.Real) and math.isfinite(x) for x in pair)
        if not (len(pair) == 2 and finite and pair[1] > 0):
            raise ValueError(
                "first should be (mean, ratio): the prior mean of the curve's first value, and its "
                f"positive variance over the noise's, such as (0, 10). It is {self.first!r}."
            )
        if curves > 1:
            raise ValueError("Several curves share one level, so none has a `first` of its own.")
        return tuple(map(float, pair))

    @property
    def _terms(self) -> Terms:
        return cast(Terms, self)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._terms.smooth, *self._terms.linear]))

    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str = "auto") -> Observations:
        return rows.prepare_rows(y, X, self.columns)

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> BoundCurves:
        return BoundCurves(self._terms, data, integrate)

    def _update(
        self, fit: Result, new_y: SeriesLike, X: TableLike | None, seed: Seed, progress: bool
    ) -> Fit:
        raise TypeError("New rows change the spacing that eta refers to. Fit all the rows afresh.")

    def _conjugate(self, y: SeriesLike, X: TableLike | None, what: str) -> BoundCurves:
        problem = self._bind(self._prepare(y, X), lambda name: True)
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
        line = dataclasses.replace(self, order=2)._bind(curve.data, lambda name: True)  # noqa: SLF001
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

        At its least x a curve is zero and flat, unless `start={"smooth": [value, slope]}`.
        """
        table = super().simulate(
            n, params, rows.read_columns(X, self.columns), seed=seed, start=start
        )
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame | pd.Series) else table

    def __repr__(self) -> str:
        smooth, linear = self._terms.smooth, self._terms.linear
        shown = [repr(smooth[0] if len(smooth) == 1 else list(smooth))]
        given: dict[str, object] = {"order": self.order, "linear": list(linear) or None}
        given |= {"family": None if self.family == Normal() else self.family}
        given |= {"eta": self.eta, "first": self.first}
        shown += [f"{name}={value!r}" for name, value in given.items() if value is not None]
        return f"NonparametricRegression({', '.join(shown)})"
