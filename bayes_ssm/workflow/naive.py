"""The seasonal naive forecast, against which a backtest sets each model."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from bayes_ssm.data.observations import Observations
from bayes_ssm.models.base import Model
from bayes_ssm.results.intervals import tails
from bayes_ssm.workflow import scores

# The usual step in days, and the season that goes with it.
_SEASONS = {1 / 48: 48, 1 / 24: 24, 1: 7, 7: 52, 30.4: 12, 91.3: 4, 182.6: 2}


def period_of(data: Observations, models: Mapping[Hashable, Model]) -> int:
    index = data.calendar.index
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        parts = [part for each in models.values() for part in getattr(each, "components", ())]
        periods = [getattr(part, "period", "") for part in parts if part.default_name == "seasonal"]
        return next((round(each) for each in periods if not isinstance(each, str)), 1)
    days = index.to_series().diff().median() / pd.Timedelta(days=1)
    period = next((p for step, p in _SEASONS.items() if abs(days / step - 1) < 0.03), 1)
    return index.day_of_week.nunique() if period == 7 else period


def seasons_of(data: Observations, period: int) -> np.ndarray:
    """The season of each step: by the calendar if `period` is a cycle of it, as for a model."""
    cycle = data.calendar.cycle_for(period, data.seen)
    if cycle is None or not cycle.seasons:
        return np.arange(len(data.y)) % period
    return cycle.positions(data.calendar.index)


def changes(past: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    found = pd.Series(past).groupby(seasons[: len(past)]).diff().to_numpy()
    return found[np.isfinite(found)] if np.isfinite(found).any() else np.array([np.nan])


def forecast(y: np.ndarray, n: int, seasons: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """A Gaussian random walk in each season, from the last value seen in it."""
    known = pd.Series(np.where(np.arange(len(y)) < n, y, np.nan))
    by_season = known.groupby(seasons := seasons[: len(y)])
    turn = by_season.cumcount()
    since = turn - turn.where(known.notna()).groupby(seasons).ffill()
    mean = by_season.ffill().to_numpy()[n:]
    sd = np.sqrt(np.mean(changes(y[:n], seasons) ** 2) * since.to_numpy()[n:])
    lower, upper = (mean + sd * z for z in stats.norm.ppf(tails(level)))
    with np.errstate(all="ignore"):
        crps = np.where(sd == 0, np.abs(y[n:] - mean), scores.normal_crps(mean, sd, y[n:]))
        found = {"crps": crps, "log_score": -stats.norm.logpdf(y[n:], mean, sd)}
    return {"forecast": mean, "lower": lower, "upper": upper} | found
