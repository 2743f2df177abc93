"""Control of a state that is seen with noise, by certainty equivalence (Whittle 2004, 2.7).

With theta zero this is the Kalman filter, whose mean stands in for the state. Otherwise each cost
that is paid tilts the filter, and the cost to come tilts the state that is acted on.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ssm.data.calendar import check_count
from bayes_ssm.data.types import Numeric, Seed
from bayes_ssm.stats.control import riccati
from bayes_ssm.stats.control.plant import root
from bayes_ssm.stats.control.policy import ControlRun, Policy

SETTLING = 1000  # steps over which a filter with no horizon is checked for breakdown


class _Belief(NamedTuple):
    """Before the observation at `time`."""

    time: int
    mean: np.ndarray  # (draw, state)
    cov: np.ndarray


class Controller:
    """What `ControlRule.controller` returns. It keeps the filter, and the time, between acts."""

    def __init__(
        self, policy: Policy, C: np.ndarray, M: np.ndarray, mean: np.ndarray, cov: np.ndarray
    ) -> None:
        self._policy, self._C, self._M = policy, C, M
        self._first = self._belief = _Belief(0, mean[None], cov)
        self._estimate = mean
        if policy.theta < 0:
            riccati.within_breakdown(self._rehearse, policy.theta)

    def _rehearse(self, theta: float) -> None:
        """The covariances do not depend on the data, so a breakdown can be found in advance."""
        plant, _, horizon, *_ = self._policy
        policy = self._policy._replace(theta=theta, stages=riccati.solve(plant, theta, horizon))
        belief, y = self._first, np.zeros((1, len(self._C)))
        for _ in range(horizon or SETTLING):
            before, belief = belief.cov, self._step(policy, belief, y)[2]
            if horizon is None and np.allclose(belief.cov, before, rtol=1e-10, atol=0):
                return

    def _step(
        self, policy: Policy, belief: _Belief, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, _Belief]:
        """The controls, the states that they answer, and the next belief."""
        (time, mean, V), plant, theta = belief, policy.plant, policy.theta
        stage, seen, identity = policy.stage(time), ~np.isnan(y[0]), np.eye(len(belief.cov))
        C, M = self._C[seen], self._M[np.ix_(seen, seen)]
        F = C @ V @ C.T + M
        size = np.sqrt(np.where(np.diag(F) > 0, np.diag(F), 1.0))
        units = np.outer(size, size)
        gain = V @ C.T @ (np.linalg.pinv(F / units, 1e-13, hermitian=True) / units)
        mean, left = mean + (y[:, seen] - mean @ C.T) @ gain.T, identity - gain @ C
        V = left @ V @ left.T + gain @ M @ gain.T
        riccati.exposure(V, stage.uncontrolled, theta)
        estimate = (mean - theta * V @ stage.slope) @ np.linalg.inv(
            identity + theta * stage.value @ V
        )
        u = estimate @ stage.gain.T + stage.offset
        tilt = np.linalg.inv(identity + theta * plant.R @ V)
        mean, V = (mean - theta * u @ plant.S @ V) @ tilt, V @ tilt
        mean = mean @ plant.A.T + u @ plant.B.T + plant.disturbance(time)
        V = plant.A @ V @ plant.A.T + plant.N
        return u, estimate, _Belief(time + 1, mean, (V + V.T) / 2)

    @property
    def time(self) -> int:
        """The number of acts so far."""
        return self._belief.time

    @property
    def estimate(self) -> pd.Series:
        """The state that the last control answered. With theta zero it is the filtered mean."""
        return pd.Series(self._estimate, self._policy.states, copy=True)

    def act(self, y: Numeric) -> pd.Series:
        """Take this time's observation, with NaN for a gap, and return the control to apply."""
        cells = np.array(y, dtype=float).reshape(1, -1)
        if cells.size != len(self._C) or np.isinf(cells).any():
            raise ValueError(f"y should be {len(self._C)} finite numbers or NaN, not {y!r}.")
        try:
            u, estimate, self._belief = self._step(self._policy, self._belief, cells)
        except riccati.Unbounded:
            raise ValueError(
                f"At time {self.time} the state is so uncertain that theta = "
                f"{self._policy.theta:g} is past the breakdown point. Gaps in y bring that point "
                "nearer to zero, so use a theta nearer to zero."
            ) from None
        self._estimate = estimate[0]
        return pd.Series(u[0], self._policy.controls)

    def simulate(
        self, steps: int | None = None, *, draws: int = 1, seed: Seed = None
    ) -> ControlRun:
        """Paths from the start, by default up to the horizon. The controller is left as it is."""
        rng, belief, errors = np.random.default_rng(seed), self._first, root(self._M).T
        shape = check_count(draws, "draws"), len(belief.cov)
        first = belief.mean + rng.standard_normal(shape) @ root(belief.cov).T

        def act(time: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal belief
            y = x @ self._C.T + rng.standard_normal((len(x), len(errors))) @ errors
            u, estimate, belief = self._step(self._policy, belief, y)
            return u, estimate

        return self._policy.run(first, steps, act, rng)
