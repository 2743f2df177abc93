"""The compiled filter against a plain loop, for every component and option."""

import numpy as np
import plain_filter as plain
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.inference import laplace
from bayes_ssm.posterior.transform import ParameterTransform

N = 40
RNG = np.random.default_rng(0)
X = {"x": RNG.normal(size=N), "z": RNG.uniform(0.5, 1.5, N), "n": RNG.integers(5, 9, N) * 1.0}
X["n"][[5, 6]] = 0  # no trials, at two of the gaps
T, SHAPES = bs.StudentT(), {"sigma": 0.8, "nu": 5.0}
EFFECTS = [0.5, -0.2, 0.4, -0.7]
# The start of a seasonal is in an orthonormal basis of waves.
WAVES = np.array([[1, 0, -1, 0], [0, 1, 0, -1], [0.5**0.5, -(0.5**0.5)] * 2]) @ EFFECTS / 2**0.5
AR = {"ar_phi": 0.7, "ar_mean": 0.3, "ar_kappa": 0.2}
VOLATILITY = {"scale_ar_phi": 0.9, "scale_ar_mean": -0.2, "scale_ar_kappa": 0.08}


def ar():
    return [plain.qarma([0.7], [0.2], 0.3)]


def volatility(leverage=0.0):
    return [plain.qarma([0.9], [0.08], -0.2, leverage)]


def located(components, params, parts):
    return bs.ScoreDriven(components, T), params, SHAPES, lambda: (parts(), [])


def first_order(family, shapes, **options):
    return bs.ScoreDriven(bs.AR(1, mean=True), family, **options), AR, shapes, lambda: (ar(), [])


def egarch(family, shapes):
    model = bs.ScoreDriven(scale=bs.AR(1, mean=True, leverage=True), family=family)
    return model, VOLATILITY | {"scale_ar_leverage": 0.04}, shapes, lambda: ([], volatility(0.04))


CASES = {
    "t": first_order(T, SHAPES),
    "skew t": first_order(bs.SkewT(), SHAPES | {"skew": 1.3}),
    "egb2": first_order(bs.EGB2(), {"sigma": 0.8, "xi": 0.5, "zeta": 1.5}),
    "ged": first_order(bs.GED(), {"sigma": 0.8, "nu": 1.7}),
    "poisson": first_order(bs.Poisson(exposure="z"), {"exposure": X["z"]}),
    "inverse": first_order(bs.Poisson(), {}, scaling="inverse"),
    "root": first_order(bs.Poisson(), {}, scaling="root"),
    "negative binomial": first_order(bs.NegativeBinomial(), {"shape": 3.0}),
    "binomial": first_order(bs.Binomial("n"), {"trials": X["n"]}),
    "exponential": first_order(bs.Exponential(), {}),
    "gamma": first_order(bs.Gamma(), {"shape": 2.0}),
    "weibull": first_order(bs.Weibull(), {"shape": 1.4}),
    "qarma(3, 1)": located(
        bs.AR(3, mean=True, r=1),
        {"ar_phi": [0.5, -0.2, 0.3], "ar_mean": 1.0, "ar_kappa": [0.6, -0.3]},
        lambda: [plain.qarma([0.5, -0.2, 0.3], [0.6, -0.3], 1.0)],
    ),
    "qarma(1, 2)": located(
        bs.AR(1, r=2),
        {"ar_phi": 0.5, "ar_kappa": [0.6, -0.3, 0.2]},
        lambda: [plain.qarma([0.5], [0.6, -0.3, 0.2])],
    ),
    "arima": located(
        bs.ARIMA((1, 1, 1)),
        {"arima_phi": 0.5, "arima_theta": 0.4, "arima_kappa": 0.6, "arima_start": 2.0},
        lambda: [plain.qarma([1.5, -0.5], [0.6, 0.24], 2.0)],
    ),
    "drift, and a gain above one": located(
        bs.Level(drift=True),
        {"level_kappa": 1.3, "level_drift": 0.1, "level_start": 2.0},
        lambda: [plain.trend(2.0, 1.3, 0.1)],
    ),
    "trend": located(
        bs.Trend(),
        {"level_kappa": 0.6, "slope_kappa": 0.1, "level_start": [2.0, -0.1]},
        lambda: [plain.trend(2.0, 0.6, -0.1, 0.1)],
    ),
    "integrated random walk": located(
        bs.Trend(smooth=True),
        {"level_kappa": 0.6, "level_start": [2.0, -0.1]},
        lambda: [plain.trend(2.0, 0.6, -0.1, 0.36 / 1.4)],
    ),
    "damped": located(
        bs.Trend(damped=True),
        {"level_kappa": 0.6, "slope_kappa": 0.1, "slope_phi": 0.8, "level_start": 2.0},
        lambda: [plain.trend(2.0, 0.6, 0.0, 0.1, 0.8)],
    ),
    **{
        form: located(
            bs.Seasonal(4, form),
            {"seasonal_kappa": 0.5, "seasonal_start": WAVES},
            lambda: [plain.seasonal(EFFECTS, 0.5)],
        )
        for form in ("balanced", "dummy")
    },
    "trig": located(
        bs.Seasonal(6.5, harmonics=2),
        {"seasonal_kappa": 0.2, "seasonal_start": EFFECTS},
        lambda: [plain.wave(6.5, 0.2, EFFECTS[:2]), plain.wave(3.25, 0.2, EFFECTS[2:])],
    ),
    "cycle and regressors": located(
        bs.Intercept() + bs.Cycle() + bs.Regression(["x", "z"]) + bs.Intervention(20),
        {"intercept": 1.0, "regression_beta": [0.5, -1.0], "intervention_beta": 2.0}
        | {"cycle_period": 7.0, "cycle_rho": 0.9, "cycle_kappa": 0.4},
        lambda: [
            plain.wave(7.0, 0.4, rho=0.9),
            plain.known(1 + 0.5 * X["x"] - X["z"] + 2 * (np.arange(N) >= 20)),
        ],
    ),
    "varying coefficients": located(
        bs.Regression(["x", "z"], varying=True),
        {"regression_kappa": [0.2, 0.3], "regression_start": [0.5, -1.0]},
        lambda: [plain.coefficient(X["x"], 0.5, 0.2), plain.coefficient(X["z"], -1.0, 0.3)],
    ),
    "times": located(
        bs.AR(1, mean=True, times="z"), AR, lambda: [plain.qarma([0.7], [0.2], 0.3, times=X["z"])]
    ),
    "beta-t-egarch": egarch(T, {"nu": 5.0}),
    "skew t egarch": egarch(bs.SkewT(), {"nu": 5.0, "skew": 0.8}),
    "martingale egb2 egarch": egarch(bs.EGB2(zero_mean=True), {"xi": 0.5, "zeta": 1.5}),
    "gamma-ged-egarch": egarch(bs.GED(), {"nu": 1.3}),
    "two components": (
        bs.ScoreDriven(scale=bs.AR(1, mean=True) + bs.AR(1, leverage=True), family=T),
        VOLATILITY | {"scale_ar_2_phi": 0.5, "scale_ar_2_kappa": 0.1, "scale_ar_2_leverage": 0.05},
        {"nu": 5.0},
        lambda: ([], [*volatility(), plain.qarma([0.5], [0.1], leverage=0.05)]),
    ),
    "seasonal and regressor in the scale": (
        bs.ScoreDriven(scale=bs.Seasonal(4, "balanced") + bs.Regression("x"), family=T),
        {"scale_seasonal_kappa": 0.05, "scale_seasonal_start": WAVES, "scale_regression_beta": 0.2},
        SHAPES,
        lambda: ([], [plain.seasonal(EFFECTS, 0.05), plain.known(0.2 * X["x"])]),
    ),
    "location and scale": (
        bs.ScoreDriven(bs.AR(1, mean=True), T, scale=bs.Level() + bs.AR(1, leverage=True)),
        AR
        | {"scale_level_kappa": 0.05, "scale_level_start": -0.3}
        | {"scale_ar_phi": 0.5, "scale_ar_kappa": 0.1, "scale_ar_leverage": 0.05},
        {"nu": 5.0},
        lambda: (ar(), [plain.trend(-0.3, 0.05), plain.qarma([0.5], [0.1], leverage=0.05)]),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_filter_and_its_gradient(name):
    model, params, shapes, parts = CASES[name]
    params = params | {f"noise_{key}": x for key, x in shapes.items() if not np.ndim(x)}
    columns = X if model.columns else None
    power = {"plain": 0.0, "root": 0.5, "inverse": 1.0}[model.scaling]
    true = model.simulate(N, params, columns, seed=1)
    y = true["y"].to_numpy().copy()

    # Simulating is filtering its own draws.
    problem = model._bind(prepare(y, columns, model.columns))
    theta = problem.space.theta(params)
    for path, values in problem.paths(theta[None], None).items():
        if path != "signal":
            assert_allclose(values[0], true[path], atol=1e-10)

    y[[0, 5, 6, N - 1]] = np.nan
    expected = plain.run(y, model.family, shapes, *parts(), power)
    assert model.loglike(y, params, columns) == pytest.approx(expected[0].sum(), abs=1e-6)
    problem = model._bind(prepare(y, columns, model.columns))
    found = problem.filtered(theta[None], ("logpdf", "signal", "log_scale"))
    assert_allclose(np.vstack(list(found.values())), expected, atol=1e-6)

    log_density = problem.log_density(laplace.plain(ParameterTransform(problem.space)))
    point = np.random.default_rng(1).normal(0, 0.1, log_density.size)
    steps = 1e-6 * np.eye(log_density.size)
    slopes = [(log_density(point + h)[0] - log_density(point - h)[0]) / 2e-6 for h in steps]
    assert_allclose(log_density(point)[1], slopes, rtol=1e-5, atol=1e-5)


def test_a_start_from_the_first_observations():
    y = np.cumsum(RNG.normal(size=N))
    y[0] = np.nan
    model = bs.ScoreDriven(bs.Trend() + bs.Regression("x"), T, start="first")
    params = {"level_kappa": 0.6, "slope_kappa": 0.1, "regression_beta": 0.5}
    rest = y - 0.5 * X["x"]
    slope = rest[2] - rest[1]
    expected = plain.run(rest[3:], T, SHAPES, [plain.trend(rest[2] + slope, 0.6, slope, 0.1)])
    found = model.loglike(y, params | {"noise_sigma": 0.8, "noise_nu": 5.0}, X)
    assert found == pytest.approx(expected[0].sum(), abs=1e-6)


def test_with_normal_noise_it_is_an_arma():
    y = np.log(bs.datasets.load("lynx").iloc[:, 0].to_numpy(float))
    params = {"ar_phi": 0.6, "ar_mean": 6.5, "ar_kappa": 0.9, "noise_sigma": 0.7}
    errors = [y[0] - 6.5]
    for before, now in zip(y - 6.5, y[1:] - 6.5, strict=False):
        errors.append(now - 0.6 * before + (0.6 - 0.9) * errors[-1])
    found = bs.ScoreDriven(bs.AR(1, mean=True)).loglike(y, params)
    assert found == pytest.approx(stats.norm.logpdf(errors, scale=0.7).sum(), rel=1e-12)


def test_with_normal_noise_it_is_the_steady_kalman_filter():
    y = bs.datasets.load("nile").flow.to_numpy(float)
    noise, shock = 15099.0, 1469.1
    steady = (shock + np.sqrt(shock**2 + 4 * shock * noise)) / 2
    kalman = UnobservedComponents(y, "local level", loglikelihood_burn=0)
    kalman.ssm.initialize_known(np.array([1100.0]), np.array([[steady]]))
    params = {"level_kappa": steady / (steady + noise), "noise_sigma": np.sqrt(steady + noise)}
    found = bs.ScoreDriven(bs.Level(start=1100)).loglike(y, params)
    assert found == pytest.approx(kalman.loglikeobs([noise, shock]).sum(), rel=1e-10)


def test_where_a_simulation_starts():
    model = bs.ScoreDriven(bs.Trend(), scale=bs.Level(), start="first")
    params = {"level_kappa": 0.0, "slope_kappa": 0.0, "scale_level_kappa": 0.0}
    assert_allclose(model.simulate(3, params)[["level", "scale"]], [[0, 1]] * 3)
    given = model.simulate(3, params, start={"level": [10, 2], "scale_level": np.log(3)})
    assert_allclose(given[["level", "scale"]], [[10, 3], [12, 3], [14, 3]])
    assert_allclose(model.simulate(2, params, start={"level": 10})["level"], 10)
    with pytest.raises(ValueError, match="at most"):
        model.simulate(3, params, start={"level": [1, 2, 3]})
    with pytest.raises(ValueError, match="once"):
        model.simulate(3, params | {"level_start": [1, 2]}, start={"level": 1})
