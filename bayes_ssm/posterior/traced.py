"""A problem whose likelihood is one traced step, run over the sample."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.traced import entries
from bayes_ssm.kernels.traced.machine import Program
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Problem


class Compiled(NamedTuple):
    program: Program
    series: np.ndarray
    states: int

    def __call__(
        self, theta: np.ndarray, out: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood and then the last state; and the step's outputs (outputs, n)."""
        result = np.zeros(1 + self.states)
        out = np.empty((len(self.series), self.program.width)) if out is None else out
        self.program(np.array(theta, dtype=float), self.series, out, result, None)
        return result, out.T


class TracedProblem(Problem):
    @abstractmethod
    def _over_sample(self, recursion: Recursion) -> tuple[Sequence[Scalar], Step]:
        """The first state and the step. Its first series are y and where y counts."""

    def trace_sample(self) -> tuple[Recursion, Sequence[Scalar], Step]:
        recursion = Recursion(self.space.size)
        return recursion, *self._over_sample(recursion)

    def _compile(self, keeping: bool) -> Compiled:
        recursion, first, step = self.trace_sample()
        step = step if keeping else step._replace(outputs=())
        program = recursion.compile(first, step, gradient=not keeping)
        return Compiled(program, recursion.table(), len(first))

    @functools.cached_property
    def likelihood(self) -> Compiled:
        """The filter with a gradient and no outputs."""
        return self._compile(keeping=False)

    @functools.cached_property
    def run(self) -> Compiled:
        """The filter with its outputs."""
        return self._compile(keeping=True)

    def record(self) -> entries.Filter:
        program, series, states = self.likelihood
        return entries.Filter(program.address, program.width, states, series)

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        record = entries.Posterior(coordinates, self.record())
        return LogDensity(entries.density, record, self.space.size)

    def loglike(self, theta: np.ndarray) -> float:
        value = self.likelihood(theta)[0][0]
        return float(value) if np.isfinite(value) else -np.inf
