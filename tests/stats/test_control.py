"""Control against SciPy, and against the exact criterion of a rule, which needs no recursion."""

import pickle

import numpy as np
import pytest
from montecarlo import LIMIT
from scipy.linalg import block_diag, solve_discrete_are

import bayes_ssm as bs
from bayes_ssm.stats import BreakdownError, lqg

A, B = np.array([[1.05, 0.3], [-0.1, 0.8]]), np.array([[0.2], [1.0]])
R, Q, S = np.array([[1.0, 0.2], [0.2, 0.5]]), np.array([[0.7]]), np.array([[0.1, -0.2]])
N, FINAL = np.array([[0.2, 0.05], [0.05, 0.1]]), np.diag([2.0, 1.0])
C, M, START, SPREAD = np.array([[1.0, 0.5]]), 0.3, np.array([1.0, -2.0]), np.diag([0.3, 0.2])
STEPS = 4
D = np.random.default_rng(0).normal(size=(STEPS, 2))


def rule(**options):
    return lqg(A, B, state_cost=R, control_cost=Q, cross_cost=S, shock_cov=N, **options)


def finite(theta):
    return rule(horizon=STEPS, final_cost=FINAL, disturbance=D, theta=theta)


def criterion(feedback, theta, seen):
    """Of controls `feedback[t] @ (1, all that was seen so far)`, whose cost is quadratic in z."""
    z = iter(np.eye(3 + 3 * STEPS))  # a one, and then standard normals
    one = next(z)
    x = np.outer(START, one) + np.sqrt(SPREAD) @ [next(z), next(z)] * (not seen)
    known, H = [one], 0.0
    for t in range(STEPS):
        known += list(x if seen else C @ x + M**0.5 * next(z))
        u = feedback[t][None, : len(known)] @ known
        H = H + np.vstack([x, u]).T @ np.block([[R, S.T], [S, Q]]) @ np.vstack([x, u])
        x = A @ x + B @ u + np.outer(D[t], one) + np.linalg.cholesky(N) @ [next(z), next(z)]
    H = H + x.T @ FINAL @ x
    if not theta:
        return np.trace(H) / 2
    tilted = np.eye(len(H) - 1) + theta * H[1:, 1:]
    if np.linalg.eigvalsh(tilted).min() <= 0:
        return np.inf
    square = H[0, 0] - theta * H[0, 1:] @ np.linalg.solve(tilted, H[0, 1:])
    return (square + np.linalg.slogdet(tilted)[1] / theta) / 2


def state_feedback(found):
    feedback = np.zeros((STEPS, 1 + 2 * STEPS))
    for t in range(STEPS):
        feedback[t, 0], feedback[t, 1 + 2 * t : 3 + 2 * t] = found.offset[t, 0], found.gain[t, 0]
    return feedback


def controller(found):
    return found.controller(C, M, start_mean=START, start_cov=SPREAD)


def output_feedback(found):
    def responses(ys):
        acting = controller(found)
        return np.array([acting.act(y).item() for y in ys])

    base = responses(np.zeros(STEPS))
    return np.column_stack([base, *(responses(ys) - base for ys in np.eye(STEPS))])


@pytest.mark.parametrize("seen", [True, False])
@pytest.mark.parametrize("theta", [0.0, -0.15, 0.8])
def test_no_other_linear_rule_does_better(theta, seen):
    found = finite(theta)
    feedback = (state_feedback if seen else output_feedback)(found)
    best = criterion(feedback, theta, seen)
    for step in 1e-5 * np.eye(feedback.size).reshape(-1, *feedback.shape):
        up, down = (criterion(feedback + sign * step, theta, seen) for sign in (1, -1))
        assert abs(up - down) / 2e-5 < 1e-6
        assert min(up, down) > best - 1e-12
    if seen:
        assert found.cost(START) == pytest.approx(best, rel=1e-11)

    options = {"draws": 20_000, "seed": 1}
    run = found.simulate(START, **options) if seen else controller(found).simulate(**options)
    error = run.cost.std() / np.sqrt(run.cost.size)
    assert abs(run.cost.mean() - criterion(feedback, 0.0, seen)) < LIMIT * error


def test_the_gains_are_scipys():
    value = solve_discrete_are(A, B, R, Q, s=S.T)
    gain = -np.linalg.solve(Q + B.T @ value @ B, S + B.T @ value @ A)
    long, steady = rule(horizon=150), rule()
    for found in ((long.gain[0], long.value[0]), (steady.gain, steady.value)):
        np.testing.assert_allclose(found[0], gain, rtol=1e-11)
        np.testing.assert_allclose(found[1], value, rtol=1e-11)
    assert steady.cost() == pytest.approx(np.trace(N @ value) / 2)


@pytest.mark.parametrize("theta", [0.0, -0.3, 0.5])
def test_no_horizon_is_the_limit_of_a_long_one(theta):
    steady, long = (rule(theta=theta, disturbance=D[0], horizon=h) for h in (None, 200))
    np.testing.assert_allclose(steady.act(START), long.act(START, time=0), rtol=1e-9)
    assert steady.cost() == pytest.approx(long.cost(START) - long.cost(START, time=1), rel=1e-9)
    steady = rule(theta=theta, disturbance=D)
    long = rule(theta=theta, disturbance=np.vstack([D, np.zeros((196, 2))]), horizon=200)
    for t in (0, 3, 4, 9):
        np.testing.assert_allclose(steady.act(START, time=t), long.act(START, time=t), rtol=1e-9)


@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize("sign", [1, -1])
def test_leqg_tends_to_lqg_in_proportion_to_theta(horizon, sign):
    def summary(theta):
        found = rule(theta=theta, horizon=horizon, disturbance=D[0])
        return np.r_[found.gain.values.ravel(), found.offset.values.ravel(), found.cost(START)]

    gaps = [np.abs(summary(sign * theta) - summary(0.0)).max() for theta in (1e-3, 1e-5, 1e-7)]
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 100, rtol=0.02)


def test_certainty_equivalence_acts_on_the_kalman_filter():
    found, y = finite(0.0), [0.3, np.nan, -1.0, 2.0]
    acting, controls, estimates = controller(found), [], []
    for each in y:
        controls.append(acting.act(each).to_numpy())
        estimates.append(acting.estimate)
    system = bs.kalman.System(Z=C, T=A, Q=N, H=M, c=controls @ B.T + D, a1=START, P1=SPREAD)
    filtered = bs.kalman.filter(system, y).state
    np.testing.assert_allclose(estimates, filtered, rtol=1e-11)
    np.testing.assert_allclose(controls, [found.act(x, time=t) for t, x in enumerate(filtered)])


def breakdown(make):
    with pytest.raises(BreakdownError, match="past the breakdown point") as caught:
        make(-50.0)
    assert f"{caught.value.point:.6g}" in str(pickle.loads(pickle.dumps(caught.value)))
    return caught.value.point


def test_the_breakdown_point_of_a_random_walk():
    """There the value is infinite, and u = -x. So it is at -1 / (noise (R + Q))."""
    point = breakdown(
        lambda theta: lqg(1, 1, state_cost=2, control_cost=3, shock_cov=0.5, theta=theta)
    )
    assert point == pytest.approx(-1 / (0.5 * (2 + 3)), rel=1e-6)


def test_the_breakdown_point_with_no_horizon_is_that_of_a_long_one():
    point = breakdown(lambda theta: rule(theta=theta))
    rule(theta=0.999 * point, horizon=300)
    assert breakdown(lambda theta: rule(theta=theta, horizon=60)) == pytest.approx(point, rel=1e-5)


def test_the_criterion_blows_up_at_the_breakdown_point():
    point = breakdown(finite)
    with pytest.raises(BreakdownError) as caught:
        controller(finite(0.99 * point))
    assert point < caught.value.point < 0  # doubt about the state brings it nearer
    for at, feedback, seen in (
        (point, state_feedback, True),
        (caught.value.point, output_feedback, False),
    ):
        best = feedback(finite(at * (1 - 1e-5)))
        assert np.isfinite(criterion(best, at * (1 - 1e-5), seen))
        assert criterion(best, at * (1 + 1e-4), seen) == np.inf


def test_an_optimist_who_lets_the_state_explode_is_told():
    with pytest.warns(UserWarning, match="unstable"):
        lqg(2, 1, state_cost=1, control_cost=1, shock_cov=1, theta=10)


def test_labels():
    found = rule(states=["gap", "inflation"], controls="rate")
    expected = found.gain.sel(control="rate", state="gap")
    assert found.act({"inflation": 0, "gap": 1})["rate"] == expected
    assert "inflation" in repr(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lqg(A, [1, 2, 3], state_cost=1, control_cost=1), r"B should have shape \(2, 1\)"),
        (lambda: lqg(A, B, state_cost=-R, control_cost=1), "negative eigenvalue"),
        (lambda: lqg(A, B, state_cost=1, control_cost=1, cross_cost=[2, 0]), "cross_cost"),
        (lambda: lqg(A, B, state_cost=1, control_cost=0, horizon=2), "costs nothing"),
        (lambda: lqg(A, B, state_cost=1, control_cost=1, theta=-1), "Give shock_cov"),
        (lambda: lqg(block_diag(2, 1), [0, 1], state_cost=1, control_cost=1), "B can move"),
        (lambda: lqg(np.nan, 1, state_cost=1, control_cost=1), "NaN"),
        (lambda: rule(final_cost=1), "horizon="),
        (lambda: rule(horizon=3, disturbance=D), "4 rows"),
        (lambda: rule(horizon=3).act(START), "time="),
        (lambda: rule(horizon=3).act(START, time=3), "from 0 to 2"),
        (lambda: rule().simulate(START), "how many steps"),
        (lambda: controller(rule()).act([1, 2]), "1 finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
