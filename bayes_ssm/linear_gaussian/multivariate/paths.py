"""A model of several series, whose paths are drawn on every core."""

from collections.abc import Callable

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.kernels.cores import in_parallel
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.gaussian.wide import narrow_inputs
from bayes_ssm.kernels.native import opened, pack
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.posterior.problem import Paths, batches, joined

Draw = Callable[[np.ndarray, np.random.Generator], np.ndarray]


class ThreadedPaths(MultivariateProblem):
    """The same problem. Each batch has its own random numbers, so the cores change nothing."""

    def __init__(self, problem: MultivariateProblem) -> None:
        vars(self).update(vars(problem))
        self._ends: tuple[tuple[int, bytes], np.ndarray] | None = None  # of the last paths drawn

    def _to_filter(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if (wide := self._narrow) is None:
            return super()._to_filter(thetas)
        inputs = np.zeros((len(thetas), opened(wide.narrow, Template).tape.inputs))
        narrow_inputs(pack(wide), thetas, inputs)
        # A noise that is all but zero leaves nothing to divide by.
        usable = np.isfinite(inputs).all() and np.abs(inputs[:, thetas.shape[1] :]).max() < 1e7
        return (wide.narrow, wide.zeros, inputs) if usable else super()._to_filter(thetas)

    def _seen_states(self, thetas: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A noiseless VAR's states are its series and their lags. Those before the start are 0."""
        rows = self._first_block(thetas.T[:, :, None]).rows.values()
        y, (n, k) = self.y[:, self._var_order], self.y.shape
        states = np.zeros((len(thetas), len(times), self.template.layout.width))
        for i, row in enumerate(rows):
            mean = sum(x.coefficient for x in row if x.state is None)
            for lag in range(self._lags):
                states[:, :, lag * k + i] = (y[(times - lag) % n, i] - mean) * (times >= lag)
        return states

    @property
    def _is_seen(self) -> bool:
        return 0 < self._lags <= len(self.y) and bool(np.isfinite(self.y).all())

    def draw_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._is_seen:
            return self._seen_states(thetas, np.arange(len(self.y)))
        return super().draw_states(thetas, rng)

    def _jobs(self, thetas: np.ndarray, seed: int) -> list[tuple[np.ndarray, np.random.Generator]]:
        each = 4 * len(self.y) * (self.template.layout.width + self.y.shape[1])
        return [(x, np.random.default_rng([seed, i])) for i, x in enumerate(batches(thetas, each))]

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        def work(job: tuple[np.ndarray, np.random.Generator]) -> Paths:
            states = self.draw_states(*job)
            return self.named(job[0], self.frame, states) | {"": states[:, -1].copy()}

        jobs = self._jobs(thetas, seed := int(rng.integers(2**62)))
        rounds = (in_parallel(work, jobs[top : top + 8]) for top in range(0, len(jobs), 8))
        found = joined((part for parts in rounds for part in parts), len(thetas))
        self._ends = (seed, thetas.tobytes()), found.pop("")
        return found

    def _stacked(self, draw: Draw, thetas: np.ndarray, seed: int) -> np.ndarray:
        return np.vstack(in_parallel(lambda job: draw(*job), self._jobs(thetas, seed)))

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        seed = int(rng.integers(2**62))
        if self._is_seen:
            return self._seen_states(thetas, np.array([len(self.y) - 1]))[:, 0]
        if self._ends and self._ends[0] == (seed, thetas.tobytes()):
            return self._ends[1]
        return self._stacked(lambda x, rng: self.draw_states(x, rng)[:, -1].copy(), thetas, seed)

    def next_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._stacked(super().next_states, thetas, int(rng.integers(2**62)))

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        if self._is_seen:
            return self.forecast_from(thetas, self.last_states(thetas, rng), frame, rng)
        return super().forecast(thetas, frame, rng)
