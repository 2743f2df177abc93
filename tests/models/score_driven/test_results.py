"""What fits and estimates report."""

import warnings
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayes_ssm as bs
from bayes_ssm.models.score_driven.errors import quantiles

AR = bs.AR(1, mean=True)
GROWTH = 100 * np.log(bs.datasets.load("us_macro").gdp).diff().dropna()
Y = GROWTH.where(np.arange(202) != 30)
VANS = bs.datasets.load("seatbelts").VanKilled
EGARCH = bs.ScoreDriven(scale=bs.AR(1, mean=0.2, phi=0.9, kappa=0.1), family=bs.StudentT(5))
SAVED = Path(__file__).parents[2] / "saved"


@pytest.fixture(scope="module")
def estimate():
    return bs.ScoreDriven(AR, bs.StudentT()).mle(Y)


@pytest.fixture(scope="module")
def fit(estimate):
    return estimate.model.fit(Y, seed=1, progress=False)


def test_diagnostics_follow_the_papers_formulas(estimate):
    sigma, nu = estimate.params["noise_sigma"], estimate.params["noise_nu"]
    signal = estimate.signal(draws=1).values[0, 0]
    error = Y - signal
    weight = 1 / (1 + (error / sigma) ** 2 / nu)
    assert_allclose(estimate.weights(), weight)
    assert_allclose(estimate.scores()["location"], weight * error)
    assert_allclose(estimate.scores()["scale"], (nu + 1) * (1 - weight) - 1)
    assert_allclose(estimate.pit(), stats.t.cdf(error / sigma, nu))
    assert_allclose(estimate.volatility(), sigma * np.sqrt(nu / (nu - 2)))
    densities = estimate.log_likelihood()
    assert_allclose(densities[0, 0], stats.t.logpdf(error.dropna(), nu, scale=sigma))
    assert densities.sum() == pytest.approx(estimate.loglike)

    z = error / (sigma * stats.t.ppf(0.75, nu) / stats.norm.ppf(0.75))
    outliers = estimate.outliers(threshold=2.5)
    assert len(outliers) > 3
    assert_allclose(outliers["z"], z[z.abs() > 2.5])
    assert_allclose(
        estimate.adjusted(threshold=2.5), Y.mask(z.abs() > 2.5, signal + weight * error)
    )


def test_a_skewed_laws_weights_have_no_pole():
    weights = bs.ScoreDriven(AR, bs.EGB2(xi=0.3, zeta=3, zero_mean=True)).mle(Y).weights()
    assert 0 < weights.min() < weights.max() < 10
    assert_allclose(bs.ScoreDriven(AR).mle(GROWTH).weights(), 1)


def test_the_portmanteau_test_of_the_scores():
    estimate = bs.ScoreDriven(AR, bs.StudentT()).mle(GROWTH)
    expected = acorr_ljungbox(estimate.scores()["location"], [12], model_df=2).iloc[0]
    found = estimate.residual_tests(12).loc["serial correlation in location scores"]
    assert [found.statistic, found.pvalue] == pytest.approx(list(expected))


def test_the_posterior_of_b(fit):
    draws = fit.idata.posterior
    phi, kappa, nu = (draws[name].values for name in ("ar_phi", "ar_kappa", "noise_nu"))
    square = (nu**3 + 10 * nu**2 + 35 * nu + 38) / ((nu + 1) * (nu + 3) * (nu + 5) * (nu + 7))
    b = phi**2 - 2 * phi * kappa * nu / (nu + 3) + kappa**2 * nu * square
    expected = [*np.quantile(b, [0.5, 0.05, 0.95], method="nearest"), np.mean(b < 1)]
    assert_allclose(fit.stability(0.9, draws=None).loc["b"], expected, rtol=1e-8)


def test_arviz_finds_the_pointwise_likelihood(fit):
    loo = az.loo(fit.idata)
    row = bs.compare_models([fit], draws=4000).iloc[0]
    assert row["observations"] == fit.idata.log_likelihood.sizes["time"] == 201
    assert row["elpd"] == pytest.approx(getattr(loo, "elpd", None) or loo.elpd_loo, abs=0.1)


def test_forecasts_and_their_risk():
    estimate = EGARCH.mle(GROWTH)
    last, u = np.log(estimate.components(draws=1)["scale"].values[0, 0, -1]), estimate.scores()
    scale, n = np.exp(0.02 + 0.9 * last + 0.1 * u["scale"].iloc[-1]), 100_000
    forecast = estimate.forecast(3, repeats=25, seed=1)
    assert forecast.draws.shape == forecast.volatility.shape == (1, n, 3)
    assert_allclose(forecast.volatility[..., 0], scale * np.sqrt(5 / 3))
    standard = (forecast.draws / forecast.components["scale"]).values.ravel()
    assert stats.kstest(standard, stats.t(5).cdf).pvalue > 1e-4

    q, risk = stats.t.ppf(0.99, 5), forecast.risk(0.99).iloc[0] / scale
    density = stats.t.pdf(q, 5)
    assert abs(risk["value_at_risk"] - q) < 4.5 * np.sqrt(0.0099 / n) / density
    error = np.sqrt(stats.t(5).expect(lambda x: (x - q) ** 2, lb=q) / n) / 0.01
    assert abs(risk["expected_shortfall"] - density * (5 + q * q) / 4 / 0.01) < 4.5 * error
    total = forecast.risk(0.9, cumulative=True)["value_at_risk"].iloc[-1]
    assert (forecast.draws.sum("time") < -total).mean() == pytest.approx(0.1, abs=2 / n)
    with pytest.warns(bs.FitWarning, match="draws=500000"):
        estimate.forecast(1).risk(0.999)
    with pytest.raises(ValueError, match="chance of a smaller loss"):
        forecast.risk(0.01)


def test_each_path_starts_from_its_own_draws_state(fit):
    first = fit.forecast(1, draws=8).components["ar"].values
    assert len(np.unique(first)) == 8
    assert_allclose(fit.forecast(1, draws=8, repeats=3).components["ar"], first.repeat(3, axis=1))


def test_a_forecast_carries_on_the_seasons_and_regressors():
    parts = bs.Trend(level_kappa=0.5, slope_kappa=0.1) + bs.Seasonal(4, kappa=0.2)
    model = bs.ScoreDriven(parts + bs.Regression("x", beta=0.3), bs.Normal(1e-7), start="first")
    x = np.cos(np.arange(60.0) ** 2)
    gappy = model.mle(GROWTH[:60].where(np.arange(60) < 53), {"x": x})
    forecast = model.mle(GROWTH[:53], {"x": x[:53]}).forecast(7, {"x": x[53:]}, draws=1)
    assert_allclose(forecast.draws[0, 0], gappy.signal(draws=1)[0, 0, 53:], atol=1e-5)


def test_counts():
    estimate = bs.ScoreDriven(bs.Level(), bs.Poisson()).mle(VANS)
    mean = np.exp(estimate.signal(draws=1).values[0, 0])
    pit, law = estimate.pit(), stats.poisson(mean)
    assert ((law.cdf(VANS - 1) < pit) & (pit < law.cdf(VANS))).all()
    found = quantiles(estimate._problem, estimate._draws.point, [1e-9, 0.975])
    assert_allclose(found, law.ppf([[1e-9], [0.975]]))
    forecast = estimate.forecast(2)
    assert forecast.volatility is None
    assert (forecast.draws % 1 == 0).all()
    assert list(estimate.outliers(threshold=2.5)) == ["y", "z"]
    for method in (estimate.weights, estimate.adjusted, estimate.volatility, estimate.plot_scores):
        with pytest.raises(ValueError, match="a location and a scale"):
            method()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize(
    ("family", "truth", "test"),
    [
        (bs.StudentT(), bs.Normal(1), "normality_test"),
        (bs.GED(), bs.Normal(1), "normality_test"),
        (bs.SkewT(), bs.Normal(1), "normality_test"),
        (bs.EGB2(), bs.Normal(1), "normality_test"),
        (bs.EGB2(), bs.EGB2(True, xi=1, sigma=1), "symmetry_test"),
    ],
)
def test_likelihood_ratio_tests_have_their_size(family, truth, test):
    series = (bs.ScoreDriven(family=truth).simulate(500, {}, seed=i)["y"] for i in range(200))
    model = bs.ScoreDriven(bs.Intercept(), family)
    rejected = sum(getattr(model.mle(y), test)().pvalue < 0.2 for y in series)
    assert stats.binomtest(rejected, 200, 0.2).pvalue > 1e-4


def test_plots(fit):
    counts = bs.ScoreDriven(bs.Level(), bs.Poisson()).mle(VANS)
    moving = EGARCH.mle(GROWTH), "standard deviation of the noise"
    for result, last in ((fit, "ar"), moving, (counts, "level")):
        top, *_, bottom = result.plot().axes
        assert bottom.get_title("left") == last
        assert_allclose(top.lines[1].get_ydata(), result.y)
        assert len(result.plot_residuals().axes) == 3 + result.scores().shape[1]
    x, u = EGARCH.mle(GROWTH).plot_scores().axes[0].lines[0].get_data()
    assert_allclose(u, x / (1 + x * x / 5), atol=1e-12)
    plt.close("all")


@pytest.mark.parametrize("kind", ["fit", "estimate"])
def test_a_loaded_result_is_the_saved_one(kind, request, tmp_path):
    saved = request.getfixturevalue(kind)
    saved.save(tmp_path / "saved.nc")
    loaded = bs.load(tmp_path / "saved.nc")
    assert (type(loaded), loaded.model, repr(loaded)) == (type(saved), saved.model, repr(saved))
    assert loaded.forecast(2).draws.equals(saved.forecast(2).draws)
    assert loaded.outliers().equals(saved.outliers())


def test_format_one_still_loads():
    loaded = bs.load(SAVED / "format-1-score-driven.nc")
    expected = pd.read_csv(SAVED / "format-1-score-driven-forecast.csv", index_col=0)
    assert_allclose(loaded.forecast(3).summary(), expected, rtol=1e-6)


def test_a_jagged_likelihood_is_explained():
    with warnings.catch_warnings(action="ignore"):
        model = bs.ScoreDriven(AR, bs.GED(1.3))
        fit = model.fit(Y[:40], draws=20, tune=20, chains=1, seed=1, progress=False)
        assert "jagged" in " ".join(fit.warnings)
        assert "b is inf" in " ".join(model.mle(Y).warnings)
