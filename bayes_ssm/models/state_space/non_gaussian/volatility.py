"""The quickest block for the noise's stochastic volatility, where the mean has no states."""

import math

import numpy as np

from bayes_ssm.inference.collapsed import Collapsed
from bayes_ssm.inference.laplace import Laplace
from bayes_ssm.kernels import log_variance as kernels
from bayes_ssm.kernels.native import opened
from bayes_ssm.models.state_space.non_gaussian.leverage import NAMES, LogVarianceBlock
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.posterior.log_density import LogDensity

ACCEPTED = 0.8  # of the blocks, which sets their length


def is_whitenable(problem: NonGaussianProblem) -> bool:
    """States in the mean would move the errors, and with them h, too far from any one centre."""
    return problem.m == 1 and problem.volatile == problem.sources[:1]


class WhitenedBlock(LogVarianceBlock):
    """The log variances, their parameters and the noise's nu. See `kernels.log_variance`."""

    def __init__(self, laplace: Laplace, errors: np.ndarray, rng: np.random.Generator) -> None:
        super().__init__(laplace, True, rng)
        names, wanted = self.space.names, [*NAMES, "noise_nu"]
        places = np.array([names.index(x) if x in names else -1 for x in wanted])
        named = {"noise_nu": math.inf, NAMES[-1]: 0.0} | self.space.values(self.theta)
        rows = np.zeros((kernels.ROWS, len(errors)))
        rows[kernels.CENTRE] = centre = math.log(np.nanmean(errors * errors))
        rows[kernels.SHRINK], rows[kernels.SWELL] = math.exp(-centre / 2), 1.0
        record = kernels.Given(
            laplace.coordinates, places, np.array([named[x] for x in wanted]), rows
        )
        log_density = LogDensity(kernels.density, record, self.space.size)
        self.chain = Collapsed(log_density, self.start, rng)
        _, _, self._values, self._rows = opened(log_density.data, kernels.Given)
        self._free, self._length = np.array([wanted.index(x) for x in names], int), 30.0
        for _ in range(30):
            kernels.recentre(log_density.data, errors, 0.5)
        self._rows[kernels.U] = rng.standard_normal(len(errors))
        self._settle()

    @property
    def nu(self) -> float:
        return float(self._values[-1])

    def values(self, theta: np.ndarray | None = None) -> np.ndarray:
        return self._values[:-1]

    def _settle(self) -> None:
        self.chain.log_density(self.chain.point)
        self.theta = self._values[self._free]
        self.h = self._rows[kernels.X] + self._rows[kernels.CENTRE]

    def update(self, errors: np.ndarray, offset: float, tuning: bool) -> None:
        packed, rng, n = self.chain.log_density.data, self.rng, len(errors)
        if tuning and len(self._history) % 4 == 0:
            kernels.recentre(packed, errors, max(0.05, 4 / (8 + len(self._history))))
        length = math.ceil(self._length * rng.uniform(0.2, 1.8))
        numbers = rng.standard_normal(n), rng.random(2 * (n // length) + 5)
        accepted = kernels.refresh(packed, errors, length, *numbers)
        if tuning:
            self._length = min(n, max(1.0, self._length * math.exp(0.3 * (accepted - ACCEPTED))))
        self._advance(tuning)
        self._settle()
        self._remember(tuning)
