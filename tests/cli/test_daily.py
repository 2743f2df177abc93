import csv
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs

QUICK = ("--draws", 100, "--tune", 100, "--chains", 2, "--seed", 1)
SAME = {"draws": 100, "tune": 100, "chains": 2, "seed": 1}
BELTS = bs.datasets.load("seatbelts")
LEVEL = bs.StateSpace(bs.Level())
pytestmark = [
    pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning"),
    pytest.mark.usefixtures("no_figures"),
]


def test_update_takes_the_column_and_the_logs_from_the_fit(cli):
    BELTS[:-2].to_csv("old.csv")
    BELTS[-2:-1].to_csv("row.csv")
    model = ("--model", "level + regression(log(kms))")
    cli("fit", "old.csv", "--column", "drivers", "--log", *model, *QUICK, "--out", "a")
    first = bs.load("a/fit.nc")
    assert "Updated by reweighting" in cli("update", "a", "row.csv", "--out", "a")
    cli("update", "a/fit.nc", "seatbelts")
    expected = first.update(np.log(BELTS.drivers[-2:]), {"log(kms)": np.log(BELTS.kms)})
    pd.testing.assert_frame_equal(bs.load("a/updated/fit.nc").summary(), expected.summary())
    assert "no new observations" in cli("update", "a", "row.csv", code=2)


def test_backtest_compares_models(cli):
    models = ("--model", "level", "--model", "ar(1, mean=true)")
    printed = cli("backtest", "nile", *models, "--horizon", 2, "--origins", 2, *QUICK, "--out", ".")
    table = pd.read_csv("backtest.csv", index_col=[0, 1])
    expected = bs.backtest(LEVEL, bs.datasets.load("nile").flow, horizon=2, origins=2, **SAME)
    np.testing.assert_allclose(table.loc["level"], expected.summary().loc["model"])
    assert "ar(1, mean=true)" in printed


def test_impact_finds_the_seat_belt_law(cli):
    model = ("--model", "level + seasonal(12, sigma=0)", "--at", "1983-02")
    # All the draws, since the interval ends near zero and 200 would leave its sign to chance.
    printed = cli(
        "impact", "seatbelts", "--column", "drivers", "--log", *model, "--seed", 1, "--out", "."
    )
    effect = pd.read_csv("effect.csv", index_col=0).loc["average"]
    assert effect.lower < -0.238 < effect.upper < 0  # Harvey and Durbin's estimate
    assert "a change in drivers of -" in printed
    assert len(pd.read_csv("impact.csv")) == 23
    assert "Of 5 placebos" in printed
    assert pd.read_csv("placebo.csv")["until"].max() == "1983-01-01"


def test_impact_takes_a_later_window_and_several_series(cli, no_figures):
    window = ("--at", "1983-02", "--since", "1984-01", "--placebos", 0)
    cli("impact", "seatbelts", "--together", "front,rear", *window, *QUICK, "--out", ".")
    assert list(pd.read_csv("effect.csv", index_col=[0, 1]).index[2:4]) == [
        ("front", "relative"),
        ("rear", "average"),
    ]
    assert len(pd.read_csv("impact.csv")) == 2 * 12


def test_by_reports_a_failure_resumes_and_keeps_names_as_text(cli):
    wide = BELTS[["front", "rear", "law"]].rename(columns={"front": "=1+1", "rear": "@rear"})
    wide.melt(ignore_index=False, var_name="seat").to_csv("long.csv")
    wide.to_csv("wide.csv")
    words = ("--log", "--forecast", 2, "--workers", 1, *QUICK)
    assert "says why: law" in cli("fit", "long.csv", "--by", "seat", *words, "--out", "a", code=1)
    assert "2 of them by an earlier run" in cli(
        "fit", "long.csv", "--by", "seat", *words, "--out", "a", code=1
    )
    cli("fit", "wide.csv", "--wide", *words, "--out", "b", code=1)
    assert Path("a/forecast.csv").read_text() == Path("b/forecast.csv").read_text()
    rows = list(csv.reader(Path("a/status.csv").read_text().splitlines()))
    assert [row[:2] for row in rows[1:]] == [
        ["'=1+1", "resumed"],
        ["'@rear", "resumed"],
        ["law", "failed"],
    ]


def test_by_keeps_names_as_they_are_written(cli):
    names = ["007", "7", "1.10", "NA", "1,200"]
    rows = [f'{1950 + t},"{name}",{y}' for name in names for t, y in enumerate(BELTS.front[:12])]
    Path("long.csv").write_text("\n".join(["year,shop,sales", *rows]))
    cli("fit", "long.csv", "--by", "shop", "--workers", 1, "--out", "a", *QUICK)
    assert list(pd.read_csv("a/status.csv", dtype=str, keep_default_na=False).series) == names


def test_by_takes_future_regressors(cli):
    long = BELTS.melt(["kms"], ["front", "rear"], "seat", ignore_index=False)
    long[long.index < "1984-12"].to_csv("past.csv")
    long[long.index >= "1984-12"].drop(columns="value").to_csv("next.csv")
    words = ("fit", "past.csv", "--by", "seat", "--model", "level + regression(kms)", *QUICK)
    assert "No series could be fitted" in cli(*words, "--forecast", 1, code=2)
    cli(*words, "--forecast", 1, "--future", "next.csv", "--out", "a")
    assert list(pd.read_csv("a/forecast.csv").time) == ["1984-12-01"] * 2


def test_an_absent_scheduler_is_one_message(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("bayes_ssm.cli.options.CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # bound, and not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No Dask scheduler" in cli("backtest", "nile", "--scheduler", address, code=2)
