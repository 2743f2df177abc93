"""A chain of regimes as a chain of their last few, on which the lagged means depend."""

import numpy as np

from bayes_ssm.autodiff.matrices import long_run
from bayes_ssm.stats.markov.passes import Evidence, Passes, as_edges, log


def stationary(matrices: np.ndarray) -> np.ndarray:
    """The law (draws, regime) for each of `matrices` (draws, from, to)."""
    law = long_run(list(map(list, np.moveaxis(matrices, 0, 2))))
    return np.column_stack(law)


class Histories:
    """Its nodes are those of `steps.nodes`: a regime, and `depth` before it.

    Transitions that change with time are known from a node of any depth but zero. They then count
    as evidence at that node, and every edge has the weight one.
    """

    def __init__(self, k: int, depth: int, is_driven: bool) -> None:
        self.k, self.is_driven, self.each = k, is_driven, k**depth
        self.nodes = np.arange(k * self.each)
        self.targets, oldest = np.divmod(np.arange(k * len(self.nodes)), k)
        self.sources = self.targets % self.each * k + oldest
        self.unchanged = np.arange(k) * sum(k**j for j in range(depth + 1))

    def regime(self, nodes: np.ndarray) -> np.ndarray:
        return nodes // self.each

    def by_regime(self, laws: np.ndarray) -> np.ndarray:
        return laws.reshape(*laws.shape[:-1], self.k, self.each).sum(axis=-1)

    def widened(self, table: np.ndarray) -> np.ndarray:
        """A column for each node, from a table that tells fewer of the earlier regimes apart."""
        return np.repeat(table, len(self.nodes) // table.shape[1], axis=1)

    def moves(self, matrices: np.ndarray) -> np.ndarray:
        """What the transitions (time, from, to) add to the log evidence."""
        if not self.is_driven:
            return np.zeros((1, 1))
        found = log(matrices.swapaxes(1, 2).reshape(len(matrices), -1))
        found[0] = 0.0
        return self.widened(found)

    def passes(self, matrices: np.ndarray, emissions: np.ndarray) -> Passes:
        weights = np.ones(len(self.targets))
        if not self.is_driven:
            weights = matrices[0, self.regime(self.sources), self.regime(self.targets)]
        start = np.full(len(self.nodes), -np.inf)
        start[self.unchanged] = log(np.array(long_run(matrices[0].tolist())))
        evidence = Evidence(self.widened(emissions) + self.moves(matrices))
        return Passes(as_edges(self.sources, self.targets, weights, self.nodes), start, evidence)

    def dense(self, passes: Passes) -> np.ndarray:
        """The weights of the edges, from row to column."""
        matrix = np.zeros((len(self.nodes),) * 2)
        matrix[self.sources, self.targets] = passes.edges.weights
        return matrix
