"""The backward recursion for the value, with known disturbances and sensitivity to risk."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from bayes_ssm.stats.control.plant import Plant, is_semidefinite, root

T = TypeVar("T")


class BreakdownError(ValueError):
    """The controller is too averse to risk: every rule costs infinitely much.

    `point` is the theta at which that begins.
    """

    def __init__(self, theta: float, point: float) -> None:
        super().__init__(theta, point)
        self.theta, self.point = theta, point

    def __str__(self) -> str:
        return (
            f"theta = {self.theta:g} is past the breakdown point, {self.point:.6g}: the noise can "
            "then raise exp(-theta cost) faster than its own improbability lowers it, whatever "
            f"the control. Use a theta above {self.point:.6g}, or lower the noise or the costs."
        )


class Unbounded(ValueError):
    """An expectation is infinite."""


class Stage(NamedTuple):
    """At one time: u = gain x + offset, and the cost to come is x' value x / 2 + slope'x + rest."""

    value: np.ndarray
    slope: np.ndarray
    rest: float
    # These are empty at the horizon, where there is no control.
    gain: np.ndarray = np.zeros(0)
    offset: np.ndarray = np.zeros(0)
    uncontrolled: np.ndarray = np.zeros(0)  # `value`, were this time's control held fixed


def exposure(covariance: np.ndarray, cost: np.ndarray, theta: float) -> np.ndarray:
    """The eigenvalues of covariance @ cost, if exp(-theta * that cost) has an expectation."""
    factor = root(covariance)
    values = np.linalg.eigvalsh(factor.T @ cost @ factor)
    if not (1 + theta * values).min() > 0:
        raise Unbounded
    return values


def step(plant: Plant, theta: float, later: Stage, d: np.ndarray) -> Stage:
    """Equations (2.11) and (2.12), once the noise is averaged out of the later value."""
    A, B, R, Q, S, N, *_ = plant
    risk = exposure(N, later.value, theta)
    shrink = np.linalg.inv(np.eye(len(A)) + theta * later.value @ N)
    value, slope = shrink @ later.value, shrink @ later.slope
    rest = later.rest + (np.log1p(theta * risk).sum() / theta if theta else risk.sum()) / 2
    rest += d @ (value @ d / 2 + slope) - theta * later.slope @ N @ slope / 2
    curvature, cross, push = Q + B.T @ value @ B, S + B.T @ value @ A, value @ d + slope
    try:
        np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:
        raise ValueError(
            "Some control costs nothing and changes no later cost, so no rule is the best. Make "
            "control_cost positive definite or, with a horizon, give a final_cost."
        ) from None
    gain, offset = -np.linalg.solve(curvature, cross), -np.linalg.solve(curvature, B.T @ push)
    closed, mixed = A + B @ gain, S.T @ gain
    now = R + gain.T @ Q @ gain + mixed + mixed.T + closed.T @ value @ closed  # a sum of squares
    rest -= offset @ curvature @ offset / 2
    return Stage((now + now.T) / 2, closed.T @ push, rest, gain, offset, R + A.T @ value @ A)


def steady(plant: Plant, theta: float) -> Stage:
    """The stage that repeats. Its `rest` is the cost of each step in the long run."""
    from scipy.linalg import block_diag, solve_discrete_are

    A, B, R, Q, S, N, *_ = plant
    m, zero = len(A), np.zeros(len(A))
    if theta:  # the noise is a second player, who is on the controller's side if theta > 0
        B, S = np.hstack([B, abs(theta) ** 0.5 * root(N)]), np.vstack([S, np.zeros((m, m))])
        Q = block_diag(Q, np.sign(theta) * np.eye(m))
    try:
        value = solve_discrete_are(A, B, R, Q, s=S.T)
    except (np.linalg.LinAlgError, ValueError):
        raise Unbounded from None
    if not is_semidefinite(value, 1e-6):
        raise Unbounded
    stage = step(plant, theta, Stage(value, zero, 0.0), plant.lasting)
    closed = A + plant.B @ stage.gain
    carried = closed.T @ np.linalg.inv(np.eye(m) + theta * value @ N)
    solved = np.abs(stage.value - value).max() <= 1e-7 * np.abs(value).max() + 1e-300
    if not (solved and radius(carried) < 1):
        raise Unbounded
    slope = np.linalg.solve(np.eye(m) - carried, stage.slope)
    return step(plant, theta, Stage(value, slope, 0.0), plant.lasting)


def radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def solve(plant: Plant, theta: float, horizon: int | None) -> list[Stage]:
    """The stages from time zero. The last is the horizon's, or else the one that repeats."""
    final = Stage(plant.final, np.zeros(len(plant.A)), 0.0)
    stages = [steady(plant, theta) if horizon is None else final]
    with np.errstate(over="ignore", invalid="ignore"):
        for time in reversed(range(horizon or len(plant.coming))):
            stages.append(step(plant, theta, stages[-1], plant.disturbance(time)))
            if not np.isfinite(stages[-1].value).all():
                raise Unbounded
    return stages[::-1]


def within_breakdown(attempt: Callable[[float], T], theta: float) -> T:
    """`attempt(theta)`, or an error with the theta at which it stops being bounded."""

    def holds(at: float) -> bool:
        try:
            attempt(at)
        except Unbounded:
            return False
        return True

    try:
        return attempt(theta)
    except Unbounded:
        pass
    if theta >= 0 or not holds(0.0):
        raise ValueError(
            "No rule that steadies the state is best. Check that B can move every part of the "
            "state that does not die away, and that state_cost charges for each that has a unit "
            "root. Or give a horizon, short enough for the cost to be finite."
        )
    bad, good = theta, theta / 16
    while not holds(good):
        bad, good = good, good / 16
    for _ in range(32):
        middle = (bad + good) / 2
        bad, good = (bad, middle) if holds(middle) else (middle, good)
    raise BreakdownError(theta, good)
