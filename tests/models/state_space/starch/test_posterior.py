"""One posterior from each sampler and from the PyMC graph."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs

P = bs.priors
Y = np.log(bs.datasets.load("usd_rates").bp).to_numpy()[:80] * 100
VARIANCE = bs.GARCH(omega=P.HalfNormal(0.2), alpha=P.Beta(2, 4))
MODEL = bs.StateSpace(bs.Level(variance=VARIANCE), bs.Normal(sigma=0.2))
NAMES = [f"level_garch_{key}" for key in ("omega", "alpha", "beta")]


def log_posterior(omega, alpha, beta):
    total = stats.halfnorm.logpdf(omega, 0, 0.2) + stats.beta.logpdf(alpha, 2, 4)
    level, p, q = Y[0], 0.04, omega / (1 - alpha - beta)
    for y in Y[1:]:
        v, F = y - level, p + q + 0.04
        total = total - 0.5 * (np.log(2 * np.pi * F) + v * v / F)
        level, p = level + (p + q) * v / F, (p + q) * 0.04 / F
        q = omega + alpha * ((q * v / F) ** 2 + q - q * q / F) + beta * q
    return total


def moments(draws, reduce=np.asarray):
    return {f"{name}^{k}": reduce(draws[name] ** k) for name in NAMES for k in (1, 2)}


@pytest.fixture(scope="module")
def exact():
    x, w = np.polynomial.legendre.leggauss(48)
    omega, alpha, share = np.meshgrid(*[(1 + x) / 2] * 3, indexing="ij")
    grid = 0.8 * omega, alpha, share * (1 - alpha)
    weights = np.exp(log_posterior(*grid)) * (1 - alpha) * w[:, None, None] * w[:, None] * w
    return moments(dict(zip(NAMES, grid, strict=True)), lambda x: np.average(x, None, weights))


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_the_posterior_is_that_of_quadrature(exact, sampler):
    fit = MODEL.fit(Y, sampler=sampler, seed=1, progress=False)
    assert_same_means(moments(fit.idata.posterior), exact)


def test_the_graph_has_that_density_and_its_gradient():
    graph = MODEL.build(Y)
    logp, inputs = graph.logp(jacobian=False), graph.value_vars
    theta = graph.replace_rvs_by_values([graph[name] for name in NAMES])
    function = pytensor.function(inputs, [logp, *theta, *pt.grad(logp, inputs)], "FAST_COMPILE")
    assert np.isfinite(function(*graph.initial_point().values())[0])
    for point in np.array([[-1.0, 0.4, -2.0], [2.0, 3.0, -1.0]]):
        value, omega, alpha, beta, *gradient = function(*point)
        # A uniform triangle has density 2, and beta is its share times 1 - alpha.
        assert value == pytest.approx(log_posterior(omega, alpha, beta) + np.log(2 - 2 * alpha))
        slopes = [function(*point + h)[0] - function(*point - h)[0] for h in 1e-6 * np.eye(3)]
        assert_allclose(gradient, np.array(slopes) / 2e-6, rtol=1e-5)


def test_borrowed_coefficients_cannot_sum_above_one():
    with pm.Model() as graph:
        variance = bs.GARCH(omega=0.001, alpha=pm.Flat("alpha"), beta=0.5)
        bs.StateSpace(bs.Level(variance=variance), bs.Normal(sigma=2)).build(Y)
    logp = graph.compile_fn(graph.logp(), mode="FAST_COMPILE")
    assert np.isfinite(logp({"alpha": 0.3}))
    assert logp({"alpha": 0.7}) == -np.inf


def test_the_graph_draws_coefficients_uniformly_below_what_is_fixed():
    graph = bs.StateSpace(family=bs.Normal(variance=bs.GARCH(2, 1, beta=0.4))).build(np.diff(Y))
    alpha = pm.draw(graph["noise_garch_alpha"], 500, random_seed=1, mode="FAST_COMPILE")
    assert alpha.sum(axis=1).max() < 0.6
    assert_same_means({j: alpha[None, :, j] for j in range(2)}, {0: 0.2, 1: 0.2})
