"""Making new series and estimating the parameters again, in batches that can run anywhere."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.peaks import curvature
from bayes_ssm.inference.progress import progress_bar
from bayes_ssm.kernels.ascent import highest
from bayes_ssm.models.base import Model, bind_data
from bayes_ssm.models.bound import problem_of
from bayes_ssm.posterior.jacobian import log_jacobian
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.bootstrap.resampling import Resampling
from bayes_ssm.workflow.executors import DaskClient, run_tasks

BATCH = 25  # replications in a task, whatever the executor


class Climber:
    """The likelihood of a problem, with a place in it where other data can be written."""

    def __init__(self, problem: Problem, resampling: Resampling[Problem]) -> None:
        self.transform = ParameterTransform(problem.space, with_prior=False)
        self.log_density, self._y = resampling.likelihood(problem, plain(self.transform))

    def observe(self, y: np.ndarray) -> None:
        """y has the gaps of the problem's own data."""
        np.copyto(self._y, y, where=~np.isnan(y))

    def peak(self, starts: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, bool]:
        best, log_density = starts[0].copy(), self.log_density
        return best, highest(log_density.function.address, log_density.data, starts, usual, best)


class Refits:
    """All that a worker needs. Replication i draws from a stream of its own."""

    def __init__(
        self,
        estimate: Estimate[Model],
        way: type[Resampling[Problem]],
        seed: int,
        hold: int,
        search: bool,
    ) -> None:
        problem, self.theta = problem_of(estimate), draws_of(estimate).point.copy()
        self.model, self.data, self.seed, self.hold = estimate.model, problem.data, seed, hold
        self.resampling = way(problem, self.theta, hold)

        climber = Climber(problem, self.resampling)
        starts = np.array(climber.transform.starts(scattered=5))  # those of `mle`
        # This transform has no inverse, so the estimate's place in it is found by climbing.
        cautious = np.eye(len(self.theta)) / len(self.data.y)
        peaks = [climber.peak(start[None], cautious)[0] for start in starts]
        height = estimate.loglike - log_jacobian(problem, self.theta)
        point = min(peaks, key=lambda peak: abs(climber.log_density(peak)[0] - height))
        values, vectors = np.linalg.eigh(curvature(climber.log_density, point))
        self.usual = np.ascontiguousarray((vectors / (np.abs(values) + 0.25)) @ vectors.T)
        # The likelihood is level at an edge, so a climb that began there could never leave.
        for parameter, place in problem.space:
            if parameter.role == "scale":
                point[place] = np.where(abs(1 + point[place]) < 0.01, -0.9, point[place])
            elif np.isfinite(parameter.bounds).any() or parameter.is_polynomial:
                point[place] = point[place].clip(-5, 5)
        self.starts, self.search = np.vstack([point, starts]), search

    def but(self, **changes: object) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def bind(self) -> Problem:
        return bind_data(self.model, self.data, lambda name: True)

    def errors(self, numbers: range, n: int, stream: int) -> np.ndarray:
        streams = (np.random.default_rng([self.seed, stream, i]) for i in numbers)
        return np.array([self.resampling.pool.draw(n, rng) for rng in streams])

    def series(self, problem: Problem, numbers: range) -> np.ndarray:
        """New series (count, n, p), made forward in time."""
        errors = self.errors(numbers, len(self.data.y), 0)
        return self.resampling.series(problem, errors, self.hold)

    def estimates(self, problem: Problem, series: np.ndarray) -> np.ndarray:
        """theta for each series, NaN where no peak was found."""
        climber, points, found = Climber(problem, self.resampling), [], []
        for y in series:
            climber.observe(y)
            point, is_peak = climber.peak(self.starts[: None if self.search else 1], self.usual)
            points.append(point)
            found.append(is_peak)
        return np.where(
            np.array(found)[:, None], climber.transform.constrain(np.array(points)), np.nan
        )

    def run(self, numbers: range) -> np.ndarray:
        """A row of the reported parameters for each replication."""
        problem = self.bind()
        series = self.series(problem, numbers)
        return self.resampling.reported(problem, self.estimates(problem, series), series)


def replicate(
    batch: Callable[[range], np.ndarray],
    count: int,
    workers: int | None,
    client: DaskClient | None,
    progress: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the replications that succeeded, and their results."""
    firsts = range(0, count, BATCH)
    tasks = ((first, (range(first, min(first + BATCH, count)),)) for first in firsts)
    rows: dict[int, np.ndarray] = {}
    done, why = 0, "The likelihood has no clear peak. Fix or drop a parameter."
    outcomes = run_tasks(batch, tasks, len(firsts), workers=workers, client=client)
    with progress_bar(count, "Refitting", progress) as show:
        for first, values, error in outcomes:
            if values is not None:
                rows |= {i: row for i, row in enumerate(values, first) if np.isfinite(row).all()}
            why, done = error or why, done + min(BATCH, count - first)
            show(done, f"{done:,} of {count:,} refits, {done - len(rows):,} failed")
    if len(rows) < 2:
        raise ValueError(f"{count - len(rows):,} of {count:,} refits failed. {why}")
    return np.array(sorted(rows)), np.array([rows[i] for i in sorted(rows)])


def failures(failed: int, kept: int) -> list[str]:
    """A warning, if enough refits failed to move a 95% interval."""
    if failed <= 0.01 * (failed + kept):
        return []
    return [
        f"{failed:,} of {failed + kept:,} refits found no peak and are left out, so the spread may "
        "be too small. Fix or drop a parameter that the data say little about."
    ]
