"""The package's own models by particles, against Kalman, against grids and against brute force."""

import math

import numpy as np
import pandas as pd
import pytest
from replicates import assert_close
from scipy import stats

import bayes_ssm as bs

NILE = bs.datasets.load("nile").flow
BELTS = bs.datasets.load("seatbelts")
RUNS = 16


def runs(model, y, X=None, particles=2000, count=RUNS):
    return [
        model.filter(y, {}, X, method="particle", particles=particles, seed=s) for s in range(count)
    ]


def test_the_likelihood_of_the_nile_is_unbiased():
    model, params = bs.StateSpace(bs.Level()), {"level_sigma": 38.3, "noise_sigma": 122.9}
    y = NILE[:20]
    estimates = [
        model.loglike(y, params, method="particle", particles=200, seed=s) for s in range(60)
    ]
    assert_close(np.exp(np.array(estimates) - model.loglike(y, params)), 1.0)
    found = model.filter(y, params, method="particle", particles=200, seed=0)
    assert found.loglike == estimates[0]


GAUSSIAN = {
    "diffuse coefficients": (
        bs.Level(sigma=0.02) + bs.Seasonal(4, sigma=0.002) + bs.Regression(["kms", "law"]),
        np.log(BELTS.drivers[150:]).where(lambda y: y.index.month != 8),
    ),
    "slow harmonic": (
        bs.Level(sigma=0.02) + bs.Seasonal(365, harmonics=1, sigma=0),
        1e6 + np.log(BELTS.drivers[:40]),
    ),
    "two series": (bs.Level(sigma=0.05), np.log(BELTS[["front", "rear"]][:20])),
}


@pytest.mark.parametrize("case", GAUSSIAN)
def test_a_gaussian_model_agrees_with_kalman(case):
    parts, y = GAUSSIAN[case]
    model = bs.StateSpace(parts, family=bs.Normal(sigma=0.15))
    X = BELTS[list(model.columns)] if model.columns else None
    exact, found = model.filter(y, {}, X), runs(model, y, X, 500, 10)
    assert exact.ess is None
    assert exact.loglike == pytest.approx(model.loglike(y, {}, X), abs=1e-6)
    assert_close([math.exp(run.loglike - exact.loglike) for run in found], 1.0)
    assert found[0].mean.isna().equals(exact.mean.isna())
    assert_close([run.mean.iloc[-1] for run in found], exact.mean.iloc[-1].to_numpy())
    assert_close([run.sd.iloc[-1] for run in found], exact.sd.iloc[-1].to_numpy())


def test_the_kalman_filter_names_the_states_of_the_matrices():
    found = bs.StateSpace(bs.Trend()).filter(
        NILE, {"level_sigma": 30, "slope_sigma": 2, "noise_sigma": 120}
    )
    system = bs.kalman.System(Z=[1, 0], T=[[1, 1], [0, 1]], Q=np.diag([900, 4]), H=120**2)
    exact = bs.kalman.filter(system, NILE)
    np.testing.assert_allclose(found.mean[["level", "slope"]], exact.state)
    upper = stats.norm.ppf(0.975, exact.state[:, 1], np.sqrt(exact.state_cov[:, 1, 1]))
    np.testing.assert_allclose(found.summary(state="slope").upper, upper)


def test_the_van_drivers_agree_with_importance_sampling():
    parts = bs.Level() + bs.Seasonal(12, sigma=0) + bs.Regression(["law"])
    model, given = (
        bs.StateSpace(parts, family=bs.Poisson()),
        ({"level_sigma": 0.0244}, BELTS[["law"]]),
    )
    gaps = [
        model.loglike(BELTS.VanKilled, *given, method="particle", particles=200, seed=seed)
        - model.loglike(BELTS.VanKilled, *given, draws=50, seed=seed)
        for seed in range(6)
    ]
    assert np.abs(gaps).max() < 0.1
    assert_close(gaps, 0.0)


GRID = np.linspace(-12, 12, 301)
NOW, NEXT, FLAT = GRID[:, None], GRID[None, :], np.ones(len(GRID))
Y = np.array([0.3, -0.8, np.nan, 0.5, 4.5, 3.6, 0.0, 1.2])
COUNTS = np.array([3, 1, np.nan, 0, 6, 9, 4, 2])
STATIONARY = stats.norm.pdf(GRID, 0.5, 0.5 / math.sqrt(1 - 0.8**2))
SV = {"mean": 0.5, "phi": 0.8, "sigma": 0.5}


def walk(y):
    return stats.norm.pdf(NEXT, NOW, 0.4)


def volatility(y, rho=0.0):
    rho, noise = (0.0, 0.0) if np.isnan(y) else (rho, y * np.exp(-NOW / 2))
    return stats.norm.pdf(NEXT, 0.1 + 0.8 * NOW + 0.5 * rho * noise, 0.5 * math.sqrt(1 - rho**2))


ONE_STATE = {
    "poisson": (
        bs.Level(sigma=0.4),
        bs.Poisson(),
        FLAT,
        walk,
        lambda y: stats.poisson.pmf(y, np.exp(GRID)),
    ),
    "poisson, t shocks": (
        bs.Level(sigma=0.3, nu=4),
        bs.Poisson(),
        FLAT,
        lambda y: stats.t.pdf(NEXT, 4, NOW, 0.3),
        lambda y: stats.poisson.pmf(y, np.exp(GRID)),
    ),
    "t noise": (
        bs.Level(sigma=0.4),
        bs.StudentT(sigma=0.5, nu=4),
        FLAT,
        walk,
        lambda y: stats.t.pdf(y, 4, GRID, 0.5),
    ),
    "t shocks": (
        bs.Level(sigma=0.3, nu=3),
        bs.Normal(sigma=0.5),
        FLAT,
        lambda y: stats.t.pdf(NEXT, 3, NOW, 0.3),
        lambda y: stats.norm.pdf(y, GRID, 0.5),
    ),
    "leverage": (
        None,
        bs.Normal(variance=bs.SV(**SV, leverage=-0.6)),
        STATIONARY,
        lambda y: volatility(y, -0.6),
        lambda y: stats.norm.pdf(y, 0, np.exp(GRID / 2)),
    ),
    "volatility": (
        None,
        bs.Normal(variance=bs.SV(**SV)),
        STATIONARY,
        volatility,
        lambda y: stats.norm.pdf(y, 0, np.exp(GRID / 2)),
    ),
    "volatile t": (
        None,
        bs.StudentT(nu=5, variance=bs.SV(**SV)),
        STATIONARY,
        volatility,
        lambda y: stats.t.pdf(y, 5, 0, np.exp(GRID / 2)),
    ),
}


@pytest.mark.parametrize("case", ONE_STATE)
def test_a_model_with_one_state_agrees_with_a_grid(case):
    parts, family, density, transition, likelihood = ONE_STATE[case]
    y, step = COUNTS if "poisson" in case else Y, GRID[1] - GRID[0]
    mass, moments = density * step, []
    for t, value in enumerate(y):
        mass = mass @ transition(y[t - 1]) * step if t else mass
        mass = mass * (1.0 if np.isnan(value) else likelihood(value))
        mean = mass @ GRID / mass.sum()
        moments.append([mean, math.sqrt(mass @ (GRID - mean) ** 2 / mass.sum())])
    found = runs(bs.StateSpace(parts, family=family), y)
    assert_close([math.exp(run.loglike) for run in found], mass.sum())
    both = [np.column_stack([run.mean.iloc[:, 0], run.sd.iloc[:, 0]]) for run in found]
    assert_close(np.array(both)[:, 3:], np.array(moments)[3:])


def test_fixed_coefficients_of_counts_are_renewed_at_every_time():
    x = np.r_[np.zeros(25), np.ones(15)]
    y = np.random.default_rng(0).poisson(np.exp(2 + 0.5 * x)).astype(float)
    model = bs.StateSpace(bs.Level(sigma=0) + bs.Regression(["x"]), family=bs.Poisson())
    found = runs(model, y, {"x": x}, 500, 8)
    # Under a flat prior on its log, each period's rate is gamma.
    for t in (10, 24, 25, 31, 39):
        own = y[25 * (t >= 25) : t + 1]
        law = stats.loggamma(own.sum(), -math.log(len(own)))
        assert_close(
            [[run.mean.signal[t], run.sd.signal[t]] for run in found], [law.mean(), law.std()]
        )


def brute_force(case, count=300_000):
    """Whole paths from the prior, with the diffuse level set so as to give the first y."""
    rng, y, logs = np.random.default_rng(0), SHORT, np.zeros(count)
    h, q = np.full(count, 1.0), np.full(count, 0.25)
    x = rng.normal(-0.5, 0.5 / math.sqrt(1 - 0.8**2), count)
    for t, value in enumerate(y):
        if case == "leverage":
            h = np.exp(x.clip(-30, 30))  # beyond, a path has no weight
        if t == 0:
            level = value - 0.4 * h * (case == "in mean") - np.sqrt(h) * rng.standard_normal(count)
        noise = value - level - 0.4 * h * (case == "in mean")
        if np.isnan(value):
            noise = np.sqrt(h) * rng.standard_normal(count)
        elif t:
            logs += stats.norm.logpdf(noise, 0, np.sqrt(h))
        if t == len(y) - 1:
            return np.exp(logs), level
        shock = np.sqrt(np.exp(x) if case == "volatile level" else q) * rng.standard_normal(count)
        level, news = level + shock, rng.standard_normal(count)
        x = (
            -0.1
            + 0.8 * x
            + 0.5 * (0.8 * news - 0.6 * noise / np.sqrt(h) if case == "leverage" else news)
        )
        if case in ("both", "in mean"):
            h = 0.2 + 0.5 * noise**2 + 0.3 * h
        if case == "both":
            q = 0.05 + 0.6 * shock**2 + 0.2 * q


SHORT = np.array([0.3, 1.9, 2.2, np.nan, 0.2, 1.0])
NOISE = bs.Normal(variance=bs.GARCH(omega=0.2, alpha=0.5, beta=0.3))
MOVING = {
    "both": (bs.Level(variance=bs.GARCH(omega=0.05, alpha=0.6, beta=0.2)), NOISE),
    "in mean": (bs.Level(sigma=0.5) + bs.Regression(["noise_variance"], beta=0.4), NOISE),
    "leverage": (
        bs.Level(sigma=0.5),
        bs.Normal(variance=bs.SV(**SV | {"mean": -0.5}, leverage=-0.6)),
    ),
    "volatile level": (bs.Level(variance=bs.SV(**SV | {"mean": -0.5})), bs.Normal(sigma=1)),
}


@pytest.mark.parametrize("case", MOVING)
def test_moving_variances_agree_with_brute_force(case):
    weights, level = brute_force(case)
    found = runs(bs.StateSpace(*MOVING[case]), SHORT, particles=4000)
    error = weights.std() / math.sqrt(len(weights))
    assert_close([math.exp(run.loglike) for run in found], weights.mean(), error)
    shares = weights / weights.sum()
    error = np.linalg.norm(shares * (level - shares @ level))
    assert_close([run.mean.level.iloc[-1] for run in found], shares @ level, error)


def test_plain_garch_needs_no_particles():
    model, y = bs.StateSpace(bs.Intercept(), family=NOISE), pd.Series(SHORT).dropna().to_numpy()
    found = model.loglike(y, {"intercept": 0.5}, method="particle", particles=2)
    assert found == pytest.approx(model.loglike(y, {"intercept": 0.5}), abs=1e-10)


def test_a_diffuse_level_is_unknown_until_some_count_is_not_zero():
    model = bs.StateSpace(bs.Level(sigma=0.15), family=bs.Poisson())
    found = model.filter([0, 0, 0, 0, 1, 0, 2, 0], {}, seed=0)
    assert found.mean.level.isna().tolist() == [True] * 4 + [False] * 4
    with pytest.raises(ValueError, match="no bound on a diffuse state"):
        model.filter([0, 0, 0], {})
