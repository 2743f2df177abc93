"""Forward and backward passes, a block of times at once, so that their working memory is bounded.

A backward pass keeps only the state at the start of each block, and filters the block again.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_ssm.kernels.markov import backward
from bayes_ssm.kernels.markov.forward import BEST, PLAIN, Edges, forward

BLOCK = 16_000_000  # numbers: 128 MB
CACHED = 100_000  # numbers in the block of a pass that only goes forward

# Some times, their filtered values (good until the next block), and the mode that those are in.
Block = tuple[slice, np.ndarray, int]


class Impossible(ValueError):
    def __init__(self, position: int) -> None:
        self.position = position
        super().__init__(position)

    def __str__(self) -> str:
        return (
            f"The data are impossible under this chain: no state that it can be in at position "
            f"{self.position} gives what is seen there. Check its zero probabilities."
        )


class Evidence(NamedTuple):
    """The log emissions at time t are `table[rows[t]]`, or with no `rows` they are `table[t]`."""

    table: np.ndarray
    rows: np.ndarray | None = None

    @property
    def n(self) -> int:
        return len(self.table if self.rows is None else self.rows)

    def part(self, times: slice) -> tuple[np.ndarray, np.ndarray]:
        if self.rows is None:
            return self.table[times], np.arange(times.stop - times.start)
        rows = self.rows[times]
        if len(rows) < len(self.table):  # the kernel exponentiates all that it is given
            return self.table[rows], np.arange(len(rows))
        return self.table, rows


class Smoothed(NamedTuple):
    probabilities: np.ndarray  # (time, state)
    counts: np.ndarray  # the expected uses of each edge, if they were counted
    loglike: float


def as_edges(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, states: np.ndarray
) -> Edges:
    """`targets` must be in order."""
    starts = np.searchsorted(targets, np.arange(len(states) + 1))
    return Edges(starts, sources.astype(np.int64), weights, log(weights), states)


def dense_edges(transition: np.ndarray) -> Edges:
    k = len(transition)
    targets, sources = np.divmod(np.arange(k * k), k)
    return as_edges(sources, targets, transition.T.flatten(), np.arange(k))


def log(probabilities: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


class Passes:
    """`start` is the log law of the nodes at the first time.

    A pass leaves its `loglike`, and in `predicted` the log law at the time after the last.
    """

    def __init__(self, edges: Edges, start: np.ndarray, evidence: Evidence) -> None:
        self.edges, self.start, self.evidence = edges, start, evidence
        self.loglike, self.predicted = 0.0, start

    def _block(
        self, times: slice, predicted: np.ndarray, room: np.ndarray, mode: int
    ) -> tuple[float, np.ndarray, int]:
        filtered = room[: times.stop - times.start]
        table, rows = self.evidence.part(times)
        loglike, done, mode = forward(self.edges, table, rows, predicted, filtered, mode)
        if done < len(filtered):
            raise Impossible(times.start + done)
        return loglike, filtered, mode

    def _room(self, numbers: int) -> np.ndarray:
        nodes = len(self.start)
        return np.empty((max(1, min(self.evidence.n, numbers // nodes)), nodes))

    def forward(self, mode: int = PLAIN, room: np.ndarray | None = None) -> Iterator[Block]:
        room = self._room(min(BLOCK, CACHED)) if room is None else room
        self.loglike, self.predicted = 0.0, self.start.copy()
        for start in range(0, self.evidence.n, len(room)):
            times = slice(start, min(start + len(room), self.evidence.n))
            loglike, filtered, used = self._block(times, self.predicted, room, mode)
            self.loglike += loglike
            yield times, filtered, used

    def _backward(self, mode: int = PLAIN) -> Iterator[Block]:
        kept, before, room = [], self.start.copy(), self._room(BLOCK)
        for block in self.forward(mode, room):
            kept.append((block[0], before))
            before = self.predicted.copy()
        yield block
        for times, predicted in reversed(kept[:-1]):
            yield times, *self._block(times, predicted, room, mode)[1:]

    def by_state(self, filtered: np.ndarray, mode: int) -> np.ndarray:
        """A block's probabilities, summed over the nodes of each state."""
        firsts = np.flatnonzero(np.diff(self.edges.states, prepend=-1))
        plain = filtered if mode == PLAIN else np.exp(filtered)
        return plain.copy() if len(firsts) == plain.shape[1] else np.add.reduceat(plain, firsts, 1)

    def likelihood(self) -> float:
        try:
            for _ in self.forward():
                pass
        except Impossible:
            return -np.inf
        return self.loglike

    def filter(self) -> np.ndarray:
        return np.concatenate([self.by_state(block, mode) for _, block, mode in self.forward()])

    def smooth(self, *, counting: bool = False) -> Smoothed:
        n, edges = self.evidence.n, self.edges
        smoothed = np.zeros((n, self.evidence.table.shape[1]))
        later, counts = np.zeros(len(edges.states)), np.zeros(counting * len(edges.weights))
        for times, block, mode in self._backward():
            backward.smooth(edges, block, mode, times.stop == n, later, smoothed[times], counts)
        return Smoothed(smoothed, counts, self.loglike)

    def paths(self, draws: int, rng: np.random.Generator | None) -> np.ndarray:
        """Draws (draw, time) of the states. With no `rng`, the best path, of density `loglike`."""
        paths, later = np.empty((draws, self.evidence.n), np.int64), np.full(draws, -1)
        for times, block, mode in self._backward(BEST if rng is None else PLAIN):
            part = np.empty((draws, len(block)), np.int64)
            uniforms = np.zeros(part.shape) if rng is None else rng.random(part.shape)
            backward.trace(self.edges, block, mode, later, uniforms, part)
            paths[:, times] = part
        return paths
