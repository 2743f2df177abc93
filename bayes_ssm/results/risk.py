"""Value at risk and expected shortfall of the loss, -y: from draws, or from one-step laws."""

import warnings
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.posterior.problem import Cdf, Problem
from bayes_ssm.results.diagnostics import FitWarning
from bayes_ssm.results.intervals import quantiles
from bayes_ssm.stats.risk import tail_of

TAIL_DRAWS = 25
_NODES = np.linspace(-3, 3, 41)  # of a double exponential rule, which suits power tails too


def _table(
    limit: np.ndarray, shortfall: np.ndarray, time: pd.Index, series: Iterable[Hashable]
) -> pd.DataFrame:
    """From arrays (time), or (time, series) with those `series`."""
    index = time.rename("time")
    if limit.ndim > 1:
        index = pd.MultiIndex.from_product([list(series), index], names=["series", "time"])
    columns = {"value_at_risk": limit.T.ravel(), "expected_shortfall": shortfall.T.ravel()}
    return pd.DataFrame(columns, index)


def of_draws(draws: xr.DataArray, level: float, cumulative: bool) -> pd.DataFrame:
    """For paths (chain, draw, time), and then series if there are several."""
    losses = -draws.values.reshape(-1, *draws.shape[2:])
    losses = losses.cumsum(axis=1) if cumulative else losses
    beyond = tail_of(level) * len(losses)
    if beyond < TAIL_DRAWS:
        warnings.warn(
            f"Only about {beyond:.0f} paths lie beyond this level, so the figures are rough. "
            f"Forecast with draws={20 * TAIL_DRAWS / (1 - level):.0f}.",
            FitWarning,
            stacklevel=3,
        )
    limit = quantiles(losses, [level])[0]
    # This form also holds for counts, where many paths tie at the limit.
    shortfall = limit + np.maximum(losses - limit, 0).sum(axis=0) / beyond
    return _table(limit, shortfall, draws.indexes["time"], draws.indexes.get("series", ()))


def _lower_tail(cdf: Cdf, y: np.ndarray, chance: float) -> tuple[np.ndarray, np.ndarray]:
    """Each law's quantile, and its mean below that. y gives only the shape and the units."""
    centre, size = np.nanmedian(y, axis=0), np.nanstd(y, axis=0)
    size, middle, step = np.where(size > 0, size, 1.0), np.zeros(y.shape), 16.0
    for _ in range(42):
        step /= 2
        middle += np.where(cdf(centre + size * np.sinh(middle)) < chance, step, -step)
    limit, nudge = centre + size * np.sinh(middle), 1e-4 * size
    reach = nudge * chance / (chance - cdf(limit - nudge))  # over which the tail falls by e
    depths = np.exp(np.pi / 2 * np.sinh(_NODES))
    weights = (_NODES[1] - _NODES[0]) * np.pi / 2 * np.cosh(_NODES) * depths
    area = np.zeros(y.shape)
    for depth, weight in zip(depths, weights, strict=True):
        area += (last := weight * cdf(limit - reach * depth))
    mean = np.where(last > 0.01 * area, -np.inf, limit - reach * area / chance)  # no mean at all
    return np.where(np.isnan(mean), np.nan, limit), mean


def of_sample(problem: Problem, theta: np.ndarray, level: float) -> pd.DataFrame:
    """At each time, given the data before it."""
    chance, data = tail_of(level), problem.data
    if data.transformation is not None:
        raise ValueError("Risk is for returns, which take no transform. Use forecast(1).risk().")
    with np.errstate(divide="ignore", over="ignore"):
        limit, mean = _lower_tail(problem.one_step_cdf(theta), data.y, chance)
    return _table(-limit, -mean, data.calendar.index, data.series)
