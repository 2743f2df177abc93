"""Hamilton's filter as traced steps.

A node is the present regime and then some before it, read as the digits of one number.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.matrices import Rows, long_run
from bayes_ssm.autodiff.recursion import Recursion, Step, held, sign
from bayes_ssm.data.observations import Observations
from bayes_ssm.models.hidden_markov.regimes import Regimes

Traced = tuple[list[Scalar], Step]  # the first state, and the step


def _largest(values: Sequence[Scalar]) -> Scalar:
    """By halves, so that the comparisons do not wait on one another."""
    if not (half := len(values) // 2):
        return values[0]
    a, b = _largest(values[:half]), _largest(values[half:])
    first = (1 + sign(a - b)) / 2
    return first * a + (1 - first) * b


def nodes(k: int, depth: int) -> list[tuple[int, ...]]:
    return list(itertools.product(range(k), repeat=depth + 1))


class Steps:
    """One time of the model. The lags are states and not series, so that a graph can supply y."""

    def __init__(self, regimes: Regimes, data: Observations, recursion: Recursion) -> None:
        self.regimes, self.recursion, self.k, self.n = regimes, recursion, regimes.k, len(data.y)
        self.first: list[Scalar] = []
        self.following: list[Scalar] = []
        y, seen, terms = data.y, np.isfinite(data.y), regimes.terms
        allowed = 0.0 if regimes.family.is_discrete else y[seen][0] if seen.any() else 1.0
        self.y, is_seen = recursion.series(np.where(seen, y, allowed)), recursion.series(seen)
        columns = {name: recursion.series(x) for name, x in filled(data).items()}
        self.values = values = regimes.space.values(recursion.theta)
        self.laws = [regimes.within(i, values, columns) for i in range(self.k)]
        self.P = regimes.matrix(values, columns)

        self.counts: Scalar = 1.0 if seen.all() and not terms.lags else is_seen
        for earlier in self._lagged(is_seen):
            self.counts = self.counts * earlier
        means = [mean for mean, _ in self.laws[: self.k if regimes.memory else 1]]
        self.past = [self._lagged(self.y - x if terms.is_about_mean else self.y) for x in means]

    def _lagged(self, now: Scalar) -> list[Scalar]:
        """Its values at each lag, which are zero before the sample."""
        lags: list[Scalar] = [*self.recursion.state(self.regimes.terms.lags)]
        self.first += [0.0] * len(lags)
        self.following += [now, *lags][:-1]
        return lags

    def _finished(self, first: Sequence[Scalar], step: Step) -> Traced:
        return [*self.first, *first], step._replace(following=[*self.following, *step.following])

    def _signal(self, regime: int, lags: Sequence[Scalar]) -> Scalar:
        pairs = zip(self.regimes.phi(regime, self.values), lags, strict=True)
        return sum((phi * lag for phi, lag in pairs), self.laws[regime][0])

    def _log(self, regime: int, signal: Scalar) -> Scalar:
        return self.regimes.family.logpdf(self.y, signal, self.laws[regime][1]) * self.counts

    def _signals(self) -> dict[tuple[int, ...], Scalar]:
        lags = self.regimes.terms.lags
        return {
            node: self._signal(
                node[0], [self.past[i][j] for j, i in enumerate(node[1:] or [0] * lags)]
            )
            for node in nodes(self.k, self.regimes.memory)
        }

    def _logs(self) -> dict[tuple[int, ...], Scalar]:
        return {node: self._log(node[0], signal) for node, signal in self._signals().items()}

    def _arrivals(self) -> tuple[list[Scalar], Rows]:
        """A law of the regime before the first, and transitions, that give a stationary start."""
        if not self.regimes.is_driven:
            return long_run(self.P), self.P
        is_first, law = self.recursion.series(np.arange(self.n) == 0), long_run(self.P)
        P: Rows = [
            [is_first * law[j] + (1 - is_first) * x for j, x in enumerate(row)] for row in self.P
        ]
        return [1 / self.k] * self.k, P

    def signals(self) -> Traced:
        """Its outputs are the signal at each node."""
        return self._finished([], Step([], 0.0, list(self._signals().values())))

    def emissions(self) -> Traced:
        """Its outputs are the log density at each node."""
        return self._finished([], Step([], 0.0, list(self._logs().values())))

    def likelihood(self) -> Traced:
        """No transition is impossible, so scaling by the largest density prevents underflow."""
        logs, (law, P), memory = self._logs(), self._arrivals(), self.regimes.memory
        top = held(_largest(list(logs.values())))
        earlier = nodes(self.k, max(memory, 1) - 1)
        state = dict(zip(earlier, self.recursion.state(len(earlier)), strict=True))
        joint: dict[tuple[int, ...], Scalar] = dict.fromkeys(earlier, 0.0)
        for node, log in logs.items():
            sources = [node[1:]] if memory else earlier
            predicted = sum(state[source] * P[source[0]][node[0]] for source in sources)
            joint[node[: max(memory, 1)]] += predicted * np.exp(log - top)
        total = sum(joint.values())
        inverse = 1 / total
        step = Step([x * inverse for x in joint.values()], np.log(total) + top)
        return self._finished([law[x[0]] if len(set(x)) == 1 else 0.0 for x in earlier], step)

    def complete(self) -> Traced:
        """The density of y and of a path, whose indicators are the last k series."""
        law, P = self._arrivals()
        now = [self.recursion.series(np.zeros(self.n)) for _ in range(self.k)]
        lags = self.past[0]
        if self.regimes.memory:
            pairs = list(zip(map(self._lagged, now), self.past, strict=True))
            lags = [sum(z[j] * x[j] for z, x in pairs) for j in range(len(lags))]
        before = self.recursion.state(self.k)
        value: Scalar = 0.0
        for j, z in enumerate(now):
            arrival = sum(x * P[i][j] for i, x in enumerate(before))
            value += z * (self._log(j, self._signal(j, lags)) + np.log(arrival))
        return self._finished(law, Step(now, value))


def filled(data: Observations) -> dict[str, np.ndarray]:
    """The columns, with a value that every family allows wherever a gap has none."""
    return {name: np.nan_to_num(x, nan=1.0) for name, x in data.columns.items()}
