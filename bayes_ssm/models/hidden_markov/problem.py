"""A switching model bound to its data.

Samplers climb a traced forward recursion, whose gradient comes free. Everything that needs the
regimes themselves goes through the kernels that `bs.stats.HiddenChain` uses.
"""

import copy
import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from bayes_ssm.autodiff.recursion import Recursion
from bayes_ssm.components.base import Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.law import DensityFamily, LocationScale, draw_observations
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.traced import entries
from bayes_ssm.models.hidden_markov import simulation
from bayes_ssm.models.hidden_markov.histories import Histories, stationary
from bayes_ssm.models.hidden_markov.regimes import LOCATION, Regimes
from bayes_ssm.models.hidden_markov.steps import Steps, Traced, filled
from bayes_ssm.models.hidden_markov.terms import BETA, COMMON_BETA
from bayes_ssm.posterior.conditional import Conditional, Pointwise, driven_by_data
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Cdf, Paths, batches, joined, runs
from bayes_ssm.posterior.traced import Compiled, TracedProblem
from bayes_ssm.stats.markov.passes import Evidence, Passes, dense_edges, log


def _whole(seen: np.ndarray, length: int) -> np.ndarray:
    """Whether each time ends a stretch of so many values with no gap."""
    return np.convolve(seen, np.ones(length, int))[: len(seen)] == length


class MarkovProblem(TracedProblem):
    family: DensityFamily

    def __init__(self, regimes: Regimes, data: Observations) -> None:
        self.regimes, self.data, self.space = regimes, data, regimes.space
        self.family, self.k, self.lags = regimes.family, regimes.k, regimes.terms.lags
        depth = max(regimes.memory, int(regimes.is_driven))
        self.histories = Histories(self.k, depth, regimes.is_driven)
        self.counted = _whole(np.isfinite(data.y), self.lags + 1)
        # A forecast goes on from here: the last lags that are all known, or else the last time.
        ends = np.flatnonzero(_whole(np.isfinite(data.y) | (not self.lags), max(self.lags, 1)))
        self._tail = int(ends[-1]) + 1 - max(self.lags, 1) if len(ends) else 0

    @property
    def _modelled(self) -> np.ndarray:
        return np.where(self.counted, self.data.y, np.nan)

    def effects(self) -> list[Effect]:
        free, columns = {p.name for p in self.space.free}, filled(self.data)
        found = [Effect(LOCATION, np.ones(len(self.counted)), False)] * (LOCATION in free)
        named = {
            f"{x}[{k}]": columns[k]
            for k in self.regimes.terms.regressors
            for x in (BETA, COMMON_BETA)
        }
        return found + [Effect(name, x, False) for name, x in named.items() if name in free]

    def check(self) -> None:
        if not self.counted.any():
            raise ValueError(
                f"With lags={self.lags}, an observation counts only if the {self.lags} before it "
                "are known, and none does. Use fewer lags, or absent='skip' to close the gaps."
            )
        super().check()

    def remarks(self) -> list[str]:
        if not self.lags:
            return []
        held = int(np.isfinite(self.data.y).sum() - self.counted.sum())
        which = "the first" if held == self.lags else "those at the start and after gaps,"
        return [f"The likelihood conditions on {which} {held} of them."]

    def _over_sample(self, recursion: Recursion) -> Traced:
        return Steps(self.regimes, self.data, recursion).likelihood()

    def _compiled(self, which: Callable[[Steps], Traced], *, gradient: bool = False) -> Compiled:
        first, step = which(Steps(self.regimes, self.data, recursion := Recursion(self.space.size)))
        program = recursion.compile(first, step, gradient=gradient)
        return Compiled(program, recursion.table(), len(first))

    @functools.cached_property
    def _complete(self) -> Compiled:
        return self._compiled(Steps.complete, gradient=True)

    @functools.cached_property
    def _emissions(self) -> Compiled:
        return self._compiled(Steps.emissions)

    @functools.cached_property
    def _signals(self) -> Compiled:
        return self._compiled(Steps.signals)

    def complete_density(self, coordinates: Coordinates) -> LogDensity:
        program, series, states = self._complete
        record = entries.Filter(program.address, program.width, states, series)
        return LogDensity(entries.density, entries.Posterior(coordinates, record), self.space.size)

    def _matrices(self, theta: np.ndarray) -> np.ndarray:
        if self.regimes.is_driven:
            return self.regimes.matrices(theta[None], self.data.columns)[0]
        return np.array([self.regimes.matrix(self.space.values(theta.tolist()), {})])

    def passes(self, theta: np.ndarray) -> Passes:
        """Over the nodes of `histories`."""
        return self.histories.passes(self._matrices(theta), self._emissions(theta)[1].T)

    def loglike(self, theta: np.ndarray) -> float:
        return self.passes(theta).likelihood()

    def is_regular(self, theta: np.ndarray) -> bool:
        """The likelihood has no bound where a regime's scale shrinks onto a few observations."""
        sigma = self.space.split(theta).get("noise_sigma", np.inf)
        return bool(np.min(sigma) > 1e-3 * min(np.max(sigma), self.regimes.units.sd))

    def probabilities(self, thetas: np.ndarray, *, smoothed: bool) -> np.ndarray:
        """The mean over draws (time, regime)."""
        total = np.zeros((len(self.data.y), len(self.histories.nodes)))
        for theta, count in runs(thetas):
            passes = self.passes(theta)
            total += count * (passes.smooth().probabilities if smoothed else passes.filter())
        return self.histories.by_regime(total) / len(thetas)

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        data, histories = self.data, self.histories
        # The regimes take the same random numbers as in `last_states`, so gaps have their own.
        at_gaps = np.random.default_rng(copy.deepcopy(rng).integers(2**63))

        def named(batch: np.ndarray) -> Paths:
            drawn, smoothed = [], []
            for theta, count in runs(batch):
                passes = self.passes(theta)
                drawn.append(histories.regime(passes.paths(count, rng)))
                smoothed += [histories.by_regime(passes.smooth().probabilities)] * count
            found = {f"probability_{i}": each.T for i, each in enumerate(np.array(smoothed).T)}
            given = self.regimes, batch, np.concatenate(drawn), data.columns
            return simulation.along(*given, data.y, at_gaps, with_y=False) | found

        return joined(map(named, batches(thetas, len(data.y) * self.k)), len(thetas))

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The regimes (draws, time) from `_tail` on."""
        each = (run for batch in batches(thetas, len(self.data.y) * self.k) for run in runs(batch))
        ends = (self.passes(x).paths(count, rng)[:, self._tail :] for x, count in each)
        return np.concatenate([self.histories.regime(end) for end in ends])

    def _ahead(
        self,
        thetas: np.ndarray,
        law: np.ndarray,
        last: np.ndarray,
        frame: Frame,
        rng: np.random.Generator,
    ) -> Paths:
        """`law` is that of the sample's last regime, and the lags need the regimes `last`."""
        steps, kept = len(frame.steps), slice(len(self.data.y) - last.shape[1], None)
        matrices = self.regimes.matrices(thetas, frame.columns)
        first = np.einsum("di,dij->dj", law, matrices[:, 0])
        regime = np.hstack([last, simulation.chains(first, matrices, steps, rng)])
        columns = {k: np.r_[x[kept], frame.columns[k]] for k, x in self.data.columns.items()}
        y = np.r_[self.data.y[kept], np.full(steps, np.nan)]
        found = simulation.along(self.regimes, thetas, regime, columns, y, rng)
        return {name: path[:, -steps:] for name, path in found.items()}

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        if self.lags:
            return self.forecast_from(thetas, self.last_states(thetas, rng), frame, rng)

        def named(batch: np.ndarray) -> Paths:
            laws = [
                [self.passes(theta).filter()[-1].copy()] * count for theta, count in runs(batch)
            ]
            law = self.histories.by_regime(np.concatenate(laws))
            return self._ahead(batch, law, np.zeros((len(batch), 0), int), frame, rng)

        return joined(map(named, batches(thetas, 8 * len(frame.steps))), len(thetas))

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        law, places = np.eye(self.k)[last[:, -1]], np.arange(len(thetas))
        last = last if self.lags else last[:, :0]
        rows = (x.astype(int) for x in batches(places, 8 * (len(frame.steps) + last.shape[1])))
        parts = (self._ahead(thetas[at], law[at], last[at], frame, rng) for at in rows)
        return joined(parts, len(thetas))

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        """It keeps the values on which the likelihood conditions."""
        matrices = self.regimes.matrices(thetas, self.data.columns)
        first = stationary(matrices[:, 0])
        if start:
            if set(start) != {"regime"} or start["regime"] not in range(self.k):
                raise ValueError(f"start takes only 'regime', a number from 0 to {self.k - 1}.")
            first = np.tile(np.arange(self.k) == start["regime"], (len(thetas), 1))
        elif len(thetas) == 1:
            self.regimes.check_start(thetas[0])
        regime = simulation.chains(first, matrices, len(self.data.y), rng)
        held = np.where(self.counted, np.nan, self.data.y)
        return simulation.along(self.regimes, thetas, regime, self.data.columns, held, rng)

    def _predicted(self, theta: np.ndarray, *, given_later: bool = False) -> np.ndarray:
        """The law (time, node) given the past. A filter run backwards adds the future."""
        passes, moves = self.passes(theta), self.histories.moves(self._matrices(theta))
        matrix = self.histories.dense(passes)
        law = np.vstack([np.exp(passes.start), passes.filter()[:-1] @ matrix]) * np.exp(moves)
        if given_later:
            table = passes.evidence.table[::-1].copy()
            back = Passes(dense_edges(matrix.T), np.zeros(len(matrix)), Evidence(table))
            law[:-1] *= back.filter()[-2::-1] @ matrix.T
        return law / law.sum(axis=1, keepdims=True)

    def _given(self, thetas: np.ndarray, regime: np.ndarray) -> dict[str, np.ndarray]:
        values = self.space.values(thetas.T[:, :, None])
        given = self.regimes.within(regime, values, filled(self.data))[1]
        return cast("dict[str, np.ndarray]", given)  # nothing here is traced

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        form, histories = "one_step" if self.lags else form, self.histories
        logpdf, signal = np.empty((2, len(thetas), len(self.data.y)))
        node, times = np.empty(logpdf.shape, int), np.arange(len(self.data.y))
        for i, theta in enumerate(thetas):
            law = self._predicted(theta, given_later=form == "loo")
            table = histories.widened(self._emissions(theta)[1].T)
            logpdf[i] = np.logaddexp.reduce(log(law) + table, axis=1)
            node[i] = simulation.pick(law, rng)
            signal[i] = histories.widened(self._signals(theta)[1].T)[times, node[i]]

        def draw(rng: np.random.Generator) -> np.ndarray:
            given = self._given(thetas, histories.regime(node))
            return draw_observations(self.family, signal, given, rng)

        found = Conditional(np.where(self.counted, logpdf, np.nan), draw, form)
        return driven_by_data(found) if self.lags else found

    def affordable_conditionals(self, form: Pointwise) -> int:
        return max(500, super().affordable_conditionals(form) // self.histories.each)

    def prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.regimes.relabelled(super().prior_draws(count, rng))

    def _cdf(self, theta: np.ndarray) -> Cdf:
        histories, predicted = self.histories, self._predicted(theta).T
        signals = histories.widened(self._signals(theta)[1].T).T
        given = self._given(theta[None], histories.regime(histories.nodes)[:, None])
        return lambda at: (predicted * self.family.cdf(at, signals, given)).sum(axis=0)

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        if not isinstance(self.family, LocationScale):
            return super().one_step_cdf(theta)
        cdf = self._cdf(theta)
        return lambda at: np.where(self.counted, cdf(at), np.nan)

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """The normal score of each y's place in its one-step law, drawn within a count's step."""
        from scipy.special import ndtri

        y, cdf = self.data.y, self._cdf(theta)
        place = cdf(y)
        if self.family.is_discrete:
            place -= (place - cdf(y - 1)) * np.random.default_rng([0, 4]).random(len(y))
        return np.where(self.counted, ndtri(np.clip(place, 1e-16, 1 - 1e-16)), np.nan)
