"""The density of later observations at each parameter draw, given the earlier ones."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.graph.chart import Chart
from bayes_ssm.graph.gaussian.problem import GaussianProblem
from bayes_ssm.graph.problem import Problem
from bayes_ssm.kernels.gaussian.onward import filter_on
from bayes_ssm.kernels.gaussian.plan import Plan
from bayes_ssm.kernels.native import pack
from bayes_ssm.samplers.chains import cores
from bayes_ssm.samplers.laplace import plain

MOST_KEPT = 20_000_000  # numbers, in the filter's states of all the draws


class Onward:
    """For any model with an exact likelihood: the ratio of the longer data's to the shorter's."""

    def __init__(self, problem: Problem, thetas: np.ndarray, memory: np.ndarray | None = None):
        self.problem, self.thetas = problem, np.array(thetas, dtype=float, order="C")
        self.memory = self._start() if memory is None else memory

    def _start(self) -> np.ndarray:
        return np.array([self.problem.loglike(theta) for theta in self.thetas])

    def to(self, longer: Problem) -> tuple[np.ndarray, "Onward"]:
        """The log density of what `longer` adds to the data, and the means to go on from there."""
        after = Onward(longer, self.thetas)
        return after.memory - self.memory, after


class Filtering(Onward):
    """For a Gaussian model: each draw keeps its filter's state, so old data are read only once."""

    problem: GaussianProblem

    def _start(self) -> np.ndarray:
        return self._run(self.problem.plan, self.problem.y, np.zeros((0, 1, 1)))[1]

    def to(self, longer: Problem) -> tuple[np.ndarray, Onward]:
        data, n = longer.data, len(self.problem.data.y)
        columns = {name: values[n:] for name, values in data.columns.items()}
        frame = Frame(np.arange(n, len(data.y)), columns, data.calendar)
        recorder, _, matrices = self.problem.record(frame)
        matrices.diffuse, matrices.stationary = [], []  # the start is given
        densities, states = self._run(matrices.plan(recorder), data.y[n:, None].copy(), self.memory)
        return densities, Filtering(longer, self.thetas, states)

    def _run(self, plan: Plan, y: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, layout = len(self.thetas), plan.layout
        out, after = np.empty(count), np.zeros((count, layout.m + 1, layout.width))
        work = functools.partial(filter_on, pack(plan), y)
        threads = cores() if after.size * len(y) > 500_000 else 1
        pieces = [np.array_split(each, threads) for each in (self.thetas, before, after, out)]
        with ThreadPoolExecutor(threads) as pool:
            list((pool.map if threads > 1 else map)(work, *pieces))
        return out, after


def is_exact(problem: Problem) -> bool:
    """Whether `loglike` is the very likelihood that was sampled, and not an estimate of it."""
    if type(problem) is GaussianProblem:
        return True
    if not problem.has_likelihood:
        return False
    chart = Chart(problem.space, with_prior=False)
    target, point = problem.target(plain(chart)), np.zeros(problem.space.size)
    if target.size != len(point):  # it samples the states too
        return False
    value = problem.loglike(np.array(chart.constrain(point)))
    return bool(abs(target(point)[0] - value) < 1e-8 + 1e-11 * abs(value))


def onward(problem: Problem, thetas: np.ndarray) -> Onward:
    if type(problem) is GaussianProblem:
        layout = problem.plan.layout
        if len(thetas) * (layout.m + 1) * layout.width <= MOST_KEPT:
            return Filtering(problem, thetas)
    return Onward(problem, thetas)
