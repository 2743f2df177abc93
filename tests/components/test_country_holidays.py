"""A country's public holidays, pooled."""

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_same_means

import bayes_ssm as bs
from bayes_ssm.data import countries

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
DAYS, RNG = pd.date_range("2018-01-01", "2020-12-31"), np.random.default_rng(0)
THANKSGIVING = pd.to_datetime(["2018-11-22", "2019-11-28", "2020-11-26"])
Y = pd.Series(RNG.normal(0, 0.3, len(DAYS)), DAYS) + 10 - 4 * DAYS.isin(THANKSGIVING)
Y += 3 * DAYS.isin(THANKSGIVING + pd.Timedelta(days=1)) - 2 * (DAYS.strftime("%m-%d") == "12-25")
MODEL = bs.StateSpace(bs.Level(sigma=0.01) + bs.Holiday(country="US", after=1))
SHORT = {"draws": 200, "tune": 200, "chains": 2, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(Y, **SHORT)


def test_each_day_gets_its_effect_and_a_forecast_finds_the_dates(fit):
    beta = fit.idata.posterior["holiday_beta"].mean(("chain", "draw")).to_series()
    thanksgiving = next(x for x in beta.index if x.startswith("Thanksgiving"))
    planted = {thanksgiving: -4, f"{thanksgiving} +1": 3, "Christmas Day": -2, "Labor Day": 0}
    np.testing.assert_allclose(beta[list(planted)], list(planted.values()), atol=0.6)
    path = fit.forecast(365).components["holiday"].mean(("chain", "draw")).to_series()
    assert (path.idxmin(), path.idxmax()) == tuple(pd.to_datetime(["2021-11-25", "2021-11-26"]))
    # Juneteenth became a holiday after the sample.
    assert path["2021-06-18"] == pytest.approx(fit.summary()["mean"]["holiday_centre"])
    assert path["2021-06-10"] == 0
    assert f"day 1 after {thanksgiving}" in fit.report()


def test_integrating_the_effects_out_leaves_their_posterior():
    model, y = bs.StateSpace(bs.Level(sigma=0.01) + bs.Holiday(country="DE")), Y[:365] * 0.2
    y = y + 0.1 * y.index.isin(pd.to_datetime(["2018-05-01", "2018-10-03"]))
    size = SHORT | {"draws": 1000, "tune": 400}
    first, second = (model.fit(y, sampler=x, **size) for x in ("auto", "nuts"))
    assert first.sampler == "gibbs"
    low, high = np.quantile(first._draws.thetas, [0.05, 0.95], axis=(0, 1))
    stacks = (
        np.dstack([x, x < low, x > high]) for x in (first._draws.thetas, second._draws.thetas)
    )
    assert_same_means(*(dict(enumerate(np.moveaxis(x, 2, 0))) for x in stacks))


def test_a_fit_keeps_its_holidays_when_the_package_changes_or_the_data_grow(
    fit, tmp_path, monkeypatch
):
    later = pd.Series(10.0, pd.date_range("2021-01-01", periods=2))
    assert list(fit.update(later, progress=False).summary().index) == list(fit.summary().index)
    fit.save(tmp_path / "fit.nc")
    listed = countries._listed
    monkeypatch.setattr(countries, "_listed", lambda *x: [(d, n.upper()) for d, n in listed(*x)])
    again = bs.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.components()["holiday"], fit.components()["holiday"])


def test_the_names_do_not_follow_the_terminal(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "de")
    assert "Epiphany" in countries.PublicHolidays.of("DE-BY", 1999, 1999).names


def test_monthly_data_keep_only_the_holidays_that_move():
    y = pd.Series(RNG.normal(size=120), pd.period_range("2010-01", periods=120, freq="M"))
    model = bs.StateSpace(bs.Level() + bs.Holiday(country="DE"))
    names = " ".join(model.fit(y, **SHORT).summary().index)
    assert "Good Friday" in names
    assert "Christmas" not in names
    with pytest.raises(ValueError, match="No holiday of US moves"):
        bs.StateSpace(bs.Level() + bs.Holiday(country="US")).fit(y)


def test_hourly_data_several_series_and_an_estimate():
    hours = Y["2018-11-01":"2018-11-30"].resample("h").ffill() + RNG.normal(0, 0.1, 29 * 24 + 1)
    path = MODEL.fit(hours, **SHORT).components()["holiday"].mean(("chain", "draw")).to_series()
    assert path["2018-11-22"].max() < -3
    both = MODEL.fit(pd.DataFrame({"a": Y, "b": -Y})[300:365], **SHORT | {"draws": 20, "tune": 20})
    assert both.idata.posterior["holiday_centre"].dims == ("chain", "draw", "series")
    assert MODEL.mle(Y).summary().filter(like="Christmas Day]", axis=0).iloc[0, 0] < -1.4


def test_it_prints_as_it_is_written_and_refuses_bad_input():
    assert repr(bs.Holiday("12-25", after=1)) == "Holiday('12-25', after=1)"
    assert repr(bs.Holiday(country="NYSE")) == "Holiday(country='NYSE')"
    for options, words in [
        ({}, "one holiday"),
        ({"when": "easter", "country": "US"}, "one holiday"),
        ({"country": "Narnia"}, "ISO code"),
        ({"country": "US-ZZ"}, "ISO code"),
    ]:
        with pytest.raises(ValueError, match=words):
            bs.Holiday(**options)
    with pytest.raises(ValueError, match="needs dates"):
        MODEL.fit(Y.to_numpy())
