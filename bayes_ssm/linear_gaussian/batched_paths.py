"""A Gaussian model of one series, whose paths are drawn for several parameter draws at once."""

import functools

import numpy as np

from bayes_ssm.kernels.cores import cores_limited, in_parallel
from bayes_ssm.kernels.gaussian.batched_smoother import draw_from, smooth_batched
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.simd import DRAWS
from bayes_ssm.linear_gaussian.batched import Batched, can_batch
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.problem import Paths, batches

MOST_BYTES = 600_000_000  # for the smoother's records, on all threads together


class BatchedPaths(GaussianProblem):
    """The same problem, for its paths and forecasts. Where a kernel fails, the general one runs."""

    def __init__(self, form: GaussianProblem) -> None:
        self.data, self.y, self.frame = form.data, form.y, form.frame
        self.structure, self.space = form.structure, form.space
        self.recorder, self.placed, matrices = self.record(self.frame)
        self._matrices, self.can_batch = matrices, can_batch(matrices)
        self._ends: tuple[tuple[int, bytes], np.ndarray] | None = None  # of the last paths drawn

    @functools.cached_property
    def template(self) -> Template:  # type: ignore[override]
        return self._matrices.template(self.recorder)

    @functools.cached_property
    def batched(self) -> Batched:
        return Batched(self._matrices, self.recorder, self.y[:, 0])

    def _smooth(
        self, thetas: np.ndarray, reads: list[tuple[int, int, bool]], seed: int
    ) -> np.ndarray | None:
        """(reads, draws, n), or None on failure. The last states are kept for a forecast."""
        batched = self.batched
        layout, thetas = batched.layout, np.array(thetas, float, order="C")
        paths = np.empty((len(reads), len(thetas), batched.n))
        last = np.zeros((len(thetas), layout.width))
        wanted, chunks = np.array(reads, np.int64).reshape(-1, 3), batched.chunks(len(thetas))

        def work(part: slice) -> bool:
            rng = np.random.default_rng([seed, part.start])
            out = paths, part.start, last[part]
            return smooth_batched(batched.packed, thetas[part], wanted, *out, rng)

        each = 8 * DRAWS * batched.n * (layout.m + len(reads) + 2)
        with cores_limited(max(1, MOST_BYTES // each)):
            if not all(in_parallel(work, chunks)):
                return None
        self._ends = (seed, thetas.tobytes()), last
        return paths

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        # A component's path is reported before its multiplier, which its loadings hold.
        whole = [x for x in self.placed if x.states and x.component.multiplier is None]
        single = [
            j
            for x in self.placed
            for j, state in zip(x.states, x.block.states, strict=True)
            if state.path or x.component.multiplier is not None
        ]
        reads = [(x.states.start, x.states.stop, True) for x in whole]
        reads += [(j, j + 1, False) for j in single]
        if (found := self._smooth(thetas, reads, _seed(rng))) is None:
            return super().paths(thetas, rng)
        return self.structure.named(
            self.space.values(thetas.T[:, :, None]),
            self.frame,
            found.shape[1:],
            dict(zip(single, found[len(whole) :], strict=True)).__getitem__,
            {x.component.label: path for x, path in zip(whole, found, strict=False)},
        )

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        key = _seed(rng), thetas.tobytes()
        if not self._ends or self._ends[0] != key:
            self._smooth(thetas, [], key[0])
        ends = self._ends
        return ends[1] if ends and ends[0] == key else super().last_states(thetas, rng)

    def next_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        batched = self.batched
        m, width, found = batched.layout.m, batched.layout.width, []
        for part in batches(thetas, (m + 1) * width):
            is_new = np.r_[True, np.diff(part, axis=0).any(axis=1)]  # a draw may repeat the last
            moments = np.zeros((is_new.sum(), m + 1, width))
            if not np.isfinite(batched.filter(part[is_new], after=moments)).all():
                return super().next_states(thetas, rng)
            found.append(states := np.zeros((len(part), width)))
            draw_from(moments, is_new.cumsum() - 1, states, rng)
        return np.vstack(found)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def batched_paths(problem: GaussianProblem) -> BatchedPaths | None:
    """In its smallest form that the batched kernels can serve, if there is one."""
    forms = (BatchedPaths(form) for form in (problem.compact, problem) if form is not None)
    return next((form for form in forms if form.can_batch), None)
