"""The `filter` of a `StateSpace`, and its likelihood by particles."""

import numpy as np

from bayes_ssm.data.types import Params
from bayes_ssm.inference.sequential.history import History
from bayes_ssm.inference.sequential.particles import Options
from bayes_ssm.models.state_space.bound import BoundStateSpace
from bayes_ssm.models.state_space.filtering.structural import filter_exactly, filter_particles
from bayes_ssm.posterior.jacobian import POWER_TERM, has_power, log_jacobian
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.sequential.filtered import FilteredStates, doubts, particle_note


def _history(
    problem: BoundStateSpace, params: Params, options: Options | None, described: bool
) -> History:
    """With no options, by the Kalman filter."""
    with np.errstate(all="ignore"):
        parts = problem.filter_parts(problem.space.theta(params), described)
        if options is None or (problem.is_gaussian and not parts.drawn):
            return filter_exactly(parts)
        return filter_particles(parts, options)


def _drop_power_term(history: History) -> None:
    """It is known at each time, and is no part of the signal."""
    names = history.names
    terms = [j for j, name in enumerate(names) if name.partition("[")[0] == POWER_TERM]
    for j in terms:
        if (signal := names[j].replace(POWER_TERM, "signal", 1)) in names:
            history.quantiles[:, names.index(signal)] -= history.mean[:, j, None]
            history.mean[:, names.index(signal)] -= history.mean[:, j]
    history.names = [name for j, name in enumerate(names) if j not in terms]
    history.mean, history.sd, history.quantiles = (
        np.delete(x, terms, axis=1) for x in (history.mean, history.sd, history.quantiles)
    )


def particle_loglike(problem: BoundStateSpace, params: Params, options: Options) -> float:
    history = _history(problem, params, options, described=False)
    warn_of(doubts(history, problem.data.calendar.index), 3)
    return float(history.loglike) + log_jacobian(problem, problem.space.theta(params))


def filter_states(
    problem: BoundStateSpace, params: Params, method: str, options: Options
) -> FilteredStates:
    if method == "kalman" and not problem.is_gaussian:
        raise ValueError("The Kalman filter is for Gaussian models. Use method='particle'.")
    exact = problem.is_gaussian and method != "particle"
    history = _history(problem, params, None if exact else options, described=True)
    if has_power(problem):
        _drop_power_term(history)
    notes = [] if history.ess is None else [particle_note(history, options)]
    index = problem.data.calendar.index
    result = FilteredStates(history, index, "particle" if notes else "kalman", notes)
    result.loglike += log_jacobian(problem, problem.space.theta(params))
    warn_of(result.warnings, 3)
    return result
