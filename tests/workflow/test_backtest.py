import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy import integrate, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayes_ssm as bs
from bayes_ssm.workflow import scores

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

LEVEL = bs.StateSpace(bs.Level())
KNOWN = bs.StateSpace(bs.Level(sigma=40), bs.Normal(sigma=120))
QUICK = {"draws": 100, "tune": 100, "chains": 2, "seed": 1, "workers": 1}
NILE = bs.datasets.load("nile").flow
AIR = np.log(bs.datasets.load("airline").passengers)


def crps_by_quadrature(law, y):
    below = integrate.quad(lambda x: law.cdf(x) ** 2, law.ppf(1e-12), y)[0]
    return below + integrate.quad(lambda x: law.sf(x) ** 2, y, law.isf(1e-12))[0]


def exact_forecast(y, steps):
    """KNOWN's forecast, by statsmodels."""
    peer = UnobservedComponents(y.to_numpy(float), "llevel", use_exact_diffuse=True)
    return peer.smooth([120**2, 40**2]).get_forecast(steps)


def test_the_scores_are_those_of_the_exact_forecast():
    n = 20_000
    result = bs.backtest(KNOWN, NILE, horizon=3, origins=[1950], draws=n, chains=1, seed=1)
    peer = exact_forecast(NILE[:"1950"], 3)
    for (_, row), mean, sd in zip(
        result.scores.loc["model"].iterrows(), peer.predicted_mean, peer.se_mean, strict=True
    ):
        law = stats.norm(mean, sd)
        assert row.observed == NILE[row.time]
        assert row.log_score == pytest.approx(-law.logpdf(row.observed), abs=1e-8)
        assert abs(row.crps - crps_by_quadrature(law, row.observed)) < LIMIT * sd / n**0.5
        assert abs(law.cdf(row.lower) - 0.05) < LIMIT * (0.05 * 0.95 / n) ** 0.5
        scale = NILE[:"1950"].diff().abs().mean()
        assert row.mase == pytest.approx(abs(row.observed - row.forecast) / scale)
        assert row.coverage == (row.lower < row.observed < row.upper)


def test_a_score_driven_log_score_one_step_ahead_is_the_filters_own():
    y = bs.datasets.load("seatbelts").VanKilled
    model = bs.ScoreDriven(bs.Level(kappa=0), family=bs.Poisson())
    result = bs.backtest(model, y, horizon=2, origins=1, chains=1, seed=1)
    # With no gain the counts are independent, and their predictive law is negative binomial.
    law = stats.nbinom(y[:-2].sum(), 190 / 191)
    scored = result.scores.log_score["model"].to_numpy()
    assert scored[0] == pytest.approx(-law.logpmf(y.iloc[-2]), abs=LIMIT * 0.1 / 300**0.5)
    p = law.pmf(y.iloc[-1])
    assert scored[1] == pytest.approx(-np.log(p), abs=LIMIT / (1000 * p) ** 0.5)


def test_the_naive_forecast_repeats_the_last_value_seen_in_the_season():
    y = AIR.copy()
    y["1958-03-01"] = y["1959-05-01"] = np.nan
    result = bs.backtest(LEVEL, y, horizon=13, origins=["1958-12"], **QUICK)
    rows = result.scores.loc["seasonal naive"].set_index("time")
    sd = np.sqrt((y[:"1958"].diff(12) ** 2).mean())
    assert (result.period, len(rows)) == (12, 12)
    for time, source, years in [
        ("1959-01-01", "1958-01-01", 1),
        ("1959-03-01", "1957-03-01", 2),
        ("1960-01-01", "1958-01-01", 2),
    ]:
        law = stats.norm(y[source], sd * years**0.5)
        assert rows.log_score[time] == pytest.approx(-law.logpdf(y[time]))
        assert rows.crps[time] == pytest.approx(crps_by_quadrature(law, y[time]))


def test_nothing_after_an_origin_reaches_its_forecast():
    changed = pd.concat([NILE[:"1950"], 1000 * NILE["1951":]])
    first, second = (
        bs.backtest(LEVEL, y, horizon=2, origins=[1950, 1951], **QUICK).scores.loc["model"]
        for y in (NILE, changed)
    )
    same = (first == second)[["forecast", "lower", "upper"]]
    assert same.loc[pd.Timestamp("1950")].all(axis=None)
    assert not same.loc[pd.Timestamp("1951")].any(axis=None)


def test_it_prefers_the_seasonal_model_of_a_seasonal_series():
    models = {"flat": LEVEL, "seasonal": bs.StateSpace(bs.Level(True) + bs.Seasonal(12, sigma=0))}
    result = bs.backtest(models, AIR, origins=3, step=5, **QUICK)
    assert list(result.overall().index) == ["seasonal", "seasonal naive", "flat"]
    assert "3 origins, 1959-02-01 to 1959-12-01" in repr(result)
    table = result.summary()
    assert table.relative_crps["flat", 7] == table.crps["flat", 7] / table.crps["seasonal naive", 7]


def test_an_origin_that_one_model_cannot_fit_is_dropped_for_all():
    # A coefficient that varies starts diffuse, so it needs to have been seen.
    models = {"level": LEVEL, "dam": bs.StateSpace(bs.Level() + bs.Regression("dam", varying=True))}
    X = {"dam": 1.0 * (NILE.index.year >= 1899)}
    with pytest.warns(bs.FitWarning, match="'dam' at 1890-01-01"):
        result = bs.backtest(models, NILE, X, origins=[1890, 1910], **QUICK)
    assert list(result.overall().n) == [1, 1, 1]


@pytest.mark.parametrize(
    ("law", "y"), [(stats.norm(3, 2), [3.0, 6.0]), (stats.poisson(2), [0.0, 4.0])]
)
def test_the_smoothed_log_score_is_near_the_true_one(law, y):
    draws = law.rvs((50_000, 2), random_state=1).astype(float)
    truth = law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)
    # The kernel holds over 3,000 of the draws at each point, so the error's sd is under 0.02.
    np.testing.assert_allclose(scores.smoothed_log_score(draws, y), -truth, atol=LIMIT * 0.02)
    assert np.isfinite(scores.smoothed_log_score(draws, np.array([100.0, 1e4]))).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": 10**9}, "too short"),
        ({"origins": [1970]}, "before the last"),
        ({"origins": "1950"}, "list of labels"),
        ({"origins": [1873], "model": bs.StateSpace(bs.Seasonal(6))}, "No origin could be fitted"),
        ({"horizon": 0}, "horizon"),
        ({"level": 90}, "probability"),
        ({"workers": 0}, "workers"),
        ({"sampler": "best"}, "sampler"),
        ({"drawz": 1}, "drawz"),
        ({"model": bs.Level()}, "Expected a model"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bs.backtest(**{"model": LEVEL, "y": NILE} | options)


def test_the_cumulated_effect_has_the_exact_mean_and_spread():
    y, n = NILE.astype(float), 20_000
    y["1900-01-01"] = np.nan
    result = bs.impact(KNOWN, y, at=1899, until=1902, draws=n, chains=1, seed=1)
    peer, steps = exact_forecast(y[:"1898"], 1), np.array([0, 2, 3])
    start = peer.se_mean[0] ** 2 - 120**2
    sd = np.sqrt((start + 40**2 * np.minimum.outer(steps, steps)).sum() + 3 * 120**2)
    mean = (y["1899":"1902"] - peer.predicted_mean[0]).sum()
    table = result.summary()
    assert result.fit.y.index[-1].year == 1898
    assert abs(table["mean"]["cumulative"] - mean) < LIMIT * sd / n**0.5
    assert abs(table["sd"]["cumulative"] - sd) < LIMIT * sd / (2 * n) ** 0.5
    assert abs(table["p_positive"]["average"] - stats.norm.cdf(mean / sd)) < LIMIT / (4 * n) ** 0.5
    assert table["mean"]["average"] == pytest.approx(table["mean"]["cumulative"] / 3)
    assert list(result.by_time().effect.isna()) == [False, True, False, False]


@pytest.mark.parametrize("dates", [{"at": 1871}, {"at": 1990}, {"at": 1900, "until": 1890}])
def test_an_effect_needs_data_on_both_sides(dates):
    with pytest.raises(ValueError, match="both before"):
        bs.impact(LEVEL, NILE, **dates)


def test_several_series_are_each_scored_as_they_are_alone(monkeypatch):
    monkeypatch.setattr("bayes_ssm.results.report.pictures._svg", lambda _: b"<svg/>")
    y, n = pd.DataFrame({"b": NILE, "a": NILE[::-1].to_numpy()}).astype(float), 20_000
    y.loc["1952-01-01", "a"] = np.nan
    options = {"horizon": 3, "origins": [1950], "draws": n, "chains": 1, "seed": 1}
    result = bs.backtest(KNOWN, y, **options)
    ratios = []
    for name in y:
        ours, alone = result.scores.xs(name, level="series"), bs.backtest(KNOWN, y[name], **options)
        pd.testing.assert_frame_equal(
            ours.loc["seasonal naive"], alone.scores.loc["seasonal naive"]
        )
        np.testing.assert_allclose(ours.crps, alone.scores.crps, atol=LIMIT * 150 * (2 / n) ** 0.5)
        # As for the smoothed score below, with fewer draws.
        np.testing.assert_allclose(ours.log_score, alone.scores.log_score, atol=LIMIT * 0.03)
        ratios.append(ours.crps["model"].mean() / ours.crps["seasonal naive"].mean())
    assert result.overall().relative_crps["model"] == pytest.approx(np.mean(ratios))
    assert result.summary().index.names == ["model", "series", "horizon"]
    assert "of the 2 series" in result.report()
    with pytest.raises(ValueError, match="column"):
        bs.backtest(bs.ScoreDriven(bs.Level()), y)


def test_models_may_be_named_by_tuples(monkeypatch):
    monkeypatch.setattr("bayes_ssm.results.report.pictures._svg", lambda _: b"<svg/>")
    options = {"horizon": 2, "origins": 2, **QUICK}
    result = bs.backtest({("level", 1): KNOWN, ("level", 2): LEVEL, 3: KNOWN}, NILE, **options)
    plain = bs.backtest({"a": KNOWN, "b": LEVEL}, NILE, **options)
    assert result.overall().crps.to_dict()["level", 2] == plain.overall().crps["b"]
    found = result.summary().relative_crps.to_dict()
    assert found[("level", 2), 2] == plain.summary().relative_crps["b", 2]
    assert "(&#x27;level&#x27;, 2)" in result.report()
