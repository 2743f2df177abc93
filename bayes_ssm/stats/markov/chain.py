"""A hidden Markov chain with known numbers."""

import warnings
from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_ssm.data.calendar import check_count
from bayes_ssm.data.types import Keyed, Numeric, Seed
from bayes_ssm.stats.markov.emissions import Observed, Symbols, log_densities
from bayes_ssm.stats.markov.moves import Moves, Sparse, probabilities, transition_matrix
from bayes_ssm.stats.markov.passes import Evidence, Passes
from bayes_ssm.stats.markov.results import BaumWelch, StatePath, StateProbabilities
from bayes_ssm.stats.markov.stream import ChainStream

_PARTS = ("transition", "emission", "start", "durations")
State = TypeVar("State", bound=Hashable)


class HiddenChain:
    """A chain that moves from row to column of `transition`, which may be sparse.

    `emission[state]` is the law of a symbol. For order m, it has m more axes in front, one for
    each earlier symbol, oldest first. Then `y` is a string or a sequence of `symbols`, with NaN,
    None or `missing` for a gap. With no `emission`, `y` is your own (n, states) log densities.

    `start` is the law of the first state, by default each one's share of time in the long run.
    `durations` maps some states to the probabilities that a stay lasts 1, 2, ... steps.
    """

    def __init__(
        self,
        transition: Numeric | Sparse,
        emission: Numeric | Mapping[State, Numeric] | None = None,
        *,
        start: Numeric | Mapping[State, float] | None = None,
        durations: Mapping[State, Numeric] | None = None,
        states: Collection[Hashable] | None = None,
        symbols: Collection[Hashable] | None = None,
        missing: Hashable = None,
    ) -> None:
        if isinstance(transition, pd.DataFrame):
            states = transition.index if states is None else states
            if set(states) == set(transition.index) == set(transition.columns):
                transition = transition.loc[list(states), list(states)]
        matrix = transition_matrix(transition)
        k = matrix.shape[0]
        self.states = pd.Index(range(k) if states is None else list(states), name="state")
        if len(self.states) != k or not self.states.is_unique:
            raise ValueError(f"states should be {k} different names, not {self.states.tolist()}.")
        if isinstance(start, pd.Series) and start.index.equals(pd.RangeIndex(k)):
            start = start if start.index.isin(self.states).all() else start.to_numpy()
        if isinstance(start, Keyed):
            given, start = dict(start), np.zeros(k)
            start[[self._number(name, "start") for name in given]] = list(given.values())
        if not isinstance(durations, Mapping | None):
            raise TypeError("durations should be a dict from states to the laws of their stays.")
        laws = {
            self._number(name, "durations"): probabilities(
                np.asarray(law).ravel(), f"durations[{name!r}]"
            )
            for name, law in (durations or {}).items()
        }
        self._moves = Moves(matrix, start, laws, self.states)
        if emission is None and not (symbols is None and missing is None):
            raise ValueError("symbols and missing describe an `emission`. Give that too.")
        self._symbols = (
            None if emission is None else Symbols(emission, symbols, missing, self.states)
        )

    def _number(self, name: Hashable, where: str) -> int:
        if name not in self.states:
            raise ValueError(f"{where} names {name!r}, which is not in {self.states.tolist()}.")
        return self.states.tolist().index(name)

    @property
    def transition(self) -> pd.DataFrame:
        names = self.states.rename("from"), self.states.rename("to")
        return pd.DataFrame(self._moves.matrix.toarray(), *names)

    @property
    def start(self) -> pd.Series:
        return pd.Series(self._moves.initial, self.states, name="start", copy=True)

    @property
    def durations(self) -> dict[Hashable, pd.Series]:
        """For each state that has one, the law of a stay's length."""
        return {
            self.states[i]: pd.Series(law, pd.RangeIndex(1, len(law) + 1, name="steps"), copy=True)
            for i, law in self._moves.durations.items()
        }

    # Any stands for None, which only a chain made with no emission gives.
    @property
    def emission(self) -> pd.DataFrame | dict[Hashable, np.ndarray] | Any:
        """A DataFrame (state, symbol) or, if some state looks back, each one's array by name."""
        if self._symbols is None:
            return None
        tables = [table.copy() for table in self._symbols.tables]
        if self._symbols.order:
            return dict(zip(self.states, tables, strict=True))
        return pd.DataFrame(tables, self.states, self._symbols.names)

    def _evidence(self, y: Observed) -> Evidence:
        law = self._symbols
        evidence = log_densities(y, self.states) if law is None else law.evidence(law.codes(y))
        if not evidence.n:
            raise ValueError("y is empty. Pass a sequence with observations in it.")
        return evidence

    def _passes(self, evidence: Evidence) -> Passes:
        return Passes(self._moves.edges, self._moves.start, evidence)

    def _times(self, y: Observed) -> pd.Index:
        return y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(len(y))

    def _labelled(self, y: Observed, found: np.ndarray, loglike: float) -> StateProbabilities:
        table = pd.DataFrame(found, self._times(y), self.states, copy=False)
        return StateProbabilities(table, loglike)

    def loglike(self, y: Observed) -> float:
        """The log likelihood, summed over every path. It is -inf for impossible data."""
        return self._passes(self._evidence(y)).likelihood()

    def filter(self, y: Observed) -> StateProbabilities:
        """The forward algorithm: each state's probability given the data up to then."""
        passes = self._passes(self._evidence(y))
        return self._labelled(y, passes.filter(), passes.loglike)

    def smooth(self, y: Observed) -> StateProbabilities:
        """The forward-backward algorithm: each state's probability given all the data."""
        found = self._passes(self._evidence(y)).smooth()
        return self._labelled(y, found.probabilities, found.loglike)

    def viterbi(self, y: Observed) -> StatePath:
        """The most likely whole path."""
        passes = self._passes(self._evidence(y))
        path = pd.Categorical.from_codes(passes.paths(1, None)[0], self.states)
        return StatePath(pd.Series(path, self._times(y), name="state"), passes.loglike)

    def draw_paths(self, y: Observed, draws: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Whole paths drawn given the data, a column each. States are given by their numbers."""
        columns = pd.RangeIndex(check_count(draws, "draws"), name="draw")
        paths = self._passes(self._evidence(y)).paths(len(columns), np.random.default_rng(seed))
        return pd.DataFrame(paths.T, self._times(y), columns, copy=False)

    def stream(self) -> ChainStream:
        """A forward pass that takes the data in pieces, and keeps none of them."""
        return ChainStream(self._moves, self._symbols, self.states)

    def simulate(self, n: int, *, seed: Seed = None) -> pd.DataFrame:
        """The columns `state` and, with an `emission`, `y`. The first context is uniform."""
        rng = np.random.default_rng(seed)
        path = self._moves.simulate(check_count(n, "n"), rng)
        columns = {"state": pd.Categorical.from_codes(path, self.states)}
        if (law := self._symbols) is not None:
            columns["y"] = pd.Categorical.from_codes(law.simulate(path, rng), law.names)
        return pd.DataFrame(columns)

    def baum_welch(
        self,
        *sequences: Observed,
        fixed: Collection[str] = (),
        iterations: int = 1000,
        tolerance: float = 1e-6,
    ) -> BaumWelch["HiddenChain"]:
        """Climb the likelihood of independent sequences by EM, from this chain. Zeros stay zero.

        `fixed` names parts to leave: "transition", "emission", "start" or "durations". It stops
        once an iteration adds less than `tolerance` to the log likelihood.
        """
        fixed = (fixed,) if isinstance(fixed, str) else tuple(fixed)
        if not set(fixed) <= set(_PARTS):
            raise ValueError(f"fixed should name some of {_PARTS}, not {fixed}.")
        if not sequences:
            raise ValueError("baum_welch needs at least one sequence.")
        rows, history = [self._evidence(y) for y in sequences], []
        chain = following = self
        for _ in range(check_count(iterations, "iterations") + 1):
            chain, (following, loglike) = following, following._em_step(rows, fixed)
            history.append(loglike)
            if converged := len(history) > 1 and loglike - history[-2] < tolerance:
                break
        if not converged:
            warnings.warn(
                f"Baum-Welch had not converged after {iterations} iterations: the last added "
                f"{history[-1] - history[-2]:.3g} to the log likelihood. Raise iterations=.",
                stacklevel=2,
            )
        loglikes = pd.Series(history, name="loglike").rename_axis("iteration")
        return BaumWelch(chain, loglikes, converged)

    def _em_step(self, data: list[Evidence], fixed: Collection[str]) -> tuple["HiddenChain", float]:
        """The next chain, and this one's log likelihood."""
        moves, law = self._moves, self._symbols
        totals: list[Any] = [0.0] * 4
        for evidence in data:
            found = self._passes(evidence if law is None else law.at(evidence)).smooth(
                counting=True
            )
            emitted = 0.0 if law is None else law.counts(evidence, found.probabilities)
            terms = found.loglike, found.counts, found.probabilities[0], emitted
            totals = [total + term for total, term in zip(totals, terms, strict=True)]
        loglike, counts, first, emitted = totals
        laws = moves.durations if "durations" in fixed else moves.likeliest_durations(counts)
        tables = None
        if law is not None:
            tables = law.tables if "emission" in fixed else law.likeliest(emitted)
        chain = HiddenChain(
            moves.matrix if "transition" in fixed else moves.likeliest_matrix(counts),
            tables,
            start=moves.initial if "start" in fixed else first / len(data),
            durations={self.states[i]: each for i, each in laws.items()},
            states=self.states,
            symbols=None if law is None else law.names,
            missing=None if law is None else law.missing,
        )
        return chain, loglike

    def __repr__(self) -> str:
        law, k = self._symbols, len(self.states)
        seen = "log densities" if law is None else f"{len(law.names)} symbols of order {law.order}"
        lines = [f"HiddenChain: {k} states, {self._moves.matrix.nnz} transitions, {seen}."]
        if self._moves.durations:
            lines.append(f"Explicit durations: {', '.join(map(str, self.durations))}.")
        if k <= 12:
            tables = [x for x in (self.transition, self.emission) if isinstance(x, pd.DataFrame)]
            lines += ["\n" + table.to_string(float_format="{:.4g}".format) for table in tables]
        return "\n".join(lines)
