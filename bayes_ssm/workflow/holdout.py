"""Fitting the start of a series, and forecasting the rest."""

import inspect
from collections.abc import Collection, Mapping
from typing import cast

import numpy as np
import pandas as pd

from bayes_ssm.data.multivariate import is_multivariate, prepare_multivariate
from bayes_ssm.data.observations import Future, Observations, prepare
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.types import SeriesLike, TableLike
from bayes_ssm.inference.chains import Request
from bayes_ssm.inference.method import Method
from bayes_ssm.models.base import Model, has_future, is_joint, read_data
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.workflow.types import FitT, RunOptions


def check_fit(model: object, options: Mapping[str, object]) -> None:
    """Raise now what each of many fits would raise."""
    if not isinstance(model, Model):
        raise TypeError(f"Expected a model, such as bs.StateSpace(bs.Level()), not {model!r}.")
    call = inspect.signature(model.fit).bind(None, None, **options)
    call.apply_defaults()
    given = call.arguments
    Request(given["draws"], given["tune"], given["chains"], 0, False)
    Method.of(*(given[k] for k in ("sampler", "parameterisation", "coordinates", "target_accept")))


def _check_future(model: Model, task: str) -> None:
    if not has_future(model):
        raise ValueError(
            f"{task} forecasts, and a regression has no next steps. Fit some of the rows, and use "
            "predict(X) at the others."
        )


def check_one_series(
    model: Model, y: SeriesLike | None, task: str, *, forecasts: bool = True
) -> None:
    if is_joint(model) or is_multivariate(y):
        raise ValueError(
            f"{task} takes one series, and a model of one series. Select a column of y, with any "
            "dates in the index. For several together, use the model's `fit` and then `forecast`."
        )
    if forecasts:
        _check_future(model, task)


def read(
    models: Collection[Model], y: SeriesLike, X: TableLike | None, absent: str, task: str
) -> Observations:
    """y, with the regressors of all the models. It raises if one of them cannot take it."""
    for model in models:
        _check_future(model, task)
    columns = list(dict.fromkeys(name for model in models for name in model.columns))
    several = is_multivariate(y) or any(map(is_joint, models))
    data = (prepare_multivariate if several else prepare)(
        y, X, columns, absent=absent, allow_constant=True
    )
    for model in models if several else ():
        with quiet():  # the dates have been remarked on
            read_data(model, table_of(data), _regressors(model, data, slice(None)), "skip")
    return data


def table_of(data: Observations) -> pd.Series | pd.DataFrame:
    if data.series:
        return pd.DataFrame(data.y, data.calendar.index, list(data.series))
    return pd.Series(data.y, data.calendar.index, name=data.name)


def _regressors(model: Model, data: Observations, rows: slice) -> dict[str, np.ndarray] | None:
    # A regressor is unknown only at a gap, where nothing reads it.
    return {name: np.nan_to_num(data.columns[name][rows]) for name in model.columns} or None


def fit_and_forecast(
    model: Model[FitT], data: Observations, n: int, options: RunOptions
) -> tuple[FitT, Forecast]:
    """A fit that has seen the first n steps alone, and its forecast of all the others."""
    index, y = data.calendar.index, table_of(data).iloc[:n]
    fit = model.fit(y, _regressors(model, data, slice(n)), absent="skip", **options)
    later = Future(index[n:], _regressors(model, data, slice(n, None)) or {})
    return fit, fit.forecast(len(index) - n, cast(TableLike, later))
