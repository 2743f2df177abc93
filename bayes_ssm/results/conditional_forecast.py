"""Forecasts given some future values, which are smoothed as if they had been observed."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.components.base import Frame
from bayes_ssm.data import alignment, inputs, labels, multivariate
from bayes_ssm.data.observations import Observations, future_columns
from bayes_ssm.data.types import ColumnLike, Seed, TableLike
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.posterior.jacobian import back_transformed
from bayes_ssm.posterior.problem import Paths, batches, joined
from bayes_ssm.results.diagnostics import ForecastWarning, warn_of
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.responses import as_multivariate

Given: TypeAlias = TableLike | Mapping[str, ColumnLike | float]


def modelled(problem: MultivariateProblem) -> Observations:
    """The values that its likelihood counts, on the scale of its components."""
    return dataclasses.replace(problem.data, y=problem.y, transformation=None, original=None)


def with_future(problem: MultivariateProblem, steps: int, X: TableLike | None) -> Observations:
    """Its `modelled` data, and then `steps` steps at which nothing has been seen."""
    data = modelled(problem)
    index, later = future_columns(data, steps, X)
    return dataclasses.replace(
        data,
        y=np.vstack([problem.y, np.full((steps, len(data.series)), np.nan)]),
        columns={name: np.r_[x, later[name]] for name, x in data.columns.items()},
        calendar=data.calendar.followed_by(index),
    )


def spacing(y: np.ndarray) -> tuple[int, int]:
    """The last step at which one series was seen, and how many steps apart its values come."""
    seen = np.flatnonzero(np.isfinite(y))
    return int(seen.max(initial=-1)), int(np.gcd.reduce(np.diff(seen))) or 1


def _by_series(given: Given) -> dict[str, object]:
    table = given if isinstance(given, Mapping) else inputs.to_pandas(given, "given")
    if isinstance(table, pd.Series) and table.name is not None:
        return {str(table.name): table}
    if not isinstance(table, Mapping | pd.DataFrame):
        raise TypeError(
            "given should be a DataFrame, or a dict such as {'rate': [2.0, 2.5]}, not "
            f"{type(given).__name__}."
        )
    return {str(name): values for name, values in table.items()}


def _placed(name: str, path: object, index: pd.Index, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps and the values of one series' conditions. `index` goes on past the sample's n."""
    if isinstance(path, numbers.Real):
        path = [path] * (len(index) - n)
    elif isinstance(path, pd.Series):  # a quarter's value goes in its last month
        table = multivariate.as_frame({name: path}, dated_like=index)
        path = path if table is None else table[name]
    column = inputs.read_column(path, f"given[{name!r}]", "given")
    if np.isinf(column.values).any():
        raise ValueError(f"given[{name!r}] has an infinite value. Use NaN where it is free.")
    known, source = np.flatnonzero(~np.isnan(column.values)), column.index
    if source is None or labels.is_row_numbers(source):
        rows, source = n + np.arange(len(column.values)), pd.RangeIndex(1, len(column.values) + 1)
        place = "step "
    else:
        rows, place = alignment.find_rows(index, alignment.comparable(source, index)), ""
    for i in known[(rows[known] < 0) | (rows[known] >= len(index))][:1]:
        raise ValueError(
            f"given has {name} at {place}{labels.show(source[i])}, and the forecast has "
            f"{len(index) - n} steps, from {labels.show(index[n])} to {labels.show(index[-1])}. "
            "Forecast more steps, or correct that value."
        )
    return rows[known], column.values[known]


def _conditioned(problem: MultivariateProblem, data: Observations, given: Given) -> Observations:
    y, n, index = data.y.copy(), len(problem.y), data.calendar.index
    for name, path in _by_series(given).items():
        if name not in data.series:
            raise ValueError(f"given names {name!r}, not in y. {inputs.suggest(name, data.series)}")
        own, (rows, values) = y[:, data.series.index(name)], _placed(name, path, index, n)
        if way := problem.data.transformation:
            for value in values[~way.allows(values)][:1]:
                raise ValueError(f"{way.of(name)} needs {way.takes}, but given has {value:g}.")
            values = way.forward(values)
        for row in rows[np.isfinite(own[rows]) & ~np.isclose(own[rows], values)][:1]:
            raise ValueError(
                f"given changes {name} at {labels.show(index[row])}, which the fit has seen. Give "
                "only values that are still unknown."
            )
        last, apart = spacing(own)
        for row in rows[(rows - last) % apart > 0][: name in problem.weights]:
            raise ValueError(
                f"given has {name} at {labels.show(index[row])}, but its periods end every {apart} "
                f"steps from {labels.show(index[last])}. Date each value at the end of its period."
            )
        own[rows] = np.where(np.isnan(own[rows]), values, own[rows])
    if np.isfinite(y).sum() == np.isfinite(data.y).sum():
        raise ValueError("given has no value that the fit has not seen. Use `forecast`.")
    return dataclasses.replace(data, y=y)


def forecast(
    source: Draws, steps: int, given: Given, X: TableLike | None, draws: int | None, seed: Seed
) -> Forecast:
    """See `Structural.conditional_forecast`."""
    source.require_one_dataset("A conditional forecast")
    source.require_one_scale("A conditional forecast")
    problem, own = as_multivariate(source.problem, "conditional_forecast"), source.problem.data
    data, n = _conditioned(problem, with_future(problem, steps, X), given), len(problem.y)
    ahead = Frame(n + np.arange(steps), {k: x[n:] for k, x in data.columns.items()}, data.calendar)
    for part in problem.components:
        warn_of(part.forecast_doubts(ahead), 3, ForecastWarning)
    longer, (kept, thetas), rng = problem.on(data), source.chosen(draws), source.rng(seed, 2)

    def one(batch: np.ndarray) -> Paths:
        try:
            states = longer.draw_states(batch, rng)
        except ValueError:
            raise ValueError(
                "Under this model the values in given contradict the data or each other, since "
                "some series follow from others with no noise. Give fewer."
            ) from None
        paths = longer.named(batch, ahead, states[:, n:])
        paths["y"] = longer.filled(batch, states, rng)[:, n:]
        return paths if own.series else {name: x[..., 0] for name, x in paths.items()}

    each = len(data.y) * (longer.template.layout.width + len(data.series))
    found = joined(map(one, batches(thetas, each)), len(thetas))
    found["y"] = back_transformed(source.problem, found["y"], thetas)
    paths = source.labelled(found, kept, data.calendar.index[n:])
    return Forecast(paths["y"], paths.drop_vars(["y", "signal"]), source.y)
