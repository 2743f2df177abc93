"""A solved control problem, and running it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.calendar import check_count
from bayes_ssm.data.types import Keyed
from bayes_ssm.stats.control.plant import Plant, root, shaped
from bayes_ssm.stats.control.riccati import Stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ControlRun:
    """Simulated paths under control. The states go on one time longer than the controls."""

    states: xr.DataArray  # (draw, time, state)
    controls: xr.DataArray  # (draw, time, control)
    cost: xr.DataArray  # (draw): the total, with the final cost if the horizon was reached
    estimates: xr.DataArray | None  # (draw, time, state): what a `Controller` acted on

    def plot(self) -> "Figure":
        """The first draw of each state and control, inside a 95% band if there are many."""
        from bayes_ssm.stats.control import plots

        return plots.paths(self.states, self.controls, self.estimates)

    def __repr__(self) -> str:
        draws, steps, _ = self.controls.shape
        return f"ControlRun: {draws} of {steps} steps, at a mean cost of {self.cost.mean():.6g}."


class Policy(NamedTuple):
    plant: Plant
    theta: float
    horizon: int | None
    stages: list[Stage]
    states: pd.Index
    controls: pd.Index

    def stage(self, time: int) -> Stage:
        if not (isinstance(time, int | np.integer) and 0 <= time < (self.horizon or np.inf)):
            end = f" to {self.horizon - 1}, the last before the horizon" if self.horizon else ""
            raise ValueError(f"time should be a whole number from 0{end}, not {time!r}.")
        return self.stages[min(time, len(self.stages) - 1)]

    def read_state(self, given: object, name: str) -> np.ndarray:
        if isinstance(given, Keyed) and set(given.keys()) == set(self.states):
            given = [given[label] for label in self.states]
        elif isinstance(given, Keyed) and list(given.keys()) != list(range(len(self.states))):
            raise ValueError(f"{name} should be labelled {list(self.states)}, or be an array.")
        return shaped(given, name, len(self.states))

    def run(
        self,
        x: np.ndarray,
        steps: int | None,
        act: Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray | None]],
        rng: np.random.Generator,
    ) -> ControlRun:
        """`act` maps a time and the states (draw, state) to controls, and any estimates."""
        if steps is None and self.horizon is None:
            raise ValueError("The rule has no horizon, so say how many steps to simulate.")
        steps = check_count(self.horizon if steps is None else steps, "steps")
        if self.horizon and steps > self.horizon:
            raise ValueError(f"steps is {steps}, but the rule ends after {self.horizon}.")
        plant, shocks, cost = self.plant, root(self.plant.N).T, np.zeros(len(x))
        states, controls, estimates = [x], [], []
        for time in range(steps):
            u, estimate = act(time, x)
            cost += plant.cost(x, u)
            x = x @ plant.A.T + u @ plant.B.T + plant.disturbance(time)
            x += rng.standard_normal(x.shape) @ shocks
            states.append(x)
            controls.append(u)
            estimates += [] if estimate is None else [estimate]
        if steps == self.horizon:
            cost += (x @ plant.final * x).sum(-1) / 2

        def labelled(path: list[np.ndarray], names: pd.Index) -> xr.DataArray:
            coords = {"draw": range(len(x)), "time": range(len(path)), names.name: list(names)}
            return xr.DataArray(np.stack(path, axis=1), coords, tuple(coords))

        return ControlRun(
            labelled(states, self.states),
            labelled(controls, self.controls),
            xr.DataArray(cost, {"draw": range(len(x))}, "draw"),
            labelled(estimates, self.states) if estimates else None,
        )
