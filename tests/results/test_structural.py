"""Decompositions, sign restrictions and conditional forecasts, against statsmodels and algebra."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dense import Dense
from montecarlo import LIMIT
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.vector_ar.var_model import VARProcess, forecast

import bayes_ssm as bs
from bayes_ssm.cli import main, outputs

NO_NOISE = bs.Normal(sigma=0)
LEVELS = sm.datasets.macrodata.load_pandas().data[["realgdp", "cpi", "realinv"]]
GROWTH = 400 * np.log(LEVELS).diff()[1:].set_axis(pd.period_range("1959Q2", "2009Q3", freq="Q"))
SIGNS = {"demand": {"realgdp": "+", "cpi": "+"}, "supply": {"realgdp": "++", "cpi": "-.-"}}


@pytest.fixture(scope="module")
def var():
    return bs.StateSpace(bs.VAR(2, mean=True), NO_NOISE).mle(GROWTH)


@pytest.fixture(scope="module")
def peer(var):
    found = var.params
    covariance = found["var_correlation"] * np.outer(found["var_sigma"], found["var_sigma"])
    return VARProcess(found["var_phi"], np.zeros(3), covariance)


@pytest.fixture(scope="module")
def mixed():
    """A factor, a noisy monthly series on a trend, and a quarterly mean. All is known."""
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.normal(size=(20, 2)), pd.period_range("2020-01", periods=20, freq="M"))
    y.columns = ["month", "quarter"]
    y.loc[y.index.month % 3 > 0, "quarter"] = y.iloc[[7, -1], 0] = np.nan
    parts = bs.Common(bs.AR(1, phi=0.7, sigma=1), loading=[1, 0.5])
    parts += bs.Each(bs.Level(sigma=0.3), series="month")
    model = bs.StateSpace(parts, bs.Normal(sigma=[0.6, 0.2]), aggregate={"quarter": "mean"})
    return model.mle(y)


def dense_mixed(n):
    """Its states are the factor, two lags of it, and the level."""
    T, Z = np.zeros((4, 4)), np.array([[1, 0, 0, 1], [1 / 6, 1 / 6, 1 / 6, 0]])
    T[0, 0], T[1, 0], T[2, 1], T[3, 3] = 0.7, 1, 1, 1
    Q, H, R = np.diag([1, 0.09]), np.diag([0.36, 0.04]), np.eye(4)[:, [0, 3]]
    P1 = np.diag([1 / 0.51, 0, 0, 0])
    return Dense(n, Z, T, Q, H, R, np.zeros(2), np.zeros(4), np.zeros(4), P1, np.arange(4) == 3)


def assert_normal(draws, mean, covariance):
    """Draws (draws, cells) have these moments, within Monte Carlo error."""
    sd, n = np.sqrt(np.diag(covariance).clip(1e-14)), len(draws)
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < LIMIT / np.sqrt(n)
    error = (np.cov(draws.T) - covariance) / np.outer(sd, sd)
    assert np.abs(error[np.ix_(sd > 1e-6, sd > 1e-6)]).max() < LIMIT * np.sqrt(2 / n)


def test_variance_shares_are_those_of_statsmodels():
    theirs = sm.tsa.VAR(GROWTH.to_numpy()).fit(2)._results
    sd = np.sqrt(np.diag(theirs.sigma_u))
    known = bs.VAR(2, mean=list(theirs.mean()), phi=theirs.coefs, sigma=list(sd))
    estimate = bs.StateSpace(known, NO_NOISE).mle(GROWTH)
    theirs.sigma_u = estimate.params["var_correlation"] * np.outer(sd, sd)
    ours = estimate.variance_decomposition(10).draws[0, 0]
    assert list(ours.shock) == [f"var[{name}]" for name in GROWTH]
    assert_allclose(ours.transpose("series", ...), theirs.fevd(10).decomp, atol=1e-12)


def test_variance_shares_count_the_noise_and_the_aggregation(mixed):
    dense, ours = dense_mixed(7), mixed.variance_decomposition(6).draws[0, 0]
    assert list(ours.shock) == ["common", "level[month]", "noise"]
    squares = dense.y[0][1:] ** 2 * np.diag(dense.cov)
    shocks = squares[..., 4:18].reshape(6, 2, 7, 2).sum(axis=2)
    parts = np.dstack([shocks, squares[..., 18:].sum(axis=2)])
    assert_allclose(ours, parts / parts.sum(axis=2, keepdims=True), atol=1e-12)


def test_a_history_is_the_residuals_passed_through_statsmodels_responses(var, peer):
    ours = var.historical_decomposition(draws=3).draws[0]
    assert_allclose(ours.sum("shock"), np.tile(GROWTH, (3, 1, 1)), atol=1e-9)
    x, n = GROWTH.to_numpy() - var.params["var_mean"], len(GROWTH)
    residuals = x[2:] - x[1:-1] @ peer.coefs[0].T - x[:-2] @ peer.coefs[1].T
    shocks = np.linalg.solve(np.linalg.cholesky(peer.sigma_u), residuals.T).T
    responses = peer.orth_ma_rep(n)
    expected = [(responses[: t + 1] * shocks[t::-1, None]).sum(axis=0) for t in range(n - 2)]
    for draw in ours.values[..., :3]:
        # The second time's shock rests on a lag before the sample, which is drawn.
        second = responses[1 : n - 1] * np.diag(draw[1]) / np.diag(responses[0])
        assert_allclose(draw[2:] - second, expected, atol=1e-8)
    assert_allclose(ours.sel(shock="baseline")[0, -1], var.params["var_mean"], atol=1e-6)


def test_a_history_of_hidden_shocks_has_the_dense_posterior(mixed):
    dense, y = dense_mixed(20), mixed.y.to_numpy()
    ours = mixed.historical_decomposition(draws=40_000).draws[0]
    for k, name in enumerate(["common", "level[month]"]):
        own = np.isin(np.arange(len(dense.cov)), 4 + k + 2 * np.arange(20))
        mean, covariance = dense.posterior(y, (dense.y[0][2:] * own, np.zeros((18, 2))))
        draws = ours.sel(shock=name).values[:, 2:].reshape(len(ours), -1)
        assert_normal(draws, mean.ravel(), covariance.reshape(36, 36))
    assert_allclose(ours[0].sum("shock").values[np.isfinite(y)], y[np.isfinite(y)])


def test_a_moving_coefficient_is_one_part_of_a_history_and_has_no_share():
    parts = bs.Level(sigma=0.3) + bs.Regression(["cpi"], varying=True, sigma=0.1)
    estimate = bs.StateSpace(parts, bs.Normal(3)).mle(GROWTH.realgdp, GROWTH)
    ours = estimate.historical_decomposition(draws=2).draws[0, :, :, 0]
    assert list(ours.shock) == ["level[realgdp]", "regression", "noise", "baseline"]
    assert_allclose(ours.sel(shock="baseline").std("time"), 0, atol=1e-9)  # the first level
    with pytest.raises(ValueError, match="regression changes with time"):
        estimate.variance_decomposition()


def test_rotations_are_uniform_among_those_with_the_signs(var, peer):
    ours = var.impulse_response(2, signs=SIGNS, draws=3000).draws[0]
    assert list(ours.shock) == list(SIGNS)
    every = peer.orth_ma_rep(2) @ stats.ortho_group.rvs(3, 200_000, random_state=1)[:, None]
    kept = (every[:, 0, :2, 0] > 0).all(axis=1) & (every[:, :2, 0, 1] > 0).all(axis=1)
    theirs = every[kept & (every[:, [0, 2], 1, 1] < 0).all(axis=1)][..., :2]
    assert len(theirs) > 2000
    assert stats.ks_2samp(ours.values, theirs, axis=0).pvalue.min() > 1e-4


def test_the_three_verbs_share_their_rotations(var, peer):
    options = {"signs": SIGNS, "draws": 20, "seed": 3}
    responses = var.impulse_response(4, **options).draws[0].values
    shares = var.variance_decomposition(5, **options).draws[0]
    assert list(shares.shock) == [*SIGNS, "other"]
    variances = np.einsum("hii->hi", peer.mse(5))[..., None]
    assert_allclose(shares[..., :2], np.square(responses).cumsum(axis=1) / variances)
    history = var.historical_decomposition(**options).draws[0]
    first = history.values[:, 1, :, :2] / responses[:, 0]  # each is its shock, in every series
    assert_allclose(first, np.repeat(first[:, :1], 3, axis=1))
    plain = var.historical_decomposition(draws=20, seed=3).draws[0]
    assert_allclose(history.sel(shock="baseline"), plain.sel(shock="baseline"), atol=1e-9)


def test_draws_that_cannot_have_the_signs_are_replaced_with_a_warning():
    """Here each response is a multiple of the impact, and only a negative phi turns its sign."""
    noise = np.random.default_rng(1).normal(size=(40, 2)) / 4 + np.tile([1, 1, -1, -1], 10)[:, None]
    model = bs.StateSpace(bs.Each(bs.AR(1), correlated=True), NO_NOISE)
    fit = model.fit(noise, seed=1, chains=2, progress=False)
    with pytest.warns(bs.FitWarning, match="no rotation"):
        found = fit.impulse_response(1, signs={"turn": {"y1": "+-"}}, draws=40).draws
    assert (found.sel(series="y1", shock="turn") * np.array([1, -1]) > 0).all()


@pytest.mark.parametrize(
    ("signs", "message"),
    [
        ({"a": {"gdp": "+"}}, "not in y"),
        ({"a": {"cpi": 1}}, "should be text"),
        ({"a": {"cpi": "."}}, "no restriction"),
        ({"noise": {"cpi": "+"}}, "Rename"),
        ({name: {"cpi": "+"} for name in "abcd"}, "has only 3"),
        ({name: {"realgdp": "+", "cpi": "+", "realinv": "-"} for name in "abc"}, "rules them out"),
        ({"cpi": "+"}, "should be like"),
    ],
)
def test_bad_signs_are_explained(var, signs, message, monkeypatch):
    monkeypatch.setattr("bayes_ssm.linear_gaussian.multivariate.signs.HOPELESS", 20_000)
    with pytest.raises((ValueError, TypeError), match=message):
        var.impulse_response(signs=signs)


def test_signs_need_shocks_that_mix(mixed):
    with pytest.raises(ValueError, match="can be mixed"):
        mixed.impulse_response(signs={"a": {"month": "+"}})


def test_a_conditional_var_forecast_is_the_conditioned_normal(var, peer):
    h, mean = 5, var.params["var_mean"]
    centre = (forecast(GROWTH.to_numpy()[-2:] - mean, peer.coefs, None, h) + mean).ravel()
    root = sum(np.kron(np.eye(h, k=-j), x) for j, x in enumerate(peer.orth_ma_rep(h - 1)))
    S, cells, values = root @ root.T, [1, 7, 14], [6, 4, -30]
    gain = linalg.solve(S[np.ix_(cells, cells)], S[cells]).T
    later = pd.Series([-30], pd.PeriodIndex(["2010Q4"], freq="Q"))
    ours = var.conditional_forecast(h, {"cpi": [6, np.nan, 4], "realinv": later})
    draws = ours.draws.values.reshape(-1, 3 * h)
    assert (draws[:, cells] == values).all()
    assert_normal(draws, centre + gain @ (values - centre[cells]), S - gain @ S[cells])
    assert_allclose(ours.components["var"], ours.draws, atol=1e-8)
    assert ours.summary().index.equals(var.forecast(h, draws=2).summary().index)


def test_conditions_may_be_quarterly_and_may_fill_the_ragged_edge(mixed):
    y, dense = np.vstack([mixed.y, np.full((4, 2), np.nan)]), dense_mixed(24)
    y[19, 0], y[23, 1] = 2.0, 1.5
    given = {
        "month": pd.Series([2.0], pd.to_datetime(["2021-08-01"])),
        "quarter": pd.Series([1.5], pd.PeriodIndex(["2021Q4"], freq="Q")),
    }
    mean, covariance = dense.posterior(y, (dense.y[0][20:], np.zeros((4, 2))))
    draws = mixed.conditional_forecast(4, given).draws.values.reshape(-1, 8)
    assert_normal(draws, mean.ravel(), covariance.reshape(8, 8))


def test_one_series_is_bridged_to_a_later_value_beside_its_regressor():
    model = bs.StateSpace(bs.Level(sigma=1) + bs.Regression(["x"], beta=2), NO_NOISE)
    estimate = model.mle(pd.Series([1.0, 0, 3], name="y"), {"x": [0.0, 1, 1]})
    found = estimate.conditional_forecast(4, {"y": [None, None, None, 5]}, {"x": [1, 2, 3, 0]})
    steps = np.arange(1, 5)
    bridge = np.minimum.outer(steps, steps) - np.outer(steps, steps) / 4
    assert_normal(found.draws.values[0], 1 + steps + np.array([2, 4, 6, 0]), bridge)


def test_with_a_transform_the_conditions_are_in_the_units_of_y():
    y, parts = LEVELS.realgdp[:30], (bs.Level(sigma=0.01), bs.Normal(0.01))
    ours, logged = (
        bs.StateSpace(*parts, transform="log").mle(y),
        bs.StateSpace(*parts).mle(np.log(y)),
    )
    found = ours.conditional_forecast(3, {"realgdp": [None, 4000]}, draws=5)
    expected = logged.conditional_forecast(3, {"realgdp": [None, np.log(4000)]}, draws=5)
    assert_allclose(found.draws, np.exp(expected.draws))
    assert_allclose(found.history, y)
    assert ours.news(ours, "realgdp").after == pytest.approx(logged.news(logged, "realgdp").after)
    with pytest.raises(ValueError, match="needs positive values"):
        ours.conditional_forecast(3, {"realgdp": -1})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"months": 1}, "not in y"),
        ({"month": [1, 2, 3, 4, 5]}, "at step 5, and the forecast has 4"),
        ({"month": pd.Series([9.0], pd.PeriodIndex(["2020-01"], freq="M"))}, "has seen"),
        ({"quarter": [1, 2]}, "end of its period"),
        ({"month": [np.nan]}, "no value"),
        ({"month": [np.inf]}, "infinite"),
        ([1, 2], "should be a DataFrame"),
    ],
)
def test_bad_conditions_are_explained(mixed, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mixed.conditional_forecast(4, given)


def test_the_command_line_writes_the_same_numbers(var, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(outputs, "write_figure", lambda figure, path: path.touch())
    var.save("fit.nc")
    assert main(["shocks", "fit.nc", "--steps", "3", "--sign", "up: realgdp=+, cpi=++"]) == 0
    expected = var.variance_decomposition(3, signs={"up": {"realgdp": "+", "cpi": "++"}})
    assert_allclose(pd.read_csv("shocks/variance.csv")["mean"], expected.summary()["mean"])
    (tmp_path / "given.csv").write_text("date,cpi\n2009Q4,6\n2010Q1,\n2010Q2,4\n")
    assert main(["forecast", "fit.nc", "--steps", "3", "--given", "given.csv"]) == 0
    expected = var.conditional_forecast(3, {"cpi": [6, None, 4]})
    assert_allclose(pd.read_csv("forecast/forecast.csv")["mean"], expected.summary()["mean"])
    plt.close("all")
