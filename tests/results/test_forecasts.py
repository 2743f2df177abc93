import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose

import bayes_ssm as bs

NILE = bs.datasets.load("nile").flow.astype(float)
KNOWN = bs.StateSpace(bs.Level(sigma=38), bs.Normal(123))
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_total_carries_the_uncertainty_of_paths_and_parameters():
    """Given each draw's own parameters, the total of twelve steps is a known normal."""
    y = NILE[:25].to_numpy()
    fit = bs.StateSpace(bs.Level(drift=True)).fit(y, **QUIET)
    draws = fit.idata.posterior
    q, h = draws["level_sigma"].values ** 2, draws["noise_sigma"].values ** 2
    drift = draws["level_drift"].values
    a, P = y[0], h
    for value in y[1:]:
        gain = (P + q) / (P + q + h)
        a, P = a + drift + gain * (value - a - drift), gain * h
    steps = np.arange(1, 13)
    mean, variance = 12 * a + steps.sum() * drift, 144 * P + (steps**2).sum() * q + 12 * h
    z = (fit.forecast(12).draws.sum("time").values - mean) / np.sqrt(variance)
    assert_same_means({"mean": z, "square": z * z}, {"mean": 0, "square": 1})


@pytest.mark.parametrize("verb", ["fit", "mle"])
def test_scenarios_differ_by_the_regressor_alone(verb):
    X = {"x": np.cos(np.arange(100))}
    model = bs.StateSpace(bs.Level() + bs.Regression("x"))
    result = model.fit(NILE, X, **QUIET) if verb == "fit" else model.mle(NILE, X)
    low, high = (result.forecast(3, {"x": x}) for x in ([0, 0, 0], [1, 2, 0]))
    assert_allclose(high.components.level, low.components.level)
    beta = high.components.regression[..., :1].values
    assert_allclose(high.draws - low.draws, beta * [1, 2, 0], atol=1e-9)
    if verb == "fit":
        assert_allclose(beta, result.idata.posterior["regression_beta"])
    else:
        assert beta.std() == pytest.approx(result.se["regression_beta"][0], rel=4.5 / 8000**0.5)


def test_absent_dates_are_gaps_unless_told_otherwise():
    holed = NILE.where(~NILE.index.year.isin(range(1900, 1910)))
    fit = KNOWN.fit(holed.dropna(), seed=1, draws=20)
    assert "10 absent" in repr(fit)
    assert fit.components().equals(KNOWN.fit(holed, seed=1, draws=20).components())
    assert np.isfinite(fit.signal()).all()
    skipped = KNOWN.loglike(holed.dropna(), {}, absent="skip")
    assert skipped == KNOWN.loglike(holed.dropna().to_numpy(), {}) != KNOWN.loglike(holed, {})


def test_a_markets_holidays_are_not_gaps():
    y = bs.datasets.load("usd_rates").dm[:300]
    fit = KNOWN.fit(y, seed=1, draws=2)
    assert "holiday" in fit.calendar
    assert fit.y.index.equals(y.index)
    assert KNOWN.fit(y, seed=1, draws=2, absent="gaps").y.isna().any()


CALENDARS = {
    "hours in a zone": pd.date_range("2021-03-26 09:00", periods=43, freq="h", tz="Europe/London"),
    "days in a zone": pd.date_range("2021-02-16", periods=43, freq="D", tz="Europe/London"),
    "business days": pd.bdate_range("2021-01-04", periods=43),
    "month ends": pd.date_range("2020-09-30", periods=43, freq="ME"),
    "quarters": pd.period_range("2001Q2", periods=43, freq="Q"),
    "integers": pd.Index(np.arange(1900, 1943)),
    "floats": pd.Index(1900 + np.arange(43) / 4),
    "durations": pd.to_timedelta(np.arange(43), unit="min"),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_calendar_reaches_results_files_and_plots(name, tmp_path):
    index = CALENDARS[name]
    y = pd.Series(NILE.to_numpy()[:40], pd.Index(list(index[:40])))  # with no freq
    model = bs.StateSpace(bs.Level(sigma=38) + bs.Intervention(index[41], beta=9), bs.Normal(123))
    model.fit(y, seed=1, draws=5).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    forecast = fit.forecast(3)
    assert list(forecast.summary().index) == list(index[40:])
    assert forecast.components.intervention[0, 0].values.tolist() == [0, 9, 9]
    for labels in (fit.components().indexes["time"], fit.idata.observed_data.indexes["time"]):
        assert list(labels) == list(index[:40])

    shown = index.to_timestamp() if name == "quarters" else index
    if name == "durations":
        shown = np.arange(43)
    elif isinstance(shown, pd.DatetimeIndex):
        shown = mdates.date2num(shown.tz_localize(None))
    assert_allclose(forecast.plot().axes[0].lines[-1].get_xydata()[:, 0], shown[40:], rtol=1e-12)
    assert_allclose(fit.plot().axes[1].lines[0].get_xydata()[:, 0], shown[:40], rtol=1e-12)


@pytest.fixture
def daily():
    parts = bs.Trend() + bs.Seasonal(7) + bs.Seasonal(365.25, harmonics=6)
    truth = {"level_sigma": 0.2, "slope_sigma": 0.005, "noise_sigma": 1.0}
    truth |= {"seasonal_7_sigma": 0.03, "seasonal_365_sigma": 0.005}
    start = {"level": [50, 0.01], "seasonal_7": [3, 1, -2], "seasonal_365": [8, -5, 2]}
    model = bs.StateSpace(parts)
    made = model.simulate(1100, truth, seed=1, start=start)
    made.index = pd.date_range("2019-01-01", periods=1100)
    return model, truth, made


def test_the_posterior_of_a_daily_series_covers_the_truth(daily):
    model, truth, made = daily
    table = model.fit(made.y, chains=2, draws=500, tune=500, **QUIET).summary()
    assert (abs(table["mean"] - pd.Series(truth)[table.index]) < 4 * table["sd"]).all()
    assert table.r_hat.max() < 1.05


def test_a_daily_series_with_two_seasons(daily):
    model, truth, made = daily
    found = model.mle(made.y)
    assert found.converged
    assert 0 < 2 * (found.loglike - model.loglike(made.y, truth)) < 30  # chi-squared on 5
    assert found.residuals().isna().sum() == 20
    paths = found.components(draws=100)
    for name in ("level", "seasonal_7", "seasonal_365"):
        draws = paths[name][0].values
        assert (abs(draws.mean(axis=0) - made[name]) < 5 * draws.std(axis=0)).all()


def test_simulated_components_follow_their_equations():
    model = bs.StateSpace(bs.Trend() + bs.Seasonal(4, "dummy") + bs.AR(1, mean=True, times="x"))
    params = {"level_sigma": 2, "slope_sigma": 0.1, "seasonal_sigma": 0.5, "noise_sigma": 3}
    params |= {"ar_phi": 0.6, "ar_mean": 4, "ar_sigma": 1.5}
    n, start = 5000, {"level": [100, 0.5]}
    X = pd.DataFrame({"x": np.cos(np.arange(n))}, pd.date_range("2000-01-01", periods=n))
    made = model.simulate(n, params, X, seed=1, start=start)
    assert made.equals(model.simulate(n, pd.Series(params), X, seed=1, start=start))
    assert (made.level.iloc[0], made.slope.iloc[0]) == (100, 0.5)
    shocks = {
        "level": made.level.diff() - made.slope.shift(),
        "slope": made.slope.diff(),
        "seasonal": made.seasonal.rolling(4).sum(),
        "ar": made.ar - 4 - 0.6 * (made.ar.shift() - 4),
        "noise": made.y - made.level - made.seasonal - made.ar * X.x,
    }
    z = pd.DataFrame({name: x / params[f"{name}_sigma"] for name, x in shocks.items()}).dropna()
    assert_allclose(z.T @ z / len(z), np.eye(5), atol=4.5 * np.sqrt(2 / n))
