"""`transform=` gives what transforming by hand gives, back in the units of y."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_ssm as bs

NILE = bs.datasets.load("nile").flow.astype(float)
BELTS = bs.datasets.load("seatbelts")
DRIVERS = BELTS.drivers.astype(float)
FEW = {"draws": 100, "tune": 200, "chains": 2, "seed": 1}
SHARES = NILE / 1500
BY_HAND = {
    "log": (np.log, np.exp, lambda y: 1 / y),
    "sqrt": (np.sqrt, np.square, lambda y: 0.5 / np.sqrt(y)),
    "logit": (special.logit, special.expit, lambda y: 1 / (y * (1 - y))),
    0.3: (
        lambda y: special.boxcox(y, 0.3),
        lambda z: special.inv_boxcox(z, 0.3),
        lambda y: y**-0.7,
    ),
    -0.5: (lambda y: 2 - 2 / np.sqrt(y), lambda z: (1 - z / 2) ** -2, lambda y: y**-1.5),
}
PARAMS = {"level_sigma": 0.05, "noise_sigma": 0.15}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")


@pytest.fixture(scope="module")
def pair():
    parts = bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression("law")
    y = DRIVERS[:-3]
    return (
        bs.StateSpace(parts, transform="log").fit(y, BELTS, **FEW),
        bs.StateSpace(parts).fit(np.log(y).rename("log(drivers)"), BELTS, **FEW),
    )


@pytest.mark.parametrize("transform", BY_HAND)
def test_each_transform_is_the_one_by_hand(transform):
    forward, inverse, slope = BY_HAND[transform]
    ours, plain = bs.StateSpace(bs.Level(), transform=transform), bs.StateSpace(bs.Level())
    a, b = ours.mle(SHARES), plain.mle(forward(SHARES))
    jacobian = np.log(slope(SHARES))[1:].sum()  # the first value only settles the level
    assert a.params == pytest.approx(b.params, rel=1e-6)
    assert a.loglike == pytest.approx(b.loglike + jacobian)
    assert ours.loglike(SHARES, a.params) == pytest.approx(a.loglike)
    assert ours.filter(SHARES, a.params).loglike == pytest.approx(a.loglike)
    np.testing.assert_allclose(a.forecast(3).draws, inverse(b.forecast(3).draws), rtol=1e-5)
    made, made_plain = (x.simulate(9, PARAMS, seed=1, start={"level": 1}) for x in (ours, plain))
    np.testing.assert_allclose(made.y, inverse(made_plain.y))
    np.testing.assert_array_equal(made.level, made_plain.level)
    assert a.y.equals(SHARES)


def test_the_likelihood_is_that_of_a_lognormal():
    y, params = SHARES.mask(np.arange(100) == 7), {"intercept": -0.5, "noise_sigma": 0.2}
    exact = stats.lognorm(0.2, scale=np.exp(-0.5)).logpdf(y.dropna()).sum()
    for kind in (bs.StateSpace, bs.ScoreDriven):
        model = kind(bs.Intercept(), transform="log")
        names = dict(zip(model.mle(y).params, params.values(), strict=True))
        assert model.loglike(y, names) == pytest.approx(exact)


def test_a_comparison_with_levels_does_not_depend_on_the_units():
    parts = bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression("law")
    gaps = []
    for y in (DRIVERS, DRIVERS / 1000):
        fits = {x: bs.StateSpace(parts, transform=x).mle(y, BELTS) for x in ("log", 1.0, None)}
        table = bs.compare_models({str(x): fit for x, fit in fits.items()})
        assert table.elpd["1.0"] == pytest.approx(table.elpd["None"], abs=1e-4)
        gaps += [fits["log"].loglike - fits[None].loglike, table.elpd["log"] - table.elpd["None"]]
    assert gaps == pytest.approx([gaps[0]] * 4, abs=1e-3)


def test_results_are_in_the_units_of_y_and_components_are_not(pair):
    ours, plain = pair
    pd.testing.assert_frame_equal(ours.summary(), plain.summary())
    assert ours.components().equals(plain.components())
    forecast = ours.forecast(3, BELTS)
    np.testing.assert_allclose(forecast.draws, np.exp(plain.forecast(3, BELTS).draws))
    assert forecast.history.equals(DRIVERS[:-3])
    adjusted = ours.seasonally_adjusted().draws
    np.testing.assert_allclose(adjusted, np.exp(plain.seasonally_adjusted().draws))
    assert ours.findings(forecast) == plain.findings(plain.forecast(3, BELTS))
    pd.testing.assert_frame_equal(ours.effects(), plain.effects())
    low, high = ours.plot().axes[0].get_ylim()
    assert 800 < low < high < 3000


def test_arviz_gets_densities_and_draws_of_y(pair):
    ours, plain = (fit.to_arviz(draws=20) for fit in pair)
    y = ours["observed_data"]["y"]
    np.testing.assert_allclose(y, np.exp(plain["observed_data"]["y"]))
    np.testing.assert_allclose(
        ours["log_likelihood"]["y"], plain["log_likelihood"]["y"] - np.log(y)
    )
    for group in ("posterior_predictive", "prior_predictive"):
        np.testing.assert_allclose(ours[group]["y"], np.exp(plain[group]["y"]))
    assert pair[0].model.prior_predictive(DRIVERS, BELTS, draws=5).y.equals(DRIVERS)


def test_it_updates_saves_and_pickles(pair, tmp_path):
    ours, plain = pair
    updated = ours.update(DRIVERS[:-1], BELTS)
    by_hand = plain.update(np.log(DRIVERS[-3:-1]), BELTS)
    pd.testing.assert_frame_equal(updated.summary(), by_hand.summary())
    updated.save(tmp_path / "fit.nc")
    for again in (bs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(updated))):
        assert again.model == ours.model
        np.testing.assert_array_equal(again.y, DRIVERS[:-1])
        assert again.forecast(1, BELTS).draws.equals(updated.forecast(1, BELTS).draws)
    with pytest.raises(ValueError, match="drivers is -1 at 1984-10"):
        ours.update([-1.0], BELTS)


def test_a_backtest_scores_y():
    options = {"horizon": 2, "origins": 2, "workers": 1, **FEW}
    ours = bs.backtest(bs.StateSpace(bs.Level(), transform="log"), NILE, **options).scores
    plain = bs.backtest(bs.StateSpace(bs.Level()), np.log(NILE), **options).scores
    ours, plain = ours.loc["model"], plain.loc["model"]
    np.testing.assert_allclose(ours.log_score, plain.log_score + plain.observed)
    np.testing.assert_allclose(ours.forecast, np.exp(plain.forecast), rtol=1e-4)


def test_a_score_driven_model_takes_it():
    y = NILE.mask(np.arange(100) == 7)
    options = {"family": bs.StudentT(), "start": "first"}
    ours = bs.ScoreDriven(bs.Level(), **options, transform="log").mle(y)
    plain = bs.ScoreDriven(bs.Level(), **options).mle(np.log(y))
    assert ours.loglike == pytest.approx(plain.loglike - np.log(y[1:]).sum())
    assert float(ours.log_likelihood().sum()) == pytest.approx(ours.loglike)
    np.testing.assert_allclose(ours.adjusted(threshold=2), np.exp(plain.adjusted(threshold=2)))
    np.testing.assert_allclose(ours.forecast(2).draws, np.exp(plain.forecast(2).draws))
    assert ours.normality_test().statistic == pytest.approx(plain.normality_test().statistic)


def test_several_series_take_it():
    y = BELTS[["front", "rear"]].astype(float)
    y.iloc[-1, 0] = np.nan
    ours, plain = bs.StateSpace(bs.Level(), transform="log"), bs.StateSpace(bs.Level())
    a, b = ours.mle(y), plain.mle(np.log(y))
    assert a.loglike == pytest.approx(b.loglike - np.nansum(np.log(y[1:])))
    np.testing.assert_allclose(a.forecast(2).draws, np.exp(b.forecast(2).draws))
    np.testing.assert_allclose(a.imputed(draws=5), np.exp(b.imputed(draws=5)))
    assert (ours.simulate(30, a.params, series=["front", "rear"], seed=1).y > 0).all(axis=None)


def test_a_square_root_takes_zeros():
    y = pd.Series(np.random.default_rng(0).poisson(1.5, 80).astype(float))
    estimate = bs.StateSpace(bs.Level(), transform="sqrt").mle(y)
    assert np.isfinite(estimate.loglike)
    assert estimate.forecast(3).draws.min() == 0


@pytest.mark.parametrize(
    ("transform", "form"), [("log", "marginal"), ("logit", "noncentred"), (0.3, "marginal")]
)
def test_a_graph_observes_y_itself(transform, form):
    import pymc as pm

    y = SHARES.mask(np.arange(100) == 7)
    forward, _, slope = BY_HAND[transform]
    model = bs.StateSpace(bs.Level(), transform=transform)
    graph = model.build(y, parameterisation=form)
    plain = bs.StateSpace(bs.Level()).build(forward(y), parameterisation=form)
    point = plain.initial_point()
    ours, theirs = (x.compile_logp(mode="FAST_COMPILE")(point) for x in (graph, plain))
    assert ours == pytest.approx(theirs + np.log(slope(y[1:])).sum())
    if transform == "log":
        idata = pm.sample_prior_predictive(
            4, model=graph, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
        np.testing.assert_array_equal(idata["observed_data"]["y"], y)
        assert (idata["prior_predictive"]["y"] > 0).all()


@pytest.mark.parametrize(
    ("transform", "value", "message"),
    [
        ("log", 0.0, "needs positive values, but flow is 0 at 1880.*'sqrt'"),
        ("sqrt", -2.0, "zero or more, but flow is -2 at 1880"),
        ("logit", 1.0, "between 0 and 1, but flow is 1 at 1880"),
        (-1.0, 0.0, "positive values, but flow is 0 at 1880"),
    ],
)
def test_a_value_out_of_range_is_dated(transform, value, message):
    y = SHARES.copy()
    y.iloc[9] = value
    model = bs.StateSpace(bs.Level(), transform=transform)
    for verb in (model.fit, model.mle, model.build, lambda y: bs.backtest(model, y)):
        with pytest.raises(ValueError, match=message):
            verb(y)


def test_bad_specifications_are_refused():
    for bad in ("exp", np.nan):
        with pytest.raises(ValueError, match="transform should be"):
            bs.StateSpace(bs.Level(), transform=bad)
    for bad in (True, np.log):
        with pytest.raises(TypeError, match="transform should be"):
            bs.ScoreDriven(bs.Level(), transform=bad)
    with pytest.raises(ValueError, match="link of its own"):
        bs.StateSpace(bs.Level(), bs.Poisson(), transform="log")
    with pytest.raises(ValueError, match="do not add up"):
        bs.StateSpace(bs.Level(), aggregate={"gdp": "sum"}, transform="log")
