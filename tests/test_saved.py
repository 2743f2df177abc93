"""Saved files open for ever, and give the numbers that they gave when they were written.

To add a kind, name it in `KINDS`, yield it from `results` and run this file.
No file is ever written again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs

SAVED = Path(__file__).with_name("saved")
OLD = ["several", "several-updated", "several-estimate", "vasicek", "factor-arch", "weekdays"]
OLD += ["hidden-markov", "mixture-sv", "realised-variance", "official", "trend-cycle"]
KINDS = ["weekdays", "closed-on-sundays", "opening-hours", "iso-weeks"]


def numbers(result):
    """The draws as they were read, the filter at them, and a seeded forecast from them."""
    tables = {
        "summary": result.summary().iloc[:, :2],
        "residual": pd.DataFrame(result.residuals()).tail(2),
        "forecast": result.forecast(2, draws=20).summary()[["mean", "sd"]],
    }
    if getattr(result, "updated_by", None):  # it goes on from its weights
        later = pd.DataFrame({"rear": [0.0]}, result.forecast(1).draws.indexes["time"])
        tables["updated"] = result.update(later, progress=False).summary()[["mean"]]
    return pd.Series(
        {
            f"{name} {row} {column}": value
            for name, table in tables.items()
            for row, cells in enumerate(table.to_dict("records"))
            for column, value in cells.items()
        }
    ).dropna()


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize(("version", "kind"), [(2, x) for x in OLD] + [(3, x) for x in KINDS])
def test_a_file_gives_its_numbers(version, kind):
    found = numbers(bs.load(SAVED / f"format-{version}-{kind}.nc"))
    expected = pd.read_csv(SAVED / f"format-{version}.csv", index_col=[0, 1]).loc[kind, "value"]
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_a_fit_that_counted_rows_still_does_when_saved_again(tmp_path):
    old = bs.load(SAVED / "format-2-weekdays.nc")
    old.save(tmp_path / "again.nc")
    pd.testing.assert_series_equal(numbers(bs.load(tmp_path / "again.nc")), numbers(old))
    new = bs.load(SAVED / "format-3-weekdays.nc")
    assert old.model == new.model
    peaks = [fit.forecast(5).summary()["mean"].idxmax().day_name() for fit in (old, new)]
    assert peaks[0] != peaks[1] == "Friday"


def results():
    def fit(model, y):
        return model.fit(y, draws=20, tune=300, chains=2, seed=1, progress=False)

    rng = np.random.default_rng(1)
    days = pd.bdate_range("2024-01-01", periods=62).delete([51, 55])
    y = pd.Series(rng.normal(10.0 * (days.day_of_week == 4)), days)
    yield fit(bs.StateSpace(bs.Level() + bs.Seasonal(5, sigma=0)), y)
    days = pd.date_range("2024-01-01", periods=35)
    y = pd.Series(rng.poisson(9.0 * (days.day_of_week < 6)), days)
    yield fit(bs.StateSpace(bs.Level() + bs.Seasonal("week", sigma=0), bs.Poisson()), y)
    hours = pd.date_range("2024-03-25", periods=24 * 14, freq="h", tz="Europe/London")
    hours = hours[(hours.hour >= 9) & (hours.hour < 14)]
    y = pd.Series(rng.normal(5.0 * (hours.hour == 10)), hours)
    yield fit(bs.ScoreDriven(bs.Level() + bs.Seasonal("day")), y)
    weeks = pd.date_range("2019-01-07", periods=130, freq="W-MON")
    y = pd.Series(rng.normal(3 * np.cos(weeks.day_of_year / 58)), weeks)
    yield bs.StateSpace(bs.Level() + bs.Seasonal(52, harmonics=2)).mle(y)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.FitWarning)
    table = SAVED / "format-3.csv"
    for kind, result in zip(KINDS, results(), strict=True):
        if not (path := SAVED / f"format-3-{kind}.nc").exists():
            result.save(path)
            rows = pd.concat({kind: numbers(result)}, names=["kind", "number"]).rename("value")
            rows.to_csv(table, mode="a", header=not table.exists(), float_format="%.10g")
