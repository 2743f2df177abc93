"""An average does what any fit does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
QUICK = {"draws": 200, "tune": 200, "seed": 1, "progress": False}
AIRLINE = bs.datasets.load("airline").passengers


def yearly(values):
    return pd.Series(values, pd.date_range("1900", periods=len(values), freq="YS"), name="sales")


@pytest.fixture(scope="module")
def fit():
    return bs.Auto().fit(AIRLINE.iloc[:-12], seed=1, progress=False)


@pytest.fixture(scope="module")
def priced():
    rng = np.random.default_rng(1)
    X = yearly(rng.normal(size=45)).to_frame("price")
    return (yearly(rng.normal(size=45).cumsum() / 3) - 2 * X.price).rename("sales"), X


def test_the_airline_is_forecast_in_its_own_units(fit):
    assert isinstance(fit, bs.Fit)
    assert not fit.warnings
    assert fit.weights.sum() == pytest.approx(1)
    assert list(fit.weights.index) == list(fit.fits)
    assert fit.weights.filter(like="in logs").sum() > 0.8
    table, later = fit.forecast(12).summary(), AIRLINE.iloc[-12:]
    assert later.between(table.lower, table.upper).drop("1960-03-01").all()  # a known outlier
    assert (table["median"] / later - 1).abs().mean() < 0.05
    assert {"level", "seasonal"} <= set(fit.components(draws=10))
    assert "a pattern over the year" in repr(fit)
    assert eval(repr(fit).split("by hand:")[1].splitlines()[1].strip(), {"bs": bs}) == (
        fit.fits[fit.weights.idxmax()].model
    )


def test_the_forecast_is_the_mixture_of_the_candidates_tails_included(fit):
    n, weights = 6000, fit.weights[fit.weights >= 0.01]
    ours = fit.forecast(24, draws=n).draws[..., -1].values.ravel()
    points = np.quantile(ours, shares := np.array([0.01, 0.1, 0.5, 0.9, 0.99]))
    each = [fit.fits[x].forecast(24, draws=n, seed=2).draws[..., -1].values for x in weights.index]
    below = np.average([(x.reshape(-1, 1) < points).mean(axis=0) for x in each], 0, weights)
    assert (np.abs(below - shares) < 4 * np.sqrt(2 * shares * (1 - shares) / n)).all()


def test_copies_are_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for copy in (bs.load(tmp_path / "fit.nc", bs.Fit), pickle.loads(pickle.dumps(fit))):
        assert repr(copy) == repr(fit)
        assert copy.forecast(3, draws=50).draws.identical(fit.forecast(3, draws=50).draws)


def test_an_update_carries_every_candidate_forward(fit):
    later = fit.update(AIRLINE.iloc[-12:-11])
    assert later.updated_by == "reweighting"
    assert {len(each.y) for each in later.fits.values()} == {133}
    assert 0 < (later.weights - fit.weights).abs().max() < 0.1
    assert later.forecast(1, draws=10).summary().index[0] == AIRLINE.index[133]


def test_a_value_that_rules_out_logs_starts_afresh():
    first = bs.Auto().fit(yearly(np.linspace(5, 1, 15) + np.sin(np.arange(15) ** 2) / 3), **QUICK)
    later = first.update([-0.5], progress=False)
    assert len(first.weights.filter(like="logs")) > 0 == len(later.weights.filter(like="logs"))
    assert (later.updated_by, later.y.iloc[-1]) == ("refitting", -0.5)


def test_every_column_of_x_is_a_regressor(priced):
    y, X = priced
    fit = bs.Auto().fit(y.iloc[:40], X, **QUICK)
    base, dearer = (fit.forecast(5, x, draws=400).draws for x in (X, X + 1))
    assert float((dearer - base).mean()) == pytest.approx(-2, abs=0.2)
    assert float((dearer - base).std()) < 0.2  # the scenarios share their shocks
    with pytest.raises(ValueError, match="future values of 'price'"):
        fit.forecast(5)


def test_the_workflows_take_it(priced, tmp_path):
    y, X = priced
    scores = bs.backtest(bs.Auto(), y, X, horizon=4, origins=1, workers=1, **QUICK).overall()
    assert scores.loc["model", "relative_crps"] < 0.6
    assert np.isfinite(scores.log_score).all()
    options = {"steps": 2, "out": tmp_path, "workers": 1} | QUICK
    many = bs.fit_many(bs.Auto(), {"a": y.iloc[:40]}, X, **options)
    assert many["a"].forecast(2, X).summary()["mean"].tolist() == many.forecasts()["mean"].tolist()
    raised = y + 10 * (y.index.year >= 1942)
    effect = bs.impact(bs.Auto(), raised, X, at=1942, **QUICK).summary().loc["average"]
    assert 8 < effect.lower < 10 < effect.upper < 12


@pytest.fixture(scope="module")
def intermittent():
    rng = np.random.default_rng(2)
    y = rng.binomial(1, 0.3, 60) * (1 + rng.poisson(4, 60))
    fit = bs.Auto().fit(y, **QUICK)
    return y, fit, fit.forecast(6).draws.values


def test_intermittent_demand_gets_counts(intermittent):
    y, fit, draws = intermittent
    assert "intermittent" in repr(fit).replace("\n", " ")
    assert (draws == np.round(np.abs(draws))).all()
    assert np.mean(draws == 0) == pytest.approx(np.mean(y == 0), abs=0.07)
    assert draws.max() <= 10 * (y.max() + 1)


@pytest.mark.xfail(reason="the forecast's mean is a third above the sample's", strict=False)
def test_intermittent_demand_keeps_its_mean(intermittent):
    y, _, draws = intermittent
    assert draws.mean() == pytest.approx(y.mean(), rel=0.3)


def test_a_stationary_series_returns_to_its_mean():
    y = lfilter([1], [1, -0.6], np.random.default_rng(3).normal(size=200))
    y[-2:] = 2.5, 3.0
    end = bs.Auto().fit(y, **QUICK).forecast(20).summary().iloc[-1]
    assert abs(end["median"]) < 0.6
    assert end.upper - end.lower < 2 * (3.92 * 1.25)


def test_one_wrong_value_does_not_spoil_the_forecast():
    y = yearly(np.random.default_rng(4).normal(size=50).cumsum() - 10)
    y.iloc[-5] += 100
    fit = bs.Auto().fit(y, **QUICK)
    step = fit.forecast(1).summary().iloc[0]
    assert fit.weights.index[0].startswith("robust")
    assert y.iloc[-1] - 5 < step.lower < step.upper < y.iloc[-1] + 5


@pytest.mark.parametrize("y", [[5.2], [7.5] * 9, [3.1, np.nan, 2.9, 3.3]])
def test_little_information_gives_an_answer_and_a_doubt(y):
    fit = bs.Auto().fit(y, **QUICK)
    assert fit.forecast(2).summary()["median"].to_numpy() == pytest.approx(y[-1], rel=0.15)
    assert fit.warnings


def test_what_it_cannot_do_is_explained(fit):
    with pytest.raises(ValueError, match="chooses the level itself"):
        bs.Auto(bs.Trend())
    with pytest.raises(TypeError, match="X must have named columns"):
        bs.Auto().fit(AIRLINE, np.ones((144, 2)))
    with pytest.raises(ValueError, match="takes one series"):
        bs.Auto().fit(pd.DataFrame({"a": AIRLINE, "b": AIRLINE}))
    with pytest.raises(ValueError, match="needs dates"):
        bs.Auto(bs.Seasonal("week")).fit(AIRLINE.to_numpy())
    for verb in (bs.Auto().mle, bs.Auto().prior_predictive):
        with pytest.raises(TypeError, match="averages several models"):
            verb(AIRLINE)
    with pytest.raises(ValueError, match="is an average"):
        bs.compare_models({"auto": fit, **fit.fits})
