"""study_mixing against the exact rates of Fruehwirth-Schnatter (2004, 7.2)."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT

import bayes_ssm as bs
from bayes_ssm.models.state_space.bound import BoundGaussian

MODEL = bs.StateSpace(bs.AR(1, bs.priors.Normal(0, 100)))
TRUTH = {"ar_mean": 1, "ar_phi": 0, "ar_sigma": 1, "noise_sigma": 1}
OPTIONS = {
    "known": ["ar_phi", "ar_sigma", "noise_sigma"],
    "samplers": "gibbs",
    "parameterisations": ["centred", "noncentred_location"],
    "draws": 1000,
    "tune": 50,
    "chains": 2,
    "seed": 1,
    "progress": False,
    "workers": 1,
}


def study(model=MODEL, n=40, X=None, **options):
    return bs.study_mixing(model, n, TRUTH, X, **OPTIONS | options)


def test_random_effects_mix_at_the_rates_of_7_7():
    """The mean is an AR(1) with coefficient 1 - D when centred, and D when not."""
    found = study(grid={"ar_sigma": [0.5, 2]}, draws=4000, replications=10)
    assert found.winners().D.tolist() == pytest.approx([0.2, 0.8])
    for (sigma, form), factors in found.table.inefficiency.groupby(
        ["ar_sigma", "parameterisation"]
    ):
        D = sigma**2 / (1 + sigma**2)
        rate = 1 - D if form == "centred" else D
        assert abs(factors.mean() - (1 + rate) / (1 - rate)) < LIMIT * factors.sem()


def test_the_winner_changes_where_7_10_says():
    X = pd.DataFrame({"z": np.tile([0.0, 4.0, 0.0, 0.0], 25)})  # a mean square of 4
    model = bs.StateSpace(bs.AR(1, mean=True, times="z"))
    grid = {"ar_phi": [0, 0.8], "ar_sigma": [0.04, 0.25, 1.5]}
    found = study(model, 100, X, grid=grid, replications=1, draws=3000)
    winners = found.winners()
    assert winners.ratio[0.8, 0.25] == pytest.approx(4 * 0.25**2 / 0.2**2)
    assert list(winners.theory == "centred") == [False, False, True, False, True, True]
    assert list(winners.parameterisation == "centred") == list(winners.theory == "centred")
    measured, theory = found.plot().axes
    assert [text.get_text().split()[0] for text in theory.texts] == list(winners.theory)
    assert len(measured.patches) == 6
    plt.close("all")


def test_a_run_that_did_not_converge_wins_nowhere():
    level, grid = bs.StateSpace(bs.Level()), {"level_sigma": [0.1, 1]}
    options = OPTIONS | {"known": (), "draws": 30, "replications": 2}
    found = bs.study_mixing(level, 30, {"noise_sigma": 1}, grid=grid, **options)
    assert found.winners("ess_per_second").parameterisation.isna().all()
    assert "no run converged" in repr(found)
    (ax,) = found.plot().axes  # there is no theory for a level
    assert [text.get_text() for text in ax.texts] == ["none\nconverged"] * 2
    plt.close("all")


def test_failed_runs_are_listed_and_lose(monkeypatch):
    real = BoundGaussian.sample

    def sample(self, method, request):
        if method.parameterisation == "centred":
            raise RuntimeError("A sweep failed.")
        return real(self, method, request)

    monkeypatch.setattr(BoundGaussian, "sample", sample)
    found = study(grid={"ar_sigma": [0.3]}, replications=2)
    assert (len(found.table), len(found.failures)) == (2, 2)
    assert list(found.winners().parameterisation) == ["noncentred_location"]
    assert "2 runs failed" in repr(found)


@pytest.mark.parametrize("place", ["dask", pytest.param("processes", marks=pytest.mark.slow)])
def test_the_draws_do_not_depend_on_where_they_ran(place):
    options = {"grid": {"ar_sigma": [0.5, 2]}, "draws": 100, "replications": 2}
    here = study(**options)
    if place == "dask":
        from distributed import Client

        with Client(processes=False, n_workers=1, dashboard_address=None) as client:
            there = study(**options, workers=None, client=client)
    else:
        there = study(**options, workers=2)
    pd.testing.assert_series_equal(here.table.inefficiency, there.table.inefficiency)
    assert here.table.inefficiency.nunique() == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {}}, "one or two parameters"),
        ({"grid": {"ar_phi": 0.5}}, "different numbers"),
        ({"grid": {"ar_phi": [0.5, 0.5]}}, "different numbers"),
        ({"grid": {"ar_phi": [0.5, 1.0]}}, "not stationary"),
        ({"grid": {"ar_pi": [0.5]}}, "Did you mean 'ar_phi'"),
        ({"grid": {"ar_phi": [0.5]}, "known": "phi"}, "known names"),
        ({"grid": {"ar_phi": [0.5]}, "replications": 0}, "replications"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message, monkeypatch):
    monkeypatch.setattr(
        "bayes_ssm.models.sampling._draws", lambda *_: pytest.fail("It began to fit.")
    )
    with pytest.raises(ValueError, match=message):
        study(**options)
