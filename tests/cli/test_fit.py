import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
from bayes_ssm.cli.commands import COMMANDS

QUICK = ("--draws", 100, "--tune", 100, "--chains", 2, "--seed", 1)
BELTS = ("--column", "drivers", "--log", "--model", "level + regression(law, log(petrol_price))")
pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")


def read(path):
    return pd.read_csv(path, index_col=0)


def test_help_imports_nothing_heavy():
    script = f"""
import contextlib, sys
from bayes_ssm.cli import main
for words in [[], *([name] for name in {COMMANDS})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
assert not {{"numpy", "pandas", "numba", "matplotlib"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("usage: ") == len(COMMANDS) + 1


def test_the_command_gives_the_numbers_of_the_library(cli):
    data = bs.datasets.load("seatbelts")
    data[:-6].to_csv("past.csv", sep=";", decimal=",")
    data[-6:].drop(columns="drivers").to_csv("future.csv")
    printed = cli("fit", "past.csv", *BELTS, *QUICK, "--forecast", 6, "--future", "future.csv")

    out = Path("out/past-log_drivers")
    X = data.assign(petrol=np.log(data.PetrolPrice))
    model = bs.StateSpace(bs.Level() + bs.Regression(["law", "petrol"]))
    fit = model.fit(np.log(data.drivers[:-6]), X, draws=100, tune=100, chains=2, seed=1)
    assert str(out) in printed
    assert "regression_beta[law]" in printed
    np.testing.assert_allclose(read(out / "summary.csv")["mean"], fit.summary()["mean"])
    level = fit.components()["level"].mean(["chain", "draw"])
    np.testing.assert_allclose(read(out / "components.csv")["level"], level)
    forecast, expected = read(out / "forecast.csv"), fit.forecast(6, X).summary()
    assert forecast.index[0] == "1984-07-01"
    np.testing.assert_allclose(forecast["mean"], expected["mean"])
    np.testing.assert_allclose(forecast["exp_upper"], np.exp(expected["upper"]))
    for name in ("components", "residuals", "forecast"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")

    cli("forecast", out / "fit.nc", "--future", "future.csv")
    assert read(out / "forecast/forecast.csv").equals(forecast)
    assert "needs law, petrol_price for 1984-07-01" in cli("forecast", out, code=2)


def test_last_rows_with_no_y_are_the_future_and_a_rerun_drops_the_forecast(cli, no_figures):
    data = bs.datasets.load("seatbelts")
    data.assign(drivers=data.drivers[:-3]).to_csv("belts.csv")
    cli("fit", "belts.csv", *BELTS, *QUICK, "--forecast", 3, "--out", ".")
    assert list(read("forecast.csv").index) == ["1984-10-01", "1984-11-01", "1984-12-01"]
    cli("fit", "belts.csv", *BELTS, *QUICK, "--out", ".")
    assert Path("belts.csv").exists()
    assert not Path("forecast.csv").exists()


def test_the_readers_warnings_are_shown(cli, no_figures):
    Path("a.csv").write_text("rate\n" + "".join(f"{k * k % 7}%\n" for k in range(30)))
    assert "Warning: a.csv: " in cli("fit", "a.csv", *QUICK)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "nowhere.csv"], "no file 'nowhere.csv'"),
        (["fit", "."], "is a folder"),
        (["fit", "seatbelts"], "--column"),
        (["fit", "seatbelts", "--column", "driver"], "'drivers'"),
        (["fit", "seatbelts", "--column", "law", "--log"], "0 at 1969-01-01"),
        (["fit", "seatbelts", *BELTS, "--forecast", 3], "1985-01-01 to 1985-03-01"),
        (["fit", "seatbelts", *BELTS, "--forecast", 3, "--future", "seatbelts"], "does not cover"),
        (["fit", "seatbelts", "--column", "law", "--model", "regression(law)"], "regressor too"),
        (["fit", "nile", "--future", "nile"], "no regressors"),
        (["fit", "nile", "--model", "level + "], "cannot be read"),
        (["fit", "nile", "--model", "level(sigma=normal(0, 1))"], "outside its range"),
        (["fit", "nile", "--family", "norml"], "Did you mean normal"),
        (["fit", "nile", "--sampler", "best"], "sampler should be one of"),
        (["fit", "nile", "--forecast", "-1"], "whole number"),
        (["fit", "nile", "--forecast", 10**9], "10,000"),
        (["fit", "nile", "--out", "days.csv/results"], "is a file"),
        (["fit", "days.csv"], "--dayfirst"),
        (["fit", "words.csv", "--column", "y"], "'oops'"),
        (["fit", "twice.csv"], "repeated dates: 2001-01-01"),
        (["forecast", "days.csv"], "not a saved fit"),
        (["datasets", "nil"], "no data set"),
        (["fits"], "invalid choice"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_one_message_before_any_fitting(cli, no_fitting, words, message):
    Path("days.csv").write_text("date,y\n01/02/2024,1\n03/04/2024,2\n04/09/2024,4\n")
    Path("words.csv").write_text("year,y\n2001,1\n2002,oops\n2003,4\n2004,3\n")
    Path("twice.csv").write_text("year,y\n2001,1\n2001,2\n2002,4\n2002,3\n")
    assert message in cli(*words, code=2)
    assert not Path("out").exists()


def test_a_series_past_the_limit_is_refused(cli, no_fitting, monkeypatch):
    monkeypatch.setattr("bayes_ssm.cli.inputs.MAX_LENGTH", 99)
    assert "100 rows, and the limit is 99" in cli("fit", "nile", code=2)


def test_datasets_and_inspect(cli):
    assert all(f"{name}: " in cli("datasets") for name in bs.datasets.names())
    Path("copy.csv").write_text(cli("datasets", "airline"))
    assert "passengers: numbers from 104 to 622" in cli("inspect", "copy.csv")
