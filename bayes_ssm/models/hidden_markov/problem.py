"""A switching model bound to its data.

Samplers climb a traced forward recursion, whose gradient comes free. Everything that needs the
regimes themselves goes through the kernels that `bs.stats.HiddenChain` uses.
"""

import functools
from typing import cast

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.matrices import long_run
from bayes_ssm.autodiff.recursion import Recursion, Step, sign
from bayes_ssm.components.base import Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.law import DensityFamily, Known, draw_observations
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.markov.walk import walk
from bayes_ssm.kernels.traced import entries
from bayes_ssm.models.hidden_markov.regimes import Regimes
from bayes_ssm.posterior.conditional import Conditional, Pointwise
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Paths, batches, joined, runs
from bayes_ssm.posterior.traced import Compiled, TracedProblem
from bayes_ssm.stats.markov.passes import Evidence, Passes, dense_edges, log


def _larger(a: Scalar, b: Scalar) -> Scalar:
    first = (1 + sign(a - b)) / 2
    return first * a + (1 - first) * b


class MarkovProblem(TracedProblem):
    family: DensityFamily

    def __init__(self, regimes: Regimes, data: Observations) -> None:
        self.regimes, self.data, self.space = regimes, data, regimes.space
        self.family, self.k = regimes.family, regimes.k

    def _trace(self, recursion: Recursion) -> tuple[list[Scalar], list[list[Scalar]]]:
        """Each regime's log density at the recursion's time, and the transitions."""
        y, seen = self.data.y, np.isfinite(self.data.y)
        allowed = 0.0 if self.family.is_discrete else y[seen][0] if seen.any() else 1.0
        observed, counts = recursion.series(np.where(seen, y, allowed)), recursion.series(seen)
        columns = {
            name: recursion.series(np.nan_to_num(x, nan=1.0))
            for name, x in self.data.columns.items()
        }
        values = self.space.values(recursion.theta)
        laws = [self.regimes.within(i, values, columns) for i in range(self.k)]
        logs = [
            self.family.logpdf(observed, *law) * (1.0 if seen.all() else counts) for law in laws
        ]
        return logs, self.regimes.matrix(values)

    def _over_sample(self, recursion: Recursion) -> tuple[list[Scalar], Step]:
        """No transition is impossible, so scaling by the largest density prevents underflow."""
        logs, P = self._trace(recursion)
        top = functools.reduce(_larger, logs)
        joint = [p * np.exp(x - top) for p, x in zip(recursion.state(self.k), logs, strict=True)]
        total = sum(joint)
        inverse = 1 / total
        following = [sum(x * P[i][j] for i, x in enumerate(joint)) * inverse for j in range(self.k)]
        step = Step(following, np.log(total) + top)
        return long_run(P), step

    @functools.cached_property
    def _complete(self) -> Compiled:
        """The density of y and of a path, whose indicators are the last k series."""
        logs, P = self._trace(recursion := Recursion(self.space.size))
        now = [recursion.series(np.zeros(len(self.data.y))) for _ in range(self.k)]
        terms = zip(now, logs, recursion.state(self.k), strict=True)
        value = sum(z * (emission + arrival) for z, emission, arrival in terms)
        following = [sum(z * np.log(P[i][j]) for i, z in enumerate(now)) for j in range(self.k)]
        first = [np.log(p) for p in long_run(P)]
        program = recursion.compile(first, Step(following, value), gradient=True)
        return Compiled(program, recursion.table(), self.k)

    @functools.cached_property
    def _emissions(self) -> Compiled:
        logs, _ = self._trace(recursion := Recursion(self.space.size))
        return Compiled(recursion.compile([], Step([], 0.0, logs)), recursion.table(), 0)

    def complete_density(self, coordinates: Coordinates) -> LogDensity:
        program, series, states = self._complete
        record = entries.Filter(program.address, program.width, states, series)
        return LogDensity(entries.density, entries.Posterior(coordinates, record), self.space.size)

    def passes(self, theta: np.ndarray) -> Passes:
        self._emissions(theta, table := np.empty((len(self.data.y), self.k)))
        matrix = self.regimes.matrix(self.space.values(theta.tolist()))
        start = log(np.array(long_run(matrix)))
        return Passes(dense_edges(np.array(matrix)), start, Evidence(table))

    def loglike(self, theta: np.ndarray) -> float:
        return self.passes(theta).likelihood()

    def is_regular(self, theta: np.ndarray) -> bool:
        """The likelihood has no bound where a regime's scale shrinks onto a few observations."""
        sigma = self.space.split(theta).get("noise_sigma", np.inf)
        return bool(np.min(sigma) > 1e-3 * min(np.max(sigma), self.regimes.units.sd))

    def probabilities(self, thetas: np.ndarray, *, smoothed: bool) -> np.ndarray:
        """The mean over draws (time, regime)."""
        total = np.zeros((len(self.data.y), self.k))
        for theta, count in runs(thetas):
            passes = self.passes(theta)
            total += count * (passes.smooth().probabilities if smoothed else passes.filter())
        return total / len(thetas)

    def _laws(
        self, thetas: np.ndarray, regime: int | np.ndarray, columns: Known
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        law = self.regimes.within(regime, self.space.values(thetas.T[:, :, None]), columns)
        return cast("tuple[np.ndarray, dict[str, np.ndarray]]", law)  # nothing here is traced

    def _named(self, thetas: np.ndarray, regime: np.ndarray, columns: Known) -> Paths:
        signal, given = self._laws(thetas, regime, columns)
        found = {"regime": regime.astype(float), "signal": signal + np.zeros(regime.shape)}
        for p in self.regimes.switching:
            name = "scale" if p.keyword == "sigma" else p.keyword
            found[name] = given.get(p.keyword, signal).copy()
        return found

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        def named(batch: np.ndarray) -> Paths:
            drawn, smoothed = [], []
            for theta, count in runs(batch):
                passes = self.passes(theta)
                drawn.append(passes.paths(count, rng))
                smoothed += [passes.smooth().probabilities] * count
            found = {f"probability_{i}": each.T for i, each in enumerate(np.array(smoothed).T)}
            return self._named(batch, np.concatenate(drawn), self.data.columns) | found

        return joined(map(named, batches(thetas, len(self.data.y) * self.k)), len(thetas))

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        each = (run for batch in batches(thetas, len(self.data.y) * self.k) for run in runs(batch))
        return np.concatenate([self.passes(x).paths(count, rng)[:, -1].copy() for x, count in each])

    def _observations(
        self, thetas: np.ndarray, regime: np.ndarray, columns: Known, rng: np.random.Generator
    ) -> np.ndarray:
        signal, given = self._laws(thetas, regime, columns)
        return draw_observations(self.family, signal + np.zeros(regime.shape), given, rng)

    def _draw(
        self,
        thetas: np.ndarray,
        first: np.ndarray,
        steps: int,
        columns: Known,
        rng: np.random.Generator,
    ) -> Paths:
        """`first` is each draw's law of the first regime."""
        k, regime = self.k, np.empty((len(thetas), steps), np.int64)
        starts, targets = k * np.arange(k + 1), np.tile(np.arange(k), k)
        nodes = (rng.random((len(thetas), 1)) > first.cumsum(axis=1)[:, :-1]).sum(axis=1)
        for matrix, node, path in zip(self.regimes.matrices(thetas)[0], nodes, regime, strict=True):
            walk(starts, targets, matrix.ravel(), node, rng.random(steps), path)
        y = self._observations(thetas, regime, columns, rng)
        return {"y": y} | self._named(thetas, regime, columns)

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        def named(batch: np.ndarray) -> Paths:
            first = []
            for theta, count in runs(batch):
                (passes := self.passes(theta)).filter()
                first += [np.exp(passes.predicted)] * count
            return self._draw(batch, np.array(first), len(frame.steps), frame.columns, rng)

        return joined(map(named, batches(thetas, 8 * len(frame.steps))), len(thetas))

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        steps, places = len(frame.steps), np.arange(len(thetas))
        first = self.regimes.matrices(thetas)[0][places, last]
        rows = (batch.astype(int) for batch in batches(places, 8 * steps))
        parts = (self._draw(thetas[at], first[at], steps, frame.columns, rng) for at in rows)
        return joined(parts, len(thetas))

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        first = self.regimes.matrices(thetas)[1]
        if start:
            if set(start) != {"regime"} or start["regime"] not in range(self.k):
                raise ValueError(f"start takes only 'regime', a number from 0 to {self.k - 1}.")
            first = np.tile(np.arange(self.k) == start["regime"], (len(thetas), 1))
        elif len(thetas) == 1:
            self.regimes.check_start(thetas[0])
        return self._draw(thetas, first, len(self.data.y), self.data.columns, rng)

    def _predicted(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each regime's probability given the past, and its log density (time, regime)."""
        passes = self.passes(theta)
        later = passes.filter()[:-1] @ passes.edges.weights.reshape(self.k, self.k).T
        return np.vstack([np.exp(passes.start), later]), passes.evidence.table

    def _given_others(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `_predicted`, given the future too. A filter run backwards gives its likelihood."""
        predicted, table = self._predicted(theta)
        matrix = self.regimes.matrices(theta[None])[0][0]
        back = Passes(dense_edges(matrix.T), np.zeros(self.k), Evidence(table[::-1].copy()))
        predicted[:-1] *= back.filter()[-2::-1] @ matrix.T
        return predicted / predicted.sum(axis=1, keepdims=True), table

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        logpdf, regime = np.empty((len(thetas), len(self.data.y))), []
        for row, theta in zip(logpdf, thetas, strict=True):
            law, table = (self._given_others if form == "loo" else self._predicted)(theta)
            row[:] = np.logaddexp.reduce(log(law) + table, axis=1)
            regime.append((rng.random((len(law), 1)) > law.cumsum(axis=1)[:, :-1]).sum(axis=1))
        columns = {name: np.nan_to_num(x, nan=1.0) for name, x in self.data.columns.items()}
        draw = functools.partial(self._observations, thetas, np.array(regime), columns)
        return Conditional(np.where(np.isfinite(self.data.y), logpdf, np.nan), draw, form)

    def prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.regimes.relabelled(super().prior_draws(count, rng))

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """The normal score of each y's place in its one-step law, drawn within a count's step."""
        from scipy.special import ndtri

        y, predicted = self.data.y, self._predicted(theta)[0]
        laws = [self._laws(theta[None], i, self.data.columns) for i in range(self.k)]

        def cdf(at: np.ndarray) -> np.ndarray:
            pairs = zip(predicted.T, laws, strict=True)
            return np.ravel(sum(p * self.family.cdf(at, *law) for p, law in pairs))

        place = cdf(y)
        if self.family.is_discrete:
            place -= (place - cdf(y - 1)) * np.random.default_rng([0, 4]).random(len(y))
        return np.where(np.isfinite(y), ndtri(np.clip(place, 1e-16, 1 - 1e-16)), np.nan)
