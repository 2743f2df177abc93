"""A planted pattern comes back on the right weekday and hour, whichever rows are absent."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ssm as bs

QUIET = {"draws": 100, "tune": 100, "chains": 2, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # short chains, irregular dates


def planted(index, season, seed=0):
    rng = np.random.default_rng(seed)
    effects = 10 * rng.permutation(200)

    def truth(dates):
        return 100.0 + effects[np.asarray(season(dates))]

    return pd.Series(truth(index) + rng.normal(0, 0.5, len(index)), index), truth


def weekday(dates):
    return dates.day_of_week


def hour(dates):
    return dates.hour


def ahead(result, steps):
    return result.forecast(steps, draws=200).summary()["mean"]


def fixed(period, form="trig", **options):
    return bs.StateSpace(bs.Level(sigma=0) + bs.Seasonal(period, form, sigma=0, **options))


def thinned(index, rng):
    """Less some rows at random, a run of them, or both."""
    keep = rng.random(len(index)) > rng.choice([0, 0.03, 0.3])
    start = rng.integers(len(index) // 2)
    keep[start : start + rng.choice([0, 3, 17])] = False
    return index[keep]


@pytest.mark.parametrize("seed", range(36))
def test_a_weekly_pattern_keeps_its_weekdays(seed):
    rng = np.random.default_rng(seed)
    zone = rng.choice([None, "America/New_York"])
    days = pd.date_range(f"2024-02-{1 + seed % 7}", periods=210, tz=zone)
    closed = rng.permutation(7)[: rng.integers(4)]
    y, truth = planted(thinned(days[~days.day_of_week.isin(closed)], rng), weekday, seed)
    period = ["week", 7, 7 - len(closed)][seed % 3]
    model = fixed(period, ["trig", "dummy", "balanced"][seed // 3 % 3])
    fit = model.mle(y, absent=rng.choice(["auto", "gaps", "skip"]))
    found = ahead(fit, 14)
    found = found[~found.index.day_of_week.isin(closed)]
    assert len(found) >= 8
    assert_allclose(found, truth(found.index), atol=1)
    assert "follows the week" in fit.calendar


@pytest.mark.parametrize("seed", range(18))
def test_a_daily_pattern_keeps_its_hours_when_the_clocks_change(seed):
    rng = np.random.default_rng(seed)
    end = rng.choice(["2024-03-29", "2024-04-05", "2024-10-25", "2024-11-01"])
    hours = pd.date_range(end=f"{end} 23:00", periods=24 * 28, freq="h", tz="Europe/Berlin")
    first, last = [(0, 24), (8, 18), (6, 23)][rng.integers(3)]
    is_open = (hours.hour >= first) & (hours.hour < last) & (hours.day_of_week < rng.choice([5, 7]))
    y, truth = planted(thinned(hours[is_open], rng), hour, seed)
    period = ["day", 24, last - first][seed % 3]
    found = ahead(fixed(period, ["trig", "dummy", "balanced"][seed // 3 % 3]).mle(y), 72)
    assert_allclose(found, truth(found.index), atol=1)


def trading_days():
    days = pd.bdate_range("2023-01-02", "2023-12-29")
    return planted(days.delete([14, 35, 104, 131, 132, 233, 255]), weekday)


@pytest.mark.parametrize(
    "model",
    [
        bs.StateSpace(bs.Level() + bs.Seasonal(5, "dummy")),
        bs.StateSpace(bs.Level() + bs.Seasonal(7), bs.Poisson()),
        bs.ScoreDriven(bs.Level() + bs.Seasonal(5)),
        bs.ScoreDriven(bs.Level() + bs.Seasonal("week", "dummy"), bs.StudentT()),
    ],
    ids=repr,
)
def test_it_holds_through_an_update_and_a_file(model, tmp_path):
    y, truth = trading_days()
    y = y.round() if model.family.is_discrete else y
    fit = model.fit(y[:"2023-11-21"], **QUIET).update(y["2023-11-22":], progress=False)
    fit.save(tmp_path / "fit.nc")
    found, loaded = ahead(fit, 5), bs.load(tmp_path / "fit.nc")
    assert_allclose(found, truth(found.index), rtol=0.05)
    assert_allclose(ahead(loaded, 5), found)
    assert loaded.calendar == fit.calendar


def test_a_first_holiday_in_an_update_moves_a_dummy():
    y, truth = planted(pd.bdate_range("2023-01-02", periods=100).delete(97), weekday)
    fit = fixed(5, "dummy").fit(y[:-4], **QUIET).update(y[-4:], progress=False)
    assert fit.updated_by == "reweighting"
    assert_allclose(found := ahead(fit, 5), truth(found.index), atol=1)


def test_several_series_follow_it_too():
    y, truth = trading_days()
    model = bs.StateSpace(bs.Level(sigma=0) + bs.Seasonal("week", sigma=0))
    found = model.mle(pd.DataFrame({"a": y, "b": 2 * y})).forecast(5, draws=200).draws
    assert_allclose(found.mean(["chain", "draw"])[:, 1], 2 * truth(found.indexes["time"]), atol=2)


def test_a_backtest_and_its_naive_forecast_step_over_a_holiday():
    y, _ = trading_days()
    origins = [y.index[-8], y.index[-7]]
    found = bs.backtest(fixed(5), y, horizon=6, origins=origins, workers=1, **QUIET).scores
    assert len(found) == 24
    assert_allclose(found.forecast, found.observed, atol=3)
    assert found.log_score.max() < 8


def test_the_day_and_the_week_go_together():
    hours = pd.date_range("2024-03-11", periods=24 * 35, freq="h", tz="Europe/Berlin")

    def truth(dates):
        week = np.sin(2 * np.pi * (dates.day_of_week + dates.hour / 24) / 7)
        return 50 * (dates.hour == 8) + 10 * np.asarray(week)

    y = pd.Series(truth(hours) + np.random.default_rng(0).normal(0, 0.5, len(hours)), hours)
    parts = bs.Level(sigma=0) + bs.Seasonal("day", sigma=0) + bs.Seasonal("week", sigma=0)
    fit = bs.StateSpace(parts).mle(y)
    assert_allclose(found := ahead(fit, 168), truth(found.index), atol=1)
    assert set(fit.components(draws=1)) == {"level", "seasonal_day", "seasonal_week"}


@pytest.mark.parametrize("period", ["month", 30.4375])
def test_a_month_has_its_paydays(period):
    def truth(dates):
        return 30.0 * (dates.day == 15) + 60 * dates.is_month_end

    days = thinned(pd.date_range("2022-01-01", "2024-01-20"), np.random.default_rng(3))
    y = pd.Series(truth(days) + np.random.default_rng(0).normal(0, 0.5, len(days)), days)
    assert_allclose(found := ahead(fixed(period).mle(y), 70), truth(found.index), atol=1)


@pytest.mark.parametrize(
    ("dates", "period", "harmonics"),
    [
        (pd.bdate_range("2019", "2023-06").delete(slice(None, None, 25)), "year", 2),
        (pd.bdate_range("2019", "2023-06").delete(slice(None, None, 25)), 252, 2),
        (pd.bdate_range("2019", "2023-06").delete(slice(None, None, 25)), 365.25, 2),
        (pd.date_range("1980", "2023", freq="W"), "year", None),
        (pd.date_range("1980", "2023", freq="W"), 52, 2),
        (pd.period_range("2010-03", "2023", freq="M").delete([7, 40]), "year", None),
        (pd.date_range("2010", "2023", freq="QE").delete([7, 40]), 4, None),
        (pd.date_range("2010", "2023", freq="SMS").delete([7, 40]), 24, None),
    ],
)
def test_a_year_does_not_drift(dates, period, harmonics):
    def truth(dates):
        return 10 * np.sin(2 * np.pi * np.asarray(dates.day_of_year) / 365.25)

    y = pd.Series(truth(dates) + np.random.default_rng(0).normal(0, 0.3, len(dates)), dates)
    found = ahead(fixed(period, harmonics=harmonics).mle(y, absent="skip"), 60)
    assert_allclose(found, truth(found.index), atol=1.1)  # a week's own width is 1.2


@pytest.mark.parametrize("form", ["trig", "dummy", "balanced"])
def test_with_no_row_absent_or_with_another_number_rows_are_counted(form):
    y, _ = trading_days()
    params = {"level_sigma": 1.0, "seasonal_sigma": 2.0, "noise_sigma": 30.0}
    for period, series in ((5, y[:14]), (4, y), (10, y)):
        model = bs.StateSpace(bs.Level() + bs.Seasonal(period, form))
        assert_allclose(model.loglike(series, params), model.loglike(series.to_numpy(), params))


def test_a_season_that_was_never_seen_is_named():
    y, truth = planted(pd.date_range("2024-01-01", periods=70), weekday)
    fit = fixed(7).fit(y.mask(y.index.day_of_week == 6), **QUIET)
    assert_allclose(found := ahead(fit, 6), truth(found.index), atol=1)
    with pytest.warns(bs.FitWarning, match="never observed .* 2024-03-17"):
        fit.forecast(7)
    with pytest.raises(ValueError, match=r"2024-03-17.*afresh"):
        fit.update(np.ones(7))


def test_a_seasonal_arima_says_when_its_lags_slip():
    def doubts(period, y, **options):
        part = bs.ARIMA((0, 0, 0), (0, 1, 0, period))
        return " ".join(bs.StateSpace(part, bs.Normal(sigma=0)).mle(y, **options).warnings)

    y, _ = trading_days()
    assert "absent='gaps'" in doubts(5, y)
    assert "A week has 5 steps" in doubts(7, y, absent="gaps")
    assert not doubts(5, y, absent="gaps")
    hours = pd.date_range("2024-03-25", periods=240, freq="h", tz="Europe/Berlin")
    assert "tz_localize(None)" in doubts(24, y := planted(hours, hour)[0])
    assert not doubts(24, y.tz_localize(None))


@pytest.mark.parametrize("kind", [bs.StateSpace, bs.ScoreDriven])
def test_a_period_longer_than_the_sample_is_named(kind):
    y = pd.Series(np.random.default_rng(0).normal(size=120), pd.date_range("2024", periods=120))
    for series, period in ((y, "year"), (y, 365.25), (y.to_numpy(), 365.25)):
        model = kind(bs.Level() + bs.Seasonal(period, harmonics=1))
        assert any("33% of the period" in text for text in model.mle(series).warnings)
    with (
        warnings.catch_warnings(action="error", category=bs.FitWarning),
        pytest.raises((ValueError, bs.FitWarning), match="33% of the period"),
    ):
        kind(bs.Trend() + bs.Seasonal(365.25)).fit(y)  # said before any sampling


def test_a_name_that_the_calendar_lacks_is_refused():
    with pytest.raises(ValueError, match="needs dates"):
        fixed("week").fit(np.arange(30.0))
    with pytest.raises(ValueError, match=r"two or more steps in a week.*monthly"):
        fixed("week").fit(bs.datasets.load("airline").passengers)
    with pytest.raises(ValueError, match="'day', 'week', 'month', 'year'"):
        bs.Seasonal("fortnight")
