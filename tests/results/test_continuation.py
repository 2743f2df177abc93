"""Forecast draw i goes on from component draw i, and `draws=` gives as many as were asked for."""

import numpy as np
import pytest

import bayes_ssm as bs
from bayes_ssm.models.state_space.non_gaussian import keeping
from bayes_ssm.results import result
from bayes_ssm.results.draws import CONTINUES
from bayes_ssm.results.result import draws_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHORT = {"seed": 2, "progress": False, "draws": 100, "tune": 200, "chains": 2}
Y, OTHER = np.random.default_rng(5).normal(0, 3, (2, 40))
SLOW = bs.Level(sigma=0.01)
STICKY = {"phi": 0.999, "sigma": 0.01}
KINDS = {
    "gaussian": (bs.StateSpace(SLOW + bs.Seasonal(12)), Y, "level"),
    "several": (bs.StateSpace(SLOW), np.c_[Y, OTHER], "level"),
    "garch": (bs.StateSpace(SLOW, bs.Normal(variance=bs.ARCH())), Y, "level"),
    "counts": (bs.StateSpace(bs.Level(sigma=0.001), bs.Poisson()), abs(Y).round(), "level"),
    "score": (bs.ScoreDriven(bs.Level(kappa=0.001)), Y, "level"),
    "mixture": (bs.MixtureSV(**STICKY), Y, "sv"),
}


def correlation(fit, name, steps=1, **options):
    last = fit.components(**options)[name].isel(time=-1)
    first = fit.forecast(steps, **options).components[name].isel(time=0).sel(draw=last["draw"])
    return np.corrcoef(last.values.ravel(), first.values.ravel())[0, 1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_continues_each_path_and_has_the_draws_asked_for(kind):
    model, y, name = KINDS[kind]
    fit = model.fit(y, **SHORT)
    for options in {}, {"seed": 7, "draws": 50}, {"draws": 500}:
        assert correlation(fit, name, **options) > 0.98
    for asked, given in (30, 15), (31, 16), (700, 350):
        for found in fit.forecast(2, draws=asked).draws, fit.signal(draws=asked):
            assert found.shape[:2] == (2, given)
            assert found.indexes["draw"].is_unique


def test_paths_are_continued_when_only_some_are_drawn_and_in_a_saved_fit(monkeypatch, tmp_path):
    monkeypatch.setattr(result, "PATH_NUMBERS", 6000)
    KINDS["gaussian"][0].fit(Y, **SHORT).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    assert fit.components().sizes["draw"] == 25
    assert fit.forecast(1).draws.sizes["draw"] == 100
    assert correlation(fit, "level", steps=3000) > 0.98


def test_stored_paths_are_continued_and_repeated_with_a_warning(monkeypatch):
    monkeypatch.setattr(keeping, "MOST_NUMBERS", 2400)
    model, y, name = KINDS["counts"]
    fit = model.fit(y, **SHORT)
    for draws in None, 44, 150:
        assert correlation(fit, name, draws=draws) > 0.98
    with pytest.warns(UserWarning, match="stored 60 paths"):
        fit.components(draws=150)


def test_a_regime_carries_on():
    model = bs.HiddenMarkov(2, switching="location", family=bs.Normal(1))
    y = np.r_[np.repeat([0.0, 3, 0, 3], 60) + np.random.default_rng(1).normal(size=240), 0.2]
    estimate = model.mle(y)
    last = estimate.components()["regime"].values[0, :, -1].astype(int)
    first = estimate.forecast(1).components["regime"].values[0, :, 0]
    assert 0.1 < last.mean() < 0.9
    for i, row in enumerate(estimate.transition().values[0, 0]):
        assert first[last == i].mean() == pytest.approx(row[1], abs=0.025)


@pytest.mark.parametrize(
    "model",
    [
        bs.StateSpace(bs.Trend(level_sigma=0.5, slope_sigma=0.3) + bs.AR(2, sigma=1), bs.Normal(1)),
        bs.StateSpace(
            bs.Level(drift=2.0, variance=bs.ARCH(omega=1, alpha=0.3)) + bs.AR(2, phi=[0.9, -0.4]),
            bs.Normal(variance=bs.ARCH(omega=1, alpha=0.3)),
        ),
    ],
)
def test_going_on_from_a_path_has_the_law_that_the_filter_gives(model):
    estimate = model.mle(Y.cumsum())
    paired = estimate.forecast(3, draws=20_000)
    assert paired.draws.size == 60_000
    del draws_of(estimate).record[CONTINUES]
    found, expected = paired.summary(), estimate.forecast(3, draws=20_000).summary()
    assert (abs(found["mean"] - expected["mean"]) < 0.04 * expected["sd"]).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.04)


def test_the_other_verbs_give_the_draws_asked_for():
    y = np.c_[np.r_[np.nan, Y[1:]], OTHER]
    several = bs.StateSpace(bs.Level()).mle(y)
    assert several.imputed(draws=4100).sizes["draw"] == 4100
    score = bs.ScoreDriven(scale=bs.AR(1, mean=True)).fit(Y, **SHORT)
    assert score.volatility().sizes["draw"] == 100
    for found in score.volatility(draws=1000), score.forecast(2, draws=500, repeats=2).volatility:
        assert found.sizes["draw"] == 500
    walk = bs.StateSpace(bs.Level()).mle(Y.cumsum())
    assert [walk.beveridge_nelson(draws=k).sizes["draw"] for k in (None, 7)] == [1, 7]
    for family in bs.Normal(), bs.StudentT():
        curve = bs.NonparametricRegression("x", family=family).fit(Y, {"x": OTHER}, **SHORT)
        assert curve.predict(draws=600).draws.sizes["draw"] == 300
