"""Information, a and b: against the papers' closed forms, and against long simulations."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import polygamma

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.models.score_driven import theory

AR, T = bs.AR(1, mean=True), bs.StudentT()
FIRST = {"ar_phi": 0.8, "ar_mean": 0.5, "ar_kappa": 1.0, "noise_sigma": 1.5}
SCALE = {"scale_ar_phi": 0.9, "scale_ar_mean": 0.5, "scale_ar_kappa": 0.1}


def bound(model, params, n, X=None, gaps=()):
    y = model.simulate(n, params, X, seed=1)["y"].to_numpy().copy()
    y[list(gaps)] = np.nan
    problem = model._bind(prepare(y, X, model.columns))
    return problem, problem.space.theta(params)


def limit(model, params):
    """The papers' information in one observation, far from the start."""
    short, long = (theory.information(*bound(model, params, n), False) for n in (300, 301))
    return long - short


def t_moments(nu):
    square = nu * (nu**3 + 10 * nu**2 + 35 * nu + 38) / np.prod(nu + np.array([1, 3, 5, 7]))
    return -nu / (nu + 3), square


def a_and_b(phi, kappa, mean, square):
    return phi + kappa * mean, phi**2 + 2 * phi * kappa * mean + kappa**2 * square


def dynamic_block(phi, kappa, variance, a, b, c):
    """Caivano and Harvey (16), in the order phi, omega, kappa."""
    B = kappa**2 * variance * (1 + a * phi) / (1 - phi**2) / (1 - a * phi)
    C, D = (1 - phi) ** 2 * (1 + a) / (1 - a), a * kappa * variance / (1 - a * phi)
    E = c * (1 - phi) / (1 - a)
    F = a * kappa * E / (1 - a * phi)
    return np.array([[B, F, D], [F, C, E], [D, E, variance]]) / (1 - b)


def test_harvey_and_luatis_matrix():
    nu, sigma, model, params = 6, 1.5, bs.ScoreDriven(AR, T), FIRST | {"noise_nu": 6}
    a, b = a_and_b(0.8, 1.0, *t_moments(nu))
    problem, theta = bound(model, params, 10)
    assert_allclose(theory.roots(problem, theta[None]), [[a, b]], rtol=1e-10)
    expected, pair = np.zeros((5, 5)), (nu + 1) * (nu + 3)
    block = dynamic_block(0.8, 1.0, nu**2 * sigma**2 / pair, a, b, 0)
    expected[:3, :3] = (nu + 1) / (nu + 3) / sigma**2 * block
    h = (polygamma(1, nu / 2) - polygamma(1, (nu + 1) / 2)) / 2 - (nu + 5) / (nu * pair)
    cross = -2 / pair / sigma  # misprinted in the paper
    expected[3:, 3:] = [[2 * nu / (nu + 3) / sigma**2, cross], [cross, h / 2]]
    found = limit(model, params)
    assert_allclose(found, expected, rtol=1e-8, atol=1e-9)
    assert np.sqrt(np.linalg.inv(500 * found)[4, 4]) == pytest.approx(1.545, abs=5e-4)


def test_the_unit_root_with_a_drift():
    nu, kappa = 6, 1.2
    params = {"level_kappa": kappa, "level_drift": 0.1, "noise_sigma": 1.0, "noise_nu": nu}
    found = np.linalg.inv(limit(bs.ScoreDriven(bs.Level(drift=True, start=0), T), params))
    _, b = a_and_b(1.0, kappa, *t_moments(nu))
    drift = (1 - b) * (nu + 3) / (nu + 1) * nu * kappa / ((2 - kappa) * nu + 6)
    assert_allclose(np.diag(found)[:2], [(1 - b) * ((nu + 3) / nu) ** 2, drift], rtol=1e-8)


def test_caivano_and_harveys_location():
    xi, zeta, kappa, sigma = 0.6, 1.4, 0.3, 1.5
    params = FIRST | {"ar_kappa": kappa, "noise_xi": xi, "noise_zeta": zeta}
    h2, s = polygamma(1, [xi, zeta]).sum(), xi + zeta
    mean = -h2 * xi * zeta / (s + 1)
    a, b = a_and_b(0.8, kappa, mean, -mean * h2 * (xi + 1) * (zeta + 1) * s / (s + 2) / (s + 3))
    c = -kappa * sigma * h2**0.5 * mean * (xi - zeta) / (s + 2)
    expected = -mean / sigma**2 * dynamic_block(0.8, kappa, -mean * sigma**2, a, b, c)
    assert_allclose(limit(bs.ScoreDriven(AR, bs.EGB2()), params)[:3, :3], expected, rtol=1e-8)


def egb2_scale_moments(xi):
    """Caivano and Harvey's Proposition 4. Their shorter (42) drops the cross term."""
    variance = (2 * xi**2 * polygamma(1, xi) + 2 * xi - 1) / (2 * xi + 1)
    fourth = 2 * polygamma(3, xi + 2) + 12 * polygamma(1, xi + 2) ** 2
    gap, both = 1 / (xi + 1), polygamma(1, [xi + 2, xi + 1]).sum()
    third = polygamma(2, xi + 2) - polygamma(2, xi + 1) + 3 * gap * both + gap**3
    square = xi**3 / (2 * xi + 1) * ((xi + 1) / (2 * xi + 3) * fourth + 2 * third)
    return -variance, square + variance + 1


@pytest.mark.parametrize(
    ("family", "moments"),
    [
        (bs.Normal(), (-2, 12)),
        (bs.GED(1), (-1, 2)),
        (bs.StudentT(6), (-12 / 9, 12 * 6 * 7 * 8 / (9 * 11 * 13))),
        (bs.EGB2(True, xi=0.7), egb2_scale_moments(0.7)),
    ],
)
def test_a_and_b_of_a_scale(family, moments):
    problem, theta = bound(bs.ScoreDriven(scale=AR, family=family), SCALE, 10)
    assert_allclose(theory.roots(problem, theta[None])[0], a_and_b(0.9, 0.1, *moments), rtol=1e-9)


def test_higher_orders_have_the_roots_of_the_moving_average():
    params = {"ar_phi": [0.5, 0.3], "ar_kappa": [0.2, -0.1], "noise_sigma": 1.0}
    problem, theta = bound(bs.ScoreDriven(bs.AR(2, r=1)), params, 4000)
    root = np.roots([1, -0.3, -0.4]).max()
    assert_allclose(theory.roots(problem, theta[None])[0], [root, root**2])
    assert np.exp(theory.log_growth(problem, theta[None]) / 4000) == pytest.approx(root, abs=1e-3)


def test_a_ged_with_a_cusp_has_no_b():
    problem, theta = bound(bs.ScoreDriven(AR, bs.GED(1.4)), FIRST, 10)
    assert theory.roots(problem, theta[None])[0, 1] == np.inf
    with pytest.raises(theory.NotCovered, match="no variance"):
        theory.information(problem, theta)


SIMULATED = {
    "t": (bs.ScoreDriven(AR, T), FIRST | {"noise_nu": 6}),
    "egb2": (
        bs.ScoreDriven(AR, bs.EGB2()),
        FIRST | {"ar_kappa": 0.4, "noise_xi": 0.6, "noise_zeta": 1.4},
    ),
    "skew t": (bs.ScoreDriven(AR, bs.SkewT()), FIRST | {"noise_nu": 6, "noise_skew": 1.2}),
    "regressors": (
        bs.ScoreDriven(AR + bs.Regression("x"), T),
        FIRST | {"noise_nu": 6, "ar_kappa": 0.3, "regression_beta": 1.0},
    ),
    "unit root": (
        bs.ScoreDriven(bs.Level(drift=True) + bs.Regression("x"), T, start="first"),
        {"level_kappa": 0.8, "level_drift": 0.1, "regression_beta": 1.0}
        | {"noise_sigma": 1.5, "noise_nu": 6},
    ),
    "beta-t-egarch": (bs.ScoreDriven(scale=AR, family=T), SCALE | {"noise_nu": 6}),
    "egb2-egarch": (
        bs.ScoreDriven(scale=AR, family=bs.EGB2(zero_mean=True)),
        SCALE | {"noise_xi": 0.6, "noise_zeta": 1.4},
    ),
    "gamma-ged-egarch": (bs.ScoreDriven(scale=AR, family=bs.GED()), SCALE | {"noise_nu": 1.3}),
    "leverage": (
        bs.ScoreDriven(scale=bs.AR(1, leverage=True) + bs.Regression("x"), family=bs.SkewT()),
        {"scale_ar_phi": 0.9, "scale_ar_kappa": 0.1, "scale_ar_leverage": 0.05}
        | {"scale_regression_beta": 0.2, "noise_sigma": 2.0, "noise_nu": 6, "noise_skew": 0.8},
    ),
    "gamma": (
        bs.ScoreDriven(AR, bs.Gamma()),
        {"ar_phi": 0.8, "ar_mean": 0.5, "ar_kappa": 0.002, "noise_shape": 200},
    ),
    "weibull": (
        bs.ScoreDriven(AR, bs.Weibull(), scaling="inverse"),
        {"ar_phi": 0.8, "ar_mean": 0.5, "ar_kappa": 0.2, "noise_shape": 0.7},
    ),
}


@pytest.mark.parametrize("name", SIMULATED)
def test_the_information_is_the_variance_of_simulated_scores(name):
    (model, params), n, series = SIMULATED[name], 200, 1500
    X = {"x": 1 + np.sin(np.arange(n) / 3)} if model.columns else None
    problem, theta = bound(model, params, n, X)
    expected, rng = theory.information(problem, theta), np.random.default_rng(2)
    program, table, _ = problem.likelihood
    work, scores = np.empty((n, program.width)), np.zeros((series, len(theta)))
    for y, score in zip(
        problem.simulate(np.tile(theta, (series, 1)), {}, rng)["y"], scores, strict=True
    ):
        table[:, 0] = y
        program(theta, table, work, np.zeros(2), score)
    products = scores[:, :, None] * scores[:, None]
    z = (products.mean(axis=0) - expected) / products.std(axis=0) * np.sqrt(series)
    assert np.abs(z).max() < 4.5


def test_gaps_and_starts_carry_their_own_information():
    """With no gain the estimate of a level is a mean, and with one, gaps move nothing."""
    params = {"level_start": 1.0, "noise_sigma": 2.0}
    found = theory.information(*bound(bs.ScoreDriven(bs.Level(kappa=0)), params, 30, gaps=[0, 9]))
    assert_allclose(found, np.diag([2 * 28 / 4, 28 / 4]), atol=1e-10)
    model, params = bs.ScoreDriven(bs.Level()), params | {"level_kappa": 0.4}
    gappy, short = bound(model, params, 30, gaps=[0, 9]), bound(model, params, 28)
    assert_allclose(theory.information(*gappy), theory.information(*short), atol=1e-10)


def test_analytic_errors_meet_numerical_ones_only_with_the_feedback():
    model, params = SIMULATED["t"]
    estimate = model.mle(model.simulate(10_000, params, seed=1)["y"])
    assert estimate.analytic_se() == pytest.approx(estimate.se, rel=0.08)
    assert estimate.analytic_se(feedback=False)["ar_kappa"] < 0.8 * estimate.se["ar_kappa"]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (bs.ScoreDriven(bs.Trend()), "more than one state"),
        (bs.ScoreDriven(bs.Level() + bs.Seasonal(4)), "changes with time"),
        (bs.ScoreDriven(AR, scale=AR), "both move"),
        (bs.ScoreDriven(bs.Intercept(), scale=AR), "changes with its scale"),
        (bs.ScoreDriven(AR, bs.Poisson()), "changes with its mean"),
    ],
)
def test_where_there_is_no_analytic_information(model, reason):
    with warnings.catch_warnings(action="ignore"):
        estimate = model.mle(bs.datasets.load("seatbelts").VanKilled)
    with pytest.raises(ValueError, match=reason):
        estimate.analytic_se()
    assert "contraction" in estimate.stability()


@pytest.mark.parametrize(
    ("component", "family"),
    [(bs.Level(kappa=2.02), bs.Normal()), (bs.Level(kappa=5), bs.StudentT(5, sigma=100))],
)
def test_a_filter_that_is_not_invertible_says_so(component, family):
    y, model = bs.datasets.load("nile").flow, bs.ScoreDriven(component, family, start="first")
    with pytest.warns(bs.FitWarning, match="not invertible"):
        model.mle(y)
    with pytest.warns(bs.FitWarning, match="not invertible"):
        model.fit(y, seed=1, progress=False)


def test_a_trend_with_no_gains_is_no_cause_for_alarm():
    model = bs.ScoreDriven(bs.Trend(level_kappa=0, slope_kappa=0))
    assert model.mle(bs.datasets.load("nile").flow).warnings == []


def test_ml_passes_over_the_needles_of_filters_that_are_not_invertible():
    data = bs.datasets.load("seatbelts")
    estimate = bs.ScoreDriven(AR, bs.Binomial("drivers")).mle(data.DriversKilled, data)
    assert estimate.warnings == []
    assert estimate.stability()["contraction"] < 1
