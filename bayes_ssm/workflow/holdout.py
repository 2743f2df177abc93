"""Fitting the start of a series, and forecasting the rest."""

import inspect
from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd

from bayes_ssm.data.multivariate import is_multivariate
from bayes_ssm.data.observations import Future, Observations
from bayes_ssm.data.types import SeriesLike, TableLike
from bayes_ssm.inference.chains import Request
from bayes_ssm.inference.method import Method
from bayes_ssm.models.base import Model, has_future, is_joint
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


def check_one_series(
    model: Model, y: SeriesLike | None, task: str, *, forecasts: bool = True
) -> None:
    if is_joint(model) or is_multivariate(y):
        raise ValueError(
            f"{task} takes one series, and a model of one series. Select a column of y, with any "
            "dates in the index. For several together, use the model's `fit` and then `forecast`."
        )
    if forecasts and not has_future(model):
        raise ValueError(
            f"{task} forecasts, and a regression has no next steps. Fit some of the rows, and use "
            "predict(X) at the others."
        )


def _regressors(model: Model, data: Observations, rows: slice) -> dict[str, np.ndarray] | None:
    # A regressor is unknown only at a gap, where nothing reads it.
    return {name: np.nan_to_num(data.columns[name][rows]) for name in model.columns} or None


def fit_and_forecast(
    model: Model[FitT], data: Observations, n: int, options: RunOptions
) -> tuple[FitT, Forecast]:
    """A fit that has seen the first n steps alone, and its forecast of all the others."""
    index = data.calendar.index
    y = pd.Series(data.y[:n], index[:n], name=data.name)
    fit = model.fit(y, _regressors(model, data, slice(n)), absent="skip", **options)
    later = Future(index[n:], _regressors(model, data, slice(n, None)) or {})
    return fit, fit.forecast(len(index) - n, cast(TableLike, later))
