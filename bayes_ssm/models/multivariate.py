"""Simulating a model of several series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.multivariate import series_names
from bayes_ssm.data.observations import Observations, regressors
from bayes_ssm.data.types import Params, Seed, TableLike
from bayes_ssm.models.base import Model, bind_data
from bayes_ssm.posterior.jacobian import simulated


def _names(series: int | Sequence[str] | None) -> tuple[str, ...]:
    if series is None or isinstance(series, str):
        raise ValueError("Say which series to simulate, as in series=['gdp', 'jobs'] or series=2.")
    if isinstance(series, int | np.integer):
        return tuple(f"y{i + 1}" for i in range(whole_number(series, "series", 1)))
    return series_names(series)


def simulate(
    model: Model,
    n: int,
    params: Params,
    X: TableLike | None,
    seed: Seed,
    start: Params,
    series: int | Sequence[str] | None,
) -> pd.DataFrame:
    """The columns have two levels: the path, and then the series or the factor."""
    names, (calendar, columns) = _names(series), regressors(n, X, model.columns)
    empty = Observations(np.full((n, len(names)), np.nan), columns, calendar, series=names)
    problem = bind_data(model, empty, lambda name: name.endswith("_centre") and name not in params)
    thetas = problem.space.theta(params)[None]
    paths = problem.simulate(thetas, start, np.random.default_rng(seed))
    paths = simulated(problem, paths, thetas[0])
    tables = {}
    for name, path in paths.items():
        if name != "signal":
            labels = next(iter(problem.path_coords(name).values()), [""])
            tables[name] = pd.DataFrame(path[0], calendar.index, list(labels))
    return pd.concat(tables, axis=1)
