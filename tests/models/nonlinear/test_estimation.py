"""Particle MCMC and simulated maximum likelihood, on linear models whose answers are exact."""

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT, assert_same_means
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.models.nonlinear.likelihood import Estimator

QUIET = {"seed": 1, "progress": False}
AR = bs.Nonlinear(
    lambda x, phi: phi * x,
    lambda x: x,
    start_mean=0,
    start_cov=lambda phi, sigma: sigma**2 / (1 - phi**2),
    shock_cov=lambda sigma: sigma**2,
    noise_cov=lambda noise: noise**2,
)
PRIORS = {"phi": bs.priors.Uniform(-1, 1), "sigma": bs.priors.HalfNormal(1), "noise": 0.7}
TRUE = {"phi": 0.8, "sigma": 0.6, "noise": 0.7}


def test_the_estimate_is_unbiased_with_several_states_series_and_gaps():
    model = bs.Nonlinear(
        lambda x, a, u: [a * x[0] + 0.3 * x[1] + u, 0.5 * x[1]],
        lambda x, t: [x[0] + 0.1 * t, x[0] - x[1]],
        start_mean=lambda a: [a, 0],
        start_cov=[1, 2],
        shock_cov=[[0.5, 0.2], [0.2, 0.4]],
        noise_cov=lambda a: [[1 + a, 0.5], [0.5, 1.5]],
    )
    X = pd.DataFrame({"u": np.sin(np.arange(12))})
    y = model.simulate(12, {"a": 0.7}, X, seed=1)[["y1", "y2"]]
    y.iloc[3], y.iloc[5, 0], y.iloc[11, 1] = np.nan, np.nan, np.nan
    exact = model.loglike(y, {"a": 0.7}, X, method="extended")
    unknown = model._unknown(y, {"a": bs.priors.Normal(0, 0.1)}, X, "auto")
    estimator, rng = Estimator(unknown, 30), np.random.default_rng(0)
    logs = [estimator(np.array([0.7]), rng.standard_normal(estimator.size)) for _ in range(3000)]
    ratios = np.exp(np.array(logs) - exact)
    assert abs(ratios.mean() - 1) < LIMIT * ratios.std() / np.sqrt(3000) < 0.15


def test_correlated_draws_change_the_estimate_far_less_than_new_ones():
    unknown = AR._unknown(AR.simulate(200, TRUE, seed=1).y, PRIORS, None, "auto")
    variance, change = Estimator(unknown, 100).noise(np.array([0.8, 0.6]), np.random.default_rng(0))
    assert change < 2 * variance / 3


def by_quadrature(y):
    """The posterior means of some features, from the dense normal law on a grid."""
    phi, sigma = (
        x.ravel() for x in np.meshgrid(np.arange(-0.995, 1, 0.01), np.arange(0.025, 3, 0.05))
    )
    times, seen = np.arange(len(y) + 1), np.flatnonzero(np.isfinite(y))
    C = (sigma**2 / (1 - phi**2))[:, None, None] * phi[:, None, None] ** np.abs(
        times - times[:, None]
    )
    S = C[:, seen][:, :, seen] + 0.7**2 * np.eye(len(seen))
    solved = np.linalg.solve(S, y[seen][:, None])[..., 0]
    weights = np.exp(-0.5 * (np.linalg.slogdet(S)[1] + solved @ y[seen])) * stats.norm.pdf(sigma)
    x = np.einsum("gts,gs->gt", C[:, :, seen], solved)
    found = features(phi, sigma, x[:, 0], x[:, 7], x[:, -1])
    return {name: np.average(values, weights=weights) for name, values in found.items()}


def features(phi, sigma, first, at_gap, following):
    tails = {"low phi": phi < 0, "high phi": phi > 0.9, "high sigma": sigma > 1.2}
    paths = {"first": first, "gap": at_gap * sigma, "next": following}
    return {"phi": phi, "sigma": sigma, "square": sigma**2, **tails, **paths}


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("draws", [800, pytest.param(15_000, marks=pytest.mark.slow)])
def test_a_handful_of_particles_gives_the_exact_posterior(draws):
    y = AR.simulate(20, TRUE, seed=3).y.to_numpy(copy=True)
    y[7] = np.nan
    fit = AR.fit(y, PRIORS, particles=8, draws=draws, tune=300, chains=2, **QUIET)
    phi, sigma = (fit.idata.posterior[name].values for name in ("phi", "sigma"))
    x, following = fit.components()["x"].values, fit.forecast(1).draws.values[..., 0]
    assert_same_means(features(phi, sigma, x[..., 0], x[..., 7], following), by_quadrature(y))
    assert "8 correlated particles" in repr(fit)
    assert fit.plot().axes


def test_the_peak_is_the_kalman_filters():
    y = AR.simulate(100, TRUE, seed=1).y
    found, exact = AR.mle(y, PRIORS), bs.StateSpace(bs.AR(1), bs.Normal(0.7)).mle(y)
    assert found.converged
    ours, theirs = found.summary().to_numpy(), exact.summary().to_numpy()
    assert (np.abs(ours[:, 0] - theirs[:, 0]) < 0.25 * theirs[:, 1]).all()
    np.testing.assert_allclose(ours[:, 1], theirs[:, 1], rtol=0.15)
    assert abs(found.loglike - exact.loglike) < LIMIT * found._maximum.loglike_sd
    assert AR.loglike(y, found.params, method="extended") > exact.loglike - 0.05


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_a_forecast_takes_up_the_time_and_the_columns():
    model = bs.Nonlinear(
        lambda x, u: x + u,
        lambda x, t, b: [x[0] + t, b * x[0]],
        start_mean=0,
        start_cov=0,
        shock_cov=0,
        noise_cov=1e-6,
    )
    X = pd.DataFrame({"u": np.arange(7.0)}, pd.period_range("2001", periods=7, freq="Y"))
    y = model.simulate(7, {"b": 2}, X, seed=1)[["y1", "y2"]]
    fit = model.fit(y[:5], {"b": bs.priors.Normal(0, 3)}, X, draws=20, tune=50, chains=1, **QUIET)
    np.testing.assert_allclose(fit.forecast(2, X).draws.mean(["chain", "draw"]), y[5:], atol=0.02)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (TRUE, "nothing to estimate"),
        (PRIORS | {"phi": None}, "one number or a prior"),
        (PRIORS | {"rho": 0.5}, "No function of the model takes 'rho'"),
        ({"phi": PRIORS["phi"]}, "Give each in params"),
        ([0.5], "should be a dict"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        AR.fit(np.ones(5), priors)


def test_a_function_that_cannot_be_compiled_is_refused():
    sizes = {"start_mean": 0, "start_cov": 1, "shock_cov": 1, "noise_cov": 1}
    model = bs.Nonlinear(lambda x, phi: phi * x if x[0] > 0 else x, abs, **sizes)
    with pytest.raises(ValueError, match="branches on a value"):
        model.mle(np.ones(5), {"phi": PRIORS["phi"]})
