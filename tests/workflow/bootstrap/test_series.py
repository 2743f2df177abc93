"""The series that are resampled, forward and in reverse time, against dense Gaussian algebra."""

import numpy as np
import pytest
from scipy.linalg import null_space, solve_discrete_lyapunov

from bayes_ssm.kernels.gaussian.filled import filled
from bayes_ssm.stats import kalman
from bayes_ssm.stats.system import to_template
from bayes_ssm.workflow.bootstrap.innovations import InnovationsForm, Pool, fitted_form
from bayes_ssm.workflow.bootstrap.reverse import ReverseTime

N, NO_THETA = 14, np.zeros(0)


def example(p, trend):
    """Two stationary states, perhaps beside a diffuse trend. Z moves, and there are gaps."""
    rng = np.random.default_rng(p)
    m = 2 + 2 * trend
    T = np.array([[0.9, -0.4, 0, 0], [0.7, 0.1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]])[:m, :m]
    Q, P1 = np.diag([1.0, 0.0, 0.3, 0.1][:m]), np.zeros((m, m))
    P1[:2, :2] = solve_discrete_lyapunov(T[:2, :2], Q[:2, :2])
    T[1, 2:] = 0.5  # as where a state remembers a trend, to aggregate it
    system = kalman.System(
        Z=rng.normal(size=(N, p, m)),
        T=T,
        Q=Q,
        H=np.diag(rng.uniform(0.2, 1, p)),
        d=rng.normal(size=p),
        c=rng.normal(size=m),
        a1=np.zeros(m),
        P1=P1,
        diffuse=np.arange(m) >= 2,
    )
    y = kalman.simulate(system, N, seed=1)[0][0]
    y[[0, 5, N - 1]], y[7, 0] = np.nan, np.nan
    return system, to_template(system, N)[0], y


def dense(system):
    """The covariance of all the cells of y and then of the state at N - 2, and their response to
    the diffuse start."""
    m = len(system.T)
    powers = [np.linalg.matrix_power(system.T, k) for k in range(N)]
    states = np.block([[powers[t - s] * (s <= t) for s in range(N)] for t in range(N)])
    shocks = np.kron(np.eye(N), system.Q)
    shocks[:m, :m] = system.P1
    rows = [system.Z[t] @ states[t * m : (t + 1) * m] for t in range(N)]
    loads = np.vstack([*rows, states[(N - 2) * m : (N - 1) * m]])
    covariance = loads @ shocks @ loads.T
    covariance[:-m, :-m] += np.kron(np.eye(N), system.H)
    return covariance, loads[:, 2:m]


def linear_map(function, y):
    """The matrix that takes innovations to the observed cells of a series."""
    units = np.eye(y.size).reshape(-1, *y.shape)
    seen = np.isfinite(y)
    return (function(units) - function(0 * units[:1]))[:, seen][seen.ravel()].T


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("p", [1, 3])
def test_the_innovations_form_is_the_cholesky_factor(p, trend):
    system, template, y = example(p, trend)
    form, cells = fitted_form(template, y, NO_THETA), np.flatnonzero(np.isfinite(y))
    wanted = np.linalg.cholesky(dense(system)[0][np.ix_(cells, cells)])
    np.testing.assert_allclose(linear_map(form.series, y), wanted, atol=1e-9)

    a, mean = np.r_[0, 0, kalman.smooth(system, y).state[0, 2:]], []
    for Z in system.Z:
        mean.append(system.d + Z @ a)
        a = system.c + system.T @ a
    np.testing.assert_allclose(form.series(np.zeros((1, N, p)))[0], mean + 0 * y, atol=1e-9)
    held = form.series(np.ones((2, N, p)), y[:7])
    np.testing.assert_allclose(held[1, :7], y[:7])


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("p", [1, 3])
def test_reverse_time_series_have_the_law_given_the_last_prediction(p, trend):
    system, template, y = example(p, trend)
    form = fitted_form(template, y, NO_THETA)
    reverse = ReverseTime(form, template.layout.diffuse, y)

    def series(errors):
        return np.array([reverse.tie(each) for each in form.series(errors)])

    new = series(np.random.default_rng(0).normal(size=(1, N, p)))[0]
    np.testing.assert_array_equal(new[-2:], y[-2:])
    np.testing.assert_allclose(*(kalman.filter(system, x).state[-1] for x in (new, y)), atol=1e-8)
    assert np.nanmax(abs(new - y)) > 0.5

    # The earlier cells, with a flat prior on the start, given the best predictor W y of the state.
    covariance, design = dense(system)
    early, m = np.flatnonzero(np.isfinite(y[:-2])), len(system.T)
    inverse, D = np.linalg.inv(covariance[np.ix_(early, early)]), design[early]
    start = np.linalg.solve(D.T @ inverse @ D, D.T @ inverse)
    precision = inverse - inverse @ D @ start
    free = null_space(design[-m:] @ start + covariance[-m:, early] @ precision)
    root = linear_map(series, y)[: len(early)]
    wanted = free @ np.linalg.solve(free.T @ precision @ free, free.T)
    np.testing.assert_allclose(root @ root.T, wanted, atol=1e-7)


def test_it_is_the_papers_backward_recursion():
    """(9.32) to (9.38), with the powers of Sigma that agree with (9.36)."""
    n, phi, Q, rng = 9, np.array([[0.8, -0.3], [0.5, 0.2]]), np.eye(2), np.random.default_rng(0)
    A, y, e = rng.normal(size=(n, 1, 2)), rng.normal(size=(n, 1)), rng.normal(size=(n, 1))
    P = solve_discrete_lyapunov(phi, Q)
    template = to_template(kalman.System(Z=A, T=phi, Q=Q, H=np.eye(1), P1=P), n)[0]
    form = InnovationsForm(filled(template, NO_THETA), np.ones((n, 1), bool))
    found = ReverseTime(form, template.layout.diffuse, y).tie(form.series(e[None])[0])

    # The first prediction is a constant, so its variance V[0] is next to nothing.
    V, x, actual, G, sd = [1e-8 * np.eye(2)], [np.zeros(2)], np.zeros(2), [], []
    for t in range(n - 1):
        sd.append(np.sqrt(A[t] @ P @ A[t].T + 1))
        G.append(phi @ P @ A[t].T / sd[t])
        actual = phi @ actual + G[t] / sd[t] @ (y[t] - A[t] @ actual)
        P = phi @ P @ phi.T + Q - G[t] @ G[t].T
        V.append(phi @ V[t] @ phi.T + G[t] @ G[t].T)
        x.append(phi @ x[t] + G[t] @ e[t])
    r = np.linalg.solve(V[-1], actual)
    for t in reversed(range(n - 1)):
        later = np.linalg.inv(V[t + 1])
        B, C = np.linalg.inv(V[t]) - phi.T @ later @ phi, phi.T @ later @ G[t]
        L = sd[t] @ C.T - A[t] @ V[t] @ B
        M = sd[t] @ (1 - G[t].T @ later @ G[t]) - A[t] @ V[t] @ C
        wanted = (A[t] @ V[t] @ phi.T + sd[t] @ G[t].T) @ r - L @ x[t] + M @ e[t]
        np.testing.assert_allclose(found[t], wanted, atol=1e-5)
        r = phi.T @ r + B @ x[t] - C @ e[t]


def test_rows_are_drawn_whole_and_their_gaps_filled():
    errors = np.arange(20.0).reshape(10, 2)
    errors[3], errors[4, 1] = np.nan, np.nan
    pool = Pool(errors)
    np.testing.assert_allclose(np.nanmean(pool.errors, axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.nanstd(pool.errors, axis=0), 1)
    drawn = pool.draw(2000, np.random.default_rng(0))
    assert np.isfinite(drawn).all()
    assert len(np.unique(drawn, axis=0)) == 8 + 8  # the whole rows, and the mended one
