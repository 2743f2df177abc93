import numpy as np
import pytest

import bayes_ssm as bs

SHORT = ("--seed", 1, "--draws", 200, "--tune", 200, "--chains", 2, "--out", "out", "--forecast", 2)


@pytest.mark.parametrize(
    ("words", "model"),
    [
        (("--kind", "score-driven", "--family", "t"), bs.ScoreDriven(bs.Level(), bs.StudentT())),
        (
            ("--scale", "ar(1, mean=true)", "--family", "egb2(symmetric=true)"),
            bs.ScoreDriven(scale=bs.AR(1, mean=True), family=bs.EGB2(True)),
        ),
    ],
)
def test_the_flags_make_the_model(cli, no_figures, words, model):
    np.log(bs.datasets.load("us_macro").cpi).diff().dropna().to_csv("inflation.csv")
    assert "scale scores" in cli("fit", "inflation.csv", *words, *SHORT)
    assert bs.load("out/fit.nc").model == model


def test_a_scale_needs_scores(cli):
    message = cli("fit", "nile", "--kind", "state-space", "--scale", "level", code=2)
    assert "--kind score-driven" in message
