"""Unobserved components models."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssm.components.base import Sum, named_parts, whole_number
from bayes_ssm.components.multivariate.base import Joint
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.components.variance import GARCH
from bayes_ssm.data.multivariate import is_multivariate, prepare_multivariate
from bayes_ssm.data.observations import Observations, prepare
from bayes_ssm.families import Normal, StudentT
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.inference import marginal, paths
from bayes_ssm.inference.chains import Chains, Request, concrete_seed
from bayes_ssm.inference.laplace import approximate
from bayes_ssm.inference.method import Method, choice
from bayes_ssm.linear_gaussian.augmented import check_form
from bayes_ssm.linear_gaussian.multivariate import aggregation
from bayes_ssm.linear_gaussian.multivariate.binding import noise_of
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.sources import has_tails, variances
from bayes_ssm.models import multivariate
from bayes_ssm.models.base import Model, warn_of_doubts
from bayes_ssm.models.state_space.filtering import methods as filtering
from bayes_ssm.models.state_space.forward import IN_MEAN
from bayes_ssm.models.state_space.non_gaussian import methods as latent
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.results import LatentEstimate, LatentFit
from bayes_ssm.models.state_space.starch.problem import StarchProblem
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.sequential.filtered import FilteredStates


@dataclass(frozen=True, repr=False)
class StateSpace(Model):
    """A series as a sum of unobserved components, each driven by its own shocks, plus noise.

    Nonstationary states start exactly diffuse, and stationary ones at their stationary law.

    y may hold several series. Each then has its own copy of a component, unless that is wrapped in
    `Each` or `Common`. `aggregate` names those seen over several steps: `{"gdp": "mean"}`.

    >>> fit = StateSpace(Level() + Seasonal(12)).fit(y)
    >>> counts = StateSpace(Level(), family=Poisson())
    >>> volatility = StateSpace(family=Normal(variance=SV()))
    """

    components: Any = None
    family: Any = dataclasses.field(default_factory=Normal)
    aggregate: Any = dataclasses.field(default=None, kw_only=True)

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
        garch = [isinstance(each, GARCH) for each in variances(self.components, self.family)]
        if any(garch) and not (all(garch) and self._is_normal):
            raise ValueError("A GARCH variance needs normal noise and shocks, and no SV beside it.")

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
    def _problem_class(self) -> Any:
        moving = variances(self.components, self.family)
        if moving and isinstance(moving[0], GARCH):
            return StarchProblem
        return GaussianProblem if self._is_normal and not moving else NonGaussianProblem

    @property
    def _fit_class(self) -> type[Fit]:  # type: ignore[override]
        return LatentFit if self._problem_class is NonGaussianProblem else Fit

    @property
    def _estimate_class(self) -> type[Estimate]:  # type: ignore[override]
        return LatentEstimate if self._problem_class is NonGaussianProblem else Estimate

    @property
    def columns(self) -> tuple[str, ...]:
        needs = [name for part in self.components for name in part.needs]
        if isinstance(getattr(self.family, "variance", None), GARCH):
            needs = [name for name in needs if name != IN_MEAN]
        return tuple(dict.fromkeys([*needs, *getattr(self.family, "roles", {}).values()]))

    def _prepare(self, y: Any, X: Any, absent: str, allow_constant: bool = False) -> Observations:
        if not (self._is_joint or is_multivariate(y)):
            return super()._prepare(y, X, absent, allow_constant)
        self._check_multivariate()
        return prepare_multivariate(
            y, X, self.columns, absent=absent, allow_constant=allow_constant
        )

    def _bind(self, data: Observations, integrate: Callable[[str], bool] | None = None) -> Problem:
        if data.series:
            return MultivariateProblem(
                self.components, self.family, data, integrate, self.aggregate
            )
        return self._problem_class(self.components, self.family, data, integrate)

    def _choose(self, problem: Any, method: Method) -> Method:
        served = [
            "auto",
            "nuts",
            "gibbs",
            *["importance"] * isinstance(problem, NonGaussianProblem),
        ]
        if method.sampler not in served:
            raise ValueError(
                f"sampler={method.sampler!r} cannot serve this model. Use one of {served}."
            )
        if isinstance(problem, NonGaussianProblem):
            return latent.choose(problem, method)
        if method.parameterisation in ("auto", "marginal"):
            return marginal.choose(problem, method)
        if isinstance(problem, MultivariateProblem):
            raise ValueError("Several series have no path forms. Use parameterisation='marginal'.")
        if isinstance(problem, StarchProblem):
            raise ValueError(
                "A GARCH filter has no path to sample. Use parameterisation='marginal'."
            )
        if method.is_hybrid and method.sampler == "nuts":
            raise ValueError(
                f"{method.parameterisation!r} switches forms between Gibbs updates, so it has no "
                "one graph for NUTS. Use sampler='gibbs', or give it to a GibbsStep."
            )
        check_form(problem, "centred" if method.is_hybrid else method.parameterisation)
        return method.settled("gibbs", method.parameterisation)

    def _sample(self, problem: Any, method: Method, request: Request) -> Chains:
        if isinstance(problem, NonGaussianProblem):
            return latent.sample(problem, method, request)
        if method.parameterisation == "marginal":
            return marginal.sample(problem, method, request)
        sample = paths.sample_nuts if method.sampler == "nuts" else paths.sample_gibbs
        return sample(problem, method, request)

    def _retry(self, method: Method, fit: Fit) -> Method | None:
        if isinstance(fit._problem, NonGaussianProblem) and method.sampler != "nuts":
            return latent.retry(fit._problem, method, fit)
        return super()._retry(method, fit)

    def _graph(self, problem: Any, method: Method) -> None:
        from bayes_ssm.pymc_graph import traced
        from bayes_ssm.pymc_graph.gaussian import add_model

        def typical() -> np.ndarray:
            borrowed = any(parameter.is_borrowed for parameter in problem.space.free)
            return problem.space.guess() if borrowed else approximate(problem).mode()

        if isinstance(problem, NonGaussianProblem):
            latent.add_graph(problem, method)
        elif isinstance(problem, StarchProblem):
            traced.add_model(problem, method.coordinates)
        else:
            add_model(problem, method.parameterisation, method.coordinates, typical)

    def _is_simulated(self, method: str) -> bool:
        method = choice(method, ("auto", "importance", "quasi"), "method")
        if self._problem_class is StarchProblem and method == "importance":
            raise ValueError("A GARCH variance has only its quasi-likelihood. Leave method out.")
        return self._problem_class is NonGaussianProblem or method == "importance"

    def loglike(
        self,
        y: Any,
        params: Mapping[str, Any],
        X: Any = None,
        *,
        absent: str = "auto",
        method: str = "auto",
        draws: int = 500,
        seed: Any = 0,
        particles: int | None = None,
    ) -> float:
        """The log likelihood at `params`. Coefficients left out are diffuse, as in `mle`.

        A non-Gaussian model's is estimated by "importance" sampling, from `draws` paths and three
        antithetics of each. For plain SV, "quasi" is the Gaussian likelihood of the log squares.
        "particle" serves any model, with 1,000 `particles` by default: see `filter`.
        """
        if filtering.is_particle(method, particles):
            return filtering.loglike(self, y, params, X, absent, particles, seed)
        if not self._is_simulated(method):
            return super().loglike(y, params, X, absent=absent)
        data = prepare(y, X, self.columns, absent=absent, allow_constant=True)
        problem = NonGaussianProblem(
            self.components, self.family, data, lambda name: name not in params
        )
        options = method == "quasi", whole_number(draws, "draws", 10), concrete_seed(seed)
        return latent.loglike(problem, problem.space.theta(params), *options)

    def filter(
        self,
        y: Any,
        params: Mapping[str, Any],
        X: Any = None,
        *,
        method: str = "auto",
        particles: int = 1000,
        resampling: str = "systematic",
        threshold: float = 0.5,
        seed: Any = None,
        absent: str = "auto",
    ) -> FilteredStates:
        """The components at each time given y so far, by the "kalman" or a "particle" filter.

        Particles are resampled when their effective number is below `threshold` times their number.
        """
        options = filtering.Options.of(particles, resampling, threshold, seed)
        return filtering.filter(self, y, params, X, absent, method, options)

    def mle(
        self,
        y: Any,
        X: Any = None,
        *,
        absent: str = "auto",
        method: str = "auto",
        draws: int = 100,
        seed: Any = 0,
    ) -> Estimate:
        """Maximise the likelihood, ignoring priors but not fixed values. See `loglike`."""
        if not self._is_simulated(method) or self._problem_class is GaussianProblem:
            return super().mle(y, X, absent=absent)
        problem: Any = self._bind(prepare(y, X, self.columns, absent=absent), lambda name: True)
        problem.check()
        options = method == "quasi", whole_number(draws, "draws", 10), concrete_seed(seed)
        estimate = LatentEstimate(self, problem, *latent.estimate(problem, *options))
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
        series: int | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """A new series `y` and its true components.

        Nonstationary states start at zero, unless `start` gives values by component, as in
        `{"level": [100, 0.5]}` for a trend's level and slope. For several series, `series` names
        or counts them, and the column `y` is a table.
        """
        noises = np.size(params.get("noise_sigma", 0)) if hasattr(params, "get") else 1
        if series is None and not self._is_joint and noises <= 1:
            return super().simulate(n, params, X, seed=seed, start=start)
        self._check_multivariate()
        return multivariate.simulate(self, n, params, X, seed, start or {}, series)

    def __repr__(self) -> str:
        parts = [repr(Sum(self.components))] if self.components else []
        family = [] if self.family == Normal() else [f"family={self.family!r}"]
        aggregate = [f"aggregate={dict(self.aggregate)}"] if self.aggregate else []
        return f"StateSpace({', '.join(parts + family + aggregate)})"
