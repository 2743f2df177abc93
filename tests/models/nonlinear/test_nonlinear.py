"""Filters for the user's own functions, against the Kalman filter and against plain formulae."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from replicates import assert_close
from scipy import optimize, stats

import bayes_ssm as bs
from bayes_ssm.inference.sequential.particles import Options, filter_cloud
from bayes_ssm.inference.sequential.resampling import SCHEMES
from bayes_ssm.models.nonlinear.functions import Function
from bayes_ssm.models.nonlinear.proposals import cloud_for

T, Z = np.array([[0.8, 0.3], [-0.2, 0.6]]), np.array([[1.0, 0.5], [0.0, 2.0]])
H, P1 = np.array([[1.0, 0.6], [0.6, 3.0]]), np.array([[1.0, 0.2], [0.2, 0.5]])
FULL, SINGULAR = np.array([[0.5, 0.2], [0.2, 0.3]]), np.outer([0.6, 0.3], [0.6, 0.3])
PUSH = {"push": np.sin(np.arange(12))}


def linear(Q=FULL):
    model = bs.Nonlinear(
        lambda x, push: T @ x + np.array([1, 0]) * push,
        lambda x, t: Z @ x + 0.1 * t,
        shock_cov=Q,
        noise_cov=H,
        start_mean=[1, -1],
        start_cov=P1,
    )
    y = model.simulate(12, X=PUSH, seed=1)[["y1", "y2"]].to_numpy(copy=True)
    y[3, 0] = y[6] = y[9, 1] = np.nan
    c, d = np.outer(PUSH["push"], [1, 0]), np.outer(np.arange(12), [0.1, 0.1])
    system = bs.kalman.System(Z=Z, T=T, Q=Q, H=H, c=c, d=d, a1=[1, -1], P1=P1)
    return model, y, bs.kalman.filter(system, y)


def sds(exact):
    return np.sqrt(np.einsum("tii->ti", exact.state_cov))


@pytest.mark.parametrize("Q", [FULL, SINGULAR], ids=["full", "singular"])
@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in ("extended", "iterated", "unscented")]
    + [{"rao_blackwell": True, "particles": 2}],
    ids=str,
)
def test_on_a_linear_model_it_is_the_kalman_filter(options, Q):
    model, y, exact = linear(Q)
    found = model.filter(y, X=PUSH, **options)
    assert found.loglike == pytest.approx(exact.loglike, abs=1e-9)
    np.testing.assert_allclose(found.mean, exact.state, atol=1e-9)
    np.testing.assert_allclose(found.sd, sds(exact), atol=1e-9)


def replicate(model, y, X, design, count, resampling="systematic", threshold=0.5, described=False):
    bound, _ = model._bind(y, None, X, "auto")
    return [
        filter_cloud(
            cloud_for(bound, count, *design),
            bound.names * described,
            len(y),
            Options(count, resampling, threshold, seed),
            "",
        )
        for seed in range(20 if described else 150)
    ]


DESIGNS = [
    ("prior", False, "multinomial", 1.0, FULL),
    ("prior", True, "residual", 0.5, SINGULAR),
    ("optimal", False, "stratified", 0.9, SINGULAR),
    ("linearised", True, "systematic", 1.0, FULL),
]


@pytest.mark.parametrize(("proposal", "auxiliary", "resampling", "threshold", "Q"), DESIGNS)
def test_particles_are_unbiased_and_find_kalmans_moments(
    proposal, auxiliary, resampling, threshold, Q
):
    model, y, exact = linear(Q)
    design = proposal, auxiliary, False
    few = replicate(model, y, PUSH, design, 12, resampling, threshold)
    assert_close([math.exp(run.loglike - exact.loglike) for run in few], 1.0)
    many = replicate(model, y, PUSH, design, 2000, resampling, threshold, described=True)
    assert_close([run.mean for run in many], exact.state)
    assert_close([run.sd for run in many], sds(exact))
    assert_close(
        [run.quantiles[:, :, 19] for run in many], stats.norm.ppf(0.1, exact.state, sds(exact))
    )


def test_the_optimal_auxiliary_filter_has_even_weights():
    model, y, _ = linear()
    found = model.filter(y, X=PUSH, proposal="optimal", auxiliary=True, threshold=1, seed=0)
    np.testing.assert_allclose(found.ess, 1000)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_resampling_copies_each_particle_in_proportion(scheme):
    weights, rng = np.array([0.0, 0.43, 0.02, 0.25, 0.3, 0.0]), np.random.default_rng(0)
    counts = np.array(
        [np.bincount(SCHEMES[scheme](weights, rng), minlength=6) for _ in range(2000)]
    )
    assert (counts.sum(axis=1) == 6).all()
    assert not counts[:, [0, 5]].any()
    assert_close(counts[:, 1:5], 6 * weights[1:5])
    assert (np.abs(counts - 6 * weights) < 1).all() == (scheme == "systematic")
    assert (counts >= np.floor(6 * weights)).all() or scheme in ("multinomial", "stratified")


def test_one_update_of_each_gaussian_filter():
    model = bs.Nonlinear(
        lambda x: x, np.square, shock_cov=1, noise_cov=0.3, start_mean=2, start_cov=0.5
    )

    def first(method):
        return model.filter([6.5], method=method).summary().loc["x", ["mean", "sd"]].tolist()

    def updated(mean, variance, covariance):
        gain = covariance / (variance + 0.3)
        return [2 + gain * (6.5 - mean), math.sqrt(0.5 - gain * covariance)]

    assert first("extended") == pytest.approx(updated(4, 16 * 0.5, 4 * 0.5))
    # Three points have a normal's first five moments, which is all that a square needs.
    assert first("unscented") == pytest.approx(updated(4.5, 16 * 0.5 + 2 * 0.25, 4 * 0.5))
    mode = optimize.brentq(lambda x: (x - 2) / 0.5 - 2 * x * (6.5 - x * x) / 0.3, 2, 3)
    assert first("iterated") == pytest.approx([mode, (2 + 4 * mode**2 / 0.3) ** -0.5], rel=1e-5)


def squared(start):
    """Example 3.1 of Maskell (2004): only the square of the position is seen."""
    return bs.Nonlinear(
        lambda x: [x[0] + x[1], x[1]],
        lambda x: x[0] ** 2,
        shock_cov=[[1 / 3, 1 / 2], [1 / 2, 1]],
        noise_cov=1000,
        start_mean=start,
        start_cov=[20, 1],
        states=["position", "velocity"],
    )


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_the_extended_filter_loses_the_sign_where_particles_hold_both_modes():
    rng, lost, both, checks = np.random.default_rng(0), 0, 0, []
    for seed in range(12):
        truth = dataclasses.replace(squared([5, 0]), start_cov=0).simulate(25, seed=seed)
        guess = [5, 0] + np.sqrt([20, 1]) * rng.standard_normal(2)
        model, last = squared(guess), truth.position.iloc[-1]
        extended = model.filter(truth.y, method="extended").summary().loc["position"]
        found = model.filter(truth.y, particles=5000, proposal="linearised", seed=seed)
        cloud = found.quantiles.position.values[-1]
        both += cloud[0] < 0 < cloud[-1]
        if abs(extended["mean"] - last) > 10 * extended["sd"]:
            lost += 1
            checks.append(
                np.abs(cloud - last).min() < 3 * extended["sd"] and cloud[0] < 0 < cloud[-1]
            )
    assert lost >= 2
    assert both >= 6
    assert all(checks)


@pytest.mark.parametrize("design", [("prior", False), ("linearised", False), ("linearised", True)])
def test_rao_blackwellised_particles_hold_two_exactly_equal_modes(design):
    model = squared([0, 0])
    y = squared([10, 2]).simulate(8, seed=0).y
    # The exact likelihood by brute force, which this short series allows.
    rng, count = np.random.default_rng(0), 200_000
    x, logs = rng.standard_normal((count, 2)) * np.sqrt([20, 1]), 0.0
    for value in y:
        logs = logs + stats.norm.logpdf(value, x[:, 0] ** 2, math.sqrt(1000))
        x = x @ [[1, 0], [1, 1]] + rng.multivariate_normal([0, 0], model.shock_cov, count)
    weights = np.exp(logs)
    runs = replicate(model, y, None, (*design, True), 1500, described=True)
    estimates = np.exp([run.loglike for run in runs])
    error = math.hypot(estimates.std() / math.sqrt(len(runs)), weights.std() / math.sqrt(count))
    assert abs(estimates.mean() - weights.mean()) < LIMIT * error
    assert_close([(run.quantiles[-1, 0] > 0).mean() for run in runs], 0.5)
    assert "Integrated out: velocity" in repr(
        model.filter(y, rao_blackwell=True, particles=5000, seed=0)
    )


def test_a_linearised_proposal_helps_when_the_observations_are_sharp():
    model = squared([500, 0])
    y = model.simulate(40, seed=0).y
    with pytest.warns(bs.FitWarning, match="degenerated.*proposal='linearised'"):
        prior = model.filter(y, particles=50, seed=0)
    guided = model.filter(y, particles=500, proposal="linearised", seed=0)
    assert guided.ess.median() / 500 > 3 * prior.ess.median() / 50
    extended = model.filter(y, method="extended")
    assert (np.abs(guided.mean - extended.mean) < 0.5 * extended.sd).all().all()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: [np.arctan2(x[0], x[1]), np.hypot(*x), np.arctan(9 * x[0]), np.tan(x[1] / 3)],
        lambda x: np.tanh(3 * x) + np.abs(x) ** 1.7 + x**-2 + 2**x + np.log1p(x * x) + x**0,
        lambda x: [np.maximum(x[0], 0.2), np.minimum(*x), (x[0] > x[1]) * x[0], np.sign(x[0]), 3],
        lambda x: [x[0] * np.array([1, 2]) + np.ones(2) / x[1], x @ x, x[0] - np.arange(2.0)],
    ],
)
def test_a_traced_function_has_numpys_values_and_slopes(function):
    traced = Function("f", function, {}, 1, np.array([0.3, 0.7]), np.ones(2))
    assert not traced.untraced
    x = np.random.default_rng(0).normal(size=(40, 2))
    values, slopes = traced.expand(x, 0)
    traced.untraced = "to compare"
    plain, differences = traced.expand(x, 0)
    np.testing.assert_allclose(values, plain, rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(slopes, differences, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("options", [{"method": "extended"}, {"particles": 200, "seed": 0}])
def test_a_function_that_branches_runs_in_python_with_the_same_answer(options):
    sizes = {"shock_cov": 1, "noise_cov": 1, "start_mean": 0.5, "start_cov": 1}
    plain = bs.Nonlinear(lambda x, t: 0 if t == 2 else math.sin(x[0]), lambda x: x, **sizes)
    traced = bs.Nonlinear(lambda x, t: (t != 2) * np.sin(x), lambda x: x, **sizes)
    y = traced.simulate(6, seed=0).y
    slow, fast = plain.filter(y, **options), traced.filter(y, **options)
    assert "could not be compiled" in repr(slow)
    assert "could not be compiled" not in repr(fast)
    pd.testing.assert_frame_equal(slow.mean, fast.mean, atol=1e-8)


def test_a_density_with_parameters_is_the_packages_own_volatility_model():
    model = bs.Nonlinear(
        lambda x, phi: phi * x,
        logpdf=lambda y, x: -0.5 * (np.log(2 * np.pi) + x + y * y * np.exp(-x)),
        shock_cov=lambda sigma: sigma**2,
        start_mean=0,
        start_cov=lambda phi, sigma: sigma**2 / (1 - phi**2),
    )
    own = bs.StateSpace(family=bs.Normal(variance=bs.SV(mean=0, phi=0.9, sigma=0.4)))
    y, params = [0.3, -2.0, np.nan, 1.5, 0.1], {"phi": 0.9, "sigma": 0.4}
    gaps = [
        model.loglike(y, params, auxiliary=seed % 2 == 0, seed=seed)
        - own.loglike(y, {}, method="particle", seed=seed + 100)
        for seed in range(20)
    ]
    assert_close(gaps, 0.0)
