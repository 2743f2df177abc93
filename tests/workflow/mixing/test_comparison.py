"""compare_mixing: its measures, its ranking and its check of agreement."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_ssm as bs
from bayes_ssm.cli import main
from bayes_ssm.inference.chains import INTERRUPTED, Chains
from bayes_ssm.inference.method import PARAMETERISATIONS
from bayes_ssm.models.state_space.bound import BoundGaussian
from bayes_ssm.workflow.mixing import agreement, plots

LEVEL = bs.StateSpace(bs.Level())
NILE = bs.datasets.load("nile")
QUIET = {"seed": 1, "progress": False}


def ar1(rng, rho, shape):
    """Standard normal draws (chain, draw, parameter) with this autocorrelation."""
    shocks = rng.standard_normal((shape[0], shape[1] + 200, shape[2])) * np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks, axis=1)[:, 200:]


@pytest.fixture
def scripted(monkeypatch):
    """Compare Gibbs runs whose draws, times and failures are given by form."""

    def compare(**script):
        def sample(self, method, request):
            run = script[method.parameterisation]
            if isinstance(run, Exception):
                raise run
            shape = request.chains, request.draws, self.space.size
            z = ar1(np.random.default_rng(request.seed), run.get("rho", 0), shape)
            thetas = 100 + run.get("shift", 0) + run.get("sd", 1) * z
            thetas[0] += run.get("apart", 0)
            stats = {"diverging": np.full(shape[:2], run.get("diverging", False))}
            return Chains(thetas, stats, run.get("seconds", 1.0), run.get("notes", []))

        monkeypatch.setattr(BoundGaussian, "sample", sample)
        return bs.compare_mixing(
            LEVEL, NILE, samplers="gibbs", parameterisations=list(script), draws=1000, **QUIET
        )

    return compare


@pytest.fixture(scope="module")
def nile():
    forms = ["marginal", "centered", "interweave"]
    return bs.compare_mixing(
        LEVEL, NILE, samplers="gibbs", parameterisations=forms, draws=20_000, chains=2, **QUIET
    )


def test_the_table_holds_arvizs_measures(nile):
    fit, row = nile.fits["gibbs", "centred"], nile.table.loc["gibbs", "centred", "level_sigma"]
    x = fit.idata.posterior["level_sigma"].values
    ess = float(az.ess(x, method="bulk"))
    expected = {
        "mean": x.mean(),
        "ess_bulk": ess,
        "ess_tail": float(az.ess(x, method="tail", prob=(0.05, 0.95))),
        "r_hat": float(az.rhat(x)),
        "ess_per_second": ess / fit.seconds,
        "inefficiency": 40_000 / ess,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_real_runs_agree(nile):
    assert nile.agree is True
    assert len(nile.agreement) == 3
    assert list(nile.ranking["rank"]) == [1, 2, 3]
    assert "agree within Monte Carlo error" in repr(nile)
    assert len({fit.seed for fit in nile.fits.values()}) == 3


def test_the_plots_show_every_run(nile):
    labels = [text.get_text() for text in nile.plot().axes[0].get_yticklabels()]
    assert labels == [", ".join(pair) for pair in nile.ranking.index]
    assert len(nile.plot_autocorrelation(lags=10).axes) == 3 * 2
    plt.close("all")


def test_autocorrelations_are_those_of_an_ar1():
    x = ar1(np.random.default_rng(0), 0.8, (4, 50_000, 1))[..., 0]
    bartlett = np.sqrt((1 + 0.8**2) / (1 - 0.8**2) / x.size)
    assert plots.autocorrelation(x, 5) == pytest.approx(0.8 ** np.arange(6), abs=4.5 * bartlett)


def test_by_default_every_pair_that_the_model_accepts_runs():
    size = {"draws": 20, "tune": 10, "chains": 1}
    mixing = bs.compare_mixing(LEVEL, NILE[:12], **size, **QUIET)
    every = {(sampler, form) for sampler in ("nuts", "gibbs") for form in PARAMETERISATIONS}
    assert every - set(mixing.fits) == {("nuts", "random"), ("nuts", "interweave")}
    assert (mixing.best, mixing.agree, mixing.failures) == (None, None, {})
    assert "No run converged" in repr(mixing)
    noiseless = bs.StateSpace(bs.Trend(level_sigma=0), bs.Normal(0))
    assert {form for _, form in bs.compare_mixing(noiseless, NILE, **size, **QUIET).fits} == {
        "marginal"
    }


def test_forms_by_component_partial_ones_and_auto_are_told_apart():
    forms = [{"level": "centred"}, bs.Partial(0.5, 1), bs.Partial(power=0.2), "auto"]
    mixing = bs.compare_mixing(
        LEVEL, NILE, samplers="gibbs", parameterisations=forms, draws=50, tune=20, **QUIET
    )
    names = ["level: centred", "partial(weights=0.5, power=1)", "partial(power=0.2)", "auto"]
    assert [form for _, form in mixing.fits] == names


@pytest.mark.parametrize(
    ("flaw", "verdict"),
    [
        ({"apart": 0.5}, "R-hat"),
        ({"rho": 0.95}, "ESS"),
        ({"diverging": True}, "divergences"),
        ({"sd": 0}, "R-hat"),
        ({"shift": 0.3}, "disagrees"),
        ({"sd": 1.3}, "disagrees"),
    ],
)
def test_a_fast_run_with_a_flaw_is_never_ranked(scripted, flaw, verdict):
    mixing = scripted(centred=flaw | {"seconds": 1e-6}, marginal={"seconds": 2}, noncentred={})
    assert mixing.best == ("gibbs", "noncentred")
    assert mixing.ranking["rank"].tolist() == [1, 2, pd.NA]
    assert verdict in mixing.ranking.verdict["gibbs", "centred"]
    assert mixing.agree is (verdict != "disagrees")
    assert ("posteriors disagree" in repr(mixing)) is (verdict == "disagrees")


def test_of_two_runs_that_disagree_neither_is_best(scripted):
    assert scripted(centred={"shift": 0.3}, marginal={}).best is None


def test_agreement_allows_for_the_number_of_comparisons():
    """Each set holds 1,080 comparisons, about three of them beyond three standard errors."""
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(20):
        draws = {("gibbs", str(k)): ar1(rng, 0.6, (2, 1000, 8)) for k in range(10)}
        alarms += not agreement.compare(draws, list("abcdefgh")).agree.all()
    assert alarms <= 2  # at a rate of 1%, three or more come once in a thousand


def test_one_failure_loses_no_other_run(scripted):
    mixing = scripted(centred=RuntimeError("A sweep failed."), marginal={})
    assert list(mixing.fits) == [("gibbs", "marginal")]
    assert "gibbs centred failed: RuntimeError: A sweep failed." in repr(mixing)
    with pytest.raises(ValueError, match=r"Every run failed.*A sweep failed"):
        scripted(centred=RuntimeError("A sweep failed."))


def test_an_interruption_keeps_the_finished_runs_and_starts_no_more(scripted):
    mixing = scripted(marginal={}, centred={"notes": [INTERRUPTED]}, noncentred={})
    assert list(mixing.fits) == [("gibbs", "marginal")]
    assert list(mixing.failures) == [("gibbs", "centred"), ("gibbs", "noncentred")]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LEVEL, {"samplers": ["gibbs", "nuts"], "parameterisations": "random"}, "nuts cannot run"),
        (
            bs.StateSpace(bs.Trend(level_sigma=0), bs.Normal(0)),
            {"parameterisations": "centred"},
            "no noise",
        ),
        (LEVEL, {"samplers": "hmc"}, "sampler should be one of"),
        (LEVEL, {"parameterisations": []}, "parameterisations is empty"),
        (LEVEL, {"draws": 5}, "20 or more"),
        (bs.StateSpace(bs.Level(sigma=1), bs.Normal(1)), {}, "Every parameter is fixed"),
    ],
)
def test_bad_input_is_refused_before_any_run(model, options, message, monkeypatch):
    monkeypatch.setattr(
        "bayes_ssm.models.sampling._draws", lambda *_: pytest.fail("It began to fit.")
    )
    with pytest.raises(ValueError, match=message):
        bs.compare_mixing(model, NILE, **options)


def test_the_command_writes_what_the_function_finds(tmp_path, capsys):
    words = ["mixing", "nile", "--sampler", "gibbs", "--seed", "1", "--out", str(tmp_path)]
    words += ["--draws", "1000"]
    assert main([*words, "--parameterisations", "marginal,centred"]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    for text in ("Best: gibbs, marginal.", "fit ... --sampler gibbs --parameterisation marginal"):
        assert text in printed
        assert text in page
    for plot in ("Ranks", "Autocorrelation", "Growth of the ESS", "The funnel"):
        assert f'<img alt="{plot}' in page
    forms = ["marginal", "centred"]
    mixing = bs.compare_mixing(
        LEVEL, NILE, samplers="gibbs", parameterisations=forms, draws=1000, **QUIET
    )
    written = pd.read_csv(tmp_path / "mixing.csv")
    np.testing.assert_allclose(written.inefficiency, mixing.table.inefficiency)
    assert (tmp_path / "autocorrelation.png").read_bytes().startswith(b"\x89PNG")
    assert main([*words, "--parameterisation", "centre"]) == 2
    assert "should be one of" in capsys.readouterr().err


def test_a_score_driven_model_has_two_forms():
    model = bs.ScoreDriven(bs.AR(1, mean=True))
    y = np.log(bs.datasets.load("lynx"))
    mixing = bs.compare_mixing(model, y, draws=100, tune=100, chains=1, **QUIET)
    assert set(mixing.summary().form) == {"centred", "noncentred"}
    assert mixing.ranking.same_as["nuts", "disturbance"] == "noncentred"
    with pytest.raises(ValueError, match="gibbs cannot run"):
        bs.compare_mixing(model, y, samplers="gibbs")


def test_a_regression_has_its_own_forms_and_rows():
    data, model = bs.datasets.load("mcycle"), bs.NonparametricRegression("times")
    mixing = bs.compare_mixing(
        model, data.accel, data, samplers="gibbs", draws=100, tune=50, **QUIET
    )
    assert {("gibbs", "marginal"), ("gibbs", "centred")} <= set(mixing.fits)
    assert not mixing.failures
