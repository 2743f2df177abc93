"""Unobserved components models."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ssm.components.base import Sum, named_parts
from bayes_ssm.data.observations import Observations
from bayes_ssm.families import Normal
from bayes_ssm.families.base import Family
from bayes_ssm.graph.gaussian.augmented import check_form
from bayes_ssm.graph.gaussian.problem import GaussianProblem
from bayes_ssm.models.base import Model
from bayes_ssm.samplers import collapsed, marginal, paths
from bayes_ssm.samplers.chains import Chains, Request
from bayes_ssm.samplers.laplace import approximate
from bayes_ssm.samplers.method import Method


@dataclass(frozen=True, repr=False)
class StateSpace(Model):
    """A series as a sum of unobserved components, each driven by its own shocks, plus noise.

    Nonstationary states start exactly diffuse, and stationary ones at their stationary law.

    >>> fit = StateSpace(Level() + Seasonal(12)).fit(y)
    """

    components: Any = None
    family: Family = dataclasses.field(default_factory=Normal)

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", named_parts(self.components))
        if self.family is None:
            object.__setattr__(self, "family", Normal())
        if not isinstance(self.family, Normal):
            raise TypeError(f"StateSpace takes family=bs.Normal(...), not {self.family!r}.")

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.components for name in part.needs))

    def _bind(
        self, data: Observations, integrate: Callable[[str], bool] | None = None
    ) -> GaussianProblem:
        return GaussianProblem(self.components, self.family, data, integrate)

    def _choose(self, problem: GaussianProblem, method: Method) -> Method:
        if method.is_hybrid and method.sampler == "nuts":
            raise ValueError(
                f"{method.parameterisation!r} switches forms between Gibbs updates, so it has no "
                "one graph for NUTS. Use sampler='gibbs', or give it to a GibbsStep."
            )
        if method.parameterisation in ("auto", "marginal"):
            # In a few dimensions independent proposals beat gradients several times over.
            few = problem.space.size <= 8 and method.target_accept is None
            return method.tried().settled("gibbs" if few else "nuts", "marginal")
        check_form(problem, "centred" if method.is_hybrid else method.parameterisation)
        return method.settled("gibbs", method.parameterisation)

    def _sample(self, problem: GaussianProblem, method: Method, request: Request) -> Chains:
        if method.parameterisation == "marginal":
            sample: Any = marginal.sample if method.sampler == "nuts" else collapsed.sample
        else:
            sample = paths.sample_nuts if method.sampler == "nuts" else paths.sample_gibbs
        return sample(problem, method, request)

    def _graph(self, problem: GaussianProblem, method: Method) -> None:
        from bayes_ssm.graph.gaussian.build import add_model

        def typical() -> np.ndarray:
            borrowed = any(parameter.is_borrowed for parameter in problem.space.free)
            return problem.space.guess() if borrowed else approximate(problem).mode()

        add_model(problem, method.parameterisation, method.coordinates, typical)

    def __repr__(self) -> str:
        parts = [repr(Sum(self.components))] if self.components else []
        family = [] if self.family == Normal() else [f"family={self.family!r}"]
        return f"StateSpace({', '.join(parts + family)})"
