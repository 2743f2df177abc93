from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brute_force import CASES, COUNTS, RETURNS, X, columns
from montecarlo import LIMIT
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

SAVED = Path(__file__).parents[3] / "saved"
SHORT = {"draws": 50, "tune": 50, "chains": 2, "seed": 1, "progress": False}
FIXED = {"mean": -0.5, "phi": 0.6, "sigma": 0.5}


def assert_mean(x, expected):
    """For independent draws."""
    assert abs(np.mean(x) - expected) < LIMIT * stats.sem(np.ravel(x))


def test_simulated_volatility_has_its_law_and_its_leverage():
    model = bs.StateSpace(family=bs.Normal(variance=bs.SV(**FIXED, leverage=-0.6)))
    y, h = model.simulate(20_000, {}, seed=1)[["y", "noise_sv"]].values.T
    noise, shock = (y * np.exp(-h / 2))[:-1], (h[1:] + 0.5 - 0.6 * (h[:-1] + 0.5)) / 0.5
    for x, expected in ((noise**2, 1), (shock, 0), (shock**2, 1), (noise * shock, -0.6)):
        assert_mean(x, expected)


def test_simulated_shocks_are_t_and_counts_overdispersed():
    model = bs.StateSpace(bs.Level(sigma=0.002, nu=4), bs.NegativeBinomial(3))
    data = model.simulate(10_000, {}, seed=1, start={"level": 2.0})
    assert stats.kstest(np.diff(data.level) / 0.002, stats.t(4).cdf).pvalue > 1e-4
    mean = np.exp(data.level)
    assert_mean(data.y - mean, 0)
    assert_mean((data.y - mean) ** 2 / (mean + mean**2 / 3), 1)


def test_a_forecast_of_counts_goes_on_from_the_last_state():
    model = bs.StateSpace(bs.Level(sigma=0.3), bs.Poisson(exposure="size"))
    fit = model.fit(COUNTS, X, **SHORT | {"draws": 1500})
    last = fit.components(draws=3000)["level"].values[..., -1]
    draws = fit.forecast(2, {"size": [1, 10]}).draws.values
    for step, size in enumerate([1, 10]):
        assert_mean(draws[..., step] / np.exp(last), size * np.exp(0.045 * (step + 1)))


@pytest.mark.parametrize("rho", [False, -0.8])
def test_a_forecast_of_volatility_knows_the_last_return(rho):
    model = bs.StateSpace(family=bs.Normal(variance=bs.SV(**FIXED, leverage=rho)))
    fit = model.fit(np.r_[RETURNS, -2.0], **SHORT | {"draws": 1000})
    h = fit.components(draws=2000)["noise_sv"].values[..., -1]
    mean = -0.5 + 0.6 * (h + 0.5) + 0.5 * rho * -2.0 * np.exp(-h / 2)
    forecast = fit.forecast(1)
    assert_mean(forecast.components["noise_sv"].values[..., 0] - mean, 0)
    assert_mean(forecast.draws.values[..., 0] ** 2 / np.exp(mean + 0.125 * (1 - rho**2)), 1)


def test_leverage_sees_a_regressor_at_the_last_time():
    family = bs.Normal(variance=bs.SV(**FIXED, leverage=-0.8))
    plain = bs.StateSpace(family=family).fit(RETURNS, **SHORT | {"draws": 500})
    model = bs.StateSpace(bs.Regression("size", beta=2.0), family)
    fit = model.fit(RETURNS + 2 * X["size"], X, **SHORT | {"draws": 500})
    first, second = (
        each.forecast(1, columns(each.model, {"size": [5]})).components["noise_sv"]
        for each in (plain, fit)
    )
    assert abs(first.mean() - second.mean()) < LIMIT * first.std() * np.sqrt(2 / 300)


@pytest.mark.parametrize("name", ["poisson", "sv with t noise", "sv with leverage", "t shocks"])
def test_residuals_are_normal_under_the_model(name):
    model = CASES[name].model
    frame = columns(model, pd.DataFrame({"size": np.full(150, 3.0)}))
    space = model._bind(model._prepare(CASES[name].y, columns(model), "auto")).space
    truth = dict(zip(space.names, space.guess(), strict=True)) | (
        {"level_sigma": 0.1} if name == "poisson" else {}
    )
    fit = model.fit(model.simulate(150, truth, frame, seed=2).y, frame, **SHORT)
    assert stats.kstest(fit.residuals(), "norm").pvalue > 1e-4


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_fit_is_the_saved_one(name, tmp_path):
    model, y, _ = CASES[name]
    assert_round_trip(model.fit(y, columns(model), **SHORT), tmp_path)


def test_a_loaded_estimate_is_the_saved_one(tmp_path):
    model = bs.StateSpace(bs.Level() + bs.Regression("size"), bs.Poisson())
    assert_round_trip(model.mle(COUNTS, X, draws=20), tmp_path)


def assert_round_trip(saved, folder):
    saved.save(folder / "fit.nc")
    loaded = bs.load(folder / "fit.nc")
    assert (loaded.model, repr(loaded), loaded.pareto_k) == (
        saved.model,
        repr(saved),
        saved.pareto_k,
    )
    assert loaded.components(draws=8).equals(saved.components(draws=8))
    for steps in (1, 2):
        first, second = (
            each.forecast(steps, columns(saved.model, X[:steps])).draws for each in (loaded, saved)
        )
        assert first.equals(second)
        assert np.isfinite(first).all()


def test_format_one_still_loads():
    found = bs.load(SAVED / "format-1-latent.nc").forecast(3).summary()
    expected = pd.read_csv(SAVED / "format-1-latent-forecast.csv", index_col=0)
    assert_allclose(found[expected.columns], expected, rtol=1e-6)


def test_compare_mixing():
    model, y, _ = CASES["sv"]
    forms = ["marginal", "interweave"]
    size = SHORT | {"draws": 2000, "tune": 200}
    mixing = bs.compare_mixing(model, y, samplers="gibbs", parameterisations=forms, **size)
    assert mixing.agree
    assert all(form in repr(mixing) for form in forms)


@pytest.mark.parametrize(
    ("words", "family"),
    [("poisson", bs.Poisson()), ("t(variance=sv())", bs.StudentT(variance=bs.SV()))],
)
def test_the_command_line(words, family, tmp_path):
    bs.datasets.load("seatbelts").VanKilled[:48].to_csv(tmp_path / "vans.csv")
    size = ["--draws", "50", "--tune", "50", "--chains", "2", "--seed", "1", "--forecast", "2"]
    command = ["fit", str(tmp_path / "vans.csv"), "--model", "level", "--family", words]
    assert main([*command, *size, "--out", str(tmp_path / "out")]) == 0
    assert bs.load(tmp_path / "out" / "fit.nc").model == bs.StateSpace(bs.Level(), family)
