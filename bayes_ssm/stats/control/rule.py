"""The optimal rule for a state that is seen."""

import math
import numbers
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.calendar import check_count
from bayes_ssm.data.types import Numeric, Seed
from bayes_ssm.stats.control import riccati
from bayes_ssm.stats.control.controller import Controller
from bayes_ssm.stats.control.plant import quadratic, read_plant, shaped
from bayes_ssm.stats.control.policy import ControlRun, Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A vector, or its entries by the states' names.
State: TypeAlias = Numeric | Mapping[str, float] | Mapping[int, float]


def _names(given: Iterable[Hashable] | None, size: int, what: str, letter: str) -> pd.Index:
    listed = [f"{letter}{i}" for i in range(size)] if given is None else given
    names = pd.Index([listed] if isinstance(listed, str) else list(listed), name=what)
    if len(names) != size or not names.is_unique:
        raise ValueError(f"{what}s should be {size} different names, not {given!r}.")
    return names


def lqg(
    A: Numeric,
    B: Numeric,
    *,
    state_cost: Numeric,
    control_cost: Numeric,
    cross_cost: Numeric | None = None,
    final_cost: Numeric | None = None,
    shock_cov: Numeric = 0.0,
    disturbance: Numeric | None = None,
    horizon: int | None = None,
    theta: float = 0.0,
    states: Iterable[Hashable] | None = None,
    controls: Iterable[Hashable] | None = None,
) -> "ControlRule":
    """The best rule for x[t + 1] = A x[t] + B u[t] + disturbance[t] + N(0, shock_cov).

    A step costs (x' state_cost x + u' control_cost u) / 2 + u' cross_cost x, and the state at the
    `horizon` costs x' final_cost x / 2. With no horizon the steps go on for ever. The known
    `disturbance` is one vector for every step, or a row for each of the first steps.

    `theta` makes the criterion -log E exp(-theta cost) / theta. As in Whittle (2004), a negative
    one is averse to risk. Past its breakdown point it raises a `BreakdownError`.
    """
    steps = None if horizon is None else check_count(horizon, "horizon")
    if not (isinstance(theta, numbers.Real) and math.isfinite(theta)):
        raise ValueError(f"theta should be one finite number, not {theta!r}.")
    costs = state_cost, control_cost, cross_cost, final_cost
    plant = read_plant(A, B, costs, shock_cov, disturbance, steps)
    if theta and not plant.N.any():
        raise ValueError("theta is an attitude to shocks, and there are none. Give shock_cov=.")
    m, k = plant.B.shape
    names = _names(states, m, "state", "x"), _names(controls, k, "control", "u")
    stages = riccati.within_breakdown(lambda at: riccati.solve(plant, at, steps), float(theta))
    if steps is None and riccati.radius(plant.A + plant.B @ stages[-1].gain) >= 1:
        warnings.warn(
            f"With theta = {theta:g} the rule so trusts the noise to help that the state it "
            "controls is unstable. Lower theta.",
            stacklevel=2,
        )
    return ControlRule(Policy(plant, float(theta), steps, stages, *names))


class ControlRule:
    """What `lqg` returns: the control is `gain @ state + offset`.

    Each array has a `time` dim if it changes. With no horizon, its last time holds from then on.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def _array(self, name: str, *dims: str) -> xr.DataArray:
        policy = self._policy
        found = [x for stage in policy.stages if (x := getattr(stage, name)).size]
        labels = {"control": policy.controls, "state": policy.states, "state_2": policy.states}
        coords = {"time": np.arange(len(found))} | {dim: list(labels[dim]) for dim in dims}
        array = xr.DataArray(np.array(found), coords, ("time", *dims), name=name)
        is_steady = policy.horizon is None and (name != "offset" or len(found) == 1)
        return array.isel(time=-1, drop=True) if is_steady else array

    @property
    def gain(self) -> xr.DataArray:
        """The feedback (control, state): Whittle's K, which is minus that of most textbooks."""
        return self._array("gain", "control", "state")

    @property
    def offset(self) -> xr.DataArray:
        """The feedforward (control), which answers the disturbances to come."""
        return self._array("offset", "control")

    @property
    def value(self) -> xr.DataArray:
        """The Riccati equation's solution (state, state_2), which is Whittle's Pi."""
        return self._array("value", "state", "state_2")

    def cost(self, state: State | None = None, *, time: int = 0) -> float:
        """The criterion from `state` at `time` on or, with no horizon, its long-run rate a step."""
        policy = self._policy
        if policy.horizon is None:
            return float(policy.stages[-1].rest)
        if state is None:
            raise ValueError("With a horizon, the cost depends on the state. Give it.")
        x, stage = policy.read_state(state, "state"), policy.stage(time)
        return float(x @ (stage.value @ x / 2 + stage.slope) + stage.rest)

    def act(self, state: State, *, time: int | None = None) -> pd.Series:
        """The control for a state or, with theta zero, for its filtered mean.

        `time` counts from zero, and is needed where the rule changes.
        """
        policy = self._policy
        if time is None and len(policy.stages) > 1:
            raise ValueError("This rule changes with time. Give time=, which counts from 0.")
        stage = policy.stage(0 if time is None else time)
        control = stage.gain @ policy.read_state(state, "state") + stage.offset
        return pd.Series(control, policy.controls)

    def controller(
        self,
        observation: Numeric,
        noise_cov: Numeric,
        *,
        start_mean: State,
        start_cov: Numeric,
    ) -> Controller:
        """The rule for a state that is seen only as y = observation @ x + N(0, noise_cov).

        Before its first observation, the state is N(start_mean, start_cov).
        """
        policy, m = self._policy, len(self._policy.states)
        p = len(table) if (table := np.asarray(observation)).ndim == 2 else 1
        return Controller(
            policy,
            shaped(observation, "observation", p, m),
            quadratic(noise_cov, "noise_cov", p),
            policy.read_state(start_mean, "start_mean"),
            quadratic(start_cov, "start_cov", m),
        )

    def simulate(
        self, start: State, steps: int | None = None, *, draws: int = 1, seed: Seed = None
    ) -> ControlRun:
        """Paths of the controlled state from `start`, by default up to the horizon."""
        policy = self._policy
        first = np.tile(policy.read_state(start, "start"), (check_count(draws, "draws"), 1))

        def act(time: int, x: np.ndarray) -> tuple[np.ndarray, None]:
            return x @ policy.stage(time).gain.T + policy.stage(time).offset, None

        return policy.run(first, steps, act, np.random.default_rng(seed))

    def plot(self) -> "Figure":
        """Each control's gains and offset over time or, if they are constant, as bars."""
        from bayes_ssm.stats.control import plots

        return plots.gains(self.gain, self.offset)

    def __repr__(self) -> str:
        policy, first = self._policy, self._policy.stages[0]
        kind = f"LEQG rule with theta {policy.theta:g}" if policy.theta else "LQG rule"
        span = f", for {policy.horizon} steps."
        if policy.horizon is None:
            span = f", with no horizon. A step costs {self.cost():.6g} in the long run."
        table = pd.DataFrame(first.gain, policy.controls, policy.states)
        if first.offset.any():
            table.insert(table.shape[1], "offset", first.offset, allow_duplicates=True)
        when = " at time 0" if len(policy.stages) > 1 else ""
        return f"{kind}{span}\nGains{when}:\n{table.to_string(float_format='{:.5g}'.format)}"
