"""Each kind of model against statsmodels, or against a joint normal law written out in full."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.transform import ParameterTransform

MACRO = sm.datasets.macrodata.load_pandas().data
GROWTH = 100 * np.log(MACRO[["realgdp", "realcons", "realinv", "realdpi"]]).diff().iloc[1:]
GROWTH = (GROWTH - GROWTH.mean()).reset_index(drop=True)
NO_NOISE = bs.Normal(sigma=0)


def ragged(table, seed=0):
    holes = np.random.default_rng(seed).random(table.shape) < 0.15
    holes[-2:, 0] = True
    return table.mask(holes)


def ar1(n, phi, sigma):
    return sigma**2 / (1 - phi**2) * phi ** np.abs(np.subtract.outer(range(n), range(n)))


def dense(y, mean, covariance):
    """The density of y (time, series), whose covariance runs over series and then over time."""
    cells = np.ravel(np.asarray(y - mean), order="F")
    seen = np.isfinite(cells)
    return stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(cells[seen])


def sds_and_correlation(covariance):
    sd = np.sqrt(np.diag(covariance))
    return sd, covariance / np.outer(sd, sd)


def test_a_var_has_statsmodels_maximum_and_impulse_responses():
    y = ragged(GROWTH.iloc[:, :3])
    estimate = bs.StateSpace(bs.VAR(2), NO_NOISE).mle(y)
    found = estimate.params
    root = np.linalg.cholesky(found["var_correlation"]) * found["var_sigma"][:, None]
    point = np.r_[np.hstack(found["var_phi"]).ravel(), root[np.tril_indices(3)]]
    peer = sm.tsa.VARMAX(y, order=(2, 0), trend="n")
    assert estimate.converged
    assert_allclose(estimate.loglike, peer.loglike(point), rtol=1e-9)
    assert np.abs(peer.score(point)).max() < 1e-3
    for options in ({}, {"cumulative": True}):
        ours = estimate.impulse_response(6, draws=1, **options).draws[0, 0]
        for shock in range(3):
            theirs = peer.impulse_responses(point, 6, shock, orthogonalized=True, **options)
            assert_allclose(ours[..., shock], theirs, atol=1e-10)
    alone = estimate.impulse_response(0, orthogonal=False, draws=1).draws[0, 0, 0]
    assert_allclose(alone, np.diag(found["var_sigma"]))


def test_a_dynamic_factor_has_statsmodels_maximum():
    y = ragged(GROWTH[["realcons", "realinv", "realdpi"]])
    estimate = bs.StateSpace(bs.Common(bs.AR(2))).mle(y)
    found = estimate.params
    loadings = found["common_loading"] * found["common_sigma"]
    point = np.r_[loadings, found["noise_sigma"] ** 2, found["common_phi"]]
    peer = sm.tsa.DynamicFactor(y, k_factors=1, factor_order=2)
    assert_allclose(estimate.loglike, peer.loglike(point), rtol=1e-9)
    assert np.abs(peer.score(point)).max() < 1e-3
    factor = estimate.components(seed=1).common[0] / found["common_sigma"]
    smoothed = peer.smooth(point)
    error = (factor.mean("draw") - smoothed.smoothed_state[0]) / np.sqrt(
        smoothed.smoothed_state_cov[0, 0] / factor.sizes["draw"]
    )
    assert np.abs(error).max() < 4.5


def test_two_factors_in_a_var_with_autoregressive_errors_match_statsmodels():
    phi, loading = (
        np.array([[0.5, 0.2], [-0.1, 0.3]]),
        np.array([[1, 0], [0, 1], [3, -1], [0.4, 0.2]]),
    )
    own, sigma = np.array([0.1, -0.2, 0.3, 0.0]), np.array([0.3, 0.5, 2.0, 0.7])
    model = bs.StateSpace(bs.Common(bs.VAR(1), 2) + bs.AR(1), NO_NOISE)
    params = {"common_phi": phi, "common_loading": loading, "common_sigma": 1.0}
    params |= {"common_correlation": 0.0, "ar_phi": own, "ar_sigma": sigma}
    peer = sm.tsa.DynamicFactor(GROWTH, k_factors=2, factor_order=1, error_order=1)
    point = np.r_[loading.ravel(), sigma**2, phi.ravel(), own]
    assert_allclose(model.loglike(GROWTH, params), peer.loglike(point), rtol=1e-9)


def test_correlated_levels_and_noise_have_the_density_of_their_differences():
    y = GROWTH.iloc[:30, :3].cumsum()
    rng = np.random.default_rng(1)
    Q, H = (x @ x.T + np.eye(3) for x in rng.normal(size=(2, 3, 3)))
    params = dict(zip(["level_sigma", "level_correlation"], sds_and_correlation(Q), strict=True))
    params |= dict(zip(["noise_sigma", "noise_correlation"], sds_and_correlation(H), strict=True))
    model = bs.StateSpace(*(bs.Each(x, correlated=True) for x in (bs.Level(), bs.Normal())))
    moving = 2 * np.eye(29) - np.eye(29, k=1) - np.eye(29, k=-1)
    expected = dense(y.diff().iloc[1:], 0, np.kron(Q, np.eye(29)) + np.kron(H, moving))
    assert_allclose(model.loglike(y, params), expected, rtol=1e-10)


def test_a_trend_has_a_correlation_for_each_of_its_shocks():
    y = GROWTH.iloc[:30, :2].cumsum()
    params = {"level_sigma": [1, 2], "slope_sigma": [0.3, 0.2]}
    params |= {"level_correlation": 0.6, "slope_correlation": -0.4}
    moving = 2 * np.eye(28) - np.eye(28, k=1) - np.eye(28, k=-1)
    covariance = np.kron([[1, 1.2], [1.2, 4]], moving)
    covariance += np.kron([[0.09, -0.024], [-0.024, 0.04]], np.eye(28))
    model = bs.StateSpace(bs.Each(bs.Trend(), correlated=True), NO_NOISE)
    assert_allclose(model.loglike(y, params), dense(y.diff().diff()[2:], 0, covariance), rtol=1e-9)


def test_independent_copies_are_the_series_fitted_apart():
    data = bs.datasets.load("seatbelts")
    y = ragged(np.log(data[["front", "rear"]]))
    model = bs.StateSpace(bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression(["law", "kms"]))
    both, apart = model.mle(y, data), [model.mle(y[name], data) for name in y]
    assert_allclose(both.loglike, sum(each.loglike for each in apart), rtol=1e-8)
    for name, values in both.params.items():
        assert_allclose(values, [each.params[name] for each in apart], rtol=1e-3)
    assert_allclose(both.residuals().rear, apart[1].residuals(), atol=1e-3)
    assert_allclose(
        both.auxiliary_residuals()["level[rear]"], apart[1].auxiliary_residuals().level, atol=1e-2
    )


@pytest.mark.parametrize(
    ("rule", "weights"),
    [("sum", [1, 1, 1]), ("mean", [1 / 3] * 3), ("growth", np.array([1, 2, 3, 2, 1]) / 3)],
)
def test_a_quarterly_series_is_an_aggregate_of_months_and_its_gaps_are_filled(rule, weights):
    n, months = 30, pd.period_range("2020-01", periods=30, freq="M")
    y = GROWTH.iloc[:n, :2].set_axis(months).set_axis(["jobs", "gdp"], axis=1)
    y["gdp"] = y.gdp.where((months.month % 3 == 0) & (np.arange(n) > 3) & (np.arange(n) < 27))
    parts = bs.Common(bs.AR(1, phi=0.7, sigma=0.8), loading=[1, 1.5]) + bs.Intercept([0.2, -0.3])
    model = bs.StateSpace(parts, bs.Normal([0.5, 0.4]), aggregate={"gdp": rule})
    loadings = np.vstack([np.eye(n), 1.5 * sum(w * np.eye(n, k=-k) for k, w in enumerate(weights))])
    covariance = loadings @ ar1(n, 0.7, 0.8) @ loadings.T + np.kron(
        np.diag([0.25, 0.16]), np.eye(n)
    )
    mean = np.array([0.2, -0.3 * sum(weights)])
    assert_allclose(model.loglike(y, {}), dense(y, mean, covariance), rtol=1e-10)

    quarters = y.gdp.dropna().set_axis(y.gdp.dropna().index.asfreq("Q").to_timestamp())
    assert model.loglike({"jobs": y.jobs, "gdp": quarters}, {}) == model.loglike(y, {})

    cells = np.ravel(np.asarray(y - mean), order="F")
    seen = np.isfinite(cells)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, -1])
    sd = np.sqrt(covariance[-1, -1] - gain @ covariance[seen, -1])
    for nowcast in (
        model.fit(y, seed=1).imputed()[..., -1, 1],
        model.fit(y, seed=1).imputed(seed=2).sel(series="gdp", time="2022-06"),
    ):
        z = (nowcast.values.ravel() - mean[1] - gain @ cells[seen]) / sd
        assert stats.kstest(z, "norm").pvalue > 1e-5


def test_forecasts_have_the_joint_law_across_series_and_steps():
    y, Q = GROWTH.iloc[:40, :2], np.array([[1.0, 0.9], [0.9, 2.25]])
    model = bs.StateSpace(bs.Each(bs.AR(1, phi=0.6, sigma=[1, 1.5]), correlated=True), NO_NOISE)
    estimate = model.mle(y)
    Q[0, 1] = Q[1, 0] = 1.5 * estimate.params["ar_correlation"][1, 0]
    draws = estimate.forecast(2, seed=1).draws.values.reshape(-1, 4)
    mean = np.kron([0.6, 0.36], y.iloc[-1])
    z = np.linalg.solve(np.linalg.cholesky(np.kron([[1, 0.6], [0.6, 1.36]], Q)), (draws - mean).T)
    assert np.abs(z.mean(axis=1)).max() < 4.5 / np.sqrt(len(draws))
    assert np.abs(np.cov(z) - np.eye(4)).max() < 4.5 * np.sqrt(2 / len(draws))


def test_vasicek_prices_bonds_as_the_expected_discount_does():
    """The integral of the short rate is normal under the pricing law, which gives each yield."""
    speed, mean, sigma, premium, years, n = 0.3, 0.06, 0.02, 0.4, np.array([0.25, 2.0, 10.0]), 24
    slopes, constants = [], []
    for maturity in years:
        s = (np.arange(20_000) + 0.5) * maturity / 20_000
        slopes.append(np.exp(-speed * s).mean())
        variance = sigma**2 * np.mean(((1 - np.exp(-speed * s)) / speed) ** 2)
        constants.append((mean + sigma * premium / speed) * (1 - slopes[-1]) - variance / 2)
    model = bs.StateSpace(bs.Vasicek(years, step=1 / 12))
    params = {"speed": speed, "mean": mean, "sigma": sigma, "premium": premium}
    params = {f"vasicek_{k}": x for k, x in params.items()} | {"noise_sigma": 0.002}
    y = model.simulate(n, params, series=3, seed=1).y
    decay = np.exp(-speed / 12)
    rate = ar1(n, decay, sigma * np.sqrt((1 - decay**2) / (2 * speed)))
    covariance = np.kron(np.outer(slopes, slopes), rate) + 0.002**2 * np.eye(3 * n)
    expected = dense(y, np.add(constants, mean * np.array(slopes)), covariance)
    assert_allclose(model.loglike(y, params), expected, rtol=1e-7)

    scaled = {k: x * (1 if k.endswith(("speed", "premium")) else 100) for k, x in params.items()}
    dated = 100 * y.set_axis(pd.period_range("2000-01", periods=n, freq="M"))
    in_percent = bs.StateSpace(bs.Vasicek(years, percent=True)).loglike(dated, scaled)
    assert_allclose(in_percent, expected - y.size * np.log(100), rtol=1e-6)


MODELS = [
    bs.StateSpace(bs.VAR(3, mean=True), bs.Each(bs.Normal(), correlated=True)),
    bs.StateSpace(bs.Common(bs.Trend(), 2) + bs.Intercept() + bs.Each(bs.AR(2), pooled=True)),
    bs.StateSpace(bs.Common(bs.Cycle()) + bs.Level(), aggregate={"realinv": [0.5, 0.3, 0.2]}),
    bs.StateSpace(bs.Vasicek([0.5, 1, 4], percent=True, step=0.25)),
    bs.FactorARCH(bs.GARCH(2, 1), bs.StudentT(), mean=True),
]


@pytest.mark.filterwarnings("ignore:The first value")
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_gradients_match_finite_differences(model):
    problem = model._bind(model._prepare(ragged(GROWTH.iloc[:40, :3]), None, "auto"))
    problem.check()
    log_density = problem.log_density(plain(ParameterTransform(problem.space)))
    x = np.random.default_rng(0).normal(0, 0.3, log_density.size)
    steps = 1e-5 * np.eye(len(x))
    expected = [(log_density(x + h)[0] - log_density(x - h)[0]) / 2e-5 for h in steps]
    assert_allclose(log_density(x)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "parts",
    [bs.Common(bs.AR(2)), bs.Common(bs.VAR(1), 2) + bs.Common(bs.Level()) + bs.Intercept()],
    ids=repr,
)
def test_collapsing_many_series_changes_neither_the_density_nor_its_gradient(parts, gaps):
    rng = np.random.default_rng(4)
    y = rng.normal(size=(40, 1)).cumsum(axis=0) + rng.normal(size=(40, 9))
    if gaps:  # some times see fewer series than there are factors, or none
        y[rng.random(y.shape) < 0.2] = y[3] = y[7, 1:] = y[8, :7] = np.nan
    model = bs.StateSpace(parts)
    problem = model._bind(model._prepare(y, None, "auto"))
    coordinates = plain(ParameterTransform(problem.space))
    fast, full = problem.log_density(coordinates), GaussianProblem.log_density(problem, coordinates)
    assert fast.function is not full.function
    for last in (0.0, -4.0, -15.0):  # the last series' noise falls until the full filter takes over
        x = np.r_[rng.normal(0, 0.3, fast.size - 1), last]
        assert_allclose(fast(x)[0], full(x)[0], rtol=1e-10)
        assert_allclose(fast(x)[1], full(x)[1], rtol=1e-7, atol=1e-7)


def test_series_without_noise_may_be_in_very_different_units():
    y, units = GROWTH.iloc[:30, :2], np.array([1e9, 1e-3])
    model = bs.StateSpace(bs.Each(bs.AR(1), correlated=True), NO_NOISE)
    plain, scaled = (
        model.loglike(y * x, {"ar_phi": 0.5, "ar_sigma": x, "ar_correlation": 0.3})
        for x in (1.0, units)
    )
    assert_allclose(scaled, plain - len(y) * np.log(units).sum())


@pytest.mark.parametrize("phi", [[1 - 1e-15, 0.5], [0.5, 1 - 1e-15]])
def test_a_root_too_near_one_for_the_filter_never_looks_likely(phi):
    y, model = GROWTH.iloc[:60, :2], bs.StateSpace(bs.AR(1, sigma=1), NO_NOISE)
    assert model.loglike(y, {"ar_phi": phi}) < model.loglike(y, {"ar_phi": np.minimum(phi, 0.999)})
