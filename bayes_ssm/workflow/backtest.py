"""Forecasts from rolling origins, scored against what then happened."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import labels
from bayes_ssm.data.extension import head
from bayes_ssm.data.observations import Observations, prepare, transformed
from bayes_ssm.data.types import Label, Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import concrete_seed
from bayes_ssm.models.base import Model, bind_data, check_range
from bayes_ssm.models.bound import problem_of
from bayes_ssm.posterior.jacobian import log_slopes
from bayes_ssm.results.absurdities import explosion
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.report import page
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow import scores
from bayes_ssm.workflow.executors import DaskClient, run_tasks, task_seed
from bayes_ssm.workflow.holdout import check_fit, check_one_series, fit_and_forecast
from bayes_ssm.workflow.types import NameT, SamplerOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAIVE = "seasonal naive"
_MEASURES = ["crps", "log_score", "mase", "coverage"]
# The usual step in days, and the season that goes with it.
_SEASONS = {1 / 48: 48, 1 / 24: 24, 1: 7, 7: 52, 30.4: 12, 91.3: 4, 182.6: 2}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`scores` has a row for each model, origin (the last time seen) and horizon."""

    scores: pd.DataFrame
    level: float
    period: int
    seed: int
    warnings: list[str]
    name: str = "y"  # that of the series

    def _means(self, keys: list[str]) -> pd.DataFrame:
        groups = self.scores.groupby(keys, sort=False)
        table = groups[_MEASURES].mean().assign(n=groups.size())
        naive = table["crps"][NAIVE]
        ratio = table["crps"].div(naive, level="horizon") if keys[1:] else table["crps"] / naive
        return table.assign(relative_crps=ratio)

    def summary(self) -> pd.DataFrame:
        """Mean scores by model and horizon. Smaller is better, and coverage should be `level`."""
        return self._means(["model", "horizon"]).sort_index()

    def overall(self) -> pd.DataFrame:
        """Mean scores by model, the best CRPS first."""
        return self._means(["model"]).sort_values("crps")

    def plot(self) -> "Figure":
        """Each score against the horizon."""
        from bayes_ssm.workflow import plots

        return plots.backtest(self.summary()[_MEASURES], self.level, NAIVE)

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """One page of HTML: which model forecast best, by how much, and how sure that is.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. It is returned in any case.
        """
        from bayes_ssm.workflow.reports.backtest import body

        return page.save(page.document(f"Backtest of {self.name}", body(self, NAIVE)), path)

    def __repr__(self) -> str:
        origins = self.scores.index.unique("origin")
        lines = [
            f"Backtest from {len(origins)} origins, {labels.show(origins.min())} to "
            f"{labels.show(origins.max())}; naive period {self.period}; seed {self.seed}.",
            f"Smaller scores are better, and coverage should be near {self.level:g}.\n",
            self.overall().to_string(float_format="{:.4g}".format, index_names=False),
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def backtest(
    model: Model | Mapping[NameT, Model],
    y: SeriesLike,
    X: TableLike | None = None,
    *,
    horizon: int | None = None,
    origins: int | np.integer | Iterable[Label] = 10,
    step: int = 1,
    period: int | None = None,
    level: float = 0.9,
    seed: Seed = None,
    workers: int | None = None,
    client: DaskClient | None = None,
    progress: bool = True,
    absent: str = "auto",
    **options: Unpack[SamplerOptions],
) -> Backtest:
    """Score a model, or a dict of them by name, beside the seasonal naive forecast.

    At each origin the model is fitted afresh, default priors included, to the data up to it.
    Later values of X are taken as known.

    Args:
        horizon: The steps to forecast from each origin. By default, one `period`.
        origins: How many, `step` apart and as late as leaves a whole horizon; or their labels.
        period: Of the naive forecast and of MASE. By default it is read from the calendar.
        level: Of the central interval whose coverage is counted.
        workers: Local processes. By default, one a core if the work is long enough.
        client: A Dask `Client` to run on instead.
        options: For `fit`, such as `draws`.
    """
    models: dict[Hashable, Model] = (
        dict(model.items()) if isinstance(model, Mapping) else {"model": model}
    )
    if not models or NAIVE in models:
        raise ValueError(f"Give at least one model, under a name other than {NAIVE!r}.")
    for each in models.values():
        check_fit(each, options)
        check_one_series(each, y, "backtest")
    tails(level)
    columns = dict.fromkeys(name for each in models.values() for name in each.columns)
    data = prepare(y, X, list(columns), absent=absent, allow_constant=True)
    for each in models.values():
        check_range(each, data)
    seed = concrete_seed(seed)
    period = _period(data, models) if period is None else whole_number(period, "period", 1)
    horizon = period if horizon is None else whole_number(horizon, "horizon", 1)
    lengths = _lengths(data, origins, horizon, whole_number(step, "step", 1), period)

    tasks = (
        ((name, n), (each, head(data, n + horizon), n, level, task_seed(seed, n), options))
        for n in lengths
        for name, each in models.items()
    )
    count = len(lengths) * len(models)
    outcomes = run_tasks(_score, tasks, count, workers=workers, client=client, progress=progress)
    done, errors = {}, {}
    for key, value, error in outcomes:
        if value is None:
            errors[key] = error
        else:
            done[key] = value

    def first(keys: list[tuple[Hashable, int]]) -> str:
        return f"{keys[0][0]!r} at {labels.show(data.calendar.index[keys[0][1] - 1])}"

    order, doubts = [(name, n) for name in models for n in lengths], []
    if failed := [key for key in order if key in errors]:
        lengths = sorted(set(lengths) - {n for _, n in failed})
        cause = f"{first(failed)}: {errors[failed[0]]}"
        if not lengths:
            raise ValueError(f"No origin could be fitted by every model. {cause}")
        doubts.append(
            f"{len(failed)} fits failed, and no model is scored at their origins. {cause}"
        )
    if shaky := [key for key in order if key[1] in lengths and done[key][1]]:
        cause = f"{first(shaky)}: {done[shaky[0]][1][0]}"
        doubts.append(f"{len(shaky)} of the {count} fits were doubtful. The first was {cause}")
    warn_of(doubts)

    seasons = _seasons(data, period)
    found = {(name, n): done[name, n][0] for name in models for n in lengths}
    found |= {(NAIVE, n): _naive(data.y[: n + horizon], n, seasons, level) for n in lengths}
    table = pd.concat(_rows(name, data, n, seasons, each) for (name, n), each in found.items())
    if table.empty:
        raise ValueError("y is missing at every time that was forecast. Choose other origins.")
    return Backtest(table, level, period, seed, doubts, data.name)


def _period(data: Observations, models: Mapping[Hashable, Model]) -> int:
    index = data.calendar.index
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        parts = [part for each in models.values() for part in getattr(each, "components", ())]
        periods = [getattr(part, "period", "") for part in parts if part.default_name == "seasonal"]
        return next((round(each) for each in periods if not isinstance(each, str)), 1)
    days = index.to_series().diff().median() / pd.Timedelta(days=1)
    period = next((p for step, p in _SEASONS.items() if abs(days / step - 1) < 0.03), 1)
    return index.day_of_week.nunique() if period == 7 else period


def _lengths(
    data: Observations,
    origins: int | np.integer | Iterable[Label],
    horizon: int,
    step: int,
    period: int,
) -> list[int]:
    """For each origin, the number of steps up to and including it."""
    n = len(data.y)
    if isinstance(origins, str) or not np.iterable(origins):
        count = whole_number(origins, "origins (unless it is a list of labels)", 1)
        lengths: Sequence[int] = range(n - horizon - (count - 1) * step, n - horizon + 1, step)
    else:
        lengths = sorted({data.calendar.position(label) + 1 for label in origins})
        if not lengths or lengths[-1] >= n:
            raise ValueError("origins should list labels before the last, so that data follow.")
    if lengths[0] < period + 2:
        raise ValueError(
            f"y is too short: of its {n} steps, {max(lengths[0], 0)} come before the first origin, "
            f"and the naive forecast needs {period + 2}. Ask for fewer origins, or a shorter "
            "horizon, step or period."
        )
    return list(lengths)


def _score(
    model: Model, data: Observations, n: int, level: float, seed: int, options: SamplerOptions
) -> tuple[dict[str, np.ndarray], list[str]]:
    fit, forecast = fit_and_forecast(model, data, n, {**options, "seed": seed, "progress": False})
    actual = data.y[n:]
    draws = forecast.draws.values.reshape(-1, len(actual))
    median, lower, upper = np.quantile(draws, [0.5, *tails(level)], axis=0)
    if problem_of(fit).gaps_are_unknown:
        density = _log_score(fit, data, n)
    else:  # further ahead, a gap in a score-driven filter is not an unknown observation
        density = scores.smoothed_log_score(draws, actual)
        if problem_of(fit).has_likelihood:
            density[:1] = _log_score(fit, head(data, n + 1), n)
    found = {"forecast": median, "lower": lower, "upper": upper}
    doubts = fit.warnings + explosion(problem_of(fit), forecast)
    return found | {"crps": scores.crps(draws, actual), "log_score": density}, doubts


def _log_score(fit: Fit[Model], data: Observations, n: int) -> np.ndarray:
    """Each later value's density by the filter, with the values between left out."""
    start = problem_of(fit).predictive(draws_of(fit).thinned(1000)[1])
    found = np.full(len(data.y) - n, np.nan)
    for h in np.flatnonzero(np.isfinite(data.y[n:])):
        longer = head(data, n + int(h) + 1)
        longer.y[n:-1] = np.nan
        columns = {name: longer.columns[name] for name in fit.model.columns}
        calendar = longer.calendar.read_as(problem_of(fit).data.calendar)
        longer = dataclasses.replace(longer, columns=columns, calendar=calendar)
        problem = bind_data(fit.model, transformed(longer, problem_of(fit).data.transformation))
        densities = start.to(problem)[0] + log_slopes(problem, start.thetas)[:, -1]
        found[h] = np.log(len(densities)) - special.logsumexp(densities)
    return found


def _seasons(data: Observations, period: int) -> np.ndarray:
    """The season of each step: by the calendar if `period` is a cycle of it, as for a model."""
    cycle = data.calendar.cycle_for(period, np.isfinite(data.y))
    if cycle is None or not cycle.seasons:
        return np.arange(len(data.y)) % period
    return cycle.positions(data.calendar.index)


def _changes(past: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    changes = pd.Series(past).groupby(seasons[: len(past)]).diff().to_numpy()
    return changes[np.isfinite(changes)] if np.isfinite(changes).any() else np.array([np.nan])


def _naive(y: np.ndarray, n: int, seasons: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """A Gaussian random walk in each season, from the last value seen in it."""
    known = pd.Series(np.where(np.arange(len(y)) < n, y, np.nan))
    by_season = known.groupby(seasons := seasons[: len(y)])
    turn = by_season.cumcount()
    since = turn - turn.where(known.notna()).groupby(seasons).ffill()
    mean = by_season.ffill().to_numpy()[n:]
    sd = np.sqrt(np.mean(_changes(y[:n], seasons) ** 2) * since.to_numpy()[n:])
    lower, upper = (mean + sd * z for z in stats.norm.ppf(tails(level)))
    with np.errstate(all="ignore"):
        crps = np.where(sd == 0, np.abs(y[n:] - mean), scores.normal_crps(mean, sd, y[n:]))
        found = {"crps": crps, "log_score": -stats.norm.logpdf(y[n:], mean, sd)}
    return {"forecast": mean, "lower": lower, "upper": upper} | found


def _rows(
    name: Hashable, data: Observations, n: int, seasons: np.ndarray, found: dict[str, np.ndarray]
) -> pd.DataFrame:
    index, later = data.calendar.index, slice(n, n + len(found["forecast"]))
    rows = pd.DataFrame({"time": index[later], "observed": data.y[later]} | found)
    scale = np.abs(_changes(data.y[:n], seasons)).mean() or np.nan
    rows["mase"] = (rows["observed"] - rows["forecast"]).abs() / scale
    inside = rows["observed"].between(rows["lower"], rows["upper"])
    rows["coverage"] = inside.astype(float).where(rows["lower"].notna())
    rows = rows.assign(model=cast(str, name), origin=index[n - 1], horizon=rows.index + 1)
    return rows.dropna(subset="observed").set_index(["model", "origin", "horizon"])
