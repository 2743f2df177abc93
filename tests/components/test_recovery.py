"""Each model finds the parameters that made its data, and converges on real series."""

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs

NO_NOISE = bs.Normal(0)
AIRLINE = bs.ARIMA((0, 1, 1), (0, 1, 1, 12))
AIRLINE_VALUES = {"arima_theta": -0.3, "arima_seasonal_theta": -0.6, "arima_sigma": 0.02}
CASES = {
    "calendar": (
        bs.Level() + bs.TradingDay() + bs.LengthOfMonth() + bs.Easter() + bs.SeasonalNoise([1, 2]),
        {"level_sigma": 0.02, "trading_day_beta": [-0.01, 0, 0.02, -0.02, 0.01, 0.03]}
        | {"length_of_month_beta": 0.03, "easter_beta": 0.05, "seasonal_noise_sigma": 0.1},
    ),
    "sampling error": (
        AIRLINE + bs.SamplingError(phi=0.7, sigma=0.01, breaks=["1980", "1990"]),
        AIRLINE_VALUES,
    ),
    "harmonics": (
        bs.Level() + bs.Seasonal(12, harmonics=[1, 4], shared=False),
        {"level_sigma": 0.02, "seasonal_sigma": [0.05, 0.01]},
    ),
    "moving trading days": (
        bs.Level() + bs.TradingDay(varying=True),
        {"level_sigma": 0.02, "trading_day_sigma": [0.02, 0.01, 0.03, 0.01, 0.02, 0.04]},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_recovery(case):
    parts, truth = CASES[case]
    model, dates = bs.StateSpace(parts, NO_NOISE), pd.period_range("1970", periods=360, freq="M")
    found = model.mle(model.simulate(360, truth, pd.DataFrame(index=dates), seed=1).y)
    assert found.converged
    for name, value in truth.items():
        assert np.all(abs(found.params[name] - np.array(value)) < 4 * found.se[name]), name
        assert np.all(found.se[name] < 0.5 * np.abs(value).max()), name


REAL = {
    "airline": AIRLINE,
    "calendar": AIRLINE + bs.TradingDay() + bs.LengthOfMonth() + bs.Easter(),
    "sampling error": AIRLINE + bs.SamplingError(phi=0.7, sigma=0.01, breaks="1955"),
    "seasonal noise": AIRLINE + bs.SeasonalNoise([1, 2, 3]),
    "harmonics": bs.Level(drift=True) + bs.Seasonal(12, shared=False),
    "moving trading days": AIRLINE + bs.TradingDay(varying=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", REAL)
def test_defaults_converge_on_the_airline_series(reference, case):
    y, model = np.log(reference("airline").passengers), bs.StateSpace(REAL[case], NO_NOISE)
    assert model.mle(y).converged
    assert not model.fit(y, seed=1, progress=False).warnings
