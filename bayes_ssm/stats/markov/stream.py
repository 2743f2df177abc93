"""A forward pass whose memory does not depend on the length of the data."""

import numpy as np
import pandas as pd

from bayes_ssm.stats.markov.emissions import GAP, Observed, Symbols, log_densities
from bayes_ssm.stats.markov.moves import Moves
from bayes_ssm.stats.markov.passes import Impossible, Passes


class ChainStream:
    """What `HiddenChain.stream` returns. `n` and `loglike` cover all that it has been given."""

    def __init__(self, moves: Moves, symbols: Symbols | None, states: pd.Index) -> None:
        self._edges, self._predicted, self._symbols = moves.edges, moves.start, symbols
        self._context = np.full(symbols.order if symbols else 0, GAP)
        self._states, self._filtered = states, moves.initial
        self.n, self.loglike = 0, 0.0

    @property
    def probabilities(self) -> pd.Series:
        """The law of the latest state."""
        return pd.Series(self._filtered, self._states, name="probability", copy=True)

    def update(self, new_y: Observed) -> "ChainStream":
        """Take the next piece of the data. A piece that is refused changes nothing."""
        context = self._context
        if self._symbols is None:
            evidence = log_densities(new_y, self._states)
        else:
            codes = self._symbols.codes(new_y)
            evidence = self._symbols.evidence(codes, context)
            context = np.concatenate([context, codes])[len(codes) :].copy()
        passes, filtered = Passes(self._edges, self._predicted, evidence), self._filtered
        try:
            for _, block, mode in passes.forward():
                filtered = passes.by_state(block[-1:], mode)[0]
        except Impossible as error:
            raise Impossible(self.n + error.position) from None
        self._predicted, self._filtered, self._context = passes.predicted, filtered, context
        self.n, self.loglike = self.n + evidence.n, self.loglike + passes.loglike
        return self

    def __repr__(self) -> str:
        seen = f"{self.n:,} observations, log likelihood {self.loglike:.4f}."
        return f"{seen}\n{self.probabilities.to_string()}"
