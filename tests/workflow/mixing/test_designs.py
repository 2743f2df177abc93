"""The findings of Fruehwirth-Schnatter (2004) on her six designs."""

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs

MODEL = bs.StateSpace(bs.AR(1, mean=True, times="z"))


def simulate(phi, variance):
    X = pd.DataFrame({"z": np.random.default_rng(0).integers(-1, 2, 500).astype(float)})
    truth = {"ar_mean": 1, "ar_sigma": variance**0.5, "ar_phi": phi, "noise_sigma": 0.1**0.5}
    return MODEL.simulate(500, truth, X, seed=1).y, X


@pytest.mark.parametrize(
    ("phi", "variance", "winner", "loser"),
    [
        (0.1, 0.001, "disturbance", "centred"),
        (0.95, 0.001, "disturbance", "centred"),
        (0.95, 1, "centred", "disturbance"),
    ],
)
def test_which_gibbs_sampler_wins(phi, variance, winner, loser):
    options = {"draws": 5000, "tune": 500, "chains": 2, "seed": 1, "progress": False}
    mixing = bs.compare_mixing(
        MODEL,
        *simulate(phi, variance),
        samplers="gibbs",
        parameterisations=[winner, loser],
        **options,
    )
    factors = mixing.ranking.inefficiency["gibbs"]
    assert 1.5 * factors[winner] < factors[loser]


@pytest.mark.parametrize("variance", [0.001, 0.05, 1])
@pytest.mark.parametrize("phi", [0.1, 0.95])
def test_the_defaults_converge(phi, variance):
    table = MODEL.fit(*simulate(phi, variance), seed=1, progress=False).summary()
    assert (table.r_hat < 1.01).all()
    assert (table[["ess_bulk", "ess_tail"]] >= 400).all(axis=None)
