import numpy as np
import pytest
from dense import Dense, random_system
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

from bayes_ssm.stats import kalman

seeds = st.integers(0, 999)


def case(seed):
    matrices, y = random_system(seed)
    dense = Dense(len(y), **matrices)
    # Beyond these, rounding alone can cost a smoothed covariance its eighth digit.
    assume(dense.condition(y) < 100)
    L, X, _ = dense._observed(y)
    contrasts = linalg.null_space(X.T).T @ L if X.shape[1] else L
    assume(np.linalg.cond(contrasts @ dense.cov @ contrasts.T) < 1e4)
    assume(np.linalg.cond(L @ dense.cov @ L.T + X @ X.T) < 1e6)
    return matrices, y, dense


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-8 * max(1, np.abs(expected).max()))


@settings(max_examples=300)
@given(seeds)
def test_likelihood_and_smoothers(seed):
    matrices, y, dense = case(seed)
    system = kalman.System(**matrices)
    close(kalman.loglike(system, y), dense.loglike(y))
    smoothed = kalman.smooth(system, y)
    for name in ("state", "noise", "shock"):
        mean, covariance = dense.posterior(y, getattr(dense, name))
        close(getattr(smoothed, name), mean)
        close(getattr(smoothed, f"{name}_cov"), np.einsum("titj->tij", covariance))


@given(seeds)
def test_filter(seed):
    matrices, y, dense = case(seed)
    filtered = kalman.filter(kalman.System(**matrices), y)
    for t in range(len(y)):
        past = np.where(np.arange(len(y))[:, None] <= t, y, np.nan)
        if dense.condition(past) < 100:
            mean, covariance = dense.posterior(past, dense.state)
            close(filtered.state[t], mean[t])
            close(filtered.state_cov[t], covariance[t, :, t])
    assert np.isfinite(filtered.error).sum() == np.isfinite(y).sum() - matrices["diffuse"].sum()


@settings(max_examples=150)
@given(seeds)
def test_gradient_for_every_matrix(seed):
    matrices, y, dense = case(seed)
    L, X, _ = dense._observed(y)
    # A step must be small beside the smallest variance, or the differences are what is wrong.
    h = min(1e-6, 1e-3 * np.linalg.eigvalsh(L @ dense.cov @ L.T + X @ X.T)[0])
    gradient = kalman.gradient(kalman.System(**matrices), y)
    rng = np.random.default_rng(seed)
    for name, slope in gradient.items():
        step = rng.normal(size=slope.shape)
        if name in ("H", "Q", "P1"):
            step = step + np.swapaxes(step, -1, -2)

        def at(size, name=name, step=step):
            return Dense(len(y), **matrices | {name: matrices[name] + size * step}).loglike(y)

        numeric = (8 * (at(h) - at(-h)) - at(2 * h) + at(-2 * h)) / (12 * h)
        assert np.sum(slope * step) == pytest.approx(
            numeric, rel=1e-4, abs=1e-5 * (1 + abs(at(0)))
        ), name


@settings(max_examples=25)
@given(seeds)
def test_simulation_smoother_has_the_joint_law(seed):
    matrices, y, dense = case(seed)
    draws = kalman.simulation_smoother(kalman.System(**matrices), y, 4000, seed=seed)
    mean, covariance = dense.posterior(y, dense.state)
    values, vectors = np.linalg.eigh(covariance.reshape(mean.size, mean.size))
    free = values > 1e-9
    rotated = (draws - mean).reshape(len(draws), -1) @ vectors
    assert np.abs(rotated[:, ~free]).max(initial=0) < 1e-3
    white = rotated[:, free] / np.sqrt(values[free])
    limit = stats.norm.isf(1e-9) / np.sqrt(len(draws))
    assert np.abs(white.mean(axis=0)).max(initial=0) < limit
    error = white.T @ white / len(draws) - np.eye(free.sum())
    assert np.abs(error).max(initial=0) < np.sqrt(2) * limit


MIXED = {
    "Z": np.array([[1.0, 0.0, 1.0]]),
    "T": np.array([[1.0, 0.5, 0.0], [0.0, 0.6, 0.3], [0.0, -0.4, 0.5]]),
    "Q": np.array([[0.5, 0.1, 0.0], [0.1, 1.0, 0.2], [0.0, 0.2, 0.7]]),
    "H": np.array([[0.3]]),
    "c": np.array([0.1, 0.4, -0.2]),
}


def mixed_loglike(y, Z, T, Q, H, c):
    P1 = linalg.block_diag(0, linalg.solve_discrete_lyapunov(T[1:, 1:], Q[1:, 1:]))
    a1 = np.r_[0, np.linalg.solve(np.eye(2) - T[1:, 1:], c[1:])]
    return Dense(len(y), Z, T, Q, H, np.eye(3), 0.0, c, a1, P1, [1, 0, 0]).loglike(y)


def test_starts_are_found_from_the_transition():
    y = np.random.default_rng(0).normal(size=15)
    close(kalman.loglike(kalman.System(**MIXED), y), mixed_loglike(y, **MIXED))


@pytest.mark.parametrize(("name", "cell"), [("T", (1, 2)), ("T", (2, 2)), ("Q", (1, 1)), ("c", 2)])
def test_gradient_goes_through_the_stationary_start(name, cell):
    y = np.random.default_rng(0).normal(size=15)
    step = np.zeros_like(MIXED[name])
    step[cell] = 1e-6
    up, down = (mixed_loglike(y, **MIXED | {name: MIXED[name] + s}) for s in (step, -step))
    slope = kalman.gradient(kalman.System(**MIXED), y)[name][cell]
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6)


def test_slow_harmonics_keep_their_digits():
    """Eight days barely tell these columns apart, which sinks the exact initial filter."""
    t = np.arange(400)
    waves = [f(2 * np.pi * j * t / 365.25) for j in (1, 2, 3) for f in (np.cos, np.sin)]
    Z = np.column_stack([np.ones(400), t / 400, *waves])[:, None, :]
    y = np.random.default_rng(1).normal(size=400)
    matrices = {"Z": Z, "T": np.eye(8), "Q": np.eye(1) / 100, "H": np.eye(1), "R": np.eye(8, 1)}
    start = {"a1": np.zeros(8), "P1": np.zeros((8, 8)), "diffuse": np.ones(8, bool)}
    expected = Dense(400, **matrices, **start, d=0.0, c=0.0).loglike(y)
    close(kalman.loglike(kalman.System(**matrices), y), expected)


def test_a_diffuse_state_seen_mostly_through_another_keeps_its_digits():
    matrices = {"Z": np.array([[1e-4, 1.0]]), "T": np.array([[1.0, 0], [0.8, 0.3]]), "Q": np.eye(2)}
    matrices |= {"H": np.eye(1), "R": np.eye(2), "d": np.zeros(1), "c": np.zeros(2)}
    matrices |= {"a1": np.zeros(2), "P1": np.eye(2), "diffuse": np.array([True, False])}
    y = np.random.default_rng(0).normal(size=10)
    dense = Dense(10, **matrices)
    expected = np.einsum("titj->tij", dense.posterior(y, dense.state)[1])
    close(kalman.smooth(kalman.System(**matrices), y).state_cov, expected)


def test_simulation_has_the_models_moments():
    system = kalman.System(Z=2.0, T=0.8, Q=0.36, H=1.0, c=0.2, d=1.0)
    y, _ = kalman.simulate(system, 3, 40_000, seed=0)
    assert_allclose(y.mean(axis=0), 3.0, atol=5 * np.sqrt(5 / 40_000))
    expected = 4 * linalg.toeplitz([1, 0.8, 0.64]) + np.eye(3)
    assert_allclose(np.cov(y[:, :, 0].T), expected, atol=5 * 5 * np.sqrt(2 / 40_000))


def test_a_repeated_noiseless_series_adds_nothing_unless_it_disagrees():
    y = np.random.default_rng(2).normal(size=20)
    once = kalman.loglike(kalman.System(Z=1.0, T=1.0, Q=1.0), y)
    twice = kalman.System(Z=[[1.0], [1.0]], T=1.0, Q=1.0)
    close(once, stats.norm.logpdf(np.diff(y)).sum())
    close(kalman.loglike(twice, np.c_[y, y]), once)
    assert kalman.loglike(twice, np.c_[y, y + 0.01]) == -np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"T": np.eye(2)}, r"T has shape \(2, 2\)"),
        ({"H": np.ones((4, 1, 1))}, "to vary in time"),
        ({"Q": -1.0}, "Q is a covariance"),
        ({"d": np.nan}, "d holds a NaN"),
        ({"Z": 0.0}, "do not determine every diffuse state"),
        ({"T": 0.5, "a1": 3.0}, "a1 needs P1"),
    ],
)
def test_bad_matrices(change, message):
    with pytest.raises(ValueError, match=message):
        kalman.loglike(
            kalman.System(**{"Z": 1.0, "T": 1.0, "Q": 1.0, "H": 1.0} | change), [1, 2, 4]
        )
