"""A PyMC prior is the prior that was given."""

import math
import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions import continuous
from scipy import stats

import bayes_ssm as bs
from bayes_ssm import priors as P

INF, REAL, POSITIVE = math.inf, (-math.inf, math.inf), (0, math.inf)
Y = np.random.default_rng(0).normal(0.5, 0.6, 12)
normal, half, gamma = pm.Normal.dist, pm.HalfNormal.dist, pm.Gamma.dist

PLAIN = {
    "AsymmetricLaplace": ({"kappa": 2.0, "mu": 0.3, "b": 1.5}, REAL),
    "Beta": ({"mu": 0.3, "sigma": 0.1}, (0, 1)),
    "Cauchy": ({"alpha": 0.3, "beta": 2.0}, REAL),
    "ChiSquared": ({"nu": 3.0}, POSITIVE),
    "ExGaussian": ({"mu": 0.3, "sigma": 2.0, "nu": 1.5}, REAL),
    "Exponential": ({"scale": 3.0}, POSITIVE),
    "Flat": ({}, REAL),
    "Gamma": ({"mu": 2.0, "sigma": 0.7}, POSITIVE),
    "Gumbel": ({"mu": 0.3, "beta": 2.0}, REAL),
    "HalfCauchy": ({"beta": 2.0}, POSITIVE),
    "HalfFlat": ({}, POSITIVE),
    "HalfNormal": ({"tau": 3.0}, POSITIVE),
    # PyMC 5 would take a plain 3.0 in single precision.
    "HalfStudentT": ({"nu": np.float64(3), "lam": np.float64(2)}, POSITIVE),
    "Interpolated": ({"x_points": np.arange(1.0, 5), "pdf_points": np.arange(1.0, 5)}, (1, 4)),
    "InverseGamma": ({"mu": 2.0, "sigma": 0.7}, POSITIVE),
    "Kumaraswamy": ({"a": 0.5, "b": 3.0}, (0, 1)),
    "Laplace": ({"mu": 0.3, "b": 2.0}, REAL),
    "LogNormal": ({"mu": 0.3, "tau": 2.0}, POSITIVE),
    "Logistic": ({"mu": 0.3, "s": 2.0}, REAL),
    "LogitNormal": ({"mu": 0.3, "sigma": 2.0}, (0, 1)),
    "Moyal": ({"mu": 0.3, "sigma": 2.0}, REAL),
    "Normal": ({"mu": 0.3, "tau": 2.0}, REAL),
    "Pareto": ({"alpha": 2.0, "m": 0.3}, (0.3, INF)),
    "Rice": ({"nu": 1.0, "sigma": 2.0}, POSITIVE),
    "SkewNormal": ({"mu": 0.3, "sigma": 2.0, "alpha": 3.0}, REAL),
    "SkewStudentT": ({"a": 2.0, "b": 3.0, "mu": 0.3, "sigma": 2.0}, REAL),
    "StudentT": ({"nu": 3.0, "mu": 0.3, "lam": 2.0}, REAL),
    "Triangular": ({"lower": -1.0, "c": 0.3, "upper": 2.0}, (-1, 2)),
    "TruncatedNormal": ({"mu": 0.3, "sigma": 2.0, "upper": 1.0}, (-INF, 1)),
    "Uniform": ({"lower": 0.3, "upper": 2.0}, (0.3, 2)),
    "VonMises": ({"mu": 0.3, "kappa": 2.0}, (-math.pi, math.pi)),
    "Wald": ({"mu": 1.0, "lam": 2.0, "alpha": 0.3}, (0.3, INF)),
    "Weibull": ({"alpha": 20.0, "beta": 2.0}, POSITIVE),
}


def only_a_logp(value, rate):
    return pt.switch(value > 0.25, pt.log(rate) - rate * (value - 0.25), -np.inf)


MADE = {
    "truncated": (lambda: pm.Truncated.dist(gamma(2, 1), 0.25, 4), (0.25, 4)),
    "truncated above": (lambda: pm.Truncated.dist(gamma(2, 1), upper=4), (0, 4)),
    "censored nowhere": (lambda: pm.Censored.dist(half(2), 0, None), POSITIVE),
    "mixture": (lambda: pm.Mixture.dist([0.3, 0.7], [half(1), gamma(2, 1)]), POSITIVE),
    "unlike mixture": (
        lambda: pm.Mixture.dist([0.3, 0.7], [pm.Beta.dist(2, 2), pm.Uniform.dist(0.5, 3)]),
        (0, 3),
    ),
    "normal mixture": (lambda: pm.NormalMixture.dist([0.3, 0.7], [0, 1], [1, 2]), REAL),
    "custom": (
        lambda: pm.CustomDist.dist(0.5, dist=lambda s, size: pt.exp(normal(0, s, size=size))),
        POSITIVE,
    ),
    "custom logp": (lambda: pm.CustomDist.dist(2.0, logp=only_a_logp), (0.25, INF)),
    "shifted": (lambda: 0.25 + gamma(2, 1), (0.25, INF)),
    "narrow": (lambda: 1000 + pm.Beta.dist(2, 2) / 4, (1000, 1000.25)),
    "located half normal": (lambda: pt.random.halfnormal(0.25, 2.0), (0.25, INF)),
}
CASES = MADE | {
    name: (lambda name=name, given=given: getattr(pm, name).dist(**given), support)
    for name, (given, support) in PLAIN.items()
}


def test_the_list_is_pymcs_own():
    assert set(continuous.__all__) - set(PLAIN) == {"PolyaGamma"}  # which needs another package


@pytest.mark.parametrize("name", CASES)
def test_support_and_density_are_pymcs(name):
    make, (low, high) = CASES[name]
    prior = bs.Intercept(make()).value
    assert prior.support == (low, high)
    start = max(low, -1)
    x = pt.dscalar()
    logp = pm.compile([x], pm.logp(make(), x), mode="FAST_COMPILE", on_unused_input="ignore")
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        for point in start + np.array([0.1, 0.9]) * (min(high, start + 2) - start):
            assert prior.logpdf(point) == pytest.approx(logp(point), rel=1e-6)


def exact_moments(distribution, low, high):
    """Of the mean of Y, whose noise is known."""
    grid = np.linspace(max(low, -3), min(high, 4), 2001)[1:-1]
    logp = pm.logp(distribution, grid).eval(mode="FAST_COMPILE")
    weights = np.exp(logp + stats.norm.logpdf(Y[:, None], grid, 2).sum(axis=0))
    mean = np.average(grid, weights=weights)
    return mean, np.average((grid - mean) ** 2, weights=weights) ** 0.5


@pytest.mark.parametrize("name", ["VonMises", "Wald"])
def test_fit_agrees_with_quadrature(name):
    make, support = CASES[name]
    model = bs.StateSpace(bs.Intercept(make()), bs.Normal(2))
    row = model.fit(Y, seed=1, progress=False).summary().iloc[0]
    mean, sd = exact_moments(make(), *support)
    assert abs(row["mean"] - mean) < 4 * sd / row["ess_bulk"] ** 0.5
    assert row["sd"] == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize(
    "name", ["LogitNormal", "Wald", "truncated above", "custom logp", "shifted"]
)
def test_build_agrees_with_quadrature(name):
    """The graph's density, summed over its own unbounded coordinate."""
    make, support = CASES[name]
    graph = bs.StateSpace(bs.Intercept(make()), bs.Normal(2)).build(Y)
    (value,) = graph.value_vars
    outputs = [graph.logp(), *graph.replace_rvs_by_values([graph["intercept"]])]
    function = pm.compile([value], outputs, mode="FAST_COMPILE")
    assert np.isfinite(function(graph.initial_point()[value.name])[0])
    logp, x = np.array([function(u) for u in np.linspace(-10, 10, 101)]).T
    assert np.isfinite(logp).all()
    mean = np.average(x, weights=np.exp(logp - logp.max()))
    assert mean == pytest.approx(exact_moments(make(), *support)[0], abs=2e-3)


def rate():
    return pm.Exponential.dist(2.0)


NESTED = {
    "plain": lambda: half(rate()),
    "in arithmetic": lambda: half(1 + 2 * rate()),
    "twice": lambda: half(half(rate())),
    "general": lambda: pm.Weibull.dist(2, rate()),
    "bound": lambda: pm.Uniform.dist(0, rate()),
    "wrapped": lambda: P.OnVariance(pm.InverseGamma.dist(3, rate())),
    "truncated": lambda: pm.Truncated.dist(gamma(2, rate()), 0.1, 9),
    "part": lambda: pm.Mixture.dist([0.5, 0.5], [half(rate()), gamma(2, 1)]),
    "weights": lambda: pm.Mixture.dist(pm.Dirichlet.dist([1, 1]), [half(1), gamma(2, 1)]),
    "custom": lambda: pm.LogitNormal.dist(0, rate()),
    "product": lambda: half(1) * rate(),
}


def log_density(graph, point=None):
    return graph.compile_logp(mode="FAST_COMPILE")(point or graph.initial_point())


@pytest.mark.parametrize("name", NESTED)
def test_a_nested_prior_is_for_build(name):
    model = bs.StateSpace(bs.Level(sigma=NESTED[name]()), bs.Normal(1))
    with pytest.raises(ValueError, match=r"level_sigma.*`build`"):
        model.fit(Y)
    graph = model.build(Y)
    assert len(graph.free_RVs) == (3 if name == "twice" else 2)
    assert np.isfinite(log_density(graph))


def test_counts_take_a_nested_prior():
    graph = bs.StateSpace(bs.Level(sigma=half(rate())), bs.Poisson()).build(np.arange(12) % 3)
    assert np.isfinite(log_density(graph))


@pytest.mark.parametrize("registered", [False, True])
def test_priors_that_share_an_argument_share_a_variable(registered):
    with pm.Model() as found:
        tau = pm.Exponential("tau", 2.0) if registered else rate()
        bs.StateSpace(bs.Level(sigma=half(tau)), bs.Normal(half(3 * tau))).build(Y)
    with pm.Model() as wanted:
        tau = pm.Exponential("tau" if registered else "level_sigma_hyper", 2.0)
        level, noise = pm.HalfNormal("level_sigma", tau), pm.HalfNormal("noise_sigma", 3 * tau)
        bs.StateSpace(bs.Level(sigma=level), bs.Normal(noise)).build(Y)
    point = {value.name: 0.3 * k - 1 for k, value in enumerate(wanted.value_vars)}
    assert_allclose(log_density(found, point), log_density(wanted, point))


@pytest.mark.parametrize(
    ("part", "count"),
    [
        (lambda: bs.Regression(["a", "b"], beta=normal(0, rate(), shape=2)), 3),
        (lambda: bs.AR(2, phi=normal(0, rate()), sigma=1), 2),
    ],
)
def test_a_vector_shares_its_hyperprior(part, count):
    model = bs.StateSpace(part(), bs.Normal(1))
    X = {"a": np.arange(12.0), "b": np.cos(Y)} if model.columns else None
    with pytest.raises(ValueError, match="`build`"):
        model.fit(Y, X)
    graph = model.build(Y, X)
    assert len(graph.free_RVs) == count
    assert np.isfinite(log_density(graph))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.Censored.dist(pm.Exponential.dist(1), None, 2), "single values"),
        (lambda: pm.HurdleGamma.dist(0.5, 2, 1), "single values"),
        (lambda: pt.clip(normal(), 0, 1), "single values"),
        (lambda: pm.Poisson.dist(3), "discrete"),
        (lambda: pm.Weibull.dist(-1, 1), "no density anywhere"),
        (lambda: pm.CustomDist.dist(dist=lambda size: half(rate(), size=size)), "`build`"),
        (lambda: normal(0, rate()), "outside its range"),
    ],
)
def test_what_cannot_be_a_prior(make, message):
    with pytest.raises(ValueError, match=message):
        bs.StateSpace(bs.Level(sigma=make())).fit(Y)


def test_a_vector_of_general_priors_keeps_each_argument():
    first, second = bs.Regression(["a", "b"], beta=pm.Pareto.dist(2, [1, 3])).beta
    assert (first.support, second.support) == ((1, INF), (3, INF))


def test_a_custom_prior_can_be_pickled():
    prior = bs.Intercept(MADE["custom"][0]()).value
    assert pickle.loads(pickle.dumps(prior)).logpdf(0.7) == pytest.approx(
        stats.lognorm.logpdf(0.7, 0.5)
    )
