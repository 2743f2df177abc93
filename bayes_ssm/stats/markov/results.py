"""What a hidden chain's methods return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Chain = TypeVar("Chain")


@dataclass(frozen=True, eq=False)
class StateProbabilities:
    """The probability of each state (a column) at each time (a row)."""

    probabilities: pd.DataFrame
    loglike: float

    def plot(self) -> "Figure":
        """A panel for each state."""
        from bayes_ssm.stats.markov.plots import panels

        return panels(self.probabilities, "Probability of {}")


@dataclass(frozen=True, eq=False)
class StatePath:
    """The most likely path, and the log of its joint density with the data."""

    path: pd.Series
    logp: float

    def segments(self) -> pd.DataFrame:
        """A row for each stay: its state, its first and last times, and its length."""
        firsts = np.flatnonzero(np.diff(self.path.cat.codes.to_numpy(int), prepend=-1))
        lengths, times = np.diff(firsts, append=len(self.path)), self.path.index
        columns = {"first": times[firsts], "last": times[firsts + lengths - 1], "length": lengths}
        return pd.DataFrame({"state": self.path.array[firsts]} | columns)

    def plot(self) -> "Figure":
        """A panel for each state, filled where the path is in it."""
        from bayes_ssm.stats.markov.plots import panels

        return panels(pd.get_dummies(self.path, dtype=float), "Most likely path in {}")


@dataclass(frozen=True, eq=False)
class BaumWelch(Generic[Chain]):
    """The chain that EM arrived at, and the log likelihood before and after each iteration."""

    chain: Chain
    loglikes: pd.Series
    converged: bool

    @property
    def loglike(self) -> float:
        return float(self.loglikes.iloc[-1])

    def __repr__(self) -> str:
        how = "Converged" if self.converged else "NOT converged"
        count = len(self.loglikes) - 1
        head = f"{how} after {count} iterations, at log likelihood {self.loglike:.4f}."
        return f"{head}\n{self.chain}"
