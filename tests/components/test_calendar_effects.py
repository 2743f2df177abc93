"""The regressors, against counts of the days that pandas lists."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.tseries import holiday

import bayes_ssm as bs
from bayes_ssm.cli import formula


def effect(part, index, steps=0):
    """The effect of a part whose coefficients are fixed, over `index` and then a forecast."""
    y = pd.Series(np.sin(np.arange(len(index) - steps)), index[: len(index) - steps])
    found = bs.StateSpace(part, bs.Normal(1)).mle(y)
    paths = [found.signal(draws=1)]
    paths += [found.forecast(steps, draws=1).components[part.label]] if steps else []
    return np.hstack([path[0, 0] for path in paths])


MONTHS = pd.period_range("1999-11", "2004-12", freq="M")
QUARTERS = pd.period_range("1999Q3", "2004Q4", freq="Q")
FISCAL = pd.period_range("1999Q3", "2004Q4", freq="Q-JAN")


@pytest.mark.parametrize(
    ("periods", "index"),
    [
        (MONTHS, MONTHS),
        (MONTHS, MONTHS.to_timestamp()),
        (MONTHS, pd.date_range("1999-11", periods=len(MONTHS), freq="BME", tz="Asia/Tokyo")),
        (QUARTERS, QUARTERS.to_timestamp()),
        (QUARTERS, QUARTERS.to_timestamp(how="end").normalize()),
        (FISCAL, FISCAL),
    ],
)
def test_trading_days_and_lengths_run_on_into_forecasts(periods, index):
    days = [pd.date_range(each.start_time, each.end_time) for each in periods]
    beta = [1.0, 10.0, 100.0, 1e3, 1e4, 1e5]
    expected = [np.array([*beta, -sum(beta)])[each.day_of_week].sum() for each in days]
    assert_allclose(effect(bs.TradingDay(beta=beta), index, 13), expected)
    usual = 365.25 / (12 if periods is MONTHS else 4)
    assert_allclose(effect(bs.LengthOfMonth(beta=1), index, 13), [len(x) - usual for x in days])


def test_easter_is_shared_between_march_and_april():
    index = pd.period_range("2013-01", "2019-12", freq="M")
    found = pd.Series(effect(bs.Easter(8, beta=1), index, 30), index)
    # Easter fell on 31 March, 20 April, 5 April, 27 March, 16 April, 1 April and 21 April.
    march = np.array([1, 0, 0.5, 1, 0, 1, 0])
    sundays = [
        pd.offsets.Easter().rollforward(np.datetime64(f"{y}-01-01")) for y in range(1600, 2100)
    ]
    usual = np.mean([1 if day.month == 3 else max(0, 9 - day.day) / 8 for day in sundays])
    assert_allclose(found[index.month == 3], march - usual)
    assert_allclose(found[index.month == 4], usual - march)
    assert (found[~index.month.isin([3, 4])] == 0).all()


@pytest.mark.parametrize(
    ("when", "rule"),
    [
        ("fourth Thursday of November", holiday.USThanksgivingDay),
        ("last monday of may", holiday.USMemorialDay),
        ("first monday of september", holiday.USLaborDay),
        ("12-31", holiday.Holiday("eve", month=12, day=31)),
        ("easter", holiday.Holiday("easter", month=1, day=1, offset=pd.offsets.Easter())),
    ],
)
def test_holidays_in_daily_and_weekly_data(when, rule):
    index = pd.date_range("2018-01-08", "2023-12-17")
    days = rule.dates(index[0], index[-1])
    window = [day + pd.Timedelta(days=k) for day in days for k in (-1, 0, 1, 2)]
    expected, part = (
        pd.Series(1.0 * index.isin(window), index),
        bs.Holiday(when, before=1, after=2, beta=1),
    )
    assert_allclose(effect(part, index, 400), expected)
    weekly = expected.resample("W").sum() / 4
    assert_allclose(effect(part, weekly.index, 60), weekly)


def test_listed_dates_must_cover_the_forecast():
    new_year = bs.Holiday(pd.to_datetime(["2022-02-01", "2023-01-22", "2024-02-10"]), beta=1)
    index = pd.period_range("2022-01", "2025-01", freq="M")
    assert_allclose(effect(new_year, index[:-1], 12)[::12], [-1 / 3, 2 / 3, -1 / 3])
    with pytest.warns(UserWarning, match="do not reach 2025"):
        assert_allclose(effect(new_year, index, 13)[-1], -1 / 3)


def test_a_year_may_have_no_holiday():
    index = pd.date_range("2020-12-01", "2024-02-01")
    strikes = bs.Holiday(["2021-03-04", "2023-05-06"], beta=1)
    with pytest.warns(UserWarning, match="do not reach (2020|2024)"):
        found = effect(strikes, index, 400)
    assert_allclose(found, index.isin(pd.to_datetime(strikes.when)))


def test_a_holiday_keeps_its_date_in_a_forecast_that_skips_another():
    index = pd.bdate_range("2023-01-02", "2023-12-29").drop(
        pd.to_datetime(["2023-07-04", "2023-12-25"])
    )
    X = pd.DataFrame({"x": np.cos(np.arange(len(index)))}, index)
    model = bs.StateSpace(bs.Holiday("12-27", beta=1) + bs.Regression("x", beta=0), bs.Normal(1))
    forecast = model.mle(X.x[:-8], X, absent="skip").forecast(8, X, draws=1)
    assert forecast.components.holiday[0, 0].to_series().idxmax() == pd.Timestamp("2023-12-27")


def test_moving_trading_days_are_a_regression_that_varies():
    days = [pd.date_range(each.start_time, each.end_time).day_of_week for each in MONTHS]
    X = pd.DataFrame({f"x{j}": [sum(d == j) - sum(d == 6) for d in days] for j in range(6)}, MONTHS)
    y, sigma = pd.Series(np.sin(np.arange(len(X))), MONTHS), [0.1, 0.2, 0, 0.3, 0.1, 0.05]
    ours = bs.StateSpace(bs.TradingDay(varying=True, sigma=sigma), bs.Normal(1))
    plain = bs.StateSpace(bs.Regression(list(X), varying=True, sigma=sigma), bs.Normal(1))
    assert ours.loglike(y, {}) == pytest.approx(plain.loglike(y, {}, X))
    assert "trading_day_saturday" in ours.simulate(len(X), {}, X[[]])


def test_formulas():
    text = "trading_day(varying=true) + length_of_month + easter(8) + seasonal_noise(1, 2)"
    text += " + holiday('12-25', before=3) + seasonal(12, shared=false) + trend_cycle"
    text += " + sampling_error(phi=[{1: 0.5}, {12: 0.7}], times=se, breaks=['1982-01'])"
    assert formula.components(text) == [
        bs.TradingDay(varying=True),
        bs.LengthOfMonth(),
        bs.Easter(8),
        bs.SeasonalNoise([1, 2]),
        bs.Holiday("12-25", before=3),
        bs.Seasonal(12, shared=False),
        bs.TrendCycle(),
        bs.SamplingError(phi={1: 0.5, 12: 0.7, 13: -0.35}, times="se", breaks="1982-01"),
    ]


@pytest.mark.parametrize(
    "part",
    [bs.TradingDay(), bs.LengthOfMonth(), bs.Easter(), bs.Holiday("12-25"), bs.SeasonalNoise(1)],
    ids=repr,
)
def test_a_series_with_no_dates_is_refused(part):
    with pytest.raises(ValueError, match=f"{type(part).__name__} needs dates"):
        bs.StateSpace(bs.Level() + part).fit(np.sin(np.arange(60)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: effect(bs.TradingDay(), pd.date_range("2020", periods=40)), "Seasonal\\(7\\)"),
        # March may be the first month of its quarter, or the last.
        (lambda: effect(bs.Easter(), pd.date_range("2000-03", periods=40, freq="3MS")), "PeriodI"),
        (lambda: effect(bs.Easter(), pd.date_range("2000", periods=40, freq="10D")), "PeriodI"),
        (lambda: bs.Holiday("christmas"), "not a holiday's rule"),
        (lambda: bs.Holiday("02-29"), "not a holiday's rule"),
        (lambda: bs.Holiday(["1 May"]), "should be like"),
        (lambda: bs.Holiday("easter", before=10**9), "at most 180"),
        (lambda: bs.Easter(0), "1 or more"),
        (lambda: bs.TradingDay(sigma=1), "varying=True"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
