"""How a chain moves: its transitions, and explicit durations as a node for each age of a stay."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from bayes_ssm.data.types import Numeric
from bayes_ssm.kernels.markov.walk import walk
from bayes_ssm.stats.markov.passes import as_edges, log

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Sparse(Protocol):
    """A SciPy sparse array or matrix."""

    def tocsr(self) -> object: ...


def probabilities(given: object, name: str) -> np.ndarray:
    """Checked laws along the last axis, with their rounding taken out."""
    try:
        array = np.array(given, dtype=float, order="C", ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{name} should be an array of probabilities, not {given!r}.") from None
    return array / _checked_sums(array, array.sum(axis=-1, keepdims=True), name)


def _checked_sums(values: np.ndarray, sums: np.ndarray, name: str) -> np.ndarray:
    if not (values >= 0).all():
        raise ValueError(f"{name} holds a negative number or a NaN. It should be probabilities.")
    for total in sums[np.abs(sums - 1) > 1e-6][:1]:
        which = "Each row of " if sums.size > 1 else ""
        raise ValueError(f"{which}{name} should sum to 1, not {total:.7g}. Divide it by its sum.")
    return sums


def transition_matrix(given: Numeric | Sparse) -> "csr_array":
    """A checked sparse matrix that stores no zeros."""
    from scipy import sparse

    if not sparse.issparse(given):
        given = probabilities(given, "transition")
    shape = np.shape(given)  # type: ignore[arg-type]
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"transition should be square, a row a state, not of shape {shape}.")
    matrix = sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    sums = _checked_sums(matrix.data, matrix.sum(axis=1), "transition")
    matrix.data /= np.repeat(sums, np.diff(matrix.indptr))
    return matrix


def stationary(matrix: "csr_array") -> np.ndarray:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spsolve

    if connected_components(matrix, connection="strong")[0] > 1:
        raise ValueError(
            "Some state cannot be reached from some other, so the stationary law is no natural "
            "start. Give the probabilities of the first state, as start=."
        )
    law = np.ones(matrix.shape[0])
    if len(law) > 1:  # balance the flows between states, which subtracts nothing from one
        between = matrix - sparse.diags_array(matrix.diagonal())
        balance = (sparse.diags_array(between.sum(axis=1)) - between).T.tocsc()
        law[1:] = spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())
    return np.maximum(law, 0) / np.maximum(law, 0).sum()


class Moves:
    """`durations` maps a state's number to the probabilities of a stay of 1, 2, ... steps."""

    def __init__(
        self,
        matrix: "csr_array",
        initial: object,
        durations: Mapping[int, np.ndarray],
        names: pd.Index,
    ) -> None:
        self.matrix, k = matrix, len(names)
        self.durations = {i: np.trim_zeros(law, "b") for i, law in durations.items()}
        sizes, means = np.ones(k, np.int64), np.ones(k)
        for i, law in self.durations.items():
            if matrix[i, i]:
                raise ValueError(
                    f"State {names[i]!r} has explicit durations, so its row of transition says "
                    "where it goes when a stay ends. Make that row's own entry zero."
                )
            sizes[i], means[i] = len(law), law @ np.arange(1, len(law) + 1)
        if initial is None:
            initial = (time := stationary(matrix) * means) / time.sum()
        self.initial = probabilities(initial, "start")
        if self.initial.shape != (k,):
            raise ValueError(f"start needs {k} probabilities, one a state, not {initial!r}.")

        self._firsts, states = np.cumsum(sizes) - sizes, np.repeat(np.arange(k), sizes)
        ends, lasts = np.ones(len(states)), np.zeros(len(states))
        for i, law in self.durations.items():
            survival, ages = np.cumsum(law[::-1])[::-1], self._ages(i)
            ends[ages], lasts[ages] = law / survival, np.append(survival[1:], 0) / survival
        leaving, older = matrix[states].tocoo(), np.flatnonzero(lasts)
        sources = np.concatenate([leaving.row, older])
        targets = np.concatenate([self._firsts[leaving.col], older + 1])
        weights = np.concatenate([leaving.data * ends[leaving.row], lasts[older]])
        order = np.flatnonzero(weights)
        order = order[np.argsort(targets[order], kind="stable")]
        self._targets = targets[order].astype(np.int64)
        self.edges = as_edges(sources[order], self._targets, weights[order], states)
        self.start = np.full(len(states), -np.inf)
        self.start[self._firsts] = log(self.initial)

    def _ages(self, state: int) -> slice:
        return slice(self._firsts[state], self._firsts[state] + len(self.durations[state]))

    def simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        edges, path = self.edges, np.empty(n, np.int64)
        order = np.argsort(edges.sources, kind="stable")
        starts = np.searchsorted(edges.sources[order], np.arange(len(edges.states) + 1))
        first = rng.choice(self._firsts, p=self.initial)
        walk(starts, self._targets[order], edges.weights[order], first, rng.random(n), path)
        return edges.states[path]

    def likeliest_matrix(self, counts: np.ndarray) -> "csr_array":
        """The transitions that best explain the edges' counts. A row with none stays as it is."""
        from scipy import sparse

        states, ends = self.edges.states, np.isin(self._targets, self._firsts)
        cells = states[self.edges.sources[ends]], states[self._targets[ends]]
        found = sparse.csr_array((counts[ends], cells), shape=self.matrix.shape)
        found = found + sparse.diags_array(1.0 * (found.sum(axis=1) == 0)) @ self.matrix
        found.data /= np.repeat(found.sum(axis=1), np.diff(found.indptr))
        return found

    def likeliest_durations(self, counts: np.ndarray) -> dict[int, np.ndarray]:
        """By the hazard at each age, which allows for the stay that the end of the data cuts."""
        sources, size = self.edges.sources, len(self.edges.states)
        ends = np.isin(self._targets, self._firsts)
        counts = np.where(np.bincount(sources, counts, size)[sources], counts, self.edges.weights)
        hazard = np.bincount(sources, counts * ends, size) / np.bincount(sources, counts, size)
        found = {i: hazard[self._ages(i)] for i in self.durations}
        return {i: h * np.cumprod(np.append(1.0, 1 - h[:-1])) for i, h in found.items()}
