"""The forms that a `StateSpace` takes once it has data: Gaussian, multivariate, GARCH or other."""

import copy
import functools
from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from bayes_ssm.autodiff.expression import is_number
from bayes_ssm.components.multivariate.base import Joint
from bayes_ssm.components.multivariate.var import VAR
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Seed
from bayes_ssm.families.normal import Normal
from bayes_ssm.inference import hamiltonian, independent, marginal, paths, shrinking
from bayes_ssm.inference.chains import Chains, Groups, Request
from bayes_ssm.inference.laplace import approximate
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.predictive import KalmanPredictive, Predictive, varying
from bayes_ssm.inference.sequential.particles import Options
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian import checks
from bayes_ssm.linear_gaussian.augmented import chain_signature
from bayes_ssm.linear_gaussian.batched_paths import batched_paths
from bayes_ssm.linear_gaussian.collapsed import CollapsedProblem, collapsed
from bayes_ssm.linear_gaussian.crowded import crowded
from bayes_ssm.linear_gaussian.layout import check_form, strengths
from bayes_ssm.linear_gaussian.multivariate.paths import ThreadedPaths
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import sample_frame
from bayes_ssm.models.bound import BoundModel, BoundTraced, check_sampler
from bayes_ssm.models.state_space.filtering import structural
from bayes_ssm.models.state_space.filtering.mixture import Parts
from bayes_ssm.models.state_space.starch.problem import StarchProblem
from bayes_ssm.posterior.conditional import Conditional
from bayes_ssm.posterior.jacobian import has_power
from bayes_ssm.posterior.problem import Cdf, Compiled, Reduced
from bayes_ssm.results.draws import Draws, Record

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData

MOST_KEPT = 20_000_000  # numbers, in the filter's states of all the draws


class Simulation(NamedTuple):
    """How to estimate a likelihood that no filter gives."""

    quasi: bool
    draws: int
    seed: Seed


class BoundStateSpace(BoundModel):
    is_gaussian: ClassVar[bool] = False  # whether the Kalman filter is exact

    @abstractmethod
    def filter_parts(self, theta: np.ndarray, described: bool) -> Parts:
        """What the particle filter runs on. Unless `described`, for the likelihood alone."""

    def loglike_by(self, theta: np.ndarray, simulation: Simulation) -> float:
        return self.loglike(theta)

    def maximise_by(self, simulation: Simulation) -> tuple[Groups, Record]:
        return self.maximise()


def by_particles(
    problem: BoundStateSpace, thetas: np.ndarray, predicted: np.ndarray, rng: np.random.Generator
) -> Conditional:
    """The density of each `predicted` y given the past."""
    # One seed, so that the draws differ by their parameters and little by the particles.
    options = Options.of(1000, "systematic", 0.5, int(rng.integers(2**31)))
    with np.errstate(all="ignore"):
        runs = (
            structural.filter_particles(problem.filter_parts(x, False), options) for x in thetas
        )
        logpdf = np.where(predicted, np.diff([run.running for run in runs], prepend=0.0), np.nan)
    return Conditional(logpdf, None, "one_step", "each value given the past, by a particle filter")


class _BoundLinear(GaussianProblem, BoundStateSpace):
    is_gaussian = gaps_are_unknown = True

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.pymc_graph.gaussian import add_model

        def typical() -> np.ndarray:
            borrowed = any(parameter.needs_build for parameter in self.space.free)
            return self.space.guess() if borrowed else approximate(self).mode()

        add_model(data, method.parameterisation, method.coordinates, typical)

    def predicted(self) -> np.ndarray:
        # A diffuse coefficient may be settled late, when its regressor first moves.
        try:
            return np.isfinite(self.residuals(self.space.guess()))
        except ValueError:  # the data cannot settle the start, and `check` says why
            return super().predicted()

    def filter_parts(self, theta: np.ndarray, described: bool) -> Parts:
        return structural.gaussian_parts(self, theta, described)

    def choose(self, method: Method) -> Method:
        check_sampler(method)
        if method.parameterisation in ("auto", "marginal"):
            return self._choose_marginal(self._reduced() or self, method)
        if method.is_hybrid and method.sampler == "nuts":
            raise ValueError(
                f"{method.parameterisation!r} switches forms between Gibbs updates, so it has no "
                "one graph for NUTS. Use sampler='gibbs', or give it to a GibbsStep."
            )
        check_form(self, method.a_form)
        return method.settled("gibbs", method.parameterisation)

    def _choose_marginal(self, sampled: Compiled, method: Method) -> Method:
        return marginal.choose(sampled, method)

    def _reduced(self) -> Reduced | None:
        """The same posterior with some parameters integrated out, if that pays."""
        return None

    def sample(self, method: Method, request: Request) -> Chains:
        if method.parameterisation != "marginal":
            return paths.sample(self, method, request)
        if (fewer := self._reduced()) is None:
            return super().sample(method, request)
        run = Chains(np.zeros((request.chains, request.draws, 0)), {}, 0.0)
        if fewer.space.size:
            run = marginal.sample(fewer, method, request)
        run.thetas = fewer.completed(run.thetas, np.random.default_rng([request.seed, 4]))
        return run

    def chain_signature(self, method: Method) -> np.ndarray | None:
        return chain_signature(self, method.a_form, method.sampler) if method.is_fixed else None

    def signals(self, theta: np.ndarray) -> dict[str, tuple[float, float]]:
        return strengths(self, theta)


class BoundMultivariate(MultivariateProblem, _BoundLinear):
    def _reduced(self) -> Reduced | None:
        return self.partials

    def for_paths(self) -> GaussianProblem:
        return ThreadedPaths(self)

    def cheaper(self, method: Method) -> str | None:
        if not any(isinstance(part, Joint) for part in (*self.components, self.family)):
            return "These series share nothing, so bs.fit_many would fit them much sooner"
        is_noisy = not all(is_number(sd, 0) for sd in self.system.independent.values())
        if is_noisy and [type(part) for part in self.components] == [VAR]:
            return "A VAR with no noise, family=Normal(sigma=0), is many times faster"
        return super().cheaper(method)

    def _choose_marginal(self, sampled: Compiled, method: Method) -> Method:
        # Each series adds parameters that its own data settle, so the posterior is nearly normal.
        many = sampled.space.size >= hamiltonian.FEWEST_PARAMETERS
        if many and not (method.target_accept or marginal.is_pooled(sampled)):
            return method.tried().settled("gibbs", "marginal")
        return marginal.choose(sampled, method)


class BoundGaussian(_BoundLinear):
    def _reduced(self) -> Reduced | None:
        return crowded(self)

    @functools.cached_property
    def _collapsed(self) -> CollapsedProblem | None:
        found = collapsed(self)
        return found if found and found.space.size <= independent.MOST_PARAMETERS else None

    def _batching(self, method: Method) -> CollapsedProblem | None:
        """The problem for independent proposals, if the method allows them and they can serve."""
        method = method.settled("nuts" if method.target_accept else "gibbs", "marginal")
        chosen = method.sampler, method.parameterisation, method.coordinates
        return self._collapsed if chosen == ("gibbs", "marginal", "natural") else None

    def choose(self, method: Method) -> Method:
        if self._batching(method):
            return method.tried().settled("gibbs", "marginal")
        checks.check_size(self.components, len(self.y))
        return super().choose(method)

    def retry(self, method: Method, draws: Draws) -> Method | None:
        again, m = super().retry(method, draws), self.template.layout.m
        is_smooth = not (self._collapsed and self._collapsed.is_shrunk)  # as NUTS needs
        is_affordable = (is_smooth and checks.holds_covariances(len(self.y), m)) or (
            again and self._batching(again)
        )
        return again if is_affordable else None

    def can_select(self, method: Method) -> bool:
        return bool((batching := self._batching(method)) and batching.is_regular)

    def cheaper(self, method: Method) -> str | None:
        if self._collapsed and not self._batching(method):
            return "The default sampler is many times faster"
        return super().cheaper(method)

    def maximise(self) -> tuple[Groups, Record]:
        checks.check_size(self.components, len(self.y))
        return super().maximise()

    def sample(self, method: Method, request: Request) -> Chains:
        if (batching := self._batching(method)) and batching.is_regular:
            sampler = shrinking if batching.is_shrunk else independent
            return sampler.sample(batching, method.sweeps, request)
        return super().sample(method, request)

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        error, variance = (x[:, 0] for x in Passes(self.template, self.y, theta).innovations())
        return lambda x: Normal().standard_cdf((x - self.data.y + error) / np.sqrt(variance), {})

    def for_paths(self) -> GaussianProblem:
        return batched_paths(self) or self

    def predictive(self, thetas: np.ndarray) -> Predictive:
        layout = self.template.layout
        affordable = len(thetas) * (layout.m + 1) * layout.width <= MOST_KEPT
        return (KalmanPredictive if affordable and not has_power(self) else Predictive)(
            self, thetas
        )

    def continued(self, data: Observations) -> Self | None:
        if has_power(self):  # its term is made from y
            return None
        checks.check_streamed_size(self.components, len(data.y))
        longer = copy.copy(self)
        longer.data, longer.y, longer.frame = data, data.y.reshape(-1, 1), sample_frame(data)
        for stale in ("_compact", "_collapsed"):
            vars(longer).pop(stale, None)
        if (
            varying(self.template) or data.calendar.cycles or data.calendar.holidays
        ):  # a dummy's loadings can start to move
            vars(longer).pop("packed", None)
            longer.recorder, longer.placed, matrices = longer.record(longer.frame)
            longer.template = matrices.template(longer.recorder)
        return longer


class BoundStarch(StarchProblem, BoundTraced, BoundStateSpace):
    no_path = "A GARCH filter has no path to sample, as the true model, exact=True, has."

    def filter_parts(self, theta: np.ndarray, described: bool) -> Parts:
        return structural.starch_parts(self, theta, described)
