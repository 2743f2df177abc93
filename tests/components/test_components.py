"""Each component against its textbook state space form, solved as one dense normal."""

from typing import NamedTuple

import numpy as np
import pytest
from dense import Dense
from numpy.testing import assert_allclose
from scipy import linalg

import bayes_ssm as bs

N, AHEAD, NOISE, DRAWS = 36, 5, 0.7, 2000
TIME = np.arange(N + AHEAD)
RNG = np.random.default_rng(0)
X = {"x": RNG.normal(1, 1, len(TIME)), "z": RNG.normal(-1, 2, len(TIME))}
Y = RNG.normal(size=N).cumsum() + RNG.normal(size=N)
Y[[0, 17, 18, N - 1]] = np.nan
LIMIT = 5.0  # standard errors, for several thousand comparisons


class Form(NamedTuple):
    Z: object
    T: object
    Q: object
    diffuse: object = True
    c: object = 0.0
    d: object = 0.0


def rotation(period):
    cos, sin = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period)
    return np.array([[cos, sin], [-sin, cos]])


def trig(period, harmonics, sigma):
    blocks = [[[-1.0]] if 2 * j == period else rotation(period / j) for j in harmonics]
    Z = np.concatenate([np.eye(len(block))[0] for block in blocks])
    return Form(Z, linalg.block_diag(*blocks), sigma**2 * np.eye(len(Z)))


def dummy(period, sigma):
    first = np.eye(period - 1)[0]
    T = np.vstack([-np.ones(period - 1), np.eye(period - 2, period - 1)])
    return Form(first, T, sigma**2 * np.diag(first))


def balanced(period, sigma):
    """A walk for each season, with shocks of covariance sigma^2 (I - 11' / period)."""
    basis = linalg.null_space(np.ones((1, period)))
    Q = basis.T @ (np.eye(period) - 1 / period) @ basis
    return Form(basis[TIME % period], np.eye(period - 1), sigma**2 * Q)


def cycle(order, period, rho, sigma):
    T = np.kron(np.eye(order), rho * rotation(period)) + np.eye(2 * order, k=2)
    return Form(np.eye(2 * order)[0], T, np.diag([0, 0] * (order - 1) + [sigma**2] * 2), False)


def arma(phi, theta, sigma, mean=0.0):
    """Harvey's form, which the package does not use."""
    m = max(len(phi), len(theta) + 1)
    T, R = np.eye(m, k=1), np.zeros(m)
    T[: len(phi), 0], R[: len(theta) + 1] = phi, [1, *theta]
    return Form(np.eye(m)[0], T, sigma**2 * np.outer(R, R), False, d=mean)


def integrated(form):
    """The running sum of an ARMA. The first state is the previous sum."""
    Z = np.r_[1, form.Z]
    T = np.vstack([Z, np.column_stack([0 * form.Z, form.T])])
    first = np.eye(len(Z))[0]
    return Form(Z, T, linalg.block_diag(0, form.Q), first > 0, form.d * first, form.d)


def known(effect):
    return Form([0], [[0]], [[0]], False, d=effect)


def times(form, x):
    return form._replace(Z=np.asarray(form.Z) * x[:, None], d=form.d * x)


LEVEL, SLOPE = Form([1], [[1]], [[0.25]]), [[1, 1], [0, 1]]
CASES = {
    "level": (bs.Level(sigma=0.5), {"level": LEVEL}),
    "drift": (bs.Level(0.3, sigma=0.5), {"level": LEVEL._replace(c=0.3)}),
    "trend": (
        bs.Trend(level_sigma=0.5, slope_sigma=0.1),
        {"level": Form([1, 0], SLOPE, np.diag([0.25, 0.01]))},
    ),
    "smooth": (
        bs.Trend(smooth=True, slope_sigma=0.1),
        {"level": Form([1, 0], SLOPE, np.diag([0, 0.01]))},
    ),
    "damped": (
        bs.Trend(True, level_sigma=0.5, slope_sigma=0.1, slope_phi=0.8),
        {"level": Form([1, 0], [[1, 1], [0, 0.8]], np.diag([0.25, 0.01]), [True, False])},
    ),
    "trig": (bs.Seasonal(12, sigma=0.2), {"seasonal": trig(12, range(1, 7), 0.2)}),
    "trig, odd": (bs.Seasonal(5, sigma=0.2), {"seasonal": trig(5, [1, 2], 0.2)}),
    "trig, two": (bs.Seasonal(2, sigma=0.2), {"seasonal": trig(2, [1], 0.2)}),
    "fractional": (bs.Seasonal(6.5, sigma=0.2), {"seasonal": trig(6.5, [1, 2, 3], 0.2)}),
    "listed": (bs.Seasonal(12, harmonics=[6, 2], sigma=0.2), {"seasonal": trig(12, [2, 6], 0.2)}),
    "dummy": (bs.Seasonal(12, "dummy", sigma=0.2), {"seasonal": dummy(12, 0.2)}),
    "dummy, two": (bs.Seasonal(2, "dummy", sigma=0.2), {"seasonal": dummy(2, 0.2)}),
    "balanced": (bs.Seasonal(12, "balanced", sigma=0.2), {"seasonal": balanced(12, 0.2)}),
    "balanced, odd": (bs.Seasonal(7, "balanced", sigma=0.2), {"seasonal": balanced(7, 0.2)}),
    "two seasonals": (
        bs.Level(sigma=0.5)
        + bs.Seasonal(4, "dummy", sigma=0.3)
        + bs.Seasonal(13.2, harmonics=2, sigma=0.1),
        {"level": LEVEL, "seasonal_4": dummy(4, 0.3), "seasonal_13": trig(13.2, [1, 2], 0.1)},
    ),
    "two cycles": (
        bs.Cycle(period=5, rho=0.9, sigma=0.4) + bs.Cycle(2, period=14, rho=0.7, sigma=0.2),
        {"cycle": cycle(1, 5, 0.9, 0.4), "cycle_2": cycle(2, 14, 0.7, 0.2)},
    ),
    "ar(1)": (bs.AR(1, 2.0, phi=0.8, sigma=0.5), {"ar": arma([0.8], [], 0.5, 2.0)}),
    "ar(3)": (
        bs.AR(3, -1.0, phi=[0.5, -0.3, 0.2], sigma=0.5),
        {"ar": arma([0.5, -0.3, 0.2], [], 0.5, -1.0)},
    ),
    "seasonal arma": (
        bs.ARIMA(
            (1, 0, 1), (1, 0, 1, 3), 2, phi=0.5, theta=0.4, seasonal_phi=0.3, seasonal_theta=-0.6,
            sigma=1,
        ),
        {"arima": arma([0.5, 0, 0.3, -0.15], [0.4, 0, -0.6, -0.24], 1, 2.0)},
    ),
    "arima": (
        bs.ARIMA((1, 1, 2), mean=0.3, phi=0.5, theta=[0.4, 0.2], sigma=0.5),
        {"arima": integrated(arma([0.5], [0.4, 0.2], 0.5, 0.3))},
    ),
    "regression": (
        bs.Intercept(3) + bs.Regression(["x", "z"], beta={"z": -1, "x": 2}) + bs.Level(sigma=0.5),
        {"intercept": known(3.0), "regression": known(2 * X["x"] - X["z"]), "level": LEVEL},
    ),
    "varying": (
        bs.Regression(["x", "z"], varying=True, sigma=[0.1, 0.3]),
        {"regression": Form(np.column_stack([X["x"], X["z"]]), np.eye(2), np.diag([0.01, 0.09]))},
    ),
    "interventions": (
        bs.Level(sigma=0.5)
        + bs.Intervention(9, "pulse", beta=3)
        + bs.Intervention(20, "step", beta=-2)
        + bs.Intervention(N + 1, "slope", beta=0.5),
        {
            "level": LEVEL,
            "intervention": known(3.0 * (TIME == 9)),
            "intervention_2": known(-2.0 * (TIME >= 20)),
            "intervention_3": known(0.5 * np.cumsum(TIME >= N + 1)),
        },
    ),
    "times": (
        bs.AR(1, 2.0, phi=0.8, sigma=0.5, times="x")
        + bs.Seasonal(4, sigma=0.2, times="z")
        + bs.Level(0.3, sigma=0.5, times="z"),
        {
            "ar_effect": times(arma([0.8], [], 0.5, 2.0), X["x"]),
            "seasonal_effect": times(trig(4, [1, 2], 0.2), X["z"]),
            "level_effect": times(LEVEL._replace(c=0.3), X["z"]),
        },
    ),
}  # fmt: skip


def solve(forms):
    """The dense model over the sample and the forecast, and each form's path within it."""
    n, sizes = len(TIME), [len(form.T) for form in forms.values()]

    def joined(field, *lead):
        pairs = zip(forms.values(), sizes, strict=True)
        return np.concatenate(
            [np.broadcast_to(getattr(f, field), (*lead, m)) for f, m in pairs], -1
        )

    Z, c, diffuse = joined("Z", n), joined("c"), joined("diffuse")
    T, Q = (linalg.block_diag(*(getattr(f, name) for f in forms.values())) for name in "TQ")
    a1, P1, inner = np.zeros(len(T)), np.zeros(T.shape), np.ix_(~diffuse, ~diffuse)
    if not diffuse.all():
        P1[inner] = linalg.solve_discrete_lyapunov(T[inner], Q[inner])
    d = [np.broadcast_to(form.d, n)[:, None] for form in forms.values()]
    H, R = np.array([[NOISE**2]]), np.eye(len(T))
    dense = Dense(n, Z[:, None], T, Q, H, R, sum(d), c, a1, P1, diffuse)
    owner, paths = np.repeat(range(len(forms)), sizes), {}
    for i, name in enumerate(forms):
        own = (Z * (owner == i))[:, None]
        paths[name] = own @ dense.state[0], d[i] + (own @ dense.state[1][:, :, None])[:, 0]
    return dense, paths


def assert_drawn_from(draws, mean, covariance):
    """Each time and the total have the right mean and variance."""
    weights = np.column_stack([np.eye(len(mean)), np.ones(len(mean))])
    errors = (draws.values.reshape(DRAWS, -1) - mean) @ weights
    variance = np.diag(weights.T @ covariance @ weights)
    if variance.max() < 1e-12:
        return assert_allclose(errors, 0, atol=1e-9)
    assert np.abs(errors.mean(axis=0) / np.sqrt(variance / DRAWS)).max() < LIMIT
    assert np.abs(errors.var(axis=0) / variance - 1).max() < LIMIT * np.sqrt(2 / DRAWS)


@pytest.mark.parametrize("case", CASES)
def test_likelihood_paths_and_forecasts(case):
    components, forms = CASES[case]
    model = bs.StateSpace(components, bs.Normal(NOISE))
    past, future = (
        {name: X[name][rows] for name in model.columns} or None
        for rows in (slice(N), slice(N, None))
    )
    dense, paths = solve(forms)
    y = np.r_[Y, np.full(AHEAD, np.nan)]
    assert model.loglike(Y, {}, past) == pytest.approx(dense.loglike(y), abs=1e-8)

    fit = model.fit(Y, past, draws=DRAWS, chains=1, seed=1)
    smoothed, forecast = fit.components(), fit.forecast(AHEAD, future)
    for name, path in (paths | {"y": dense.y}).items():
        mean, covariance = dense.posterior(y, path)
        mean, covariance = mean[:, 0], covariance[:, 0, :, 0]
        ahead = forecast.draws if name == "y" else forecast.components[name]
        assert_drawn_from(ahead, mean[N:], covariance[N:, N:])
        if name != "y":
            assert_drawn_from(smoothed[name], mean[:N], covariance[:N, :N])


@pytest.mark.parametrize("form", ["trig", "dummy", "balanced"])
def test_period_twelve_has_eleven_states(form):
    estimate = bs.StateSpace(bs.Seasonal(12, form, sigma=0.1), bs.Normal(1)).mle(Y)
    assert estimate.aic == pytest.approx(2 * 11 - 2 * estimate.loglike)
    assert estimate.residuals().isna().sum() == 11 + np.isnan(Y).sum()


def test_a_component_prints_as_the_call_that_makes_it():
    event = bs.Intervention("1983-02", "pulse", name="law")
    assert repr(event) == "Intervention('1983-02', kind='pulse', name='law')"


def test_named_states_are_reported():
    parts = bs.Trend(smooth=True, slope_sigma=0.1) + bs.AR(1, 2, phi=0.5, sigma=1, times="z")
    parts += bs.Regression("x", varying=True, sigma=0.1)
    past = {name: x[:N] for name, x in X.items()}
    paths = bs.StateSpace(parts, bs.Normal(1)).fit(Y, past, draws=5, seed=1).components()
    assert_allclose(paths.level.diff("time"), paths.slope[..., :-1], atol=1e-9)
    assert_allclose(paths.regression_x * past["x"], paths.regression)
    assert_allclose(paths.ar * past["z"], paths.ar_effect)
