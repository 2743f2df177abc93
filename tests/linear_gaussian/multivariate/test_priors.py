"""The priors that go through a transform are the laws that they claim to be."""

import numpy as np
import pymc as pm
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import linalg, stats

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.posterior.transform import ParameterTransform

Y = np.random.default_rng(0).normal(size=(25, 4))


def transform_of(model, y=Y):
    problem = model._bind(model._prepare(y, None, "auto"))
    return problem, ParameterTransform(problem.space)


def jacobian(f, x):
    return np.array([f(x + h) - f(x - h) for h in 1e-5 * np.eye(len(x))]).T / 2e-5


def test_a_correlation_has_the_lkj_density():
    each = bs.Each(bs.Normal(1.0), correlated=True, eta=3)
    problem, transform = transform_of(bs.StateSpace(family=each))
    log_density, gaps = problem.log_density(plain(transform)), []
    for u in np.random.default_rng(1).normal(size=(4, 6)):
        theta = transform.constrain(u)
        prior = (
            log_density(u)[0]
            - problem.loglike(theta)
            - np.linalg.slogdet(jacobian(transform.constrain, u))[1]
        )
        gaps.append(
            prior - 2 * np.linalg.slogdet(problem.space.split(theta)["noise_correlation"])[1]
        )
    assert np.ptp(gaps) < 1e-6


def test_every_point_is_a_stationary_var_with_the_stated_partial_autocorrelations():
    problem, transform = transform_of(bs.StateSpace(bs.VAR(3), bs.Normal(0)), Y[:, :2])
    for u in np.random.default_rng(2).normal(size=(10, problem.space.size)):
        found = problem.space.split(transform.constrain(u))
        T, Q = np.eye(6, k=-2), np.zeros((6, 6))
        T[:2] = np.hstack(found["var_phi"])
        Q[:2, :2] = found["var_correlation"] * np.outer(found["var_sigma"], found["var_sigma"])
        assert np.abs(np.linalg.eigvals(T)).max() < 1
        # The canonical correlations at lag one are the singular values of the first matrix.
        P = linalg.solve_discrete_lyapunov(T, Q)
        root = np.linalg.inv(np.linalg.cholesky(P[:2, :2]))
        stated = np.linalg.svd(np.sinh(u[3:7] + 0.3 * np.eye(2).ravel()).reshape(2, 2))[1]
        assert_allclose(
            np.linalg.svd(root @ P[:2, 2:4] @ root.T)[1], np.tanh(np.arcsinh(stated)), 1e-5
        )


def test_pooled_means_have_the_posterior_of_the_one_way_model():
    y, spreads = Y + np.array([0.0, 0.4, -0.3, 1.0]), np.linspace(1e-4, 4, 4000)
    means = bs.Each(
        bs.Intercept(bs.priors.Normal(0, 2)), pooled=True, spread=bs.priors.HalfNormal(0.5)
    )
    fit = bs.StateSpace(means, bs.Normal(1.0)).fit(y, seed=1, progress=False, target_accept=0.95)
    averages, weights, values = y.mean(axis=0), [], []
    for spread in spreads:
        covariance = 4 + (spread**2 + 1 / len(y)) * np.eye(4)
        pull = np.linalg.solve(covariance, averages)
        density = -0.5 * (averages @ pull + np.linalg.slogdet(covariance)[1])
        weights.append(np.exp(density) * stats.norm.pdf(spread, 0, 0.5))
        values.append([4 * pull.sum(), spread, *(averages - pull / len(y))])
    exact = dict(zip(fit.summary().index, np.average(values, 0, weights), strict=True))
    assert_same_means(fit.summary(), exact)


@pytest.mark.parametrize(
    "model",
    [
        bs.StateSpace(
            bs.VAR(1, mean=True) + bs.Common(bs.AR(1)), bs.Each(bs.Normal(), pooled=True)
        ),
        bs.FactorARCH(family=bs.StudentT(nu=6)),
    ],
    ids=repr,
)
def test_the_graph_is_the_posterior_that_fit_samples(model):
    y = Y[:, :2].copy()
    y[3, 0] = np.nan
    graph, (problem, transform) = model.build(y), transform_of(model, y)
    assert graph.named_vars_to_dims["y"] == ("time", "series")
    names = list(problem.space.layouts)
    outputs = [graph.logp(), *graph.replace_rvs_by_values([graph[name] for name in names])]
    function = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    start = pm.blocking.DictToArrayBijection.map(graph.initial_point())

    def on_graph(v):
        logp, *values = function(pm.blocking.DictToArrayBijection.rmap(start._replace(data=v)))
        return logp, problem.space.join(dict(zip(names, values, strict=True)))

    log_density, gaps = problem.log_density(plain(transform)), []
    for v in np.random.default_rng(3).normal(0, 0.3, (3, len(start.data))):
        logp, theta = on_graph(v)
        u = np.zeros(len(v))
        for _ in range(25):
            step = np.linalg.solve(jacobian(transform.constrain, u), theta - transform.constrain(u))
            u += step / max(1, np.abs(step).max())
        ours = log_density(u)[0] - np.linalg.slogdet(jacobian(transform.constrain, u))[1]
        gaps.append(ours - logp + np.linalg.slogdet(jacobian(lambda x: on_graph(x)[1], v))[1])
    assert np.ptp(gaps) < 1e-6
