"""Recursive least squares and the time-varying CAPM, against statsmodels."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bayes_ssm as bs

RETURNS = 100 * np.log(bs.datasets.load("usd_rates")).diff()[1:301]
Y, X = RETURNS.bp, RETURNS[["dm", "dy"]]
CAPM = bs.StateSpace(bs.Level(name="alpha") + bs.Regression("market", varying=True, name="beta"))
TRUTH = {"alpha_sigma": 0.05, "beta_sigma": [0.1], "noise_sigma": 0.5}


def test_against_statsmodels():
    ours = bs.stats.recursive_least_squares(Y, X)
    theirs = sm.RecursiveLS(Y.to_numpy(), sm.add_constant(X.to_numpy())).fit()
    assert ours.coefficients[:2].isna().all(axis=None)
    assert_allclose(ours.coefficients[2:], theirs.recursive_coefficients.filtered.T[2:], rtol=1e-6)
    assert_allclose(ours.se.iloc[-1], theirs.bse)
    assert_allclose(ours.residuals[3:], theirs.resid_recursive[3:], rtol=1e-6)
    assert_allclose(ours.cusum, theirs.cusum, atol=1e-7)
    assert_allclose(ours.cusum_of_squares, theirs.cusum_squares, atol=1e-9)
    bands, points = ours.bands(), np.arange(4, 301)
    upper = theirs._cusum_squares_significance_bounds(0.05, points=points)[1]
    assert_allclose(bands.cusum_of_squares_upper, upper, atol=1e-6)
    assert len(ours.plot().axes) == 5
    plt.close("all")


@pytest.mark.parametrize(("level", "printed"), [(0.9, 0.850), (0.95, 0.948), (0.99, 1.143)])
def test_the_cusum_bands_end_where_brown_durbin_and_evans_say(level, printed):
    bands = bs.stats.recursive_least_squares(Y, X).bands(level)
    assert round(bands.cusum_upper.iloc[-1] / (3 * 297**0.5), 3) == printed


def test_a_sum_touches_the_band_of_its_own_pvalue():
    found = bs.stats.recursive_least_squares(bs.datasets.load("nile").flow)
    assert found.cusum_test.pvalue < 0.001  # the flow fell in 1899
    bands = found.bands(1 - found.cusum_test.pvalue)
    assert (abs(found.cusum) / bands.cusum_upper).max() == pytest.approx(1)
    bands = found.bands(1 - found.cusum_of_squares_test.pvalue)
    room = bands.iloc[:, 2:].sub(found.cusum_of_squares, axis=0)
    assert room.abs().min(axis=None) == pytest.approx(0, abs=1e-9)


def test_gaps_odd_units_and_a_regressor_that_starts_late():
    y, design = Y.to_numpy().copy(), np.column_stack([1e6 + X.dm, 1e-9 * (np.arange(300) >= 200)])
    y[[0, 50]] = np.nan
    found = bs.stats.recursive_least_squares(y, design)
    assert found.coefficients.x2.first_valid_index() == 200
    assert found.residuals.count() == 300 - 2 - 3
    early = sm.OLS(y[:150], sm.add_constant(X.dm.to_numpy()[:150]), missing="drop").fit()
    assert found.coefficients.x1[149] == pytest.approx(early.params[1], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n", [30, 200])
def test_size(n):
    rng, count = np.random.default_rng(1), 2000
    fits = [bs.stats.recursive_least_squares(*rng.normal(size=(2, n))) for _ in range(count)]
    pvalues = np.array([[f.cusum_test.pvalue, f.cusum_of_squares_test.pvalue] for f in fits])
    sizes, error = (pvalues < 0.05).mean(axis=0), (0.05 * 0.95 / count) ** 0.5
    print(n, sizes)
    assert 0.01 < sizes[0] < 0.05 + 3 * error  # a sum of few steps can slip between the lines
    assert abs(sizes[1] - 0.05) < 4 * error


@pytest.mark.parametrize(
    ("y", "X", "message"),
    [
        (Y[:8], X[:8], "too short"),
        (Y, X.assign(twice=2 * X.dm), "twice is zero, or a combination"),
        (Y, X.assign(intercept=1.0), "intercept=False"),
        (X.dm + 1, X, "explains y exactly"),
        (Y, X[:100], "does not line up"),
    ],
)
def test_bad_input(y, X, message):
    with pytest.raises(ValueError, match=message):
        bs.stats.recursive_least_squares(y, X)


def test_the_capm_has_statsmodels_likelihood():
    theirs = sm.tsa.statespace.MLEModel(Y.to_numpy(), 2, initialization="diffuse")
    theirs["design"] = np.array([[np.ones(300), X.dm]])
    theirs["transition"] = theirs["selection"] = np.eye(2)
    theirs["state_cov"], theirs["obs_cov"] = np.diag([0.05**2, 0.1**2]), [[0.25]]
    ours = CAPM.loglike(Y, TRUTH, {"market": X.dm})
    assert ours == pytest.approx(theirs.ssm.loglike() + np.log(2 * np.pi), abs=1e-7)


def test_the_capm_recovers_its_parameters_and_its_beta():
    market = pd.DataFrame({"market": np.random.default_rng(1).normal(size=800)})
    made = CAPM.simulate(800, TRUTH, market, seed=2)
    found = CAPM.mle(made.y, market)
    for name, value in TRUTH.items():
        assert abs(found.params[name] - np.array(value)) < 4 * found.se[name] < value
    beta = found.components(draws=200).beta_market[0]
    assert 0.7 < ((beta.mean("draw") - made.beta_market.values) / beta.std("draw")).std() < 1.3


@pytest.mark.slow
def test_the_capm_converges_with_defaults(reference):
    prices = np.log(reference("one_minute_prices")[["stock", "market"]])
    returns = 100 * prices.groupby("date").apply(lambda day: day[::30].diff().dropna())
    returns = returns.reset_index(drop=True)
    assert not CAPM.fit(returns.stock, returns, seed=1, progress=False).warnings
