"""How each series follows each shock: in response to one, in its variance and in its history."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import is_number
from bayes_ssm.components.multivariate.base import JointBlock, Path
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.linear_gaussian.multivariate.system import System, evaluate

NOISE, BASELINE = "noise", "baseline"
Parts = dict[str, np.ndarray]  # (draws, step or time, series), by the name of a shock


class Rotation(NamedTuple):
    """New shocks for one component, each a column of weights on its orthogonal ones."""

    component: int
    names: list[str]  # which may repeat
    weights: np.ndarray  # (draws, shock, new shock), orthogonal

    def at(self, rows: np.ndarray) -> "Rotation":
        return self._replace(weights=self.weights[rows])


class Dynamics(NamedTuple):
    """A component whose states follow a[t] = c + T a[t - 1] + R e[t], and add Z a[t] to y."""

    names: list[str]  # of the shocks e, which are standard normal
    states: slice  # among those of the whole system
    c: np.ndarray  # (draws, state)
    T: np.ndarray  # (draws, state, state)
    R: np.ndarray  # (draws, state, shock)
    Z: np.ndarray  # (draws, series, state)

    def responses(self, steps: int) -> np.ndarray:
        """(draws, step, series, shock), from the impact on."""
        found, moved = [self.Z @ self.R], self.R
        for _ in range(steps):
            moved = self.T @ moved
            found.append(self.Z @ moved)
        return np.stack(found, 1)

    def history(self, states: np.ndarray) -> np.ndarray:
        """(draws, time, series, shock): what the shocks behind these states have added to y."""
        own = states[:, :, self.states]
        moves = own[:, 1:] - self.c[:, None] - own[:, :-1] @ self.T.swapaxes(1, 2)
        shocks = moves @ np.linalg.pinv(self.R).swapaxes(1, 2)
        found = np.zeros((*own.shape[:2], self.Z.shape[1], len(self.names)))
        moved = np.zeros(self.R.shape)
        for t in range(1, own.shape[1]):
            moved = self.T @ moved + self.R * shocks[:, t - 1, None]
            found[:, t] = self.Z @ moved
        return found


def has_one_response(joint_block: JointBlock) -> bool:
    """A component that enters through a column of X or the calendar has not."""
    loads = (x for row in joint_block.rows.values() for x in row if x.state is not None)
    return not any(np.ndim(x.series) for x in loads) and all(
        np.shape(value)[-1:] in ((), (1,)) for value in joint_block.transition.values()
    )


def _impacts(joint_block: JointBlock, count: int, orthogonal: bool) -> np.ndarray:
    """Column k (draws, state, shock) is the state after shock k, of one standard deviation."""
    driven = list(joint_block.shocks)
    related = np.tile(np.eye(len(joint_block.states)), (count, 1, 1))
    for (i, j), value in joint_block.correlations.items() if orthogonal else ():
        related[:, i, j] = related[:, j, i] = np.ravel(value)
    sizes = np.hstack([np.broadcast_to(state.drive, (count, 1)) for state in joint_block.states])
    return (sizes[:, :, None] * np.linalg.cholesky(related))[:, :, driven]


class Shocks:
    """Those of a model, at a batch of parameters. Orthogonal ones go in the series' order."""

    def __init__(
        self,
        problem: MultivariateProblem,
        thetas: np.ndarray,
        rotation: Rotation | None = None,
        *,
        orthogonal: bool = True,
    ) -> None:
        self.problem, self.thetas = problem, thetas
        self.system: System = problem.system_at(thetas.T[:, :, None], problem.frame)
        shocked = [i for i, (block, _) in enumerate(self.system.joint_blocks) if block.shocks]
        self.moving = [i for i in shocked if not has_one_response(self.system.joint_blocks[i][0])]
        self.steady = {i: self._dynamics(i, orthogonal) for i in shocked if i not in self.moving}
        if not self.steady:
            raise ValueError("No component has a shock with one response at all times.")
        if rotation:
            old = self.steady[rotation.component]
            new = old._replace(names=rotation.names, R=old.R @ rotation.weights)
            self.steady[rotation.component] = new

    def _dynamics(self, component: int, orthogonal: bool) -> Dynamics:
        (block, top), series = self.system.joint_blocks[component], self.problem.data.series
        count, m = len(self.thetas), len(block.states)
        T, Z = np.tile(np.eye(m), (count, 1, 1)), np.zeros((count, len(series), m))
        T[:, [i for i, _ in block.transition]] = 0.0
        for (i, j), value in block.transition.items():
            T[:, i, j] = np.ravel(value)
        for name, row in block.rows.items():
            for state, coefficient, weight in row:
                if state is not None:
                    Z[:, series.index(name), state] += np.ravel(coefficient * weight)
        c = np.hstack([np.broadcast_to(state.constant, (count, 1)) for state in block.states])
        R = _impacts(block, count, orthogonal)
        return Dynamics(list(block.shocks.values()), slice(top, top + m), c, T, R, Z)

    @property
    def _has_noise(self) -> bool:
        system = self.problem.system  # whose free values are expressions
        return bool(system.noise_block) or not all(
            is_number(sigma, 0) for sigma in system.independent.values()
        )

    def _aggregated(self, parts: np.ndarray) -> np.ndarray:
        """(draws, step, series, ...), with each series summed over steps as it is observed."""
        found, n = parts.copy(), parts.shape[1]
        for name, weights in self.problem.weights.items():
            i = self.problem.data.series.index(name)
            found[:, :, i] = 0.0
            for lag, weight in enumerate(weights[:n]):
                found[:, lag:, i] += weight * parts[:, : n - lag, i]
        return found

    def _by_name(self, arrays: Iterable[np.ndarray]) -> Parts:
        """An array for each of `steady`, split by its last axis. Shocks of one name are summed."""
        found: Parts = {}
        for dynamics, array in zip(self.steady.values(), arrays, strict=True):
            for name, part in zip(dynamics.names, np.moveaxis(array, -1, 0), strict=True):
                found[name] = found.get(name, 0.0) + part
        return found

    def responses(self, steps: int) -> Parts:
        """From the impact on. An aggregated series is reported step by step."""
        return self._by_name(each.responses(steps) for each in self.steady.values())

    def variance_shares(self, steps: int) -> Parts:
        """Of the error in forecasting 1 to `steps` steps ahead, from a state that is known."""
        for i in self.moving:
            raise ValueError(
                f"The effect of a shock to {self.problem.components[i].label} changes with time, "
                'so it has no one share. Give it sigma=0, or a Seasonal form="dummy".'
            )
        responses = (self._aggregated(each.responses(steps - 1)) for each in self.steady.values())
        found = self._by_name(np.square(each).cumsum(axis=1) for each in responses)
        noise = np.zeros((len(self.thetas), steps, len(self.problem.data.series)))
        for i, sigma in self.system.independent.items():
            noise[:, :, i] = np.square(sigma)
        for block, _ in self.system.noise_block:
            for name, state in zip(block.rows, block.states, strict=True):
                noise[:, :, self.problem.data.series.index(name)] = np.square(state.drive)
        found |= {NOISE: noise} if self._has_noise else {}
        total = sum(found.values())
        with np.errstate(invalid="ignore"):  # a series that no shock has reached
            return {name: part / total for name, part in found.items()}

    def history(self, rng: np.random.Generator) -> Parts:
        """Parts that add up to y, and at a gap to the signal, in a draw of the states."""
        problem, series = self.problem, self.problem.data.series
        states = problem.draw_states(self.thetas, rng)
        found = self._by_name(self._aggregated(x.history(states)) for x in self.steady.values())
        for i in self.moving:  # one part, for all of the component
            block, top = self.system.joint_blocks[i]
            path = Path({"series": series}, [block.rows.get(name, []) for name in series])
            whole = evaluate(path, states[:, :, top:])
            found[problem.components[i].label] = self._aggregated(whole)
        signal = problem.named(self.thetas, problem.frame, states)["signal"]
        found = {name: np.where(np.isnan(signal), np.nan, x) for name, x in found.items()}
        noise = np.where(np.isnan(problem.y), 0 * signal, problem.y - signal)
        rest = {BASELINE: signal - sum(found.values())}
        return found | ({NOISE: noise} if self._has_noise else {}) | rest
