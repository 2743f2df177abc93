import os
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs

NILE = bs.datasets.load("nile").flow.astype(float)
LEVEL = bs.StateSpace(bs.Level())
QUIET = {"seed": 1, "progress": False}


def level_loglike(y, level, noise):
    """The local level filter, written out again for a whole grid of variances."""
    a, P, total = y[0], noise + level, 0.0
    for value in y[1:]:
        F = P + noise
        total = total + stats.norm.logpdf(value, a, np.sqrt(F))
        a, P = a + P / F * (value - a), P * noise / F + level
    return total


@pytest.mark.parametrize(
    ("y", "prior", "density"),
    [
        (NILE, bs.priors.HalfNormal(60), stats.halfnorm(scale=60).pdf),
        (NILE[30:], bs.priors.HalfCauchy(20), stats.halfcauchy(scale=20).pdf),
        (
            NILE,
            bs.priors.OnVariance(bs.priors.InverseGamma(3, 3000)),
            lambda s: stats.invgamma(3, scale=3000).pdf(s * s) * s,
        ),
    ],
    ids=["half normal", "piled up at zero", "on the variance"],
)
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_the_posterior_against_quadrature(y, prior, density, sampler):
    level, noise = np.meshgrid(np.arange(0.5, 200), np.arange(31, 240, 2.0))
    weights = np.exp(level_loglike(y.to_numpy(), level**2, noise**2))
    weights *= density(level) * stats.halfnorm(scale=150).pdf(noise)
    model = bs.StateSpace(bs.Level(sigma=prior), bs.Normal(bs.priors.HalfNormal(150)))
    draws = model.fit(y, draws=4000, sampler=sampler, **QUIET).idata.posterior

    def moments(a, b):
        return {"a": a, "b": b, "aa": a * a, "ab": a * b, "bb": b * b}

    exact = {name: np.average(x, weights=weights) for name, x in moments(level, noise).items()}
    assert_same_means(moments(draws["level_sigma"], draws["noise_sigma"]), exact)


def rescaled(values, a, b):
    """Parameters for a * y + b, in the units of y."""
    return {
        name: x if name.endswith("phi") else (x - b * (name in ("intercept", "ar_mean"))) / a
        for name, x in values.items()
    }


@pytest.mark.parametrize(("a", "b"), [(1e-6, 0), (1e9, 0), (1, 1e9)])
@pytest.mark.parametrize(
    "model",
    [
        bs.StateSpace(bs.Level(drift=True) + bs.Regression("x")),
        bs.StateSpace(bs.AR(1, mean=True) + bs.Intervention(1913, "pulse"), bs.Normal(0)),
    ],
    ids=["level", "ar"],
)
def test_other_units_give_the_same_answer(model, a, b):
    X, future = ({"x": np.cos(np.arange(n))} if model.columns else None for n in (100, 3))
    first, second = model.mle(NILE, X), model.mle(a * NILE + b, X)
    assert second.converged
    for name, value in rescaled(second.params, a, b).items():
        assert np.all(abs(value - first.params[name]) < 1e-4 * first.se[name])
    for name, value in rescaled(second.se, a, 0).items():
        assert_allclose(value, first.se[name], rtol=1e-3)
    assert_allclose(
        (second.forecast(3, future).draws - b) / a, first.forecast(3, future).draws, 1e-4
    )

    found = []
    for scale, shift, sampler in ((1, 0, "auto"), (a, b, "auto"), (a, b, "nuts")):
        fit = model.fit(scale * NILE + shift, X, sampler=sampler, **QUIET)
        draws = {name: x.squeeze().values for name, x in fit.idata.posterior.items()}
        assert fit.summary().ess_bulk.min() > 100
        found.append(rescaled(draws, scale, shift))
    assert_same_means(found[0], found[1])
    assert_same_means(found[0], found[2])


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_a_seed_repeats_the_fit(sampler):
    first, other = (LEVEL.fit(NILE, sampler=sampler, progress=False) for _ in range(2))
    again = LEVEL.fit(NILE, sampler=sampler, seed=first.seed, progress=False)
    pd.testing.assert_frame_equal(first.summary(), again.summary(), check_exact=True)
    assert first.forecast(3).draws.equals(again.forecast(3).draws)
    assert first.components(draws=8).equals(again.components(draws=8))
    assert not first.summary().equals(other.summary())
    assert not first.forecast(3, seed=1).draws.equals(first.forecast(3, seed=2).draws)
    assert len(np.unique(first.idata.posterior["level_sigma"][:, -1])) == 4


def test_a_short_run_says_that_it_is_doubtful():
    with pytest.warns(bs.FitWarning) as caught:
        fit = LEVEL.fit(NILE, draws=25, parameterisation="centred", **QUIET)
    assert [str(each.message) for each in caught] == fit.warnings
    assert caught[0].filename == __file__
    assert "R-hat" in repr(fit).partition("Warning")[2]
    assert "ESS" in fit.warnings[-1]


def test_divergences_are_reported():
    with pytest.warns(bs.FitWarning) as caught:
        fit = LEVEL.fit(NILE[:12], target_accept=0.05, **QUIET)
    assert str(caught[0].message).startswith(f"{fit.divergences} draws followed a divergence")


def test_an_unidentified_estimate_says_so():
    """An AR(1) with phi = 0 is a second noise, so only the sum of two variances is known."""
    with pytest.warns(bs.FitWarning, match="no clear peak"):
        found = bs.StateSpace(bs.Level() + bs.AR(1, phi=0)).mle(NILE)
    assert not found.converged


def test_one_peak_is_not_reported_as_two():
    with pytest.warns(bs.FitWarning, match="too few"):
        assert len(LEVEL.fit(NILE, draws=1, chains=1, **QUIET).warnings) == 1


def test_intervals_stay_within_range():
    table = bs.StateSpace(bs.AR(1, mean=True)).mle(NILE).summary(0.999)
    assert (table.lower["ar_sigma"], table.upper["ar_phi"]) == (0, 1)


def test_a_variance_at_zero_has_no_standard_error():
    found = bs.StateSpace(bs.Level() + bs.Intervention(1899)).mle(NILE)
    assert found.converged
    assert found.params["level_sigma"] < 1e-4
    assert np.isnan(found.se["level_sigma"])
    before, after = NILE[:"1898"], NILE["1899":]
    assert found.params["intervention_beta"] == pytest.approx(after.mean() - before.mean())


@pytest.mark.parametrize(
    ("model", "series"),
    [
        (LEVEL, "nile.flow"),
        (bs.StateSpace(bs.Level() + bs.Seasonal(12)), "seatbelts.drivers"),
        (bs.StateSpace(bs.Trend() + bs.Seasonal(12)), "airline.passengers"),
        (bs.StateSpace(bs.Intercept() + bs.Cycle()), "lynx.lynx"),
    ],
)
def test_default_fits_raise_no_doubts(model, series):
    name, column = series.split(".")
    with warnings.catch_warnings(action="error", category=bs.FitWarning):
        fit = model.fit(np.log(bs.datasets.load(name)[column]), **QUIET)
    assert all(
        f"{name}  " in repr(fit) and prior in repr(fit) for name, prior in fit.priors.items()
    )


def test_one_chain_and_no_components():
    """With a prior of Gamma(3, 2) on its precision, white noise has a conjugate posterior."""
    y = np.random.default_rng(0).normal(size=30)
    noise = bs.Normal(bs.priors.OnPrecision(bs.priors.Gamma(3, 2)))
    fit = bs.StateSpace(family=noise).fit(y, chains=1, draws=4000, **QUIET)
    exact = (3 + 15) / (2 + y @ y / 2)
    assert_same_means({"p": fit.idata.posterior["noise_sigma"] ** -2}, {"p": exact})
    assert fit.summary().r_hat.item() < 1.01
    assert not fit.components().data_vars
    assert fit.forecast(2).draws.shape == (1, 4000, 2)
    assert len(fit.plot().axes) == 1


def test_every_parameter_fixed(tmp_path):
    model = bs.StateSpace(bs.Level(sigma=38), bs.Normal(123))
    for result in (model.fit(NILE, seed=1), model.mle(NILE)):
        assert result.summary().empty
        assert not result.warnings
        assert "Level(sigma=38.0)" in repr(result)
        result.save(tmp_path / "fit.nc")
        assert bs.load(tmp_path / "fit.nc").forecast(2).draws.equals(result.forecast(2).draws)


def test_a_second_fit_compiles_nothing():
    from numba.core import event

    def work(y):
        fit = bs.StateSpace(bs.Trend() + bs.Seasonal(4)).fit(y, draws=20, tune=50, **QUIET)
        return fit.components(), fit.forecast(2), fit.residuals(), fit.auxiliary_residuals()

    with warnings.catch_warnings(action="ignore", category=bs.FitWarning):
        work(NILE)
        # Numba takes this lock to compile, and also to read its cache.
        with event.install_recorder("numba:compiler_lock") as recorder:
            work(np.sqrt(NILE.to_numpy()[::-2]))
    assert not recorder.buffer


INTERRUPTED = """
import signal, sys, warnings
import bayes_ssm as bs

signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore")
y, model = bs.datasets.load("seatbelts").drivers, bs.StateSpace(bs.Level() + bs.Seasonal(12))
model.fit(y, draws=5, tune=5, sampler=sys.argv[1], progress=False)
print("pymc" in sys.modules, flush=True)
fit = model.fit(y, draws=300_000, tune=20, chains=2, sampler=sys.argv[1], progress=False)
print(fit.forecast(1).draws.sizes["draw"], fit.warnings[0])
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_ctrl_c_keeps_the_draws_so_far(sampler):
    command = [sys.executable, "-c", INTERRUPTED, sampler]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "False\n", "fit should not import PyMC"
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            draws, note = child.communicate(timeout=120)[0].split(maxsplit=1)
        finally:
            child.kill()
    assert 10 <= int(draws) < 300_000
    assert note.startswith("Sampling was interrupted")
