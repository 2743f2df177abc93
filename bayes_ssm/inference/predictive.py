"""The density of later observations at each parameter draw, given the earlier ones."""

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.kernels.cores import in_parallel
from bayes_ssm.kernels.gaussian.resumed import filter_resumed
from bayes_ssm.kernels.gaussian.system import System
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.native import pack
from bayes_ssm.linear_gaussian.batched import Batched, can_batch
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.problem import Problem

_NO_STATES = np.zeros((0, 1, 1))


class Predictive:
    """For any model with an exact likelihood: the ratio of the longer data's to the shorter's."""

    def __init__(self, problem: Problem, thetas: np.ndarray, memory: np.ndarray | None = None):
        self.problem, self.thetas = problem, np.array(thetas, dtype=float, order="C")
        self.memory = self._start() if memory is None else memory

    def _start(self) -> np.ndarray:
        return np.array([self.problem.loglike(theta) for theta in self.thetas])

    def to(self, longer: Problem) -> tuple[np.ndarray, "Predictive"]:
        """The log density of what `longer` adds to the data, and the means to go on from there."""
        after = Predictive(longer, self.thetas)
        return after.memory - self.memory, after


def varying(template: Template) -> set[str]:
    """The matrices that are laid out for every time."""
    layout = template.layout
    rows = {"Z": layout.p, "T": layout.m, "Q": layout.m, "P1": layout.m}
    stacks = zip(System._fields, layout.shapes[:, 1].tolist(), strict=True)
    return {name for name, stack in stacks if stack > rows.get(name, 1)}


class KalmanPredictive(Predictive):
    """For a Gaussian model: each draw keeps its filter's state, so old data are read only once."""

    problem: GaussianProblem

    def _start(self) -> np.ndarray:
        return self._run(self.problem.frame, self.problem.y, _NO_STATES)[1]

    def to(self, longer: Problem) -> tuple[np.ndarray, Predictive]:
        data, n = longer.data, len(self.problem.data.y)
        columns = {name: values[n:] for name, values in data.columns.items()}
        frame = Frame(np.arange(n, len(data.y)), columns, data.calendar)
        densities, states = self._run(frame, data.y[n:, None].copy(), self.memory)
        return densities, KalmanPredictive(longer, self.thetas, states)

    def _run(
        self, frame: Frame, y: np.ndarray, before: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        thetas, layout = self.thetas, self.problem.template.layout
        recorder, _, matrices = self.problem.record(frame)
        if len(before):
            matrices.diffuse, matrices.stationary = [], []  # the start is given
        after = np.zeros((len(thetas), layout.m + 1, layout.width))
        if can_batch(matrices):
            out = Batched(matrices, recorder, y[:, 0]).filter(thetas, before=before, after=after)
            if np.isfinite(out).all():
                return out, after
        packed, out = pack(matrices.template(recorder)), np.empty(len(thetas))

        def work(part: slice) -> None:
            filter_resumed(packed, y, thetas[part], before[part], after[part], out[part])

        in_parallel(work, [slice(top, top + 500) for top in range(0, len(thetas), 500)])
        return out, after
