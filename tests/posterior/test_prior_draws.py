"""Draws from the joint prior, and its log density, against PyMC's of the same graph."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayes_ssm as bs
from bayes_ssm import priors
from bayes_ssm.posterior.priors import log_prior

Y = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=list("abc"))


def bound(model, y):
    return model._bind(model._prepare(y, None, "auto"))


@pytest.mark.parametrize(
    "prior",
    [
        priors.Normal(1, 2),
        priors.HalfNormal(2),
        priors.TruncatedNormal(1, 2, lower=2, upper=7),
        priors.LogNormal(1, 0.5),
        priors.StudentT(4, 1, 2),
        priors.HalfStudentT(4, 2),
        priors.Cauchy(1, 2),
        priors.HalfCauchy(2),
        priors.Laplace(1, 2),
        priors.Exponential(3),
        priors.Gamma(2, 3),
        priors.InverseGamma(3, 2),
        priors.Beta(2, 5),
        priors.Uniform(1, 3),
        priors.OnVariance(priors.InverseGamma(3, 2)),
        priors.Stretched(priors.Beta(20, 1.5)),
        bs.Level(sigma=pm.Weibull.dist(2, 3)).sigma,
    ],
    ids=repr,
)
def test_a_prior_draws_from_its_own_density(prior):
    shares = np.array([0.01, 0.3, 0.6, 0.99])
    cuts = np.quantile(prior.draw(np.random.default_rng(1), count := 4000), shares)
    for low, high, share in zip(cuts, cuts[1:], np.diff(shares), strict=False):
        mass = integrate.quad(lambda x: np.exp(prior.logpdf(x)), low, high)[0]
        assert mass == pytest.approx(share, abs=4 * (share * (1 - share) / count) ** 0.5)


@pytest.mark.parametrize(
    "components",
    [
        bs.VAR(3),
        bs.Each(bs.Level(), correlated=True),
        bs.Each(bs.AR(2, mean=True), pooled=["phi", "sigma", "mean"]),
    ],
)
def test_a_transform_is_undone_to_give_the_density_of_what_was_stated(components):
    space, rng = bound(bs.StateSpace(components), Y).space, np.random.default_rng(2)
    stated = np.array([0.7 * x.draw(rng, 5) for p in space.free for x in p.priors])
    theta = stated.copy()
    space.apply_transforms(theta)
    found, checked = log_prior(space, theta.T), 0
    for p, place in space:
        if p.through:
            expected = [x.logpdf(z) for x, z in zip(p.priors, stated[place], strict=True)]
            assert_allclose(found.T[place], expected, atol=1e-6)
            checked += 1
    assert checked


def test_priors_are_cut_as_the_sampler_cuts_them():
    wide, rng = priors.Normal(0, 1), np.random.default_rng(3)
    ar = bound(bs.StateSpace(bs.AR(2, phi=wide)), Y.a).prior_draws(2000, rng)
    assert ((np.abs(ar[:, 0]) < 1 - ar[:, 1]) & (ar[:, 1] > -1)).all()
    problem = bound(bs.StateSpace(bs.VAR(1, phi=wide)), Y)
    phi = problem.space.split(problem.prior_draws(200, rng))["var_phi"][:, 0]
    assert np.abs(np.linalg.eigvals(phi)).max() < 1
    problem = bound(bs.StateSpace(family=bs.Normal(variance=bs.GARCH(1, 1))), Y.a)
    budget = [place.start for p, place in problem.space if p.budget]
    total = problem.prior_draws(2000, rng)[:, budget].sum(axis=1)
    assert stats.kstest(total, stats.beta(2, 1).cdf).pvalue > 0.001


def test_prior_series_start_where_the_data_do_and_then_wander():
    y = pd.Series(1000 + np.random.default_rng(4).normal(size=60).cumsum())
    for family in (bs.Normal(), bs.StudentT(), bs.Normal(variance=bs.ARCH())):
        drawn = bs.StateSpace(bs.Level(), family).prior_predictive(y, seed=1).draws
        spread = drawn.quantile([0.1, 0.9], "draw").diff("quantile").values.ravel()
        assert abs(float(drawn[..., 0].median()) - y[0]) < 2
        assert spread[-5:].mean() > 1.3 * spread[:3].mean()


def test_a_prior_that_only_pymc_knows_is_named():
    nested = pm.HalfNormal.dist(pm.Exponential.dist(1.0))
    with pytest.raises(ValueError, match=r"level_sigma.*sample_prior_predictive"):
        bs.StateSpace(bs.Level(sigma=nested)).prior_predictive(Y.a)
