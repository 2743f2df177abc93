"""Forecasts that go on from the very paths that `components` draws."""

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.data.types import Seed
from bayes_ssm.posterior.problem import Paths
from bayes_ssm.results.draws import CONTINUES, Draws


def future(source: Draws, kept: np.ndarray, shown: np.ndarray, frame: Frame, seed: Seed) -> Paths:
    """For the draws `kept`, of which `components` has paths for those `shown`."""
    problem, thetas = source.problem, source.at(kept)
    if source.record.get(CONTINUES):
        # Those shown go first, so that they meet the random numbers that their paths met.
        order = np.argsort(~np.tile(np.isin(kept, shown), len(source.thetas)), kind="stable")
        rng = source.rng(seed, 1)
        if (last := problem.last_states(thetas[order], rng)) is not None:
            return problem.forecast_from(thetas, last[np.argsort(order)], frame, rng)
    return problem.forecast(thetas, frame, source.rng(seed, 2))
