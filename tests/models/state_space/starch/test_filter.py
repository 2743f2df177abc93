"""The quasi-optimal filter, against the augmented state of Harvey, Ruiz and Sentana's (6)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.inference.laplace import plain
from bayes_ssm.posterior.transform import ParameterTransform

N, VAST = 60, 1e9
RNG = np.random.default_rng(0)
Y = np.cumsum(RNG.standard_t(4, N)) / 2 + RNG.standard_t(4, N)
GAPPED = np.where(np.isin(np.arange(N), [0, 2, 20, 21, 22, N - 1]), np.nan, Y)
X = pd.DataFrame({"x": RNG.normal(size=N)})
RETURNS = 100 * np.log(bs.datasets.load("usd_rates").bp).diff().dropna().to_numpy()


def augmented(y, T, noise, shock, naive=False, Q=0.0, stationary=False, in_mean=False):
    """The log likelihood and last variances. The state is (alpha, eta, epsilon).

    `noise` and `shock` are (omega, alphas, betas), and the shock drives the first state.
    """
    T, both = np.array(T, float), (shock, noise)
    m = len(T)
    usual = [omega / (1 - sum(alpha) - sum(beta)) for omega, alpha, beta in both]
    squares, variances = [[x] * 3 for x in usual], [[x] * 3 for x in usual]
    R = np.vstack([np.outer(np.eye(m)[0], [1, 0]), np.eye(2)])
    big_T, big_Q = linalg.block_diag(T, 0, 0), linalg.block_diag(Q * np.eye(m), 0, 0)
    P = linalg.solve_discrete_lyapunov(T, np.diag(np.eye(m)[0] * usual[0])) if stationary else None
    a, P = np.zeros(m + 2), linalg.block_diag(VAST * np.eye(m) if P is None else P, 0, 0)
    total = 0.0
    for t, value in enumerate(y):
        for (omega, alpha, beta), e, h in zip(both, squares, variances, strict=True):
            h.insert(0, omega + np.dot(alpha, e[: len(alpha)]) + np.dot(beta, h[: len(beta)]))
        q, h = variances[0][0], variances[1][0]
        a, P = big_T @ a, big_T @ P @ big_T.T + R @ np.diag([q, h]) @ R.T + big_Q
        Z = np.r_[np.eye(m)[0] * (h if in_mean else 1), 0, 1]
        v, F = value - Z @ a, Z @ P @ Z
        informative = np.isfinite(value) and F < VAST / 1e3
        if np.isfinite(value):
            a, P = a + P @ Z * v / F, P - np.outer(P @ Z, P @ Z) / F
            total += stats.norm.logpdf(v, 0, F**0.5) if informative else -np.log(F / VAST) / 2
        for j, e in enumerate(squares, m):
            e.insert(0, a[j] ** 2 + (0 if naive and informative else P[j, j]))
        if t == 0:
            squares[0][0] = usual[0]  # equation (36)
    return total, [h[: len(y)][::-1] for h in variances]


def garch(omega, alpha, beta, naive=False):
    given = {"beta": beta} if beta else {}
    return bs.GARCH(len(alpha), len(beta), omega=omega, alpha=alpha, naive=naive, **given)


ORDERS = {
    "ARCH(1)": ((0.7, [0.3], []), (0.4, [0.5], [])),
    "ARCH(3)": ((0.7, [0.3, 0.1, 0.2], []), (0.4, [0.2, 0.4], [])),
    "GARCH": ((0.2, [0.15], [0.7]), (0.1, [0.3], [0.6])),
    "GARCH(2, 2)": ((0.2, [0.1, 0.2], [0.4, 0.15]), (0.1, [0.2], [0.2, 0.5])),
}
PARTS = {
    "level": (lambda v: bs.Level(variance=v), {"T": [[1]]}),
    "trend": (
        lambda v: bs.Trend(slope_sigma=0.2, variance=v),
        {"T": [[1, 1], [0, 1]], "Q": np.array([0, 0.04])},
    ),
    "AR": (
        lambda v: bs.AR(2, phi=[0.6, 0.25], variance=v),
        {"T": [[0.6, 0.25], [1, 0]], "stationary": True},
    ),
    "ARCH-M": (
        lambda v: bs.Level(times="noise_variance", variance=v),
        {"T": [[1]], "in_mean": True},
    ),
}


@pytest.mark.parametrize("naive", [False, True])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("part", PARTS)
def test_the_filter_is_the_papers(part, order, naive):
    (noise, shock), (make, system) = ORDERS[order], PARTS[part]
    model = bs.StateSpace(make(garch(*shock, naive)), bs.Normal(variance=garch(*noise, naive)))
    for y in (Y, GAPPED):
        expected, (q, h) = augmented(y, noise=noise, shock=shock, naive=naive, **system)
        assert model.loglike(y, {}) == pytest.approx(expected, abs=2e-5)
    paths = model.mle(y).components(draws=1)
    assert_allclose(paths["noise_variance"][0, 0], h, rtol=1e-5)
    # A shock is dated by the time that it leaves.
    assert_allclose(paths[f"{model.components[0].label}_variance"][0, 0, :-1], q[1:], rtol=1e-5)


def test_a_level_with_no_noise_is_garch_in_the_differences():
    variance = garch(*ORDERS["GARCH"][1])
    level = bs.StateSpace(bs.Level(variance=variance), bs.Normal(sigma=0))
    changes = bs.StateSpace(family=bs.Normal(variance=variance))
    assert level.loglike(Y, {}) == pytest.approx(changes.loglike(np.diff(Y), {}))


def test_a_fixed_coefficient_on_the_variance_is_engle_lilien_and_robins():
    model = bs.StateSpace(bs.Regression(["noise_variance"]), bs.Normal(variance=bs.ARCH(1)))
    h, expected = 0.5 / 0.7, 0.0
    for y in RETURNS[:N]:
        expected += stats.norm.logpdf(y, 0.2 * h, h**0.5)
        h = 0.5 + 0.3 * (y - 0.2 * h) ** 2
    params = {"regression_beta": [0.2], "noise_arch_omega": 0.5, "noise_arch_alpha": 0.3}
    assert model.loglike(RETURNS[:N], params) == pytest.approx(expected)


@pytest.mark.parametrize(
    "make",
    [
        lambda **k: bs.Level(drift=0.1, **k) + bs.Seasonal(4, sigma=0.3),
        lambda **k: bs.Level(times="x", **k) + bs.Cycle(period=9, rho=0.8, sigma=0.4),
        lambda **k: bs.AR(1, mean=2.0, phi=0.98, **k) + bs.Regression(["x"], beta=[0.5]),
        lambda **k: bs.AR(2, phi=[0.3, 0.1], **k),
        lambda **k: bs.ARIMA((1, 1, 1), phi=0.5, theta=0.3, **k),
        lambda **k: bs.Seasonal(4, form="dummy", **k) + bs.Level(sigma=0.5),
    ],
)
def test_without_arch_it_is_the_gaussian_model(make):
    model = bs.StateSpace(make(sigma=0.6), bs.Normal(sigma=0.9))
    past, future = (X, X[:5].set_axis(range(N, N + 5))) if model.columns else (None, None)
    usual = model.mle(GAPPED, past)
    parts = make(variance=bs.ARCH(omega=0.36, alpha=0))
    noise = bs.Normal(variance=bs.GARCH(omega=0.405, alpha=0, beta=0.5))
    found = bs.StateSpace(parts, noise).mle(GAPPED, past)
    assert found.loglike == pytest.approx(usual.loglike, abs=1e-7)
    assert_allclose(found.residuals(), usual.residuals(), atol=1e-7)
    assert_allclose(
        *(
            x._problem.conditionals(np.zeros((1, 0)), "one_step", None).logpdf
            for x in (found, usual)
        ),
        atol=1e-7,
    )
    for draw in (lambda x: x.signal(), lambda x: x.forecast(5, future).draws):
        first, second = draw(found).values[0], draw(usual).values[0]
        error = second.std(axis=0) * np.sqrt(2 / len(second))
        assert (abs(first.mean(axis=0) - second.mean(axis=0)) < 4.5 * error).all()
        assert (abs(first.std(axis=0) - second.std(axis=0)) < 4.5 * error / np.sqrt(2)).all()


@pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 0), (2, 2)])
def test_noise_alone_is_the_garch_of_the_arch_package(p, q):
    from arch.univariate import GARCH, Normal

    def theirs(theta):
        h, bounds = np.empty(len(RETURNS)), np.tile([0.0, 1e9], (len(RETURNS), 1))
        GARCH(p, 0, q).compute_variance(theta, RETURNS, h, theta[0] / (1 - theta[1:].sum()), bounds)
        return Normal().loglikelihood([], RETURNS, h), h

    found = bs.StateSpace(family=bs.Normal(variance=bs.GARCH(p, q))).mle(RETURNS)
    theta = np.hstack(list(found.params.values()))
    loglike, h = theirs(theta)
    assert found.loglike == pytest.approx(loglike, abs=1e-8)
    assert_allclose(found.components(draws=1)["noise_variance"][0, 0], h)
    nearby = theta + 1e-4 * np.vstack([np.eye(len(theta)), -np.eye(len(theta))])
    assert all(theirs(x)[0] < loglike for x in nearby if x.min() > 0)


@pytest.mark.parametrize("naive", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda v: bs.Trend(variance=v),
        lambda v: bs.AR(2, mean=True, variance=v),
        lambda v: bs.Level(times="noise_variance") + bs.Regression(["x"]),
    ],
)
def test_the_gradient(make, naive):
    noise = bs.Normal(variance=bs.GARCH(2, 1, naive=naive))
    model = bs.StateSpace(make(bs.GARCH(naive=naive)), noise)
    problem = model._bind(prepare(GAPPED, X if model.columns else None, model.columns))
    transform = ParameterTransform(problem.space, with_prior=False)
    log_density = problem.log_density(plain(transform))
    point = transform.starts(0)[0] + np.random.default_rng(1).normal(0, 0.2, log_density.size)
    value, gradient = log_density(point)
    assert value == pytest.approx(problem.loglike(transform.constrain(point)))
    slopes = [
        log_density(point + h)[0] - log_density(point - h)[0]
        for h in 1e-6 * np.eye(log_density.size)
    ]
    assert_allclose(gradient, np.array(slopes) / 2e-6, rtol=1e-4, atol=1e-6)
