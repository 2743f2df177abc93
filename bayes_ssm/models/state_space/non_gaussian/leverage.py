"""Gibbs for a log variance with leverage. The mixture proposes, and the true density accepts."""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np
from scipy.linalg import block_diag

from bayes_ssm.inference.collapsed import Collapsed
from bayes_ssm.inference.laplace import Laplace, plain
from bayes_ssm.kernels import coordinatewise, leverage
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import opened
from bayes_ssm.linear_gaussian.forms import HYBRIDS, Parameterisation
from bayes_ssm.models.state_space.non_gaussian.blocks import Block
from bayes_ssm.models.state_space.non_gaussian.joint import Joint
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.transform import ParameterTransform

NAMES = [f"noise_sv_{key}" for key in ("mean", "phi", "sigma", "leverage")]


def widened(problem: NonGaussianProblem, laplace: Laplace, names: Collection[str]) -> Laplace:
    """The log variance's approximation, with these other parameters too."""
    before, (_, origin, basis) = laplace.transform, laplace.coordinates
    own = [p for p in problem.space.parameters if p.name in names]
    axes = ParameterTransform(Space(own)).axes
    space = Space([*before.space.parameters, *own])
    transform = ParameterTransform(space, axes=[*before.axes, *axes])
    wider = block_diag(basis, 0.4 * np.eye(len(axes))).reshape(space.size, space.size)
    coordinates = Coordinates(transform.tape, np.r_[origin, np.zeros(len(axes))], wider)
    return Laplace(transform, coordinates, [], laplace.seconds)


class LogVarianceBlock(Block, ABC):
    """The noise's log variances and, if it is `collapsed`, their parameters with them."""

    h: np.ndarray

    def __init__(self, laplace: Laplace, collapsed: bool, rng: np.random.Generator) -> None:
        self.laplace, self.space, self.rng = laplace, laplace.transform.space, rng
        super().__init__(self.space.size * collapsed)
        self.start = laplace.scatter(rng) / 2
        self.theta = laplace.transform.constrain(laplace.unwhiten(self.start))

    def values(self, theta: np.ndarray | None = None) -> np.ndarray:
        """Those of `NAMES`."""
        named = self.space.values(self.theta if theta is None else theta)
        return np.array([named[name] for name in NAMES], float)

    @abstractmethod
    def update(self, errors: np.ndarray, offset: float, tuning: bool) -> None: ...

    def given_shocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The noise's mean and variance, given the log variance's next shock."""
        (mean, phi, sigma, rho), h = self.values(), self.h
        lean = np.r_[rho * (h[1:] - mean - phi * (h[:-1] - mean)) / sigma, 0.0]
        return np.exp(h / 2) * lean, np.exp(h) * np.r_[np.full(len(h) - 1, 1 - rho * rho), 1.0]


class LeverageBlock(LogVarianceBlock):
    def __init__(
        self, laplace: Laplace, h: np.ndarray, collapsed: bool, rng: np.random.Generator
    ) -> None:
        super().__init__(laplace, collapsed, rng)
        self.h, names, point = h, self.space.names, self.start
        places = np.array([names.index(x) if x in names else -1 for x in NAMES])
        record = leverage.Given(laplace.coordinates, places, self.values(), np.zeros((3, len(h))))
        self.chain = Collapsed(LogDensity(leverage.density, record, len(point)), point, rng)
        self._series = opened(self.chain.log_density.data, leverage.Given).series
        self._table, self._has_moved = np.zeros((11, len(h))), False

    def update(self, errors: np.ndarray, offset: float, tuning: bool) -> None:
        logs, values, theta = np.log(errors * errors + offset), self.values(), self.theta
        weight = leverage.weigh(errors, logs, self.h, values, self._table)
        leverage.choose(errors, logs, self._table, self.rng.random(len(logs)), self._series)
        before = self.chain.point.copy()
        if self._row.size:
            self._propose_reversibly(tuning)
            theta = self.laplace.transform.constrain(self.laplace.unwhiten(self.chain.point))
            values = self.values(theta)
        leverage.draw(self._series, values, h := self.rng.standard_normal(len(logs)))
        gain = leverage.weigh(errors, logs, h, values, self._table) - weight
        if gain > -self.rng.standard_exponential() or not self._has_moved:
            self.h, self.theta, self._has_moved = h, theta, True
        else:
            self.chain.point[:] = before
        self._remember(tuning)


class GivenPath:
    """Updates the log variance's parameters with a form's missing data held."""

    def __init__(
        self, problem: NonGaussianProblem, form: Parameterisation, rng: np.random.Generator
    ) -> None:
        self.problem, self.rng, self.is_random = problem, rng, form == "random"
        self.transform = ParameterTransform(problem.space)
        forms = HYBRIDS.get(form, [form]) if isinstance(form, str) else [form]
        self.joints = [Joint(problem, each) for each in forms]
        self.densities = [joint.log_density(plain(self.transform)) for joint in self.joints]
        self.places = np.flatnonzero(np.isin(problem.space.names, NAMES))
        self.widths = np.full((len(forms), len(self.places)), 0.5)

    def update(
        self, theta: np.ndarray, states: np.ndarray, tuning: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        turns = [self.rng.integers(2)] if self.is_random else range(len(self.joints))
        for i in turns:
            joint, density, k = self.joints[i], self.densities[i], len(theta)
            point = np.r_[self.transform.unconstrain(theta), joint.missing_data(theta, states)]
            moves = self.places, self.widths[i], 0.05 * tuning
            coordinatewise.update(density.function.address, density.data, point, *moves, self.rng)
            theta = self.transform.constrain(point[:k])
            states = joint.states(theta[None], point[None, k:], self.problem.m)[0]
        return theta, states
