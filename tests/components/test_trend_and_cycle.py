"""Section 13.5 of Harvey, Koopman and Shephard (2004)."""

import numpy as np
import pytest
import statsmodels.api as sm
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import linalg

import bayes_ssm as bs

NO_NOISE = bs.Normal(0)
CORRELATED = bs.StateSpace(bs.TrendCycle(), NO_NOISE)
ARIMA = bs.StateSpace(bs.ARIMA((2, 1, 2), mean=True), NO_NOISE)
GDP = 100 * np.log(bs.datasets.load("us_macro").gdp)
TRUTH = {"level_drift": 0.8, "level_sigma": 1.2, "cycle_phi": [1.3, -0.7], "cycle_sigma": 0.7}
TRUTH |= {"correlation": -0.8}


def by_statsmodels(y, values, noise=0.0):
    """The chapter's matrices, with the correlation in the shocks' covariance."""
    model, (v, w) = sm.tsa.statespace.MLEModel(y, 3), (values["level_sigma"], values["cycle_sigma"])
    both = values["correlation"] * v * w
    T = linalg.block_diag(1, [values["cycle_phi"], [1, 0]])
    model["design"], model["transition"], model["selection"] = [[1, 1, 0]], T, np.eye(3)
    model["state_cov"] = [[v * v, both, 0], [both, w * w, 0], [0, 0, 0]]
    model["state_intercept"], model["obs_cov"] = [values["level_drift"], 0, 0], [[noise**2]]
    start = sm.tsa.statespace.Initialization(3)
    start.set(0, "diffuse")
    start.set((1, 3), "stationary")
    model.ssm.initialization, model.ssm.tolerance = start, 0
    return model.ssm.smooth()


def test_the_likelihood_and_paths_are_those_of_correlated_shocks():
    y = GDP.to_numpy()[:60].copy()
    y[7] = np.nan
    theirs = by_statsmodels(y, TRUTH, 0.3)
    found = bs.StateSpace(bs.TrendCycle(**TRUTH), bs.Normal(0.3)).mle(y)
    assert found.loglike == pytest.approx(theirs.llf + np.log(2 * np.pi) / 2, abs=1e-8)
    paths = found.components(draws=1000)
    assert list(paths) == ["level", "cycle"]
    assert_allclose(paths.level + paths.cycle, found.signal(draws=1000))
    sd = np.sqrt(theirs.smoothed_state_cov[1, 1])
    assert (
        abs(paths.cycle[0].mean("draw") - theirs.smoothed_state[1]) < 4.5 * sd / 1000**0.5
    ).all()
    assert_allclose(paths.cycle[0].std("draw"), sd, rtol=4.5 / 2000**0.5)


def test_without_correlation_it_is_the_clark_model():
    values = {name: value for name, value in TRUTH.items() if name != "correlation"}
    ours = bs.StateSpace(bs.TrendCycle(correlated=False), NO_NOISE).loglike(GDP, values)
    clark = bs.Level(0.8, sigma=1.2) + bs.AR(2, phi=[1.3, -0.7], sigma=0.7)
    assert ours == pytest.approx(bs.StateSpace(clark, NO_NOISE).loglike(GDP, {}))


def test_beveridge_nelson_is_the_filtered_cycle_of_the_correlated_model(reference):
    y = 100 * np.log(reference("us_gdp_vintage_1998q4").gdp)
    correlated, arima = CORRELATED.mle(y), ARIMA.mle(y)
    assert f"{correlated.loglike:.3f} {correlated.params['correlation']:.2f}" == "-284.671 -0.91"
    assert arima.loglike == pytest.approx(correlated.loglike, abs=1e-7)
    filtered = by_statsmodels(y.to_numpy(), correlated.params).filtered_state
    for found in (arima.beveridge_nelson(), correlated.beveridge_nelson()):
        assert_allclose(found.level.squeeze(), filtered[0], atol=1e-5, rtol=0)
        assert_allclose(found.cycle.squeeze(), filtered[1], atol=1e-5)


def test_the_arima_finds_the_higher_of_its_two_peaks():
    assert ARIMA.mle(GDP).loglike == pytest.approx(CORRELATED.mle(GDP).loglike, abs=1e-6)


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_each_draw_of_an_autoregression_has_the_textbook_cycle():
    model = bs.StateSpace(bs.ARIMA((1, 1, 0), mean=True), NO_NOISE)
    fit = model.fit(GDP, chains=2, draws=50, tune=50, seed=1, progress=False)
    cycle = fit.beveridge_nelson(draws=10).cycle
    draws = fit.idata.posterior
    phi, mean = (draws[name].values[:, cycle.draw, None] for name in ("arima_phi", "arima_mean"))
    assert_allclose(cycle[..., 1:], -phi / (1 - phi) * (np.diff(GDP) - mean), atol=1e-9)


def test_the_level_is_the_long_run_forecast_with_noise_and_a_gap():
    y = GDP.to_numpy()[:40].copy()
    y[30] = np.nan
    found = bs.StateSpace(bs.TrendCycle(**TRUTH), bs.Normal(0.5)).mle(y).beveridge_nelson()
    level = by_statsmodels(y, TRUTH, 0.5).filtered_state[0]
    assert_allclose(found.level.squeeze(), np.where(np.isnan(y), np.nan, level))


def test_recovery():
    found = CORRELATED.mle(CORRELATED.simulate(1500, TRUTH, seed=1).y)
    assert found.converged
    for name, value in TRUTH.items():
        assert np.all(abs(found.params[name] - np.array(value)) < 4 * found.se[name]), name
        assert np.all(found.se[name] < 0.25), name


@pytest.mark.slow
@pytest.mark.parametrize(
    "part", [bs.TrendCycle(), bs.TrendCycle(correlated=False), ARIMA.components], ids=repr
)
def test_defaults_converge(reference, part):
    y = 100 * np.log(reference("us_gdp_vintage_1998q4").gdp)
    assert not bs.StateSpace(part, NO_NOISE).fit(y, seed=1, progress=False).warnings


@pytest.mark.slow
@pytest.mark.parametrize("form", ["centred", "noncentred", "disturbance"])
def test_sampling_the_path_gives_the_same_posterior(form):
    part = bs.TrendCycle(level_drift=0.8, cycle_phi=[1.3, -0.7])
    model, options = bs.StateSpace(part, bs.Normal(1.5)), {"seed": 1, "progress": False}
    y = model.simulate(25, {"level_sigma": 1, "cycle_sigma": 1, "correlation": -0.5}, seed=1).y
    other = model.fit(y, parameterisation=form, draws=10_000, **options)
    assert_same_means(other.summary(), model.fit(y, **options).summary())


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (bs.AR(1, phi=0.5, sigma=1), "exactly one unit root"),
        (bs.ARIMA((0, 2, 0), sigma=1), "exactly one unit root"),
        (bs.ARIMA((0, 0, 0), differencing=[1, 1], sigma=1), "exactly one unit root"),
        (bs.Level(sigma=1) + bs.Seasonal(4, sigma=1), "seasonally adjusted"),
    ],
)
def test_models_with_no_such_decomposition(part, message):
    with pytest.raises(ValueError, match=message):
        bs.StateSpace(part, bs.Normal(1)).mle(GDP).beveridge_nelson()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.TrendCycle(1), "cannot tell the correlation"),
        (lambda: bs.TrendCycle(correlated=False, correlation=0.5), "Drop correlated=False"),
        (lambda: bs.StateSpace(bs.TrendCycle(correlation=2)).mle(GDP), "should lie in"),
        (lambda: bs.ScoreDriven(bs.TrendCycle()).mle(GDP), "needs StateSpace"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
