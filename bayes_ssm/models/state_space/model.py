"""Unobserved components models."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import pandas as pd

from bayes_ssm.components.base import Component, ComponentsLike, Sum, named_parts
from bayes_ssm.components.dating import dated, with_cycles
from bayes_ssm.components.multivariate.base import Joint
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.components.offset import Offset
from bayes_ssm.components.variance import GARCH
from bayes_ssm.data.multivariate import is_multivariate, prepare_multivariate
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.transforms import TransformLike
from bayes_ssm.data.types import Params, Seed, SeriesLike, TableLike
from bayes_ssm.families import Normal, StudentT
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.inference.method import choice
from bayes_ssm.inference.sequential.particles import Options
from bayes_ssm.linear_gaussian.multivariate import aggregation
from bayes_ssm.linear_gaussian.multivariate.binding import noise_of
from bayes_ssm.linear_gaussian.sources import has_tails, variances
from bayes_ssm.models import multivariate
from bayes_ssm.models.base import Model, checked_transform
from bayes_ssm.models.power import with_power
from bayes_ssm.models.state_space.bound import (
    BoundGaussian,
    BoundMultivariate,
    BoundStarch,
    BoundStateSpace,
    Simulation,
)
from bayes_ssm.models.state_space.bound_exact import BoundExactStarch
from bayes_ssm.models.state_space.bound_non_gaussian import BoundNonGaussian
from bayes_ssm.models.state_space.filter import filter_states, particle_loglike
from bayes_ssm.models.state_space.forward import IN_MEAN
from bayes_ssm.posterior.jacobian import log_jacobian
from bayes_ssm.posterior.problem import Integrate
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.sequential.filtered import FilteredStates


@dataclass(frozen=True, repr=False)
class StateSpace(Model[Fit["StateSpace"], Estimate["StateSpace"]]):
    """A series as a sum of unobserved components, each driven by its own shocks, plus noise.

    Nonstationary states start exactly diffuse, and stationary ones at their stationary law.

    y may hold several series. Each then has its own copy of a component, unless that is wrapped in
    `Each` or `Common`. `aggregate` names those seen over several steps: `{"gdp": "mean"}`.

    `transform` is "log", "sqrt", "logit", a Box-Cox power, or "boxcox" to estimate one. The
    components and the parameters then describe the transformed series. Forecasts and likelihoods
    are still those of y.

    >>> fit = StateSpace(Level() + Seasonal(12), transform="log").fit(y)
    >>> counts = StateSpace(Level(), family=Poisson())
    >>> volatility = StateSpace(family=Normal(variance=SV()))
    """

    components: tuple[Component, ...] = None  # type: ignore[assignment]
    family: DensityFamily | Each = dataclasses.field(default_factory=Normal)
    aggregate: aggregation.Rules | None = dataclasses.field(default=None, kw_only=True)
    transform: str | float | None = dataclasses.field(default=None, kw_only=True)

    if TYPE_CHECKING:  # it takes more forms than the fields keep

        def __init__(
            self,
            components: ComponentsLike = None,
            family: DensityFamily | Each | None = ...,
            *,
            aggregate: aggregation.AggregateLike = None,
            transform: TransformLike = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", named_parts(self.components))
        if self.family is None:
            object.__setattr__(self, "family", Normal())
        object.__setattr__(self, "aggregate", aggregation.normalise(self.aggregate))
        if self._is_joint:
            self._check_multivariate()
        elif not isinstance(self.family, DensityFamily):
            raise TypeError(f"StateSpace takes a family such as bs.Poisson(), not {self.family!r}.")
        if isinstance(self.family, LocationScale) and type(self.family) not in (Normal, StudentT):
            raise TypeError(
                f"{self.family} is for ScoreDriven. For heavy tails here, use StudentT."
            )
        object.__setattr__(self, "transform", checked_transform(self.transform, self.family))
        if self.transform is not None and any(x == "sum" for _, x in self.aggregate or ()):
            raise ValueError(
                "Transformed values do not add up to the transform of their sum. Divide that "
                "series by its number of steps and aggregate it by 'mean', or leave transform out."
            )
        if self.transform == "boxcox" and self.aggregate:
            raise ValueError("With aggregate, the power cannot be estimated. Give it, or 'log'.")
        garch = [isinstance(each, GARCH) for each in variances(self.components, self.family)]
        if any(garch) and not (all(garch) and (self._is_normal or self._is_garch_t)):
            raise ValueError(
                "A GARCH variance needs normal noise and shocks, and no SV beside it. StudentT "
                "noise may have one that is not exact, if the mean has no states: an Intercept or "
                "a Regression will do."
            )

    @property
    def _is_garch_t(self) -> bool:
        variance = self.family.variance if isinstance(self.family, StudentT) else None
        has_states = any(part.size for part in self.components)
        return isinstance(variance, GARCH) and not (variance.exact or has_states)

    @property
    def _is_joint(self) -> bool:
        pieces = (*self.components, self.family)
        return self.aggregate is not None or any(isinstance(each, Joint) for each in pieces)

    def _check_multivariate(self) -> None:
        noise_of(self.family)
        for part in self.components:
            if not isinstance(part, Joint):
                Each(part)  # which refuses what it cannot copy

    @property
    def _is_normal(self) -> bool:
        return isinstance(self.family, Normal | Each) and not any(map(has_tails, self.components))

    @property
    def _has_garch(self) -> bool:
        return any(isinstance(each, GARCH) for each in variances(self.components, self.family))

    @property
    def columns(self) -> tuple[str, ...]:
        needs = [name for part in self.components for name in part.needs]
        if isinstance(getattr(self.family, "variance", None), GARCH):
            needs = [name for name in needs if name != IN_MEAN]
        return tuple(dict.fromkeys([*needs, *getattr(self.family, "roles", {}).values()]))

    def _prepare(self, y: SeriesLike, X: TableLike | None, absent: str) -> Observations:
        if not (self._is_joint or is_multivariate(y)):
            return super()._prepare(y, X, absent)
        self._check_multivariate()
        return prepare_multivariate(y, X, self.columns, absent=absent, allow_constant=True)

    def _with_offset(self) -> Self:
        return dataclasses.replace(self, components=(*self.components, Offset()))

    def _bind(self, data: Observations, integrate: Integrate | None = None) -> BoundStateSpace:
        data = with_cycles(self._transformed(data), self.components)
        parts = dated(
            self.components, data, with_priors=integrate is None and bool(data.seen.any())
        )
        bind = functools.partial(self._bound, data, integrate)
        return with_power(bind, parts)

    def _bound(
        self, data: Observations, integrate: Integrate | None, parts: tuple[Component, ...]
    ) -> BoundStateSpace:
        family = cast(DensityFamily, self.family)
        if data.series:
            return BoundMultivariate(parts, self.family, data, integrate, self.aggregate)
        if self._has_garch:
            is_exact = any(cast(GARCH, each).exact for each in variances(parts, family))
            # With no states and no gaps, the filter sees every disturbance already.
            hides = any(part.size for part in parts) or not data.seen.all()
            kind = BoundExactStarch if is_exact and hides and data.seen.any() else BoundStarch
            return kind(parts, cast("Normal | StudentT", family), data, integrate)
        is_gaussian = self._is_normal and not variances(parts, family)
        return (BoundGaussian if is_gaussian else BoundNonGaussian)(parts, family, data, integrate)

    def _bind_at(
        self, y: SeriesLike, params: Params, X: TableLike | None, absent: str
    ) -> BoundStateSpace:
        data = self._prepare(y, X, absent)
        return self._bind(data, lambda name: name not in params)

    def _simulation(self, method: str, draws: int, seed: Seed) -> Simulation:
        if self._has_garch and method == "importance":
            raise ValueError("A GARCH variance has only its quasi-likelihood. Leave method out.")
        return Simulation(method == "quasi", draws, seed)

    def loglike(
        self,
        y: SeriesLike,
        params: Params,
        X: TableLike | None = None,
        *,
        absent: str = "auto",
        method: str = "auto",
        draws: int = 500,
        seed: Seed = 0,
        particles: int | None = None,
    ) -> float:
        """The log likelihood at `params`. Coefficients left out are diffuse, as in `mle`.

        A non-Gaussian model's is estimated by "importance" sampling, from `draws` paths and three
        antithetics of each. For plain SV, "quasi" is the Gaussian likelihood of the log squares.
        "particle" serves any model, with 1,000 `particles` by default: see `filter`.
        """
        method = choice(method, ("auto", "importance", "quasi", "particle"), "method")
        if method == "particle":
            options = Options.of(1000 if particles is None else particles, "systematic", 0.5, seed)
            return particle_loglike(self._bind_at(y, params, X, absent), params, options)
        if particles is not None:
            raise ValueError(
                "particles is for method='particle'. Add that, or leave particles out."
            )
        simulation = self._simulation(method, draws, seed)
        problem = self._bind_at(y, params, X, absent)
        if method == "importance" and problem.is_gaussian:  # it may ask for that too, as a check
            if problem.data.series:
                raise ValueError("Several series have an exact likelihood. Leave method out.")
            parts, family = problem.components, cast(DensityFamily, self.family)
            problem = BoundNonGaussian(parts, family, problem.data, lambda name: name not in params)
        theta = problem.space.theta(params)
        return problem.loglike_by(theta, simulation) + log_jacobian(problem, theta)

    def filter(  # type: ignore[override]
        self,
        y: SeriesLike,
        params: Params,
        X: TableLike | None = None,
        *,
        method: str = "auto",
        particles: int = 1000,
        resampling: str = "systematic",
        threshold: float = 0.5,
        seed: Seed = None,
        absent: str = "auto",
    ) -> FilteredStates:
        """The components at each time given y so far, by the "kalman" or a "particle" filter.

        Particles are resampled when their effective number is below `threshold` times their number.
        """
        options = Options.of(particles, resampling, threshold, seed)
        method = choice(method, ("auto", "kalman", "particle"), "method")
        return filter_states(self._bind_at(y, params, X, absent), params, method, options)

    def mle(
        self,
        y: SeriesLike,
        X: TableLike | None = None,
        *,
        absent: str = "auto",
        method: str = "auto",
        draws: int = 100,
        seed: Seed = 0,
    ) -> Estimate["StateSpace"]:
        """Maximise the likelihood, ignoring priors but not fixed values. See `loglike`."""
        method = choice(method, ("auto", "importance", "quasi"), "method")
        simulation = self._simulation(method, draws, seed)
        problem = self._bind(self._prepare(y, X, absent), lambda name: True)
        problem.validate(with_priors=False)
        return self._estimate(problem, *problem.maximise_by(simulation))

    def simulate(
        self,
        n: int,
        params: Params,
        X: TableLike | None = None,
        *,
        seed: Seed = None,
        start: Params | None = None,
        series: int | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """A new series `y` and its true components.

        Nonstationary states start at zero, unless `start` gives values by component, as in
        `{"level": [100, 0.5]}` for a trend's level and slope. For several series, `series` names
        or counts them, and the column `y` is a table.
        """
        noises = np.asarray(params.get("noise_sigma", 0)).size if hasattr(params, "get") else 1
        if series is None and not self._is_joint and noises <= 1:
            return super().simulate(n, params, X, seed=seed, start=start)
        self._check_multivariate()
        return multivariate.simulate(self, n, params, X, seed, start or {}, series)

    def __repr__(self) -> str:
        parts = [repr(Sum(self.components))] if self.components else []
        family = [] if self.family == Normal() else [f"family={self.family!r}"]
        aggregate = [f"aggregate={dict(self.aggregate)}"] if self.aggregate else []
        transform = [] if self.transform is None else [f"transform={self.transform!r}"]
        return f"StateSpace({', '.join(parts + family + aggregate + transform)})"
