"""Absurd results are said to be so, and ordinary ones are left in peace."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
from bayes_ssm.cli import main
from bayes_ssm.results.absurdities import explosion
from bayes_ssm.results.fit import sampling_doubts
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.result import draws_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

QUIET = {"seed": 4, "progress": False}
SHORT = QUIET | {"draws": 60, "tune": 60, "chains": 1}
Y = np.random.default_rng(8).normal(size=40)
RETURNS = 100 * np.log(bs.datasets.load("usd_rates")).diff()[1:]
GROWING = np.random.default_rng(8).poisson(np.exp(0.1 * np.arange(40)))
WILD = bs.SV(mean=0, phi=0.999, sigma=1)


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (bs.StateSpace(bs.Trend(), bs.Poisson()), GROWING, "Poisson has a log link"),
        (bs.StateSpace(family=bs.Normal(variance=WILD)), Y, "volatility is near a unit root"),
        (bs.StateSpace(bs.Trend(slope_sigma=0.5)), Y, "do not pin down"),
        (bs.StateSpace(bs.Trend(slope_sigma=0.5)), np.c_[Y, Y[::-1]], "of y1 .* do not pin down"),
    ],
)
def test_a_forecast_that_explodes_names_its_cause(model, y, cause):
    fit = model.fit(y, **SHORT)
    with pytest.warns(bs.FitWarning, match=cause):
        fit.forecast(300)
    with warnings.catch_warnings(action="error"):
        fit.forecast(2)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_infinite_draws_can_be_summarised_and_drawn():
    fit = bs.StateSpace(bs.Level()).mle(Y)
    usual = fit.forecast(3, draws=100)
    draws = usual.draws.copy()
    draws[0, :10, 1], draws[0, :, 2], draws[0, 0, 2] = np.inf, np.inf, np.nan
    forecast = Forecast(draws, usual.components, usual.history)
    table = forecast.summary()
    pd.testing.assert_series_equal(table.iloc[0], usual.summary().iloc[0])
    assert np.isinf(table.iloc[1]).tolist() == [True, True, False, False, True]
    assert np.isinf(table.iloc[2, 1:]).all()
    assert "inf" in repr(forecast)
    forecast.plot().canvas.draw()
    plt.close("all")
    assert "100 of its 100 paths overflow" in explosion(draws_of(fit).problem, forecast)[0]


def test_the_command_says_that_its_forecast_explodes(tmp_path, capsys):
    pd.DataFrame({"t": range(40), "y": GROWING + 1}).to_csv(file := tmp_path / "y.csv", index=False)
    words = "--column y --model trend --family exponential --forecast 3000"
    words += " --draws 60 --tune 60 --seed 1"
    assert not main(["fit", str(file), *words.split(), "--out", str(tmp_path / "out")])
    assert "paths overflow" in capsys.readouterr().err
    assert "log link" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


VOLATILE = [
    bs.StateSpace(family=bs.Normal(variance=bs.SV())),
    bs.StateSpace(family=bs.Normal(variance=bs.GARCH())),
    bs.ScoreDriven(family=bs.StudentT(), scale=bs.AR(1, mean=True)),
    bs.FactorARCH(),
]
TRADED = np.arange(200) % 4 > 0


@pytest.mark.parametrize("model", VOLATILE, ids=repr)
def test_many_zeros_in_a_volatility_model(model):
    y = RETURNS[:200].iloc[:, :3] if isinstance(model, bs.FactorARCH) else RETURNS.dm[:200]
    with pytest.warns(bs.FitWarning, match="exact zeros.*NaN"):
        fit = model.fit(y.mul(TRADED, axis=0), **SHORT)
    assert any("zeros" in text for text in fit.warnings)
    assert not any("zeros" in text for text in sampling_doubts(fit))


def test_zeros_by_rounding_pass_and_a_halt_does_not():
    for name in RETURNS:
        assert not VOLATILE[1].mle(RETURNS[name]).warnings
    halted = RETURNS.dm.copy()
    halted.iloc[500:530] = 0
    assert "in a row" in VOLATILE[1].mle(halted).warnings[0]
    assert not bs.StateSpace(bs.Intercept()).mle(halted).warnings


def test_online_sv_speaks_of_zeros_once():
    online = bs.OnlineSV("storvik", particles=500, seed=1)
    for value in RETURNS.dm[:60] * TRADED[:60]:
        online.update(value)
    assert sum("exact zeros" in text for text in online.warnings) == 1


def test_a_posterior_pressed_against_its_default_prior():
    x, gap, noise = np.random.default_rng(2).normal(size=(3, 100))
    X = pd.DataFrame({"a": x, "b": x + 0.04 * gap})
    y = gap + 0.5 * noise  # 25 (b - a), where the defaults have an sd near 3

    def fit(beta):
        return bs.StateSpace(bs.Regression(["a", "b"], beta=beta)).fit(y, X, **QUIET)

    with pytest.warns(bs.FitWarning, match=r"against the default prior of regression_beta\[a\]"):
        held = fit(None)
    free = fit(bs.priors.Normal(0, 100))
    assert not free.warnings
    assert not fit(bs.priors.Normal(0, 3)).warnings  # the user's own affair
    assert free.summary()["mean"].iloc[1] - held.summary()["mean"].iloc[1] > 4


@pytest.mark.parametrize("name", ["nile", "airline", "lynx", "seatbelts", "us_macro"])
def test_ordinary_fits_and_forecasts_are_silent(name):
    y = bs.datasets.load(name).iloc[:, 0]
    for parts in bs.Level(), bs.Trend(), bs.AR(2, mean=True):
        fit = bs.StateSpace(parts).fit(y, **QUIET, draws=200, tune=200)
        assert fit.warnings == sampling_doubts(fit)
        with warnings.catch_warnings(action="error"):
            fit.forecast(24)
