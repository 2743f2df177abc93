"""Each peak of a posterior gets its share of the draws, whichever sampler made them."""

import numpy as np
import pytest
from montecarlo import assert_same_means
from scipy import special

import bayes_ssm as bs
from bayes_ssm.inference import collapsed

STEPS = np.arange(150)
Y = np.sin(2 * np.pi * STEPS / 6) + 0.95 * np.sin(2 * np.pi * STEPS / 17)
Y += np.random.default_rng(4).normal(0, 0.7, len(STEPS))
PERIOD = bs.priors.Uniform(3, 30)
MODEL = bs.StateSpace(bs.Cycle(period=PERIOD, rho=0.995, sigma=0.07))


@pytest.fixture(scope="module")
def exact():
    """By quadrature: the share of the longer period, and the mean of the noise's sigma."""
    periods, sigmas = np.arange(3.01, 30, 0.02), np.arange(0.7, 1.35, 0.025)
    problem = MODEL._bind(MODEL._prepare(Y, None, "auto"))
    logs = np.array([[problem.loglike(np.array([p, s])) for s in sigmas] for p in periods])
    weights = special.softmax(logs + problem.space.free[1].priors[0].logpdf(sigmas))
    return {"long": weights[periods > 10].sum(), "sigma": weights.sum(axis=0) @ sigmas}


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_two_periods_share_the_draws(exact, sampler):
    assert 0.03 < exact["long"] < 0.97
    fit = MODEL.fit(Y, sampler=sampler, seed=1, progress=False)
    assert not fit.warnings
    found = fit.idata.posterior
    assert_same_means({"long": found["cycle_period"] > 10, "sigma": found["noise_sigma"]}, exact)


def test_a_peak_that_jumps_cannot_reach_is_named(monkeypatch):
    monkeypatch.setattr(collapsed, "MOST_JUMPING", 0)
    with pytest.warns(bs.FitWarning, match="another peak.*cycle_period"):
        MODEL.fit(Y, sampler="nuts", chains=1, seed=1, progress=False)
