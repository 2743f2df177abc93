"""Forecasts that go on from the very paths that `components` draws."""

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.data.types import Seed
from bayes_ssm.posterior.problem import Paths
from bayes_ssm.results.draws import CONTINUES, Draws


def future(source: Draws, kept: np.ndarray, shown: np.ndarray, frame: Frame, seed: Seed) -> Paths:
    """For the draws `kept`, of which `components` has paths for those `shown`."""
    problem, thetas, rng = source.for_paths, source.at(kept), source.rng(seed, 1)
    paired = np.tile(np.isin(kept, shown), len(source.thetas))
    last = problem.last_states(thetas[paired], rng) if source.record.get(CONTINUES) else None
    if last is None:
        return problem.forecast(thetas, frame, source.rng(seed, 2))
    found = problem.forecast_from(thetas[paired], last, frame, rng)
    if paired.all():
        return found
    # The others have no path to continue, and the filter alone starts them sooner.
    for name, rest in problem.forecast(thetas[~paired], frame, rng).items():
        whole = np.empty((len(thetas), *rest.shape[1:]))
        whole[paired], whole[~paired] = found[name], rest
        found[name] = whole
    return found
