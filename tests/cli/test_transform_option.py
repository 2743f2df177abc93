import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs

FEW = "--draws", 100, "--tune", 200, "--chains", 2, "--seed", 1


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_it_gives_what_log_gives_in_the_units_of_the_series(cli, no_figures, tmp_path):
    cli("fit", "nile", "--transform", "log", "--forecast", 2, "--out", "a", *FEW)
    by_hand = bs.StateSpace(bs.Level()).fit(
        np.log(bs.datasets.load("nile").flow), draws=100, tune=200, chains=2, seed=1
    )
    expected = np.exp(by_hand.forecast(2).draws).mean(["chain", "draw"])
    cli("forecast", "a", "--steps", 2)
    for folder in ("a", "a/forecast"):
        np.testing.assert_allclose(pd.read_csv(f"{folder}/forecast.csv")["mean"], expected)
    assert "transform=" in (tmp_path / "a" / "report.html").read_text("utf-8")


def test_bad_uses_are_refused(cli, no_fitting):
    assert "only one" in cli("fit", "nile", "--transform", "sqrt", "--log", code=2)
    assert "transform should be" in cli("fit", "nile", "--transform", "exp", code=2)
    assert "at 1871" in cli("fit", "nile", "--transform", "logit", code=2)
