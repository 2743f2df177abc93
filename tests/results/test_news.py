"""What moved a nowcast, against statsmodels and against fits to each vintage."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from montecarlo import LIMIT
from numpy.testing import assert_allclose

import bayes_ssm as bs
from bayes_ssm.cli import main

LEVELS = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
GROWTH = 100 * np.log(LEVELS).diff()[-60:].set_axis(pd.period_range("1994Q4", "2009Q3", freq="Q"))
NEW = GROWTH.copy()
NEW.iloc[-2:, 0] = NEW.iloc[-1, 2] = np.nan
OLD = NEW[:-1].copy()
OLD.iloc[-2:, 2] = np.nan
OLD.iloc[-1, 1] += 0.4
OLD.iloc[-2, 0] -= 0.3
FACTOR = bs.StateSpace(bs.Common(bs.AR(1)))


@pytest.fixture(scope="module")
def estimates():
    return FACTOR.mle(NEW), FACTOR.mle(OLD)


def peer(estimate):
    found = estimate.params
    loadings = found["common_loading"] * found["common_sigma"]
    point = np.r_[loadings, found["noise_sigma"] ** 2, found["common_phi"]]
    return sm.tsa.DynamicFactor(estimate.y, k_factors=1, factor_order=1).smooth(point)


@pytest.mark.parametrize("at", ["2009Q2", "2009Q3", "2010Q2"])
def test_releases_and_revisions_are_those_of_statsmodels(estimates, at):
    new, old = estimates
    ours = new.news(old, "realgdp", at=None if at == "2009Q2" else at)
    target = {"impact_date": at, "impacted_variable": "realgdp"}
    theirs = peer(old).news(NEW, revisions_details_start=True, **target)
    table, totals = ours.summary().set_index(["cause", "series", "time"]), theirs.impacts.iloc[0]
    assert ours.time == pd.Period(at)
    assert_allclose(ours.before, totals["estimate (prev)"], rtol=1e-7)
    for cause, details, prior in (
        ("release", theirs.details_by_update, "forecast (prev)"),
        ("revision", theirs.revision_details_by_update, "observed (prev)"),
    ):
        details = details.reset_index()
        details.index = pd.MultiIndex.from_frame(details.iloc[:, [1, 0]])
        rows = table.xs(cause)
        assert len(rows) == len(details) > 1
        details = details.loc[list(rows.index)]
        columns = ["weight", "impact"]
        assert_allclose(rows[["expected", *columns]], details[[prior, *columns]], atol=1e-7)
    after = peer(new).predict(at, at, information_set="smoothed")["realgdp"].item()
    assert_allclose(ours.after, after, rtol=1e-7)
    assert_allclose(table["impact"].iloc[-1], after - totals["estimate (new)"], atol=1e-7)
    assert_allclose(table["impact"].sum(), ours.after - ours.before, atol=1e-10)


def test_a_value_that_is_out_is_the_whole_story(estimates):
    new, old = estimates
    ours = new.news(old, "realinv", at="2009Q1")
    table = ours.summary().query("cause == 'release'")
    assert ours.after == NEW.realinv["2009Q1"]
    assert table["weight"].tolist() == [0, 1, 0]
    assert_allclose(ours.summary()["impact"].sum(), ours.after - ours.before)


def test_a_quarterly_nowcast_adds_up_on_a_moving_window_with_a_revised_regressor():
    """With a diffuse level and correlated noise, against draws of the missing value."""
    rng, months = np.random.default_rng(0), pd.date_range("2020-01", periods=33, freq="MS")
    y = pd.DataFrame(rng.normal(size=(33, 3)).cumsum(axis=0), months, ["a", "b", "q"])
    y.loc[months.month % 3 > 0, "q"] = y.iloc[-1, 1:] = np.nan
    X = pd.DataFrame({"x": rng.normal(size=33)}, months)
    parts = bs.Common(bs.Level(sigma=1), loading=[1, 0.8, 0.5]) + bs.Regression(["x"], beta=0.5)
    noise = bs.Each(bs.Normal(sigma=2), correlated=True)
    model = bs.StateSpace(parts, noise, aggregate={"q": "mean"})
    old, new = model.mle(y[:-2], X + 0.2), model.mle(y[3:], X)
    ours = new.news(old, "q", at="2022Q3")
    table = ours.summary()
    assert ours.time == months[-1] == new.news(old, "q").time
    assert table["cause"].tolist() == ["release"] * 3 + ["sample", "parameters"]
    assert_allclose(table["impact"].sum(), ours.after - ours.before, atol=1e-9)
    draws = old.forecast(2, X[-2:]).draws, new.imputed()
    for found, each in zip((ours.before, ours.after), draws, strict=True):
        x = each.sel(series="q").values[0, :, -1]
        assert abs(found - x.mean()) < LIMIT * x.std() / np.sqrt(len(x))


def test_posteriors_add_up_and_have_the_mean_of_their_draws():
    model = bs.StateSpace(bs.Level())
    y = bs.datasets.load("nile").flow
    old = model.fit(y[:-2], seed=1, progress=False)
    new = old.update(y[-2:], progress=False)
    ours, draws = new.news(old, "flow"), new.forecast(1).draws.values
    assert ours.summary()["cause"].tolist() == ["release", "release", "parameters"]
    assert_allclose(ours.summary()["impact"].sum(), ours.after - ours.before)
    error = np.hypot(ours.mcse, draws.std() / np.sqrt(draws.size))
    assert abs(ours.after - draws.mean()) < LIMIT * error
    assert "Monte Carlo error" in repr(ours)
    assert new.news(new, "flow", draws=8).summary()["impact"].tolist() == [pytest.approx(0)]


def test_bad_input_is_explained(estimates):
    new, old = estimates
    with pytest.raises(ValueError, match=r"new.news\(old\)"):
        old.news(new, "realgdp")
    with pytest.raises(ValueError, match="no series 'gdp'"):
        new.news(old, "gdp")
    with pytest.raises(ValueError, match="same series"):
        new.news(bs.StateSpace(bs.Level()).mle(OLD.realgdp), "realgdp")
    with pytest.raises(TypeError, match="earlier fit"):
        new.news(OLD, "realgdp")


def test_the_command_line_writes_the_table_and_the_waterfall(estimates, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, each in zip(("new.nc", "old.nc"), estimates, strict=True):
        each.save(name)
    assert main(["news", "new.nc", "old.nc", "--series", "realgdp"]) == 0
    expected = estimates[0].news(estimates[1], "realgdp").summary()
    assert_allclose(pd.read_csv("news/news.csv")["impact"], expected["impact"])
    assert (tmp_path / "news" / "news.png").stat().st_size
    plt.close("all")
