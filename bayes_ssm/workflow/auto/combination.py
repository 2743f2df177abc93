"""One forecast from several: each of its paths is a candidate's, in the share of its weight."""

import copy
import math
from collections.abc import Mapping

import numpy as np

from bayes_ssm.components.base import Frame, whole_number
from bayes_ssm.data.observations import future_columns
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.results.absurdities import explosion
from bayes_ssm.results.diagnostics import ForecastWarning, warn_of
from bayes_ssm.results.draws import CONTINUES
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.auto.fitting import Average
from bayes_ssm.workflow.auto.pool import is_whole

USUAL_DRAWS, MOST_NUMBERS = 2000, 5_000_000
NEGLIGIBLE = 0.01  # a weight. A few wild paths of a poor candidate would spoil the mean
RUNAWAY = 10  # times the largest count so far
ROUNDED = 100  # the median under which a series of whole numbers gets a forecast of them


def shares(weights: Mapping[str, float], total: int) -> dict[str, int]:
    """Whole numbers that add up to `total`."""
    kept = np.array([0.0 if x < NEGLIGIBLE else x for x in weights.values()])
    counts = np.diff(np.round(total * kept.cumsum() / kept.sum()), prepend=0)
    return dict(zip(weights, map(int, counts), strict=True))


def like(y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Counts stay whole, and what has stopped at zero goes no lower."""
    if is_whole(y) and np.nanmedian(y) < ROUNDED:
        draws = np.round(draws)
    return np.maximum(draws, 0.0) if is_whole(y) or np.nanmin(y) == 0 else draws


def _own(fit: Fit, steps: int, X: TableLike | None, draws: int, seed: Seed) -> Forecast:
    """From the filter alone. To go on from the paths of `components` would take a smoother too."""
    whole = draws_of(fit)
    source = copy.copy(whole)
    source.for_paths, source.record = whole.for_paths, whole.record | {CONTINUES: False}
    found, data = fit._forecast(source, steps, X, draws, seed), whole.problem.data  # noqa: SLF001
    if getattr(whole.problem.family, "is_discrete", False) and not data.columns:
        # Under a log link a rare path feeds on itself, and one is enough to spoil the mean.
        found.draws.values = np.minimum(found.draws.values, RUNAWAY * (np.nanmax(data.y) + 1))
    return found


def forecast(
    average: Average, steps: int, X: TableLike | None, draws: int | None, seed: Seed
) -> Forecast:
    shown = draws_of(average.fits[average.shown])
    data, chains = shown.problem.data, len(shown.thetas)
    later = future_columns(data, steps, X)
    states = sum(part.size for part in shown.problem.components)
    usual = max(1000, min(USUAL_DRAWS, MOST_NUMBERS // (steps + states**2)))
    each = math.ceil(whole_number(usual if draws is None else draws, "draws", 1) / chains)
    frame = Frame(
        len(data.y) + np.arange(steps), later.columns, data.calendar.followed_by(later.labels)
    )
    for part in shown.problem.every_component:
        warn_of(part.forecast_doubts(frame), 4, ForecastWarning)

    rng, counts = shown.rng(seed, 8), shares(average.weights, each)
    with quiet():  # only the average can explode
        first = _own(average.fits[average.shown], steps, X, each * chains, seed)
        others = [
            _own(average.fits[name], steps, X, count * chains, rng).draws.values
            for name, count in counts.items()
            if count and name != average.shown
        ]
    mixed = first.draws.values.copy()
    if others:  # scattered, so that any stretch of the draws is a fair sample
        mixed[:, rng.permutation(each)[counts[average.shown] :]] = np.concatenate(others, axis=1)
    paths = first.draws.copy(data=like(average.data.y, mixed))
    found = Forecast(paths, first.components, first.history)
    warn_of(explosion(shown.problem, found), 4, ForecastWarning)
    return found
