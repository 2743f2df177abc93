"""The search over the series that a factor might follow closely, each of which can make a peak."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_ssm.inference.peaks import Peak, climb
from bayes_ssm.posterior.log_density import Differentiable
from bayes_ssm.posterior.problem import Searchable

TRIED = 4  # series, of those that explain the others best
SHRUNK = 0.05  # of the noise at the best peak so far


def following(
    problem: Searchable, log_density: Differentiable, best: np.ndarray, posterior: bool
) -> Iterator[Peak]:
    """The peaks reached from `best` with little noise in one series. None if there is no factor."""
    space = problem.space
    if not any(p.keyword == "loading" for p in space.free):
        return
    places = {p.name: place.start for p, place in space if not p.through}
    y = pd.DataFrame(problem.data.y, columns=[f"noise_sigma[{x}]" for x in problem.data.series])
    left = (1 - y.corr() ** 2).clip(lower=1e-12)
    ranked = [name for name in left.apply(np.log).sum().sort_values().index if name in places]
    for i in (places[name] for name in ranked[:TRIED]):
        start, widths = best.copy(), np.ones(len(best))
        start[i] = best[i] + np.log(SHRUNK) if posterior else SHRUNK * (1 + best[i]) - 1
        widths[i] = 1e-8  # it is held until the rest have settled about it
        peak = climb(log_density, climb(log_density, start, widths).point)
        if np.isfinite(peak.value):
            yield peak
