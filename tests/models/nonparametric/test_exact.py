"""The closed forms against the chapter's dense formulas, SciPy and StateSpace."""

import numpy as np
import pandas as pd
import pytest
from dense_curves import chapter, covariance, kriging, normal_gamma
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.interpolate import make_smoothing_spline

import bayes_ssm as bs
from bayes_ssm import NonparametricRegression as Smooth
from bayes_ssm.priors import Gamma, HalfNormal, LogNormal, OnPrecision

ORDERS = [1, 2, 3, 4, "cubic"]
DATA, UNEVEN = chapter(), chapter(60, even=False)


def noise(nu, s2):
    return bs.Normal(sigma=OnPrecision(Gamma(nu / 2, nu * s2 / 2))) if nu else None


@pytest.mark.parametrize(("order", "eta"), [(1, 0.3), (2, 0.01), (2, 50.0), (3, 1e-4), (4, 1e-5)])
@pytest.mark.parametrize(("first", "nu"), [(None, 0), ((0.2, 10), 0), (None, 1), ((-1, 0.1), 5)])
@pytest.mark.parametrize("linear", [(), ("z",)])
def test_the_normal_gamma_posterior(order, eta, first, nu, linear):
    data = DATA[:60]
    dense = normal_gamma(data.y.values, eta, order, first, nu, 0.09, data.z if linear else None)
    model = Smooth("x", order, linear, noise(nu, 0.09), eta=eta, first=first)
    found = model.empirical_bayes(data.y, data)
    table, spread = found.predict(data).summary(0.9), dense["s2"] * np.diag(dense["hat"])
    law = stats.t(dense["nu"], dense["mean"], spread**0.5)
    assert_allclose(table["mean"], dense["mean"], atol=1e-8, rtol=0)
    assert_allclose(table[["sd", "upper"]].T, [law.std(), law.ppf(0.95)], atol=1e-8, rtol=0)
    assert found.nu == dense["nu"]
    assert_allclose(found.params["noise_sigma"] ** 2, dense["s2"], rtol=1e-8)
    assert_allclose(found.edf, np.trace(dense["hat"]), rtol=1e-8)
    assert_allclose(model.log_marginal(data.y, data, eta=eta), dense["log_marginal"], rtol=1e-8)
    if linear:
        beta = stats.t(
            dense["nu"], dense["beta"][0], (dense["s2"] * dense["beta_variance"][0]) ** 0.5
        )
        row = found.summary().loc["regression_beta[z]"]
        assert_allclose(row, [beta.mean(), beta.std(), *beta.interval(0.95)], atol=1e-8)


def test_the_marginal_likelihood_is_a_multivariate_t():
    y, W = DATA.y[:30], np.tril(np.ones((30, 30)))
    shape = 0.09 * (np.eye(30) + W * np.r_[10, np.full(29, 0.3)] @ W.T)
    model = Smooth("x", 1, family=noise(3, 0.09), first=(0.5, 10))
    expected = stats.multivariate_t(np.full(30, 0.5), shape, df=3).logpdf(y)
    assert_allclose(model.log_marginal(y, DATA[:30], eta=0.3), expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["uneven", "mcycle"])
def test_the_cubic_spline_is_scipys(name):
    data = UNEVEN if name == "uneven" else bs.datasets.load("mcycle").set_axis(["x", "y"], axis=1)
    found = Smooth("x", "cubic").mle(data.y, data)
    tied = data.groupby("x").y.agg(["mean", "size"])
    spline = make_smoothing_spline(tied.index, tied["mean"], tied["size"], lam=found.penalty)
    x, atol = np.r_[data.x, np.linspace(data.x.min(), data.x.max(), 77)], 1e-8 * data.y.std()
    assert_allclose(found.predict({"x": x}).summary()["mean"], spline(x), atol=atol, rtol=0)
    slope = found.predict({"x": x}, of="derivative").summary()["mean"]
    assert_allclose(slope, spline(x, 1), atol=10 * atol, rtol=0)
    for end, step in (
        (data.x.min(), -0.5),
        (data.x.max(), 0.5),
    ):  # a natural spline runs straight on
        beyond = found.predict({"x": [end + step]}).summary()["mean"]
        assert_allclose(beyond, spline(end) + step * spline(end, 1), atol=10 * atol)


@pytest.mark.parametrize("order", [1, 2, "cubic"])
def test_uneven_and_tied_rows_against_the_dense_covariance(order):
    data = UNEVEN.assign(x=UNEVEN.x.round(2)).sort_values("x")
    u = ((data.x - data.x.min()) / np.ptp(data.x) * 59).to_numpy()
    B = np.column_stack([np.vander(u, 1 if order == 1 else 2), data.z])
    value, M = kriging(data.y.values, 0.05 * 0.09 * covariance(u, order), B, 0.09 * np.eye(60))
    params = {"eta": 0.05, "noise_sigma": 0.3}
    assert_allclose(Smooth("x", order, ["z"]).loglike(data.y, params, data), value, rtol=1e-9)
    found = Smooth("x", order, ["z"], bs.Normal(0.3), eta=0.05).mle(data.y, data)
    assert_allclose(found.predict(data).summary()["mean"], data.y - 0.09 * M @ data.y, atol=1e-8)
    assert_allclose(found.auxiliary_residuals().noise, M @ data.y / np.diag(M) ** 0.5, atol=1e-7)
    given = Smooth("x", order, ["z"]).loglike(data.y, params | {"regression_beta": [0.4]}, data)
    assert_allclose(given, Smooth("x", order).loglike(data.y - 0.4 * data.z, params, data))


@pytest.mark.parametrize("order", [1, "cubic"])
def test_a_new_point_is_a_row_with_no_y(order):
    """Between and beyond the data, against the dense Gaussian."""
    new = np.array([-0.3, -0.1, 0.333, 0.334, 0.71, 1.2, 1.5])
    found = Smooth("x", order, family=bs.Normal(0.3), eta=0.05).mle(UNEVEN.y, UNEVEN)
    u = (np.r_[UNEVEN.x, new] + 0.4) / np.ptp(UNEVEN.x) * 59
    y, K = np.r_[UNEVEN.y, np.zeros(7)], 0.05 * 0.09 * covariance(u, order)
    M = kriging(y, K, np.vander(u, 1 if order == 1 else 2), np.diag(0.09 * (np.arange(67) < 60)))[1]
    variance = np.linalg.inv(M[60:, 60:])
    mean, prediction = -variance @ M[60:, :60] @ y[:60], found.predict({"x": new})
    assert_allclose(
        prediction.summary()[["mean", "sd"]].T, [mean, np.diag(variance) ** 0.5], rtol=1e-6
    )
    white = np.linalg.solve(np.linalg.cholesky(variance), (prediction.draws.values[0] - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / 4000**0.5
    assert np.abs(np.cov(white) - np.eye(7)).max() < 4.5 * (2 / 4000) ** 0.5


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("of", ["curve", "derivative", "observation"])
def test_draws_have_the_exact_moments(order, of):
    if (order, of) == (1, "derivative"):
        return
    data = UNEVEN.assign(x=UNEVEN.x.round(2))
    found = Smooth("x", order, ["z"], first=(0, 1)).empirical_bayes(data.y, data)
    x = np.r_[-0.2, -0.1, data.x.min(), data.x[:3], 0.505, data.x.max(), 1.3, 1.1]
    prediction = found.predict({"x": x, "z": np.cos(x * 9)}, of=of)
    table = prediction.summary()
    z = (prediction.draws.values[0] - table["mean"].values) / table["sd"].values
    assert np.abs(z.mean(axis=0)).max() < 4.5 / 4000**0.5
    assert np.abs(z.var(axis=0) - 1).max() < 4.5 * (2.1 / 4000) ** 0.5


@pytest.mark.parametrize("order", [1, 2])
def test_an_even_grid_is_a_state_space_model(order):
    parts, name = (bs.Level(), "level") if order == 1 else (bs.Trend(level_sigma=0), "slope")
    theirs, ours = bs.StateSpace(parts).mle(DATA.y), Smooth("x", order).mle(DATA.y, DATA)
    ratio = (theirs.params[f"{name}_sigma"] / theirs.params["noise_sigma"]) ** 2
    assert_allclose([ours.loglike, ours.aic], [theirs.loglike, theirs.aic], rtol=1e-9)
    assert_allclose(ours.eta, ratio, rtol=1e-5)
    assert_allclose(ours.se["noise_sigma"], theirs.se["noise_sigma"], rtol=1e-3)
    assert_allclose(ours.residuals(), theirs.residuals(), atol=1e-4)


def test_the_chapters_findings():
    etas = np.geomspace(1e-3, 1e17, 201)
    bare = Smooth("x", 1).log_marginal(DATA.y, DATA, eta=etas)
    mode = np.argmax(np.diff(bare) < 0)
    assert 0.05 < etas[mode] < 1
    assert bare[-1] > bare[mode]
    assert_allclose(np.diff(bare)[-20:], np.log(10) / 20, rtol=1e-4)  # as the root of eta, for ever
    three = [{"eta": Gamma(0.5, 0.5)}, {"first": (0, 10)}, {"family": noise(1, 0.09)}]
    found = [Smooth("x", 1, **prior).empirical_bayes(DATA.y, DATA) for prior in three]
    assert max(each.eta for each in found) < 1.25 * min(each.eta for each in found)
    for prior, each in zip(three, found, strict=True):
        near = each.eta * np.array([0.999, 1, 1.001])
        height = Smooth("x", 1, **prior).log_marginal(DATA.y, DATA, eta=near)
        assert np.argmax(height + ("eta" in prior) * stats.gamma(0.5, scale=2).logpdf(near)) == 1
    by_first = found[1].sensitivity().loc["first value"].eta
    assert by_first.max() < 1.5 * by_first.min()


@pytest.mark.parametrize("criterion", ["loo", "gcv"])
def test_cross_validation(criterion):
    def score(eta):
        hat = normal_gamma(DATA.y.values, eta, 2, Z=DATA.z)["hat"]
        rest = 1 - (np.diag(hat) if criterion == "loo" else np.trace(hat) / 100)
        return np.mean(((DATA.y - hat @ DATA.y) / rest) ** 2)

    eta = Smooth("x", linear=["z"]).cross_validate(DATA.y, DATA, criterion=criterion).eta
    assert np.argmin([score(eta * k) for k in (0.01, 0.1, 0.999, 1, 1.001, 10, 100)]) == 3


@pytest.mark.parametrize("order", ORDERS)
def test_the_same_curve_however_x_is_given(order):
    data = bs.datasets.load("mcycle").set_axis(["x", "y"], axis=1)
    x = np.linspace(0, 60, 41) + 0.01

    def curve(rows, scale=1.0, shift=0.0):
        found = Smooth("x", order).mle(rows.y, rows).predict({"x": x * scale + shift})
        return found.summary()[["mean", "sd"]].to_numpy()

    plain, apart = curve(data), data.x + 1e-9 * data.groupby("x").cumcount()
    assert data.x.duplicated().any()
    assert not apart.duplicated().any()
    assert (curve(data.sample(frac=1, random_state=1)) == plain).all()
    assert_allclose(curve(data.assign(x=data.x * 1e6), 1e6), plain, atol=1e-7, rtol=0)
    assert_allclose(curve(data.assign(x=data.x + 1e4), shift=1e4), plain, atol=1e-7, rtol=0)
    assert_allclose(curve(data.assign(x=apart)), plain, atol=1e-6, rtol=0)


@pytest.mark.parametrize("order", ORDERS)
def test_near_ties_at_the_ends(order):
    x = np.r_[0, 0, 0, UNEVEN.x[3:-2], 1, 1]
    tied, apart = (
        Smooth("x", order).mle(UNEVEN.y, {"x": x + gap * np.arange(60)}).predict(UNEVEN).summary()
        for gap in (0, 1e-12)
    )
    assert_allclose(apart, tied, atol=1e-6)


@pytest.mark.parametrize("order", [1, "cubic"])
def test_the_bayes_factor_against_dense_quadrature(order):
    data = UNEVEN[:25].sort_values("x")
    y, u = data.y.to_numpy(), ((data.x - data.x.min()) / np.ptp(data.x)).to_numpy()
    left = y - np.polyval(np.polyfit(u, y, 1), u)
    ratio = 100 * y.var() / (left @ left / 23)
    sigmas, logs = np.linspace(0.05, 1.6, 300), np.linspace(-16, 6, 120)

    def evidence(K):
        logdet, squares = np.linalg.slogdet(K)[1], (y - y.mean()) @ np.linalg.solve(K, y - y.mean())
        values = np.exp(-(logdet + 25 * np.log(2 * np.pi * sigmas**2) + squares / sigmas**2) / 2)
        return integrate.trapezoid(values * stats.halfnorm(0, 0.5).pdf(sigmas), sigmas)

    level, slope = np.eye(25) + ratio, ratio * np.outer(u, u)
    each = [
        evidence(level + slope * (order != 1) + np.exp(x) * covariance(24 * u, order)) for x in logs
    ]
    curve = integrate.trapezoid(each * stats.norm(-4, 1.5).pdf(logs), logs)
    model = Smooth("x", order, family=bs.Normal(HalfNormal(0.5)), eta=LogNormal(-4, 1.5))
    found = model.bayes_factor(data.y, data)
    assert_allclose(
        [found.log_curve, found.log_line], np.log([curve, evidence(level + slope)]), atol=1e-5
    )


@pytest.mark.parametrize("order", ORDERS)
def test_the_bayes_factor_tells_a_curve_from_a_line(order):
    straight = 2 * DATA.x + np.random.default_rng(1).normal(0, 0.3, 100)
    assert Smooth("x", order).bayes_factor(DATA.y, DATA).log > 10
    assert float(Smooth("x", order).bayes_factor(straight, DATA)) < 1


def test_a_straight_line_is_least_squares():
    y = 2 * DATA.x + 0.1 * (-1.0) ** np.arange(100)
    found = Smooth("x").mle(y, DATA)
    assert_allclose(
        found.predict(DATA).summary()["mean"],
        np.polyval(np.polyfit(DATA.x, y, 1), DATA.x),
        atol=1e-6,
    )
    assert np.isnan(found.se["eta"])


@pytest.mark.parametrize("order", ORDERS)
def test_a_long_series_keeps_its_digits(order):
    """Reversing x changes every rounding error, and on an even grid nothing else."""
    data = chapter(30_000)
    model = Smooth("x", order, eta=0.002 ** (2 * (2 if order == "cubic" else order)))
    one, other = (model.mle(data.y, {"x": s * data.x}).predict({"x": s * data.x}) for s in (1, -1))
    pd.testing.assert_frame_equal(
        *(p.summary().reset_index(drop=True) for p in (one, other)), atol=1e-8, rtol=0
    )
