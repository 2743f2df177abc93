"""The density of later observations at each parameter draw, given the earlier ones."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.inference.chains import cores
from bayes_ssm.kernels.gaussian.batched import filter_batched
from bayes_ssm.kernels.gaussian.resumed import filter_resumed
from bayes_ssm.kernels.gaussian.system import System
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.native import pack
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


def _agree(states: np.ndarray, exact: np.ndarray) -> bool:
    """To ten digits of each state's standard deviation, or of its mean if that is larger."""
    m = exact.shape[1] - 1
    sd, mean = np.sqrt(np.abs(np.einsum("ijj->ij", exact[:, :m, :m]))), np.abs(exact[:, m:, :m])
    sizes = np.concatenate([sd[:, :, None] * sd[:, None], sd[:, None] + 1e-3 * mean], axis=1)
    return bool((np.abs(states - exact)[:, :, :m] <= 1e-10 * sizes).all())


class KalmanPredictive(Predictive):
    """For a Gaussian model: each draw keeps its filter's state, so old data are read only once."""

    problem: GaussianProblem

    def _kernel(self, template: Template) -> Callable[..., None]:
        noise = self.problem.space.values(self.thetas.T)["noise_sigma"]
        serves = not template.layout.wants_Z and varying(template) <= {"Z", "d"} and np.all(noise)
        return filter_batched if serves else filter_resumed

    def _start(self) -> np.ndarray:
        problem, kernel = self.problem, self._kernel(self.problem.template)
        start = problem.packed, problem.y, _NO_STATES
        states = self._run(kernel, self.thetas, *start)[1]
        if kernel is filter_batched and problem.n_diffuse:
            # Its start can lose digits, and would do so first where some parameter is extreme.
            ends = np.unique([0, *self.thetas.argmin(axis=0), *self.thetas.argmax(axis=0)])
            if not _agree(states[ends], self._run(filter_resumed, self.thetas[ends], *start)[1]):
                states = self._run(filter_resumed, self.thetas, *start)[1]
        return states

    def to(self, longer: Problem) -> tuple[np.ndarray, Predictive]:
        data, n, template = longer.data, len(self.problem.data.y), self.problem.template
        is_steady = not (varying(template) or self.problem.data.calendar.cycles)
        if (kernel := self._kernel(template)) is filter_batched and is_steady:
            packed = self.problem.packed
        else:
            columns = {name: values[n:] for name, values in data.columns.items()}
            frame = Frame(np.arange(n, len(data.y)), columns, data.calendar)
            recorder, _, matrices = self.problem.record(frame)
            matrices.diffuse, matrices.stationary = [], []  # the start is given
            packed = pack(matrices.template(recorder))
        y = data.y[n:, None].copy()
        densities, states = self._run(kernel, self.thetas, packed, y, self.memory)
        return densities, KalmanPredictive(longer, self.thetas, states)

    def _run(
        self,
        kernel: Callable[..., None],
        thetas: np.ndarray,
        packed: np.ndarray,
        y: np.ndarray,
        before: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        count, layout = len(thetas), self.problem.template.layout
        out, after = np.empty(count), np.zeros((count, layout.m + 1, layout.width))

        def work(part: slice) -> None:
            kernel(packed, y, thetas[part], before[part], after[part], out[part])

        if after.size * len(y) < (5_000_000 if kernel is filter_batched else 500_000):
            work(slice(None))
        else:
            size = -(-count // cores())
            with ThreadPoolExecutor(cores()) as pool:
                list(pool.map(work, [slice(top, top + size) for top in range(0, count, size)]))
        return out, after
