"""Making new series and estimating the parameters again, in batches that can run anywhere."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.peaks import curvature
from bayes_ssm.inference.progress import progress_bar
from bayes_ssm.kernels.ascent import highest
from bayes_ssm.kernels.gaussian import posterior
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.kernels.native import opened
from bayes_ssm.kernels.traced import entries
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.models.base import Model, bind_data
from bayes_ssm.models.bound import problem_of
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.result import draws_of
from bayes_ssm.workflow.bootstrap.innovations import Pool, fitted_form
from bayes_ssm.workflow.executors import run_tasks

BATCH = 25  # replications in a task, whatever the executor


class Climber:
    """The likelihood of a problem, with a place in it where other data can be written."""

    def __init__(self, problem: Any) -> None:
        self.transform = ParameterTransform(problem.space, with_prior=False)
        if isinstance(problem, GaussianProblem):
            # The plain filter, since the shortcuts for several series hold digests of their own y.
            self.log_density = GaussianProblem.log_density(problem, plain(self.transform))
            self._y = opened(self.log_density.data, posterior.Marginal).y
        else:
            self.log_density = problem.log_density(plain(self.transform))
            self._y = opened(self.log_density.data, entries.Posterior).filter.series[:, :1]

    def observe(self, y: np.ndarray) -> None:
        """y has the gaps of the problem's own data."""
        np.copyto(self._y, y, where=~np.isnan(y))

    def peak(self, starts: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, bool]:
        best, log_density = starts[0].copy(), self.log_density
        return best, highest(log_density.function.address, log_density.data, starts, usual, best)


class Refits:
    """All that a worker needs. Replication i draws from a stream of its own."""

    def __init__(self, estimate: Estimate[Model], seed: int, hold: int, search: bool) -> None:
        problem: Any = problem_of(estimate)
        self.model, self.data, self.theta = (
            estimate.model,
            problem.data,
            draws_of(estimate).point.copy(),
        )
        self.seed, self.form, self.held = seed, None, problem.y[:hold]
        if isinstance(problem, GaussianProblem):
            self.form = fitted_form(problem.template, problem.y, self.theta)
            error, variance = Passes(problem.template, problem.y, self.theta).innovations()
            self.pool = Pool((error / np.sqrt(variance))[hold:])
        else:  # the mixture filter's updates average zero on its innovations as they are
            self.pool = Pool(problem.innovations(self.theta)[hold:], centred=False)

        climber = Climber(problem)
        starts = np.array(climber.transform.starts(scattered=5))  # those of `mle`
        # This transform has no inverse, so the estimate's place in it is found by climbing.
        cautious = np.eye(len(self.theta)) / len(problem.y)
        peaks = [climber.peak(start[None], cautious)[0] for start in starts]
        point = min(peaks, key=lambda peak: abs(climber.log_density(peak)[0] - estimate.loglike))
        values, vectors = np.linalg.eigh(curvature(climber.log_density, point))
        self.usual = np.ascontiguousarray((vectors / (np.abs(values) + 0.25)) @ vectors.T)
        # The likelihood is level at an edge, so a climb that began there could never leave.
        for parameter, place in problem.space:
            if parameter.role == "scale":
                point[place] = np.where(abs(1 + point[place]) < 0.01, -0.9, point[place])
            elif np.isfinite(parameter.bounds).any() or parameter.is_polynomial:
                point[place] = point[place].clip(-5, 5)
        self.starts, self.search = np.vstack([point, starts]), search

    def but(self, **changes: Any) -> "Refits":
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def bind(self) -> Any:
        return bind_data(self.model, self.data, lambda name: True)

    def errors(self, numbers: range, n: int, stream: int) -> np.ndarray:
        streams = (np.random.default_rng([self.seed, stream, i]) for i in numbers)
        return np.array([self.pool.draw(n, rng) for rng in streams])

    def series(self, problem: Any, numbers: range) -> np.ndarray:
        """New series (count, n, p), made forward in time."""
        errors = self.errors(numbers, len(problem.y), 0)
        if self.form is None:
            return problem.from_innovations(self.theta, errors, self.held)
        return self.form.series(errors, self.held)

    def estimates(self, problem: Any, series: np.ndarray) -> np.ndarray:
        """theta for each series, NaN where no peak was found."""
        climber, points, found = Climber(problem), [], []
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
        thetas = self.estimates(problem, series)
        if not problem.integrated:
            return thetas
        smoothed = np.full((len(thetas), sum(p.size for p in problem.integrated)), np.nan)
        for i in np.flatnonzero(np.isfinite(thetas).all(axis=1)):
            other = copy.copy(problem)
            other.y = series[i]
            values = other.integrated_values(thetas[i])
            smoothed[i] = np.concatenate([values[p.name][0] for p in problem.integrated])
        return np.hstack([thetas, smoothed])


def replicate(
    batch: Callable[[range], np.ndarray],
    count: int,
    workers: int | None,
    client: Any,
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
            if error is None:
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
