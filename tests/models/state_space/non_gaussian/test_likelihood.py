import numpy as np
import pytest
from brute_force import CASES, columns
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.inference.laplace import plain
from bayes_ssm.kernels import mixture
from bayes_ssm.models.state_space.non_gaussian.importance import pareto_k
from bayes_ssm.models.state_space.non_gaussian.joint import Joint
from bayes_ssm.posterior.transform import ParameterTransform

SV = bs.StateSpace(family=bs.Normal(variance=bs.SV()))
AT = {"noise_sv_mean": -0.5, "noise_sv_phi": 0.8, "noise_sv_sigma": 0.5}


def test_with_a_normal_family_importance_sampling_is_the_kalman_filter():
    y = np.log(bs.datasets.load("seatbelts").drivers[:60])
    y.iloc[[3, 20]] = np.nan
    model = bs.StateSpace(bs.Level() + bs.Seasonal(12))
    at = {"level_sigma": 0.03, "seasonal_sigma": 0.002, "noise_sigma": 0.06}
    found = model.loglike(y, at, method="importance", draws=10)
    assert_allclose(found, model.loglike(y, at), rtol=1e-9)


def by_quadrature(y, logpdf, grid, start, move):
    """The filter of one state, on a grid."""
    step, density, total = grid[1] - grid[0], start, 0.0
    for value in y:
        density = density * (np.exp(logpdf(value, grid)) if np.isfinite(value) else 1)
        total += np.log(mass := density.sum() * step)
        density = move @ density * step / mass
    return total


@pytest.mark.parametrize("kind", ["poisson", "sv", "sv with zeros"])
def test_the_simulated_likelihood_is_that_by_quadrature(kind):
    grid, y = np.linspace(-9, 7, 500), CASES[kind].y
    if kind == "poisson":
        model, at = bs.StateSpace(bs.Level(), bs.Poisson()), {"level_sigma": 0.4}
        move = stats.norm.pdf(grid[:, None], grid, 0.4)
        expected = by_quadrature(y, lambda y, x: stats.poisson.logpmf(y, np.exp(x)), grid, 1, move)
    else:
        model, at, start = SV, AT, stats.norm.pdf(grid, -0.5, 0.5 / 0.6)
        move = stats.norm.pdf(grid[:, None], -0.5 + 0.8 * (grid + 0.5), 0.5)
        expected = by_quadrature(
            y, lambda y, h: stats.norm.logpdf(y, 0, np.exp(h / 2)), grid, start, move
        )
    found = [model.loglike(y, at, draws=200, seed=seed) for seed in range(12)]
    assert abs(np.mean(found) - expected) < 5.5 * stats.sem(found) < 0.02


def test_the_quasi_likelihood_is_that_of_the_log_squares():
    y = SV.simulate(40, AT, seed=1).y.values
    lags = np.abs(np.subtract.outer(range(40), range(40)))
    covariance = 0.25 / 0.36 * 0.8**lags + np.pi**2 / 2 * np.eye(40)
    mean = np.full(40, -0.5 + special.digamma(0.5) + np.log(2))
    expected = stats.multivariate_normal.logpdf(np.log(y**2), mean, covariance)
    assert_allclose(SV.loglike(y, AT, method="quasi"), expected)


def test_the_mixture_is_close_to_the_log_chi_square_and_its_weight_is_the_gap():
    x = np.linspace(-10, 2, 200)
    each = stats.norm.pdf(x[:, None], mixture.MEANS, np.sqrt(mixture.VARIANCES))
    mixed, exact = each @ mixture.SHARES, stats.chi2.pdf(np.exp(x), 1) * np.exp(x)
    assert_allclose(mixed, exact, atol=5e-4)
    h = np.sin(x)
    weight = mixture.weigh(np.exp(x + h), x + h, h, np.zeros((11, len(x))))
    assert_allclose(weight, np.sum(np.log(exact / mixed) - (x + h) / 2), atol=1e-8)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("form", ["centred", "noncentred", "disturbance"])
def test_the_joint_gradient(name, form):
    model, y, _ = CASES[name]
    problem = model._bind(prepare(y, columns(model), model.columns))
    log_density = Joint(problem, form).log_density(plain(ParameterTransform(problem.space)))
    x = np.random.default_rng(0).normal(0, 0.3, log_density.size)
    value, gradient = log_density(x)
    differences = [
        (log_density(x + h)[0] - log_density(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(x))
    ]
    assert np.isfinite(value)
    assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("k", [0.2, 1.0])
def test_pareto_k_finds_a_known_tail(k):
    weights = stats.genpareto.rvs(k, size=100_000, random_state=0)
    assert abs(pareto_k(np.log(weights)) - k) < 4.5 * (1 + k) / np.sqrt(3 * np.sqrt(100_000))


def test_a_poor_approximation_says_so():
    at = AT | {"noise_sv_phi": 0.2, "noise_sv_sigma": 3.0}
    with pytest.warns(bs.FitWarning, match="Pareto k"):
        SV.loglike(SV.simulate(300, at, seed=1).y, at)
