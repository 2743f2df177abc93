"""The ways to turn a problem's innovations into new series, and the choice between them."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, TypeVar, runtime_checkable

import numpy as np

from bayes_ssm.kernels.gaussian import posterior
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import opened
from bayes_ssm.kernels.traced import entries
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.models.bound import problem_of
from bayes_ssm.posterior.jacobian import has_power
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.workflow.bootstrap.innovations import InnovationsForm, Pool, fitted_form

P = TypeVar("P")


@runtime_checkable
class HasInnovations(Protocol):
    """A traced problem whose filter reads y as its first series, and that can make a new y."""

    y: np.ndarray

    def log_density(self, coordinates: Coordinates) -> LogDensity: ...
    def innovations(self, theta: np.ndarray) -> np.ndarray: ...
    def from_innovations(
        self, theta: np.ndarray, errors: np.ndarray, held: np.ndarray
    ) -> np.ndarray: ...


class Resampling(ABC, Generic[P]):
    """It goes to the workers, which bind the problem afresh, so it is given one and keeps none."""

    pool: Pool  # the innovations at theta, after the first `hold` times
    form: InnovationsForm | None = None  # which a reverse-time model needs

    @abstractmethod
    def __init__(self, problem: P, theta: np.ndarray, hold: int) -> None: ...

    @abstractmethod
    def series(self, problem: P, errors: np.ndarray, hold: int) -> np.ndarray:
        """The series (count, n, p) with these innovations, after `hold` rows of the data."""

    @abstractmethod
    def likelihood(self, problem: P, coordinates: Coordinates) -> tuple[LogDensity, np.ndarray]:
        """The log density, and the y (n, p) that it reads, where other data can be written."""

    def reported(self, problem: P, thetas: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Each series' theta, followed by any parameters that were integrated out."""
        return thetas


class _Gaussian(Resampling[GaussianProblem]):
    form: InnovationsForm

    def __init__(self, problem: GaussianProblem, theta: np.ndarray, hold: int) -> None:
        self.form = fitted_form(problem.template, problem.y, theta)
        error, variance = Passes(problem.template, problem.y, theta).innovations()
        self.pool = Pool((error / np.sqrt(variance))[hold:])

    def series(self, problem: GaussianProblem, errors: np.ndarray, hold: int) -> np.ndarray:
        return self.form.series(errors, problem.y[:hold])

    def likelihood(
        self, problem: GaussianProblem, coordinates: Coordinates
    ) -> tuple[LogDensity, np.ndarray]:
        # The plain filter, since the shortcuts for several series hold digests of their own y.
        density = GaussianProblem.log_density(problem, coordinates)
        return density, opened(density.data, posterior.Marginal).y

    def reported(
        self, problem: GaussianProblem, thetas: np.ndarray, series: np.ndarray
    ) -> np.ndarray:
        if not problem.integrated:
            return thetas
        smoothed = np.full((len(thetas), sum(p.size for p in problem.integrated)), np.nan)
        for i in np.flatnonzero(np.isfinite(thetas).all(axis=1)):
            other = copy.copy(problem)
            other.y = series[i]
            values = other.integrated_values(thetas[i])
            smoothed[i] = np.concatenate([values[p.name][0] for p in problem.integrated])
        return np.hstack([thetas, smoothed])


class _Own(Resampling[HasInnovations]):
    def __init__(self, problem: HasInnovations, theta: np.ndarray, hold: int) -> None:
        # The filter's updates average zero on its innovations as they are.
        self.theta, self.pool = theta, Pool(problem.innovations(theta)[hold:], centred=False)

    def series(self, problem: HasInnovations, errors: np.ndarray, hold: int) -> np.ndarray:
        return problem.from_innovations(self.theta, errors, problem.y[:hold])

    def likelihood(
        self, problem: HasInnovations, coordinates: Coordinates
    ) -> tuple[LogDensity, np.ndarray]:
        density = problem.log_density(coordinates)
        return density, opened(density.data, entries.Posterior).filter.series[:, :1]


def resampling_for(estimate: Estimate) -> type[Resampling[Any]]:
    """The way that suits the problem of this estimate."""
    problem = problem_of(estimate)
    if has_power(problem):
        raise TypeError("The bootstrap cannot refit a Box-Cox power. Give it, or use `fit`.")
    if isinstance(problem, GaussianProblem):
        return _Gaussian
    if isinstance(problem, HasInnovations):
        return _Own
    raise TypeError(
        f"The innovations bootstrap needs a linear Gaussian model or a MixtureSV, which "
        f"{estimate.model} is not. For its uncertainty, use `fit`."
    )
