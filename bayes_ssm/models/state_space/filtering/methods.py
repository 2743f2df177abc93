"""The `filter` of a `StateSpace`, and its likelihood by particles."""

from collections.abc import Mapping
from typing import Any

from bayes_ssm.inference.method import choice
from bayes_ssm.inference.sequential.particles import Options
from bayes_ssm.models.state_space.filtering.structural import filter_problem, is_gaussian
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.sequential.filtered import FilteredStates, doubts, particle_note


def _bound(model: Any, y: Any, params: Mapping[str, Any], X: Any, absent: str) -> tuple[Any, Any]:
    data = model._prepare(y, X, absent, allow_constant=True)
    problem = model._bind(data, lambda name: name not in params)
    return problem, problem.space.theta(params)


def is_particle(method: str, particles: int | None) -> bool:
    """Whether `loglike` was asked for this estimate."""
    method = choice(method, ("auto", "importance", "quasi", "particle"), "method")
    if particles is not None and method != "particle":
        raise ValueError("particles is for method='particle'. Add that, or leave particles out.")
    return method == "particle"


def loglike(
    model: Any, y: Any, params: Mapping[str, Any], X: Any, absent: str, particles: Any, seed: Any
) -> float:
    options = Options.of(1000 if particles is None else particles, "systematic", 0.5, seed)
    problem, theta = _bound(model, y, params, X, absent)
    history = filter_problem(problem, theta, options, described=False)
    warn_of(doubts(history, problem.data.calendar.index), 3)
    return float(history.loglike)


def filter(
    model: Any,
    y: Any,
    params: Mapping[str, Any],
    X: Any,
    absent: str,
    method: str,
    options: Options,
) -> FilteredStates:
    method = choice(method, ("auto", "kalman", "particle"), "method")
    problem, theta = _bound(model, y, params, X, absent)
    if method == "kalman" and not is_gaussian(problem):
        raise ValueError("The Kalman filter is for Gaussian models. Use method='particle'.")
    exact = is_gaussian(problem) and method != "particle"
    history = filter_problem(problem, theta, None if exact else options, described=True)
    notes = [] if history.ess is None else [particle_note(history, options)]
    index = problem.data.calendar.index
    result = FilteredStates(history, index, "particle" if notes else "kalman", notes)
    warn_of(result.warnings, 3)
    return result
