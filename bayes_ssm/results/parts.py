"""One series' components, arranged to be read: the level by the data, and each regressor apart."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components import Regression
from bayes_ssm.components.base import Component
from bayes_ssm.results.adjustment import in_each_series, unwrapped
from bayes_ssm.results.draws import Draws


@dataclass(frozen=True, eq=False)
class Parts:
    """Every array is (draws, time), on the scale of the signal. `y` is as it was given."""

    y: pd.Series
    signal: np.ndarray
    components: dict[str, Component]  # by label, without `Each` or `Common`
    paths: dict[str, np.ndarray]  # a regression's gives way to "effect of <column>" for each
    coefficients: dict[tuple[str, str], np.ndarray]  # by label and column; one time if fixed
    centres: dict[str, float]  # the values of the regressors at which the level is shown
    level: str | None  # the path that took up their effects there


def is_switch(x: np.ndarray) -> bool:
    return bool(np.isin(x, (0.0, 1.0)).all())


def _flat(path: xr.DataArray) -> np.ndarray:
    return path.values.reshape(-1, path.sizes["time"])


def values_of(
    draws: Draws, thetas: np.ndarray, name: str, series: str | None = None
) -> np.ndarray | None:
    """A parameter in each row of `thetas`, (draws, elements). None if it was integrated out."""
    values = draws.problem.space.values(thetas.T)
    if (found := values.get(f"{name}[{series}]", values.get(name))) is None:
        return None
    elements = found if isinstance(found, list) else [found]
    return np.column_stack([np.broadcast_to(each, len(thetas)) for each in elements])


def parts_of(draws: Draws, paths: xr.Dataset, series: str | None = None) -> Parts:
    """`paths` has the components and the signal. `series` picks one of several."""
    problem, data = draws.problem, draws.problem.data
    y = draws.y
    if isinstance(y, pd.DataFrame):
        y, own = y[str(series)], _of_series(draws, paths, str(series))
    else:
        own = {str(name): _flat(path) for name, path in paths.data_vars.items() if path.ndim == 3}
    signal = own.pop("signal")
    components = {
        part.label: cast(Component, unwrapped(part))
        for part in problem.components
        if part.label in own
    }
    level = next((k for k, x in components.items() if x.has_level and not x.multiplier), None)
    shown, coefficients = {}, {}
    centres: dict[str, float] = {}
    shift = np.zeros((len(signal), 1))
    for name, path in own.items():
        part = components.get(name)
        if not isinstance(part, Regression) or part.multiplier:
            shown[name] = path
            continue
        X = np.column_stack([data.columns[column] for column in part.columns])
        if part.varying:
            betas = [own[f"{name}_{column}"] for column in part.columns]
        else:
            beta = values_of(draws, draws.at(paths["draw"].values), f"{name}_beta", series)
            if beta is None:  # an estimate keeps them as states, so they are read off the path
                known, size = np.isfinite(X.sum(1) + path[0]), np.nanmax(np.abs(X), axis=0)
                beta = np.linalg.lstsq(X[known] / size, path[:, known].T)[0].T / size
            betas = list(beta.T[:, :, None])
        for column, x, beta in zip(part.columns, X.T, betas, strict=True):
            centre = float(np.nanmean(x)) if level and not is_switch(x[np.isfinite(x)]) else 0.0
            centres |= {column: centre} if centre else {}
            coefficients[name, column] = beta
            key = f"effect of {column}"
            shown[key] = shown.get(key, 0.0) + beta * (x - centre)
            shift = shift + beta * centre
    if level:
        shown[level] = shown[level] + shift
    return Parts(y, signal, components, shown, coefficients, centres, level)


def _of_series(draws: Draws, paths: xr.Dataset, series: str) -> dict[str, np.ndarray]:
    own = {
        str(name): _flat(path.sel(series=series))
        for name, path in paths.data_vars.items()
        if "series" in path.dims
    }
    for part in draws.problem.components:
        try:
            path = in_each_series(draws.problem, paths, part.label)
        except ValueError:  # a factor that has no path in each series
            continue
        if path.sel(series=series).any():
            own[part.label] = _flat(path.sel(series=series))
    return own
