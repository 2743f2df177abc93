"""A model bound to data, with all that its verbs need. Each kind of model supplies one."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.inference import likelihood, marginal
from bayes_ssm.inference.chains import Chains, Groups, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.predictive import Predictive
from bayes_ssm.linear_gaussian.checks import fewer_states
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.traced import TracedProblem
from bayes_ssm.results.draws import Draws, Record
from bayes_ssm.results.estimate import Estimate, estimate_groups, estimate_record
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.foreign_draws import ForeignDraws
from bayes_ssm.results.result import Result, draws_of

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData


class BoundModel(Problem):
    """It supplies its sampler, its graph and its result classes, so no verb asks what kind it is.

    The defaults suit a likelihood that a filter gives, with no path left to sample.
    """

    fit_class: ClassVar[type[Fit]] = Fit
    estimate_class: ClassVar[type[Estimate]] = Estimate
    no_path: ClassVar[str] = "This model has no path to sample."

    @property
    def plotted_against(self) -> str | None:
        """The column of X that orders its rows, if time does not."""
        return None

    @property
    def is_additive(self) -> bool:
        """Whether adding to its mean is the same as taking from y."""
        return isinstance(self.family, LocationScale) or not isinstance(self.family, DensityFamily)

    def validate(self, *, with_priors: bool = True) -> None:
        """Raise if there is no answer. The error also gives any doubts, often its cause."""
        try:
            (self.check if with_priors else self.check_identified)()
        except ValueError as error:
            if not (doubts := [x for part in self.every_component for x in part.doubts(self.data)]):
                raise
            raise ValueError(" ".join([str(error), *doubts])) from None

    def choose(self, method: Method) -> Method:
        """`method` with each "auto" settled. It raises for one that cannot serve."""
        check_sampler(method)
        if method.parameterisation not in ("auto", "marginal"):
            raise ValueError(f"{self.no_path} Use parameterisation='marginal'.")
        return marginal.choose(self, method)

    def sample(self, method: Method, request: Request) -> Chains:
        return marginal.sample(self, method, request)

    def can_select(self, method: Method) -> bool:
        """Whether the method can jump between a spike and a slab."""
        return False

    def cheaper(self, method: Method) -> str | None:
        """What would make a long fit much shorter, in words, if anything would."""
        return fewer_states(self.every_component)

    def chain_signature(self, method: Method) -> np.ndarray | None:
        """Numbers that two methods of one sampler share only if they make the same chain."""
        return None

    def signals(self, theta: np.ndarray) -> dict[str, tuple[float, float]]:
        """For each component that shocks move: its signal-to-noise ratio, and its persistence."""
        return {}

    def retry(self, method: Method, draws: Draws) -> Method | None:
        """A method that should do better than one on trial did, if that did badly."""
        if not (draws.divergences or (draws.mixed_badly and method.parameterisation == "marginal")):
            return None
        if method.sampler == "gibbs" and method.sweeps == 1 and draws.efficiency > 0.01:
            sweeps = max(2, math.ceil(0.25 / max(draws.efficiency, 0.025)))
            return dataclasses.replace(method, sweeps=sweeps)
        careful = marginal.acceptances(self)[1] if draws.divergences else 0.95
        return dataclasses.replace(
            method, sampler="nuts", target_accept=careful, signed=True, on_trial=False
        )

    @abstractmethod
    def add_graph(self, method: Method, data: "GraphData") -> None:
        """Add the model to the PyMC model in context."""

    def groups_from(
        self, found: ForeignDraws, thetas: np.ndarray, parameterisation: Parameterisation
    ) -> Groups:
        """What a fit keeps beside its parameters, from draws of the graph."""
        return {}

    def maximise(self) -> tuple[Groups, Record]:
        """What an `Estimate` is made from."""
        maximum = likelihood.maximise(self)
        return estimate_groups(self, maximum), estimate_record(maximum)

    def predictive(self, thetas: np.ndarray) -> Predictive:
        """The means to find the density of later data at each draw."""
        return Predictive(self, thetas)

    def continued(self, data: Observations) -> Self | None:
        """Itself on data that go on from its own, if that is quicker than binding afresh."""
        return None


class BoundTraced(TracedProblem, BoundModel):
    """For a likelihood that is one traced step, whose graph comes with it."""

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.pymc_graph.traced import add_model

        add_model(data, method.coordinates)


def check_sampler(method: Method, served: Sequence[str] = ("auto", "nuts", "gibbs")) -> None:
    if method.sampler not in served:
        raise ValueError(
            f"sampler={method.sampler!r} cannot serve this model. Use one of {list(served)}."
        )


def problem_of(result: Result) -> BoundModel:
    problem = draws_of(result).problem
    assert isinstance(problem, BoundModel)
    return problem
