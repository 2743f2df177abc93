"""statsmodels counts a 2 pi term for each diffuse observation, and bayes_ssm does not."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bayes_ssm as bs

BELTS = bs.datasets.load("seatbelts")
Y = np.log(BELTS.drivers.to_numpy(float))
HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)


def test_a_multivariate_system_with_gaps():
    y = np.log(BELTS[["front", "rear"]].to_numpy(float))
    y[5, 0] = y[40:44, 1] = y[90] = np.nan
    Z, T = np.array([[1, 0, 1], [0, 1, 0.5]]), np.diag([1, 1, 0.6])
    Q, H = np.array([[4, 2, 0], [2, 3, 0], [0, 0, 9]]) / 1e3, np.array([[5, 1], [1, 8]]) / 1e3
    a1, P1 = np.array([6.0, 6.0, 0.0]), np.eye(3)
    peer = sm.tsa.statespace.MLEModel(
        y, 3, initialization="known", initial_state=a1, initial_state_cov=P1, tolerance=0
    )
    peer["design"], peer["transition"], peer["selection"] = Z, T, np.eye(3)
    peer["state_cov"], peer["obs_cov"] = Q, H
    theirs, system = peer.ssm.smooth(), bs.kalman.System(Z=Z, T=T, Q=Q, H=H, a1=a1, P1=P1)
    filtered, smoothed = bs.kalman.filter(system, y), bs.kalman.smooth(system, y)
    assert filtered.loglike == pytest.approx(theirs.llf, abs=1e-8)
    for ours, expected in [
        (filtered.state, theirs.filtered_state),
        (filtered.state_cov, theirs.filtered_state_cov),
        (smoothed.state, theirs.smoothed_state),
        (smoothed.state_cov, theirs.smoothed_state_cov),
        (smoothed.shock, theirs.smoothed_state_disturbance),
        (smoothed.shock_cov, theirs.smoothed_state_disturbance_cov),
    ]:
        assert_allclose(ours, expected.T, atol=1e-9)


def test_the_basic_structural_model():
    peer = sm.tsa.UnobservedComponents(Y, "lltrend", seasonal=12, use_exact_diffuse=True)
    peer.ssm.tolerance = 0
    theirs = peer.smooth(np.square([0.06, 0.03, 0.002, 0.005]))
    parts = bs.Trend(level_sigma=0.03, slope_sigma=0.002) + bs.Seasonal(12, "dummy", sigma=0.005)
    ours = bs.StateSpace(parts, bs.Normal(0.06)).mle(Y)
    assert ours.loglike == pytest.approx(theirs.llf_obs.sum() + 13 * HALF_LOG_2PI, abs=1e-8)
    assert_allclose(ours.residuals()[13:], theirs.standardized_forecasts_error[0, 13:], atol=1e-8)
    variance = 0.06**2 - theirs.smoothed_measurement_disturbance_cov[0, 0]
    outliers = theirs.smoothed_measurement_disturbance[0] / np.sqrt(variance)
    assert_allclose(ours.auxiliary_residuals().noise, outliers, atol=1e-7)


@pytest.mark.parametrize(
    ("order", "seasonal"), [((0, 1, 1), (0, 1, 1, 12)), ((2, 2, 1), (1, 0, 0, 12))]
)
def test_seasonal_arima(order, seasonal):
    y = np.log(bs.datasets.load("airline").passengers.to_numpy(float))
    ours = bs.StateSpace(bs.ARIMA(order, seasonal), bs.Normal(0)).mle(y)
    params = np.hstack(list(ours.params.values()))
    params[-1] **= 2
    options = {"order": order, "seasonal_order": seasonal, "tolerance": 0}
    differenced = sm.tsa.SARIMAX(y, simple_differencing=True, **options)
    assert ours.loglike == pytest.approx(differenced.loglike(params), abs=1e-7)
    assert ours.loglike > differenced.fit(disp=False, warn_convergence=False).llf - 1e-6

    theirs = sm.tsa.SARIMAX(y, use_exact_diffuse=True, **options).filter(params).get_forecast(24)
    forecast = ours.forecast(24)
    table, draws = forecast.summary(), forecast.draws.sizes["draw"]
    assert (abs(table["mean"] - theirs.predicted_mean) < 4.5 * theirs.se_mean / draws**0.5).all()
    assert_allclose(table["sd"], theirs.se_mean, rtol=4.5 / (2 * draws) ** 0.5)


def test_a_coefficient_shares_the_intercepts_uncertainty():
    y, year = bs.datasets.load("nile").flow.to_numpy(float), np.arange(1871.0, 1971)
    ours = bs.StateSpace(bs.Intercept() + bs.Regression("year")).mle(y, {"year": year})
    theirs, table = sm.OLS(y, sm.add_constant(year)).fit(), ours.summary().drop("noise_sigma")
    assert_allclose(table["estimate"], theirs.params, rtol=1e-6)
    assert_allclose(table["se"] / ours.params["noise_sigma"], theirs.bse / theirs.scale**0.5, 1e-5)


def test_standard_errors_are_the_observed_informations():
    y = np.log(bs.datasets.load("lynx").lynx.to_numpy(float))
    ours = bs.StateSpace(bs.AR(2, mean=True), bs.Normal(0)).mle(y)
    p, se = ours.params, ours.se
    peer = sm.tsa.ARIMA(y, order=(2, 0, 0))
    theirs = peer.smooth([p["ar_mean"], *p["ar_phi"], p["ar_sigma"] ** 2], cov_type="approx")
    expected = [se["ar_mean"], *se["ar_phi"], 2 * p["ar_sigma"] * se["ar_sigma"]]
    assert_allclose(theirs.bse, expected, rtol=1e-4)
