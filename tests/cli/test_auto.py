import argparse
import shlex
from pathlib import Path

import pandas as pd

import bayes_ssm as bs
from bayes_ssm.cli import _parser, options

QUICK = ("--draws", 200, "--tune", 200, "--seed", 1)


def model_of(words):
    args: argparse.Namespace = _parser().parse_args(["fit", "nile", *words])
    return options.model(args)


def test_it_fits_reports_and_forecasts(cli, no_figures):
    said = cli("fit", "nile", "--model", "auto", "--forecast", 3, "--out", "o", *QUICK)
    fit = bs.load("o/fit.nc")
    assert "The forecast averages" in said
    assert model_of(shlex.split(fit.advice().options)) == fit.fits[fit.weights.idxmax()].model
    assert fit.advice().options in said
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ["The candidates", *fit.weights.index])
    cli("forecast", "o", "--steps", 3)
    assert pd.read_csv("o/forecast/forecast.csv").equals(pd.read_csv("o/forecast.csv"))


def test_it_joins_a_formula(cli, no_fitting):
    expected = bs.Auto(bs.Seasonal(12) + bs.Regression(["law"]))
    assert model_of(["--model", "seasonal(12) + Auto() + regression(law)"]) == expected
    assert "Leave --family out" in cli("fit", "nile", "--model", "auto", "--family", "t", code=2)


def test_no_model_suggests_it(cli, no_figures):
    assert "add --model auto" in cli("fit", "nile", *QUICK)
