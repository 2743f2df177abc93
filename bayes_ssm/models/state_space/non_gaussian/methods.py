"""The methods of a `StateSpace` that is not Gaussian."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.method import Method
from bayes_ssm.linear_gaussian.augmented import check_form
from bayes_ssm.models.state_space.non_gaussian import gibbs, importance, likelihood, nuts
from bayes_ssm.models.state_space.non_gaussian.approximation import Approximation
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.setup import Setup
from bayes_ssm.results.diagnostics import FitWarning
from bayes_ssm.results.estimate import estimate_groups
from bayes_ssm.results.fit import Fit


def choose(problem: NonGaussianProblem, method: Method) -> Method:
    sampler, form = method.sampler, method.parameterisation
    if method.coordinates not in ("auto", "natural"):
        raise ValueError("Other coordinates are for Gaussian models. Leave coordinates out.")
    if sampler == "importance":
        Approximation(problem)  # raises, with the reason
        if form not in ("auto", "marginal"):
            raise ValueError("Importance sampling has no path form. Leave parameterisation out.")
        return method.settled(sampler, "marginal")
    is_form = form not in ("auto", "marginal") and not method.is_hybrid
    if sampler == "auto":
        # Gibbs has the forms of a scale mixture's log variance or, with none, of its components.
        served = problem.volatile or (problem.is_mixture and len(problem.sources) == 1)
        wants_nuts = problem.has_leverage or method.target_accept or (is_form and not served)
        sampler = "nuts" if wants_nuts else "gibbs"
    if sampler == "nuts":
        if form != "auto" and not is_form:
            raise ValueError(
                f"{form!r} has no graph for NUTS in a non-Gaussian model. Use sampler='gibbs', or "
                "a form such as 'disturbance', 'noncentred' or 'centred'."
            )
        method = method.tried().settled(sampler, "disturbance")
    elif problem.has_leverage:
        raise ValueError("The mixture that Gibbs uses has no leverage. Use sampler='nuts'.")
    elif len(problem.sources) > 1 and not problem.volatile and form not in ("auto", "marginal"):
        raise ValueError("With t shocks, Gibbs has the 'marginal' form only. NUTS has the others.")
    elif isinstance(form, dict):
        raise ValueError("In a non-Gaussian model, a form for each component needs sampler='nuts'.")
    else:
        method = method.tried().settled(sampler, "marginal")
    if method.parameterisation != "marginal" and not method.is_hybrid:
        check_form(problem.reference, method.parameterisation)
    return method


def sample(problem: NonGaussianProblem, method: Method, request: Request) -> Chains:
    if method.sampler == "importance":
        return importance.sample(problem, request)
    if method.sampler == "nuts":
        return nuts.sample(problem, method, request)
    return gibbs.sample(problem, method.parameterisation, request, thins=method.on_trial)


def retry(problem: NonGaussianProblem, method: Method, fit: Fit) -> Method | None:
    """NUTS, where the approximating model was too poor a proposal."""
    if problem.is_mixture or method.parameterisation != "marginal" or not fit._mixed_badly:
        return None
    return dataclasses.replace(method, sampler="nuts", parameterisation="disturbance")


def add_graph(problem: NonGaussianProblem, method: Method) -> None:
    from bayes_ssm.models.state_space.graph import add_model

    states = np.zeros((len(problem.data.y), max(1, problem.m)))
    if not any(parameter.is_borrowed for parameter in problem.space.free) and problem.m:
        states = nuts.warm_start(Setup(problem, "marginal"), np.random.default_rng(0))[1]
    add_model(problem, method.parameterisation, states)


def loglike(
    problem: NonGaussianProblem, theta: np.ndarray, quasi: bool, draws: int, seed: int
) -> float:
    approximation = Approximation(problem)
    if quasi:
        return float(likelihood.quasi_match(approximation, theta).loglike)
    value, weights = approximation.simulated(theta, draws, seed)
    for text in importance.weight_doubts(importance.pareto_k(weights), likelihood.WAY_OUT):
        warnings.warn(text, FitWarning, stacklevel=3)
    return float(value)


def estimate(
    problem: NonGaussianProblem, quasi: bool, draws: int, seed: int
) -> tuple[Any, dict[str, Any]]:
    """The groups and the record of a maximum likelihood fit."""
    maximum, groups, notes = likelihood.estimate(problem, quasi, draws, seed)
    smoother = Approximation(problem).integrated_values
    record: dict[str, Any] = {
        "seed": seed,
        "loglike": maximum.loglike,
        "converged": maximum.converged,
    }
    record |= {"notes": notes, "method": "quasi" if quasi else "importance"}
    return estimate_groups(problem, maximum, smoother) | groups, record
