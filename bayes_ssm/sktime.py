"""Any model of one series as a forecaster of sktime. It needs `bayes-ssm[sktime]`."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import pandas as pd

try:
    from sklearn.utils import check_random_state
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ImportError as error:
    raise ImportError(
        "bayes_ssm.sktime needs sktime 1.3 or later: pip install 'bayes-ssm[sktime]'."
    ) from error

import bayes_ssm as bs
from bayes_ssm.models.base import Model
from bayes_ssm.results.intervals import quantiles
from bayes_ssm.workflow.holdout import check_fit, check_one_series

__all__ = ["BayesianForecaster"]


def _regressors(model: Model, X: pd.DataFrame | None) -> pd.DataFrame | None:
    """sktime hands X to every forecaster, and expects one that has no use for it to ignore it."""
    return X.rename(columns=str) if X is not None and model.columns else None


class BayesianForecaster(BaseForecaster):
    """A model of bayes_ssm, for sktime's pipelines, searches and evaluations.

    `predict` gives the median of the forecast's draws, and the other methods their quantiles and
    variance. Each column of a table is fitted by itself. `update` carries the posterior forward
    whatever `update_params` says, since its parameters and states are drawn together.

    Parameters
    ----------
    model : Model, optional
        By default a local level. It finds its regressors in X by name.
    draws, chains : int
        Each chain tunes for as many draws as it keeps.
    random_state : int or RandomState, optional
        The seed.

    Attributes
    ----------
    fit_ : Fit
        The posterior, with its components, plots and warnings.

    Examples
    --------
    >>> from bayes_ssm.sktime import BayesianForecaster
    >>> from sktime.datasets import load_airline
    >>> forecaster = BayesianForecaster(random_state=1).fit(load_airline())
    >>> forecaster.predict_interval(fh=[1, 2, 3], coverage=0.9).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, object]] = {
        "authors": "bayes_ssm",
        "maintainers": "bayes_ssm",
        "requires-fh-in-fit": False,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:missing_values": True,
        "capability:non_contiguous_X": False,
        "capability:categorical_in_X": False,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        model: Model | None = None,
        draws: int = 1000,
        chains: int = 4,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.model, self.draws, self.chains, self.random_state = model, draws, chains, random_state
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        model = bs.StateSpace(bs.Level()) if self.model is None else self.model
        check_fit(model, {})
        check_one_series(model, None, "BayesianForecaster")
        self._past, self._past_X = y.copy(), _regressors(model, X)
        self.fit_ = model.fit(
            y,
            self._past_X,
            draws=self.draws,
            tune=self.draws,
            chains=self.chains,
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            progress=False,
        )
        return self

    def _update(self, y: pd.Series, X: pd.DataFrame | None, update_params: bool = True) -> Self:
        old, X = self._past, None if self._past_X is None else _regressors(self.fit_.model, X)
        whole = y.combine_first(old).loc[: y.index[-1]].rename(old.name)  # type: ignore[call-overload]
        if self._past_X is not None:
            X = self._past_X if X is None else X.combine_first(self._past_X)
        if not np.array_equal(whole.iloc[: len(old)], old, equal_nan=True):
            return self._fit(whole, X, None)  # revised data, or an earlier cutoff
        if len(whole) > len(old):
            self.fit_ = self.fit_.update(whole, X, progress=False)
        self._past, self._past_X = whole, X
        return self

    def _draws(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        """A row a time. Every method sees the same ones, so that their answers agree."""
        steps = fh.to_relative(self.cutoff).to_numpy().astype(int)
        X = None if self._past_X is None else _regressors(self.fit_.model, X)
        draws = self.fit_.forecast(int(steps.max()), X).draws.values
        return pd.DataFrame(np.concatenate(draws).T[steps - 1], fh.to_absolute_index(self.cutoff))

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        return self._predict_quantiles(fh, X, [0.5]).iloc[:, 0].rename(self._past.name)  # type: ignore[call-overload]

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: Sequence[float]
    ) -> pd.DataFrame:
        draws, columns = self._draws(fh, X), self._get_columns("predict_quantiles", alpha=alpha)
        return pd.DataFrame(quantiles(draws.to_numpy().T, alpha).T, draws.index, columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        draws = self._draws(fh, X)
        if cov:
            return draws.T.cov()
        return draws.var(axis=1).to_frame().set_axis(self._get_columns("predict_var"), axis=1)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """The arguments with which sktime's own checks make it."""
        quick: dict[str, object] = {"draws": 20, "chains": 1, "random_state": 1}
        return [quick, quick | {"model": bs.StateSpace(bs.Trend())}]
