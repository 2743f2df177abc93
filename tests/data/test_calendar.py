import datetime
import json

import numpy as np
import pandas as pd
import pytest

from bayes_ssm.data import datasets
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import prepare

pytestmark = pytest.mark.filterwarnings("error")
off = pd.offsets


def observe(index, **options):
    return prepare(pd.Series(np.arange(len(index), dtype=float), index=index), None, [], **options)


def calendar_of(index, **options):
    return observe(index, **options).calendar


def dates(freq, start="2021-01-01", periods=90, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def bare(index):
    return index[np.random.default_rng(0).permutation(len(index))].sort_values()


def stored(calendar):
    return Calendar.from_dict(json.loads(json.dumps(calendar.to_dict())))


REGULAR = {
    "250 ms": dates("250ms"),
    "5 ns": dates("5ns", unit="ns"),
    "15 minutes": dates("15min", periods=300),
    "hourly into summer": dates("h", "2021-03-25", tz="Europe/London"),
    "hourly into winter": dates("h", "2021-10-28", tz="Europe/London"),
    "hourly over a change": dates("h", "2021-10-30", tz="Europe/Berlin", periods=200),
    "six-hourly local": dates("6h", "2021-03-20").tz_localize("Europe/Paris"),
    "daily": dates("D", name="day", unit="s"),
    "daily in a zone": dates("D", tz="America/New_York"),
    "daily over a change": dates("D", "2021-03-01", tz="America/New_York", periods=270),
    "daily at noon UTC": dates("D", "2021-03-01 12:00", tz="UTC").tz_convert("Europe/Paris"),
    "fixed offset": dates("D", tz=datetime.timezone(datetime.timedelta(hours=5.5))),
    "business days": dates("B"),
    "old business days": dates("B", "1969-11-01"),
    "Sunday to Thursday": dates(off.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")),
    "three days a week": dates(off.CustomBusinessDay(weekmask="Mon Wed Fri")),
    "business hours": dates("bh", periods=200),
    "weekly": dates("W-WED"),
    "four-weekly": dates("28D"),
    "month starts": dates("MS"),
    "month ends": dates("ME"),
    "month ends in a zone": dates("ME", tz="Australia/Sydney"),
    "business month ends": dates("BME"),
    "business month starts": dates("BMS"),
    "mid-month": dates("MS") + pd.Timedelta(days=14),
    "third Fridays": dates("WOM-3FRI"),
    "twice a month": dates("SME"),
    "quarter starts": dates("QS"),
    "quarter ends": dates("QE-NOV"),
    "years": dates("YS", "1871"),
    "year ends": dates("YE"),
    "ancient years": pd.DatetimeIndex(np.arange("0622", "0712", dtype="M8[Y]").astype("M8[s]")),
    "monthly periods": pd.period_range("1969-01", periods=90, freq="M", name="month"),
    "fiscal quarters": pd.period_range("1969Q1", periods=90, freq="Q-MAR"),
    "yearly periods": pd.period_range("1871", periods=90, freq="Y"),
    "weekly periods": pd.period_range("2021-01-01", periods=90, freq="W-TUE"),
    "two-hour periods": pd.period_range("2021-01-01", periods=90, freq="2h"),
    "durations": pd.timedelta_range(0, periods=90, freq="10s"),
    "integer years": pd.Index(np.arange(1871, 1961), name="year"),
    "steps of five": pd.Index(np.arange(0, 450, 5)),
    "range": pd.RangeIndex(10, 190, 2),
    "fractions": pd.Index(1969 + np.arange(90) / 4),
}


@pytest.mark.parametrize("form", [lambda index: index, bare], ids=["as made", "no freq"])
@pytest.mark.parametrize("name", REGULAR)
def test_a_regular_calendar_continues_and_is_stored_exactly(name, form):
    whole = REGULAR[name]
    sample = form(whole[:-25])
    calendar = calendar_of(sample)
    again = stored(calendar)
    assert again == calendar
    assert type(again.index) is type(calendar.index)
    for each in (calendar, again):
        assert each.index.equals(sample)
        assert (each.index.dtype, each.index.name) == (whole.dtype, whole.name)
        assert each.future(25).equals(whole[-25:])
        assert each.future(25).dtype == whole.dtype
    for position in (0, 7, len(whole) - 25, len(whole) - 1):
        assert again.position(whole[position]) == position


@pytest.mark.parametrize("name", REGULAR)
def test_absent_dates_become_gaps(name):
    whole = REGULAR[name]
    holes = [3, 20, 21]
    trading = name in ("business days", "old business days", "Sunday to Thursday")
    data = observe(whole[:-5].delete(holes), absent="gaps" if trading else "auto")
    assert data.calendar.index.equals(whole[:-5])
    assert np.flatnonzero(np.isnan(data.y)).tolist() == holes
    assert "3 absent" in data.calendar.note
    assert data.calendar.future(5).equals(whole[-5:])


def test_skipping_absent_dates():
    data = observe(dates("MS", periods=12).delete([3, 4]), absent="skip")
    assert data.y.tolist() == list(range(10))
    assert data.calendar.note.startswith("Monthly; 2 absent dates are skipped")
    assert data.calendar.future(1)[0] == pd.Timestamp("2022-01-01")


def test_holidays_are_not_gaps():
    index = datasets.load("usd_rates").index
    calendar = calendar_of(index)
    assert calendar.index.equals(index)
    assert calendar.note == "Trading days: absent weekdays are holidays, not gaps."
    assert calendar.future(2).tolist() == [pd.Timestamp("1987-05-22"), pd.Timestamp("1987-05-25")]
    assert calendar_of(index, absent="gaps").index.equals(pd.bdate_range(index[0], index[-1]))


def test_a_long_closure_is_a_gap():
    whole = dates("B", periods=200)
    calendar = calendar_of(whole.delete([10, *range(50, 80)]))
    assert calendar.index.equals(whole.delete(10))


def test_a_trading_session_skips_holidays_but_not_lost_hours():
    whole = dates("bh", "2021-01-04", periods=240)
    calendar = calendar_of(whole.delete([23, *range(24, 32), 32, 100]))
    assert calendar.index.equals(whole.delete(list(range(24, 32))))


def test_declared_holidays_continue():
    whole = dates(off.CustomBusinessDay(holidays=["2021-01-06", "2021-01-18"]), periods=15)
    assert stored(calendar_of(whole[:8])).future(7).equals(whole[8:])


def test_freq_settles_what_a_short_sample_cannot():
    assert calendar_of(dates("B", "2021-01-04", 5)).future(1)[0] == pd.Timestamp("2021-01-11")


def test_last_trading_days_moved_by_holidays():
    whole = dates("BME", "2018-01-01", 60)
    moved = {pd.Timestamp("2018-03-30"): "2018-03-29", pd.Timestamp("2021-05-31"): "2021-05-28"}
    sample = pd.DatetimeIndex([pd.Timestamp(moved.get(day, day)) for day in whole[:48]])
    calendar = calendar_of(sample)
    assert calendar.index.equals(sample)
    assert calendar.note == "Monthly."
    assert calendar.future(12).equals(whole[48:])


def test_weeks_moved_by_holidays():
    whole = dates("W-FRI", periods=40)
    sample = whole[:30].delete(12).insert(12, whole[12] - pd.Timedelta(days=1))
    assert calendar_of(sample).future(10).equals(whole[30:])


def test_a_day_with_no_midnight():
    whole = dates("D", "2018-10-20", 40).tz_localize(
        "America/Sao_Paulo", nonexistent="shift_forward"
    )
    for cut in (10, 30):
        assert calendar_of(whole[:cut]).future(40 - cut).equals(whole[cut:])


@pytest.mark.parametrize(
    "convert",
    [lambda i: i.date, lambda i: i.strftime("%Y-%m-%d"), lambda i: i.strftime("%Y-%m")],
)
def test_date_objects_and_iso_text(convert):
    whole = dates("MS", periods=14)
    assert calendar_of(pd.Index(convert(whole[:12]))).future(2).equals(whole[12:])


def test_irregular_dates_are_consecutive_steps():
    index = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 3, 10, 11, 25, 31, 50, 58], "D")
    with pytest.warns(UserWarning, match="irregular") as caught:
        calendar = calendar_of(index)
    assert caught[0].filename == __file__
    assert calendar.index.equals(index)
    assert calendar.note.startswith("Irregular dates")
    assert calendar.future(1)[0] == index[-1] + pd.Timedelta(days=7)
    assert len(calendar_of(index, absent="gaps").index) == 59


def test_one_stray_time_does_not_halve_the_step():
    index = dates("h", periods=20).insert(1, pd.Timestamp("2021-01-01 00:30"))
    with pytest.warns(UserWarning, match="irregular"):
        assert len(calendar_of(index).index) == 21


def test_newest_first_is_sorted():
    data = observe(dates("MS", periods=4)[::-1])
    assert data.y.tolist() == [3, 2, 1, 0]
    assert data.calendar.future(1)[0] == pd.Timestamp("2021-05-01")
    assert observe(pd.Index([1972, 1970, 1971])).y.tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.to_datetime(["2020-01-01", "2020-02-01", "2020-02-01"]), "repeated dates: 2020-02-01"),
        (pd.to_datetime(["2020-01-01", None, "2020-02-01"]), "NaT.*position 1"),
        (pd.Index([1, 2, 3, 4, 50_000_000]), "widest gap is from 4 to 50000000"),
        (pd.Index([2, 1, 0]), "reset_index"),
        (pd.Index([196911, 196912, 197001]), "dates written as numbers"),
        (pd.Index(["2020-01-01", "2020-01-02", "Total"]), "'Total'"),
        (pd.MultiIndex.from_product([["a"], [1, 2]]), "2 levels"),
    ],
)
def test_bad_labels(index, message):
    with pytest.raises(ValueError, match=message):
        observe(index)


@pytest.mark.parametrize(
    "index",
    [
        dates("MS", "1969", 192),
        dates("ME", "1969", 192),
        pd.period_range("1969-01", "1984-12", freq="M"),
    ],
)
@pytest.mark.parametrize(
    ("label", "position"),
    [
        ("1983-02", 169),
        ("Feb 1983", 169),
        ("1983-02-01", 169),
        (pd.Timestamp("1983-02-28"), 169),
        (pd.Period("1983-02"), 169),
        (datetime.date(1983, 2, 1), 169),
        ("1983Q2", 171),
        (1983, 168),
        ("1969", 0),
        ("1986-03", 206),
    ],
)
def test_positions_in_monthly_data(index, label, position):
    assert calendar_of(index).position(label) == position


@pytest.mark.parametrize(
    ("index", "label", "message"),
    [
        (dates("MS"), "2020-12", "before the series"),
        (dates("MS", "2021-06"), "2021", "before the series"),
        (dates("MS"), 12, "before the series"),
        (dates("MS"), "soon", "not a label"),
        (dates("MS"), "01/02/2022", "not a label"),
        (dates("B"), "2021-01-09", "2021-01-08 and 2021-01-11"),
        (dates("B"), "2022-01-09", "2022-01-07 and 2022-01-10"),
        (pd.RangeIndex(0, 50, 5), 7, "5 and 10"),
        (pd.RangeIndex(50), "1983-02", "give the series dates"),
    ],
)
def test_labels_with_no_position(index, label, message):
    with pytest.raises(ValueError, match=message):
        calendar_of(index).position(label)


def test_of_length():
    calendar = stored(Calendar.of_length(3))
    assert isinstance(calendar.index, pd.RangeIndex)
    assert calendar.future(2).tolist() == [3, 4]
    assert calendar.position(10) == 10


def test_dates_past_the_range_of_the_index():
    with pytest.raises(ValueError, match="fewer steps"):
        calendar_of(dates("YS", periods=5, unit="ns")).future(500)


def test_the_first_stored_format_opens():
    calendar = Calendar.from_dict(
        {
            "format": 1,
            "labels": {"type": "datetime", "name": "t", "unit": "s", "zone": "Europe/Paris"},
            "values": [1612047600, 1614466800],
            "rule": {
                "kind": "months",
                "origin": 612,
                "step": 1,
                "days": [31],
                "time": 0,
                "weekdays": [],
                "roll": "following",
            },
            "skips": False,
            "note": "Monthly.",
        }
    )
    assert calendar.index[0] == pd.Timestamp("2021-01-31", tz="Europe/Paris")
    assert calendar.future(1)[0] == pd.Timestamp("2021-03-31", tz="Europe/Paris")
