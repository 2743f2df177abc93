"""Labels that mislead are read rightly, or refused with a mend that works."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
from bayes_ssm.cli import main
from bayes_ssm.data.observations import prepare

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::bayes_ssm.FitWarning")
SHORT = ["--model", "level", "--draws", "20", "--tune", "20", "--chains", "1"]


def series(index):
    return pd.Series(np.sin(np.arange(len(index))), index, name="y")


def written(dates, pattern):
    return pd.Index([int(f"{day:{pattern.replace('%q', str(day.quarter))}}") for day in dates])


CODED = {
    "53 weeks": ("weeks", pd.date_range("2020-10-05", periods=70, freq="7D"), "%G%V"),
    "few weeks": ("weeks", pd.date_range("2023-12-18", periods=5, freq="7D"), "%G%V"),
    "months": ("months", pd.date_range("2023-11", periods=5, freq="MS"), "%Y%m"),
    "quarters": ("quarters", pd.date_range("2020-04", periods=9, freq="QS"), "%Y%q"),
    "padded": ("quarters", pd.date_range("2020-04", periods=9, freq="QS"), "%Y0%q"),
    "day of year": ("days of the year", pd.date_range("2024-12-20", periods=30), "%Y%j"),
    "days": ("days", pd.date_range("2024-01-20", periods=30), "%Y%m%d"),
    "hours": ("hours", pd.date_range("2024-01-20", periods=60, freq="h"), "%Y%m%d%H"),
}


@pytest.mark.parametrize("absent", ["auto", "gaps"])
@pytest.mark.parametrize("name", CODED)
def test_dates_as_numbers_are_refused_with_their_conversion(name, absent):
    parts, dates, pattern = CODED[name]
    index = written(dates, pattern)
    with pytest.raises(ValueError, match=f"would be {parts}") as caught:
        prepare(series(index), None, [], absent=absent)
    code = re.search(r"with (pandas.*?\))\. ", str(caught.value))[1]
    mended = eval(code, {"pandas": pd, "index": index})
    assert list(getattr(mended, "start_time", mended)) == list(dates)
    assert len(prepare(series(index), None, [], absent="skip").y) == len(index)


@pytest.mark.parametrize("name", CODED)
def test_dates_as_numbers_are_read_from_a_file(name, tmp_path):
    _, dates, pattern = CODED[name]
    series(written(dates, pattern).rename("quarter" if name == "padded" else "period")).to_csv(
        path := tmp_path / "y.csv"
    )
    for options in ({}, {"date_format": pattern}):
        assert list(bs.read_table(path, **options).index) == list(dates)


def test_a_short_run_may_be_weeks_or_months(tmp_path):
    y, path = series(pd.RangeIndex(202401, 202409)), tmp_path / "y.csv"
    with pytest.warns(UserWarning, match="months or weeks"):
        assert len(prepare(y, None, []).y) == 8
    y.rename_axis("week").to_csv(path)
    assert bs.read_table(path).index[-1] == pd.Timestamp("2024-02-19")
    y.rename_axis("date").to_csv(path)
    with pytest.warns(UserWarning, match="%G%V for weeks"):
        assert bs.read_table(path).index[-1] == pd.Timestamp("2024-08-01")


def test_a_year_and_a_week_in_two_columns(tmp_path):
    (path := tmp_path / "y.csv").write_text("year,week,y\n2020,52,1\n2020,53,2\n2021,1,4\n")
    assert list(bs.read_table(path).index) == list(
        pd.date_range("2020-12-21", periods=3, freq="7D")
    )


def test_weeks_that_are_not_iso_weeks_can_be_steps(tmp_path, capsys):
    index = pd.Index([202350, 202351, 202352, 202353, 202401, 202402, 202403], name="week")
    series(index).to_csv(path := tmp_path / "y.csv")
    words = ["fit", str(path), *SHORT, "--out", str(tmp_path / "out")]
    assert main(words) == 2
    assert re.search("weeks.*--absent skip", capsys.readouterr().err)
    assert main([*words, "--absent", "skip"]) == 0


@pytest.mark.parametrize(
    "labels",
    [
        range(1871, 1971),
        range(20001, 20100),
        range(202390, 202470),
        range(2_000_001, 2_001_200),
        [200020, 200120, 200220, 200420],
        np.delete(np.arange(19990, 20050), [3, 17]),
    ],
)
def test_ordinary_integers_stay_as_they_are(labels, tmp_path):
    y = series(pd.Index(labels, name="t"))
    assert prepare(y, None, []).calendar.index[-1] == labels[-1]
    if labels[0] > 3000:
        y.to_csv(path := tmp_path / "y.csv")
        assert list(bs.read_table(path).index) == list(labels)


AUTUMNS = [
    pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Berlin"),
    pd.date_range("2024-11-02 20:00", periods=60, freq="15min", tz="America/New_York"),
    pd.date_range("2024-04-06", periods=90, freq="30min", tz="Australia/Sydney"),
]


@pytest.mark.parametrize("times", AUTUMNS)
def test_the_hour_that_comes_twice(times):
    y = series(times.tz_localize(None))
    with pytest.raises(ValueError, match="clocks went back") as caught:
        prepare(y, None, [])
    drop, zone = re.search(r"with (y\[.*\]), or .* as in (.*)\.", str(caught.value)).groups()
    for mend, rows in ((drop, y.index.nunique()), (zone, len(y))):
        data = prepare(eval(mend), None, [])
        assert len(data.y) == np.isfinite(data.y).sum() == rows


def test_other_repeats_are_not_blamed_on_the_clocks():
    for time in ("2024-10-26 02:00", "2024-10-27 14:00", "2024-03-31 02:00"):
        with pytest.raises(ValueError, match="repeated dates"):
            prepare(series(pd.DatetimeIndex(["2024-01-01", time, time])), None, [])


@pytest.mark.parametrize("stacked", [False, True])
def test_a_command_reads_the_hour_that_comes_twice(stacked, tmp_path, capsys):
    table = series(AUTUMNS[0].tz_localize(None).rename("time")).to_frame()
    table = pd.concat([table.assign(shop=name) for name in "ab"]) if stacked else table
    table.to_csv(path := tmp_path / "y.csv")
    more = ["--by", "shop", "--workers", "1"] if stacked else []
    assert main(["fit", str(path), *SHORT, *more, "--out", str(tmp_path / "out")]) == 0
    assert "clocks went back" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("index", "most"),
    [
        (pd.period_range("1990", "1999", freq="Y"), 8000),
        (pd.date_range("1990", "1999", freq="YS", unit="s"), 8000),
        (pd.date_range("9999-12-01", "9999-12-10", unit="us"), 21),
        (pd.date_range("1990", "1999", freq="YS", unit="us", tz="Europe/Berlin"), 8000),
    ],
)
def test_a_forecast_ends_by_the_year_9999(index, most):
    calendar = prepare(series(index), None, []).calendar
    assert calendar.future(most)[-1].year == 9999
    for steps in (most + 1, 600_000, 10**12):
        with pytest.raises(ValueError, match="past the year 9999"):
            calendar.future(steps)


def test_such_a_forecast_is_refused_before_the_fit(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(bs.StateSpace, "_bind", lambda *_: pytest.fail("A fit began."))
    assert main(["fit", "nile", *SHORT, "--forecast", "9000", "--out", str(tmp_path / "out")]) == 2
    assert "past the year 9999" in capsys.readouterr().err
    y = series(pd.period_range("1990", "1999", freq="Y"))
    many = bs.fit_many(bs.StateSpace(bs.Level()), {"a": y}, steps=9000, progress=False)
    assert "past the year 9999" in many.failures["a"]
