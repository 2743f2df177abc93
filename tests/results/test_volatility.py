"""Volatility, value at risk and its backtest, against closed forms and each model's own draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.cli import main
from bayes_ssm.results import risk

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

RATES = 100 * np.log(bs.datasets.load("usd_rates")[["bp", "dm"]]).diff().dropna()[-400:]
RATES = RATES.where(RATES != 0)
POUND = RATES.bp
GARCH = bs.StateSpace(bs.Intercept(), bs.Normal(variance=bs.GARCH()))
SV = bs.SV(mean=-1, phi=0.9, sigma=0.4)
MODELS = {
    "GARCH": GARCH,
    "GJR-t": bs.StateSpace(family=bs.StudentT(8, variance=bs.GARCH(leverage=True))),
    "EGARCH": bs.ScoreDriven(scale=bs.AR(1, mean=True), family=bs.StudentT(8)),
    "MixtureSV": bs.MixtureSV(),
    "FactorARCH": bs.FactorARCH(bs.GARCH(), bs.StudentT(8), mean=True),
    "regimes": bs.HiddenMarkov(2, bs.StudentT(8), switching="scale"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_risk_of_a_time_is_that_of_the_forecast_made_before_it(name):
    y, count = RATES if name == "FactorARCH" else POUND, 40_000
    estimate = MODELS[name].mle(y[:-1])
    longer = MODELS[name]._bind(MODELS[name]._prepare(y, None, "auto"), lambda name: True)
    table = risk.of_sample(longer, estimate._draws.point, 0.95)
    ours = table[table.index.get_level_values("time") == y.index[-1]].to_numpy().T
    forecast = estimate.forecast(1, draws=count)
    losses = -forecast.draws.values.reshape(count, -1)
    assert np.abs((losses > ours[0]).mean(axis=0) - 0.05).max() < LIMIT * np.sqrt(0.0475 / count)
    excess = np.maximum(losses - ours[0], 0) / 0.05
    error = excess.std(axis=0) / np.sqrt(count)
    assert (np.abs(forecast.risk(0.95)["expected_shortfall"] - ours[1]) < LIMIT * error).all()
    # The volatility is the sd of y about its signal.
    centre = estimate.signal(draws=1).values[0, 0, -1]
    centre = estimate.params["intercept"] if name == "FactorARCH" else centre
    squares = np.square((losses + centre) / forecast.volatility.values.reshape(count, -1))
    assert (np.abs(squares.mean(axis=0) - 1) < LIMIT * squares.std(axis=0) / np.sqrt(count)).all()
    assert estimate.volatility(draws=2).shape == (1, 2, *y[:-1].shape)


def test_normal_and_t_risks_have_their_closed_forms():
    estimate = GARCH.mle(POUND)
    mean, sd = estimate.params["intercept"], estimate.volatility().squeeze().values
    z = stats.norm.ppf(0.99)
    expected = np.outer(sd, [z, stats.norm.pdf(z) / 0.01]) - mean
    assert_allclose(estimate.risk(), expected, rtol=1e-6)  # at the gaps too
    for nu in (30, 2.2):
        q = stats.t.ppf(0.975, nu)
        shortfall = stats.t.pdf(q, nu) * (nu + q * q) / (nu - 1) / 0.025
        found = bs.ScoreDriven(family=bs.StudentT(nu, sigma=1e-3)).mle(POUND[-9:]).risk(0.975)
        assert_allclose(found.iloc[-1] * 1e3, [q, shortfall], rtol=1e-4)
    cauchy = bs.ScoreDriven(family=bs.StudentT(1, sigma=1)).mle(POUND[-9:])
    assert np.isinf(cauchy.risk()["expected_shortfall"]).all()


@pytest.mark.parametrize(("rho", "nu"), [(0.0, 5.0), (-0.6, None)])
def test_stochastic_volatility_has_the_law_of_weighted_paths(rho, nu):
    y, rng, count = np.array([0.3, -2.0, np.nan, 1.0, -0.1]), np.random.default_rng(0), 400_000
    variance = bs.SV(mean=-1, phi=0.9, sigma=0.4, leverage=rho or False)
    family = bs.StudentT(nu, variance=variance) if nu else bs.Normal(variance=variance)
    model, law = bs.StateSpace(family=family), stats.t(nu) if nu else stats.norm()
    problem = model._bind(model._prepare(y, None, "auto"))
    limits = risk.of_sample(problem, np.zeros(0), 0.99)["value_at_risk"]
    h, weights = rng.normal(-1, 0.4 / np.sqrt(0.19), count), np.ones(count)
    for value, limit in zip(y, limits, strict=True):
        terms = weights * (law.cdf(-limit * np.exp(-h / 2)) - 0.01)
        assert abs(terms.mean()) < LIMIT * terms.std() / np.sqrt(count)
        z = rng.standard_normal(count) if np.isnan(value) else value * np.exp(-h / 2)
        weights = weights * (1.0 if np.isnan(value) else law.pdf(z) * np.exp(-h / 2))
        h = -1 + 0.9 * (h + 1) + 0.4 * (rho * z + np.sqrt(1 - rho**2) * rng.standard_normal(count))


def test_a_hidden_volatility_is_drawn_with_the_components_and_plotted_alone():
    fit = bs.StateSpace(family=bs.StudentT(variance=SV)).fit(POUND, seed=1, draws=50, tune=50)
    nu = fit.idata.posterior["noise_nu"].values[..., None]
    expected = np.exp(fit.components()["noise_sv"] / 2) * np.sqrt(nu / (nu - 2))
    assert_allclose(fit.volatility(), expected)
    titles = [ax.get_title("left") for ax in fit.plot().axes]
    assert ["standard deviation" in title for title in titles] == [True, True]
    plt.close("all")


def test_each_moving_variance_has_a_name():
    model = bs.StateSpace(bs.Level(variance=bs.ARCH()), bs.Normal(variance=bs.ARCH()))
    estimate = model.mle(POUND.cumsum())
    paths = estimate.components(draws=1)
    assert_allclose(estimate.volatility() ** 2, paths["noise_variance"])
    assert_allclose(estimate.volatility("level") ** 2, paths["level_variance"])
    assert not any("variance" in ax.get_title("left") for ax in estimate.plot().axes)
    plt.close("all")
    with pytest.raises(ValueError, match="No variance of 'slope'"):
        estimate.volatility("slope")
    with pytest.raises(ValueError, match="scale that moves"):
        bs.StateSpace(bs.Level()).mle(POUND).volatility()


def test_a_realised_variance_that_is_drawn_below_zero_is_owned_up_to():
    y = np.full(40, 0.1)
    y[20] = 20
    estimate = bs.RealisedVariance(12, 1, mean=0.5, sigma=2, rate=0.5).mle(y)
    with pytest.warns(bs.FitWarning, match="below zero"):
        found = estimate.volatility(draws=50)
    assert_allclose(found**2, estimate.components(draws=50)["actual_variance"].clip(min=0))


def test_the_tests_are_likelihood_ratios_of_the_exceedances():
    hits = np.zeros(250, bool)
    hits[[10, 11, 12, 90, 160, 161, 200]] = True
    found = bs.stats.risk_tests(np.where(hits, -3.0, 0.0), np.full(250, 2.0), 0.99)
    kupiec = 2 * np.diff(stats.binom.logpmf(7, 250, [0.01, 7 / 250])).item()
    pairs = pd.crosstab(hits[:-1], hits[1:])
    markov = stats.chi2_contingency(pairs, correction=False, lambda_="log-likelihood")
    assert found["coverage"].statistic == pytest.approx(kupiec)
    assert found["independence"].pvalue == pytest.approx(markov.pvalue)
    assert found["joint"].pvalue == pytest.approx(stats.chi2.sf(kupiec + markov.statistic, 2))
    never = bs.stats.risk_tests(np.zeros(250), np.ones(250))
    assert never["coverage"].statistic == pytest.approx(-500 * np.log(0.99))
    assert never["independence"].pvalue == 1
    with pytest.raises(ValueError, match="one length"):
        bs.stats.risk_tests(np.zeros(5), np.ones(4))


def test_a_backtest_sees_nothing_of_the_future():
    found = bs.backtest_risk(GARCH, POUND, level=0.95, since=POUND.index[300], step=60)
    assert found.risk.index.equals(POUND[300:].dropna().index)
    for n in (300, 360):
        estimate = GARCH.mle(POUND[:n])
        sd = estimate.forecast(1, draws=1).volatility.item()
        expected = stats.norm.ppf(0.95) * sd - estimate.params["intercept"]
        assert found.risk.loc[POUND.index[n], "value_at_risk"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="both before the test"):
        bs.backtest_risk(GARCH, POUND, since=POUND.index[0])


def test_the_command_line_backtests(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    POUND.to_csv("pound.csv")
    model = ["--model", "intercept", "--family", "normal(variance=garch)"]
    assert main(["risk", "pound.csv", *model, "--out", "risk"]) == 0
    assert "Kupiec" in capsys.readouterr().out
    expected = bs.backtest_risk(GARCH, POUND).risk["value_at_risk"]
    assert_allclose(pd.read_csv("risk/risk.csv")["value_at_risk"], expected, rtol=1e-5)
