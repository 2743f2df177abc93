"""The forecaster for sktime."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip(
    "sktime",
    minversion="1.3",
    reason="sktime holds scikit-learn back, so install bayes-ssm[test,sktime] in a venv of its own",
)

from sktime.utils.estimator_checks import check_estimator

import bayes_ssm as bs
from bayes_ssm.sktime import BayesianForecaster

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

BELTS = bs.datasets.load("seatbelts").to_period().astype(float)
Y, X = BELTS.drivers, BELTS[["law"]]
MODEL = bs.StateSpace(bs.Level() + bs.Regression("law"), transform="log")
QUICK = {"draws": 200, "chains": 2, "random_state": 0}


@pytest.mark.slow
def test_it_passes_the_checks_of_sktime():
    results = check_estimator(BayesianForecaster, verbose=False)
    assert len(results) > 100
    assert not {name: found for name, found in results.items() if found != "PASSED"}


def test_its_answers_are_those_of_the_fits_forecast():
    forecaster = BayesianForecaster(MODEL, **QUICK).fit(Y[:-3], X[:-3])
    table = forecaster.fit_.forecast(3, X).summary(0.8).iloc[[0, 2]]
    asked = {"fh": [1, 3], "X": X[-3:]}
    pd.testing.assert_series_equal(
        forecaster.predict(**asked), table["median"].rename("drivers"), check_names=False
    )
    interval = forecaster.predict_interval(**asked, coverage=0.8)
    np.testing.assert_allclose(interval, table[["lower", "upper"]])
    np.testing.assert_allclose(forecaster.predict_var(**asked)["drivers"], table["sd"] ** 2)


def test_an_update_carries_the_posterior_forward_and_a_revision_refits():
    forecaster = BayesianForecaster(MODEL, **QUICK).fit(Y[:-3], X[:-3])
    forecaster.update(Y[-3:-1], X[-3:-1])
    assert forecaster.fit_.updated_by is not None
    assert list(forecaster.predict(1, X[-1:]).index) == [Y.index[-1]]
    forecaster.update(Y[-2:] + 1, X[-2:])
    assert forecaster.fit_.updated_by is None
    np.testing.assert_array_equal(forecaster.fit_.y, Y + (Y.index >= Y.index[-2]))
