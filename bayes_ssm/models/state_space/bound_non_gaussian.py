"""How a `StateSpace` that is not Gaussian is sampled and maximised, and what it returns."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from bayes_ssm.components.base import whole_number
from bayes_ssm.families.law import family_values
from bayes_ssm.inference import centring
from bayes_ssm.inference.chains import Chains, Groups, Request, Stopwatch, concrete_seed
from bayes_ssm.inference.marginal import is_pooled
from bayes_ssm.inference.method import Method
from bayes_ssm.linear_gaussian.augmented import chain_signature
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.layout import check_form, strengths
from bayes_ssm.models.bound import check_sampler
from bayes_ssm.models.state_space import volatility
from bayes_ssm.models.state_space.bound import BoundStateSpace, Simulation, by_particles
from bayes_ssm.models.state_space.filtering import structural
from bayes_ssm.models.state_space.filtering.mixture import Parts
from bayes_ssm.models.state_space.non_gaussian import (
    deletion,
    gibbs,
    importance,
    likelihood,
    nuts,
    one_step,
)
from bayes_ssm.models.state_space.non_gaussian.approximation import Approximation, obstacle
from bayes_ssm.models.state_space.non_gaussian.independence import HEAVY_TAIL
from bayes_ssm.models.state_space.non_gaussian.joint import Joint
from bayes_ssm.models.state_space.non_gaussian.mixtures import LOG_CHI_SQUARE
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.results import LatentEstimate, LatentFit
from bayes_ssm.models.state_space.non_gaussian.setup import Setup
from bayes_ssm.models.state_space.non_gaussian.volatility import is_whitenable
from bayes_ssm.posterior.conditional import Conditional, Pointwise
from bayes_ssm.posterior.problem import Cdf, Paths
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.draws import Draws, Record
from bayes_ssm.results.estimate import estimate_groups, estimate_record
from bayes_ssm.results.foreign_draws import ForeignDraws

if TYPE_CHECKING:
    from bayes_ssm.pymc_graph.data import GraphData


def _checked(simulation: Simulation) -> tuple[bool, int, int]:
    quasi, draws, seed = simulation
    return quasi, whole_number(draws, "draws", 10), concrete_seed(seed)


class BoundNonGaussian(NonGaussianProblem, BoundStateSpace):
    fit_class, estimate_class = LatentFit, LatentEstimate
    hides_volatility = True

    def choose(self, method: Method) -> Method:
        check_sampler(method, ("auto", "nuts", "gibbs", "importance"))
        sampler, form = method.sampler, method.parameterisation
        if method.coordinates not in ("auto", "natural"):
            raise ValueError("Other coordinates are for Gaussian models. Leave coordinates out.")
        if sampler == "importance":
            Approximation(self)  # raises, with the reason
            if form not in ("auto", "marginal"):
                raise ValueError(
                    "Importance sampling has no path form. Leave parameterisation out."
                )
            return method.settled(sampler, "marginal")
        is_form = form not in ("auto", "marginal") and not method.is_hybrid
        if sampler == "auto":
            # Without a scale mixture, Gibbs must accept a whole path at once in any form.
            served = self.volatile or self.is_mixture
            wants_nuts = method.target_accept or (is_form and not served) or is_pooled(self)
            sampler = "nuts" if wants_nuts else "gibbs"
        if sampler == "nuts":
            if form != "auto" and not is_form:
                raise ValueError(
                    f"{form!r} has no graph for NUTS in a non-Gaussian model. Use sampler='gibbs', "
                    "or a form such as 'disturbance', 'noncentred' or 'centred'."
                )
            method = method.tried().settled(sampler, "disturbance")
        else:
            method = method.tried().settled(sampler, "marginal")
        if method.parameterisation != "marginal":
            check_form(self.reference, method.a_form)
        return method

    def sample(self, method: Method, request: Request) -> Chains:
        if method.sampler == "importance":
            return importance.sample(self, request)
        if method.is_learnt:
            with Stopwatch() as learning:
                forms = nuts.learnt(self, method.sampler, request.seed)
            run = self.sample(dataclasses.replace(method, parameterisation=forms), request)
            return centring.noted(run, forms, learning.seconds)
        if method.sampler == "nuts":
            return nuts.sample(self, method, request)
        return gibbs.sample(
            self, method.parameterisation, request, method.on_trial, self._whitens(method)
        )

    def _whitens(self, method: Method) -> bool:
        return method.parameterisation == "marginal" and method.sweeps == 1 and is_whitenable(self)

    def chain_signature(self, method: Method) -> np.ndarray | None:
        if not method.is_fixed:
            return None
        return chain_signature(self.reference, method.a_form, method.sampler)

    def signals(self, theta: np.ndarray) -> dict[str, tuple[float, float]]:
        """The noise in a log square has the variance pi^2 / 2, and in a count 1 / information."""
        found, values = strengths(self.reference, theta), self.space.values(theta)
        given = family_values(self.family, values, self.data.columns)
        weight = np.nanmean(self.family.information(self.rough, given))
        weight *= np.exp(-values.get("noise_sv_mean", 0.0))
        found = {name: (weight * ratio, root) for name, (ratio, root) in found.items()}
        for name in {f"{source.owner}_sv" for source in self.volatile} & set(found):
            found[name] = values[f"{name}_sigma"] ** 2 / LOG_CHI_SQUARE[1], found[name][1]
        return found

    def retry(self, method: Method, draws: Draws) -> Method | None:
        """Where the approximating model was too poor a proposal, NUTS or the normal mixture."""
        if method.sampler == "nuts":
            return super().retry(method, draws)
        is_poor = draws.mixed_badly or HEAVY_TAIL in draws.record["notes"]
        if is_poor and self._whitens(method):
            return dataclasses.replace(method, sweeps=2)
        if self.is_mixture or method.parameterisation != "marginal" or not is_poor:
            return None
        return dataclasses.replace(method, sampler="nuts", parameterisation="disturbance")

    def add_graph(self, method: Method, data: "GraphData") -> None:
        from bayes_ssm.models.state_space.graph import add_model

        states = np.zeros((len(self.data.y), max(1, self.m)))
        if not any(parameter.needs_build for parameter in self.space.free) and self.m:
            states = nuts.warm_start(Setup(self, "marginal"), np.random.default_rng(0))[1]
        add_model(data, method.parameterisation, states)

    def groups_from(
        self, found: ForeignDraws, thetas: np.ndarray, parameterisation: Parameterisation
    ) -> Groups:
        forms, xs = found.paths(self.reference, parameterisation)
        return nuts.states_from(self, Joint(self, forms), thetas, xs)

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        return volatility.stochastic(self, thetas, paths)

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        is_plain = self.m == 1 and self.sources[0].variance is not None
        return volatility.one_step_cdf(self, theta) if is_plain else super().one_step_cdf(theta)

    def filter_parts(self, theta: np.ndarray, described: bool) -> Parts:
        return structural.non_gaussian_parts(self, theta, described)

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        if form == "loo":
            assert states is not None
            return deletion.given_others(self, thetas, states, rng)
        if obstacle(self) is None:
            return one_step.given_past(self, thetas, rng)
        return by_particles(self, thetas, one_step.predicted_times(self), rng)

    def affordable_conditionals(self, form: Pointwise) -> int:
        is_slow = form == "one_step" and obstacle(self) is not None
        return 200 if is_slow else super().affordable_conditionals(form) // 5

    def loglike_by(self, theta: np.ndarray, simulation: Simulation) -> float:
        approximation, (quasi, draws, seed) = Approximation(self), _checked(simulation)
        if quasi:
            return float(likelihood.quasi_match(approximation, theta).loglike)
        if approximation.settle(theta):
            draws = approximation.enough_draws(theta, draws)
        value, weights = approximation.simulated(theta, draws, seed)
        warn_of(importance.weight_doubts(importance.pareto_k(weights), likelihood.WAY_OUT), 3)
        warn_of(self.remarks(), 3)
        return float(value)

    def maximise_by(self, simulation: Simulation) -> tuple[Groups, Record]:
        quasi, draws, seed = _checked(simulation)
        maximum, groups, notes, approximation = likelihood.estimate(self, quasi, draws, seed)
        record = {"seed": seed, "notes": notes, "method": "quasi" if quasi else "importance"}
        smoother = approximation.integrated_values
        return estimate_groups(self, maximum, smoother) | groups, estimate_record(maximum) | record
