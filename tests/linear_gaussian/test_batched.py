"""The kernels that take several draws at once, against the general filter and smoother."""

import numpy as np
import pytest
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.kernels.cores import cores_limited
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian.collapsed import collapsed
from bayes_ssm.linear_gaussian.layout import scattered

BELTS = bs.datasets.load("seatbelts")
Y = np.log(BELTS.drivers).mask(np.isin(np.arange(192), [1, 5, 50, 51, 190]))
EXACT = bs.Normal(sigma=0)
MODELS = [
    bs.StateSpace(bs.Level()),
    bs.StateSpace(bs.Level(drift=True) + bs.Regression(["law", "PetrolPrice", "kms"])),
    bs.StateSpace(bs.Trend() + bs.Seasonal(12) + bs.Regression(["law"])),
    bs.StateSpace(bs.Trend(damped=True) + bs.Seasonal(4, "dummy") + bs.Cycle()),
    bs.StateSpace(bs.Intercept() + bs.AR(2) + bs.Regression(["law"], beta=0.3)),
    bs.StateSpace(bs.Intercept() + bs.Regression(["law"])),
    bs.StateSpace(bs.AR(1, mean=True)),
    bs.StateSpace(bs.Level() + bs.Seasonal(500, harmonics=2)),
    bs.StateSpace(bs.Level() + bs.Regression(["law", "kms"], varying=True)),
    bs.StateSpace(bs.Level() + bs.Seasonal(4, times="PetrolPrice")),
    bs.StateSpace(bs.ARIMA((0, 1, 1), (0, 1, 1, 12)) + bs.Regression(["law"]), EXACT),
    bs.StateSpace(bs.ARIMA((2, 1, 1), mean=True), EXACT),
    bs.StateSpace(bs.Trend(smooth=True), EXACT),
]


def bound(model):
    return model._bind(prepare(Y, BELTS if model.columns else None, model.columns))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_likelihood_is_the_general_filters(model):
    problem = bound(model)
    thetas = scattered(problem.space, 11)
    expected = [problem.loglike(theta) for theta in thetas]
    np.testing.assert_allclose(
        problem.for_paths().batched.filter(thetas), expected, rtol=1e-9, atol=1e-7
    )


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_coefficients_are_integrated_out_and_drawn_exactly(model):
    """Bayes' rule, at any draw: p(y) = p(y | beta) p(beta) / p(beta | y)."""
    problem = bound(model)
    fewer = collapsed(problem)
    linear = [i for i, name in enumerate(problem.space.names) if name not in fewer.space.names]
    priors = [prior for p in problem.space.free for prior in p.priors]
    thetas = np.tile(scattered(fewer.space, 1), (9, 1))
    values, full = fewer.completed(thetas, np.random.default_rng(0))
    z = np.random.default_rng(0).standard_normal((9, len(linear)))
    root = np.linalg.lstsq(z, (full - fewer.completed(thetas)[1])[:, linear], rcond=None)[0]
    for value, theta, normals in zip(values, full, z, strict=True):
        joint = problem.loglike(theta) + sum(priors[i].logpdf(theta[i]) for i in linear)
        posterior = stats.norm.logpdf(normals).sum() - np.linalg.slogdet(root)[1]
        assert value == pytest.approx(joint - posterior, rel=1e-9, abs=1e-6)


def test_only_what_is_linear_and_normal_is_integrated_out():
    tails = bs.Regression(["kms"], beta=bs.priors.StudentT(3, 0, 1), name="traffic")
    parts = bs.Level(drift=True) + bs.Regression(["law"]) + tails
    left = collapsed(bound(bs.StateSpace(parts))).space.names
    assert left == ["level_sigma", "traffic_beta[kms]", "noise_sigma"]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_paths_have_the_smoothers_moments(model):
    problem, count = bound(model).for_paths(), 2000
    two = scattered(problem.space, 2)
    thetas = np.tile(two, (count, 1))  # so that neighbours in a batch differ
    found = problem.paths(thetas, np.random.default_rng(0))
    last = problem.last_states(thetas, np.random.default_rng(0))
    following = problem.next_states(thetas, np.random.default_rng(0))
    assert problem._ends is not None  # nothing fell back on the general smoother
    m = problem.template.layout.m
    for i, theta in enumerate(two):
        mean, covariance = Passes(
            problem.template, problem.y, theta, times=(), keep=True
        ).smoothed()
        values, vectors = np.linalg.eigh(covariance)
        roots = np.moveaxis(vectors * np.sqrt(values.clip(0))[:, None], 2, 0)
        states = np.concatenate([mean[None], mean + roots])
        exact = problem.named(np.tile(theta, (m + 1, 1)), problem.frame, states)
        pairs = [
            (found[name][i::2], x[0], np.linalg.norm(x[1:] - x[0], axis=0))
            for name, x in exact.items()
        ]
        a, P = Passes(problem.template, problem.y, theta).last()
        pairs.append((following[i::2, :m], a, np.sqrt(P.diagonal().clip(0))))
        pairs.append((last[i::2, :m], mean[-1], np.sqrt(covariance[-1].diagonal().clip(0))))
        for draws, centre, sd in pairs:
            assert (np.abs(draws.mean(axis=0) - centre) <= 5 * sd / count**0.5 + 1e-6).all()
            assert (np.abs(draws.std(axis=0) - sd) <= 5 * sd / (2 * count) ** 0.5 + 1e-6).all()


def test_the_number_of_cores_changes_no_draw():
    def run():
        fit = MODELS[2].fit(Y, BELTS, seed=1, progress=False)
        return fit.summary().to_numpy(), fit.signal().values, fit.forecast(2, FUTURE).draws.values

    with cores_limited(1):
        alone = run()
    for one, other in zip(alone, run(), strict=True):
        np.testing.assert_array_equal(one, other)


FUTURE = {"law": [1.0, 1.0]}


def test_slow_harmonics_cost_neither_filter_its_digits():
    """Each is nearly a sum of the others for most of a period, and a fold then is too early."""
    y = np.random.default_rng(0).normal(size=900)
    model = bs.StateSpace(bs.Level() + bs.Seasonal(7) + bs.Seasonal(365.25, harmonics=10))
    problem = model._bind(prepare(y, None, ()))
    thetas = [0.05, 0.003, 0.001, 1.0] * (1 + 1e-8 * np.arange(16)[:, None])
    general = [problem.loglike(theta) for theta in thetas]
    np.testing.assert_allclose(problem.for_paths().batched.filter(thetas), general, 0, 1e-8)
    np.testing.assert_allclose(np.diff(general, 2), 0, atol=1e-8)
