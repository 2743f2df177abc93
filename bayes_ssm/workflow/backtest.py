"""Forecasts from rolling origins, scored against what then happened."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from scipy import special

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import labels
from bayes_ssm.data.extension import head
from bayes_ssm.data.observations import Observations, transformed
from bayes_ssm.data.types import Label, Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import concrete_seed
from bayes_ssm.models.base import Model, bind_data, check_range, reading
from bayes_ssm.models.bound import problem_of
from bayes_ssm.posterior.jacobian import log_slopes
from bayes_ssm.results.absurdities import explosion
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.fit import Fit
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.report import page
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow import naive, scores
from bayes_ssm.workflow.auto.fit import AutoFit
from bayes_ssm.workflow.executors import DaskClient, run_tasks, task_seed
from bayes_ssm.workflow.holdout import check_fit, fit_and_forecast, read
from bayes_ssm.workflow.types import NameT, SamplerOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAIVE = "seasonal naive"
_MEASURES = ["crps", "log_score", "mase", "coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`scores` has a row for each model, origin (the last time seen), horizon and any series."""

    scores: pd.DataFrame
    level: float
    period: int
    seed: int
    warnings: list[str]
    name: str = "y"  # that of the series

    @property
    def _series(self) -> list[str]:
        """The level for them, if there are several."""
        return ["series"] * ("series" in self.scores.index.names)

    def _means(self, keys: list[str]) -> pd.DataFrame:
        """`keys` begin with "model"."""
        groups = self.scores.groupby(keys, sort=False)
        table = groups[_MEASURES].mean().assign(n=groups.size())
        if not keys[1:]:
            return table.assign(relative_crps=table["crps"] / table["crps"][NAIVE])
        baseline = scores.rows_of(table, NAIVE)["crps"].reindex(table.droplevel("model").index)
        return table.assign(relative_crps=table["crps"] / baseline.to_numpy())

    def _pooled(self, keys: list[str]) -> pd.DataFrame:
        """Each series counts alike in `relative_crps`, whatever its units."""
        table = self._means(keys)
        if self._series:
            ratios = self._means([*keys, "series"])["relative_crps"]
            table["relative_crps"] = ratios.groupby(keys, sort=False).mean()
        return table

    def summary(self) -> pd.DataFrame:
        """Mean scores by model, any series, and horizon.

        Smaller is better, and coverage should be `level`.
        """
        return _in_order(self._means(["model", *self._series, "horizon"]))

    def overall(self) -> pd.DataFrame:
        """Mean scores by model, the best CRPS first: with several series, the best relative one."""
        return self._pooled(["model"]).sort_values(["relative_crps", "crps"])

    def plot(self) -> "Figure":
        """Each score against the horizon."""
        from bayes_ssm.workflow import plots

        shown = ["relative_crps" if self._series else "crps", *_MEASURES[1:]]
        table = _in_order(self._pooled(["model", "horizon"]))
        return plots.backtest(table[shown], self.level, NAIVE)

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """One page of HTML: which model forecast best, by how much, and how sure that is.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. It is returned in any case.
        """
        return page.save(page.document(f"Backtest of {self.name}", page_body(self)), path)

    def __repr__(self) -> str:
        origins = self.scores.index.unique("origin")
        lines = [
            f"Backtest from {len(origins)} origins, {labels.show(origins.min())} to "
            f"{labels.show(origins.max())}; naive period {self.period}; seed {self.seed}.",
            f"Smaller scores are better, and coverage should be near {self.level:g}.\n",
            self.overall().to_string(float_format="{:.4g}".format, index_names=False),
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    try:
        return table.sort_index()
    except TypeError:  # tuples beside words, among the names
        return table.sort_index(key=lambda x: x.map(str) if x.name == "model" else x)


def page_body(result: Backtest, spell: Callable[[str], str] = str) -> Sequence[str]:
    from bayes_ssm.workflow.reports.backtest import body

    table = result.scores
    each = [
        dataclasses.replace(result, scores=scores.rows_of(table, name, "series"), name=name)
        for name in (table.index.unique("series") if "series" in table.index.names else ())
    ]
    return body(result, each or [result], NAIVE, spell)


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
    Later values of X are taken as known. With several series, each is scored by itself.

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
    tails(level)
    models = {name: reading(each, X) for name, each in models.items()}
    data = read(models.values(), y, X, absent, "backtest")
    for each in models.values():
        check_range(each, data)
    seed = concrete_seed(seed)
    period = naive.period_of(data, models) if period is None else whole_number(period, "period", 1)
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

    seasons = naive.seasons_of(data, period)
    found = {(name, n): done[name, n][0] for name in models for n in lengths}
    found |= {(NAIVE, n): _naive(head(data, n + horizon), n, seasons, level) for n in lengths}
    rows = (x for (name, n), each in found.items() for x in _rows(name, data, n, seasons, each))
    table = pd.concat(rows).set_index(
        ["model", "origin", "horizon", *["series"] * bool(data.series)]
    )
    if table.empty:
        raise ValueError("y is missing at every time that was forecast. Choose other origins.")
    return Backtest(table, level, period, seed, doubts, data.name)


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
    actual = data.y[n:].ravel()
    draws = forecast.draws.values.reshape(-1, len(actual))
    median, lower, upper = np.quantile(draws, [0.5, *tails(level)], axis=0)
    # Several series would need a pass for each one, horizon and draw. An average has no one filter.
    if data.series or isinstance(fit, AutoFit):
        density = scores.smoothed_log_score(draws, actual)
    elif problem_of(fit).gaps_are_unknown:
        density = _log_score(fit, data, n)
    else:  # further ahead, a gap in a score-driven filter is not an unknown observation
        density = scores.smoothed_log_score(draws, actual)
        if problem_of(fit).has_likelihood:
            density[:1] = _log_score(fit, head(data, n + 1), n)
    found = {"forecast": median, "lower": lower, "upper": upper}
    doubts = fit.warnings + explosion(problem_of(fit), forecast)
    found |= {"crps": scores.crps(draws, actual), "log_score": density}
    return {key: x.reshape(len(data.y) - n, -1) for key, x in found.items()}, doubts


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


def _naive(data: Observations, n: int, seasons: np.ndarray, level: float) -> dict[str, np.ndarray]:
    each = [naive.forecast(y, n, seasons, level) for y in data.y.reshape(len(data.y), -1).T]
    return {key: np.column_stack([one[key] for one in each]) for key in each[0]}


def _rows(
    name: Hashable, data: Observations, n: int, seasons: np.ndarray, found: dict[str, np.ndarray]
) -> Iterator[pd.DataFrame]:
    """A table for each series. `found` has a column for each."""
    index, later = data.calendar.index, slice(n, n + len(found["forecast"]))
    for j, y in enumerate(data.y.reshape(len(data.y), -1).T):
        own = {key: x[:, j] for key, x in found.items()}
        rows = pd.DataFrame({"time": index[later], "observed": y[later]} | own)
        scale = np.abs(naive.changes(y[:n], seasons)).mean() or np.nan
        rows["mase"] = (rows["observed"] - rows["forecast"]).abs() / scale
        inside = rows["observed"].between(rows["lower"], rows["upper"])
        rows["coverage"] = inside.astype(float).where(rows["lower"].notna())
        rows["model"] = pd.Series([name] * len(rows))
        rows = rows.assign(origin=index[n - 1], horizon=rows.index + 1)
        yield (rows.assign(series=data.series[j]) if data.series else rows).dropna(
            subset="observed"
        )
