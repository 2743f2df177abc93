"""What a hidden chain is seen through: symbols, or the user's own log densities."""

from collections.abc import Collection, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.data.types import Keyed, SupportsArray
from bayes_ssm.kernels.markov.walk import emit
from bayes_ssm.stats.markov.moves import probabilities
from bayes_ssm.stats.markov.passes import Evidence, log

GAP = -1
# A string or a sequence of symbols, or a table (time, state) of log densities.
Observed: TypeAlias = pd.Series | pd.DataFrame | SupportsArray | Sequence[object]


def log_densities(y: Observed, states: pd.Index) -> Evidence:
    if isinstance(y, pd.DataFrame) and set(y.columns) == set(states):
        y = y[states]
    table = np.asarray(y)
    if table.ndim != 2 or table.shape[1] != len(states) or table.dtype.kind not in "fiu":
        raise ValueError(
            f"A chain with no `emission` takes log densities, of shape (n, {len(states)}) with a "
            f"column for each state, not {table.dtype} of shape {table.shape}."
        )
    table = np.array(table, dtype=float, order="C")
    if not table.max(initial=0.0) < np.inf:
        table[np.isnan(table).all(axis=1)] = 0.0
        for t in np.flatnonzero(~(table < np.inf).all(axis=1))[:1]:
            raise ValueError(
                f"The log densities at position {t} are {table[t]}. Each should be finite or "
                "-inf, or else all NaN for a gap."
            )
    return Evidence(table)


class Symbols:
    """A state's table has an axis for each earlier symbol, oldest first, and one for the next."""

    def __init__(
        self,
        emission: object,
        symbols: Collection[Hashable] | None,
        missing: Hashable,
        states: pd.Index,
    ) -> None:
        if isinstance(emission, pd.DataFrame):
            symbols = emission.columns if symbols is None else symbols
            emission = emission[list(symbols)] if set(symbols) == set(emission) else emission
            emission = emission.loc[states] if set(emission.index) == set(states) else emission
            emission = emission.to_numpy()
        elif isinstance(emission, Keyed):
            if set(emission.keys()) != set(states):
                raise ValueError(f"emission needs a table for each of {list(states)}.")
            emission = [emission[name] for name in states]
        if not isinstance(emission, Collection) or len(emission) != len(states):
            raise ValueError(f"emission needs {len(states)} rows or tables, one a state.")
        pairs = zip(states, emission, strict=True)
        self.tables = [probabilities(table, f"emission[{name!r}]") for name, table in pairs]
        size = self.tables[0].shape[-1]
        self.names = pd.Index(range(size) if symbols is None else list(symbols), name="symbol")
        if not self.names.is_unique or missing in self.names:
            raise ValueError("The symbols, and `missing`, should all differ.")
        for name, table in zip(states, self.tables, strict=True):
            if set(table.shape) != {len(self.names)}:
                raise ValueError(
                    f"emission[{name!r}] has shape {table.shape}, but with {len(self.names)} "
                    f"symbols each of its axes should have length {len(self.names)}."
                )
        self.missing, self.order = missing, max(table.ndim for table in self.tables) - 1
        self._shape = (size,) * (self.order + 1)
        self._full = np.stack([np.broadcast_to(t, self._shape).ravel() for t in self.tables])
        self._table = np.vstack([log(self._full).T, np.zeros(len(states))]).copy(order="C")

    def codes(self, y: Observed) -> np.ndarray:
        """Each symbol's number, or GAP."""
        if isinstance(y, str):  # by a table over characters, which spares making a list of them
            points = np.frombuffer(y.encode("utf-32-le"), np.uint32)
            seen, lookup = np.flatnonzero(tally := np.bincount(points)), np.zeros(len(tally), int)
            lookup[seen] = self.codes([chr(point) for point in seen])
            return lookup[points]
        values = np.asarray(y) if hasattr(y, "shape") else np.array(y, dtype=object)
        if values.ndim != 1:
            raise ValueError(f"y should be one sequence of symbols, not of shape {values.shape}.")
        size = len(self.names)
        is_numbered = values.dtype.kind in "iu" and self.names.equals(pd.RangeIndex(size))
        if is_numbered and values.min(initial=0) >= 0 and values.max(initial=0) < size:
            return values.astype(np.int64, copy=False)
        codes = self.names.get_indexer(pd.Index(values)).astype(np.int64, copy=False)
        others = values[codes == GAP]
        for value in pd.unique(others[~pd.isna(others)]).tolist():
            if value != self.missing:
                raise ValueError(
                    f"y holds {value!r}, which is not one of the symbols {self.names.tolist()}. "
                    "Name them with symbols=, or mark it as a gap with missing=."
                )
        return codes

    def evidence(self, codes: np.ndarray, before: np.ndarray | None = None) -> Evidence:
        """A symbol counts only if the `order` before it are known."""
        n, size = len(codes), len(self.names)
        whole = np.concatenate([np.full(self.order, GAP) if before is None else before, codes])
        rows, gaps = whole[:n], whole[:n] == GAP
        for lag in range(1, self.order + 1):
            rows, gaps = rows * size + whole[lag : lag + n], gaps | (whole[lag : lag + n] == GAP)
        rows[gaps] = len(self._table) - 1
        return Evidence(self._table, rows)

    def simulate(self, path: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        cube, codes = self._full.reshape(len(self.tables), -1, len(self.names)), np.empty_like(path)
        emit(cube, path, int(rng.integers(cube.shape[1])), rng.random(len(path)), codes)
        return codes

    def at(self, evidence: Evidence) -> Evidence:
        """The same data, under these tables."""
        return Evidence(self._table, evidence.rows)

    def counts(self, evidence: Evidence, smoothed: np.ndarray) -> np.ndarray:
        """How often each state is expected to have given each symbol in each context."""
        rows = np.asarray(evidence.rows)
        return np.array([np.bincount(rows, p, len(self._table))[:-1] for p in smoothed.T])

    def likeliest(self, counts: np.ndarray) -> list[np.ndarray]:
        """Tables of the same orders. A context that was never met stays as it is."""
        found = []
        for table, each in zip(self.tables, counts, strict=True):
            own = each.reshape(-1, *table.shape).sum(axis=0)
            totals = own.sum(axis=-1, keepdims=True)
            found.append(np.divide(own, totals, out=table.copy(), where=totals > 0))
        return found
