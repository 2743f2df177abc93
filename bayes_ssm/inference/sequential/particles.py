"""The particle filter (Maskell 2004): resample, move and weigh. A `Cloud` supplies the model."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import Seed
from bayes_ssm.inference.chains import concrete_seed
from bayes_ssm.inference.method import choice
from bayes_ssm.inference.sequential.history import History
from bayes_ssm.inference.sequential.resampling import SCHEMES
from bayes_ssm.inference.sequential.stream import Stream
from bayes_ssm.kernels.sequential.weights import reweigh

Moments = list[tuple[np.ndarray, np.ndarray | None]]


@dataclass(frozen=True)
class Options:
    particles: int
    resampling: str
    threshold: float
    seed: int

    @classmethod
    def of(cls, particles: int, resampling: str, threshold: float, seed: Seed) -> "Options":
        if not (isinstance(threshold, numbers.Real) and 0 <= float(threshold) <= 1):
            raise ValueError(
                "threshold is the share of the particles below which the effective sample size "
                f"calls for resampling, from 0 (never) to 1 (always), not {threshold!r}."
            )
        count = whole_number(particles, "particles", 2)
        scheme = choice(resampling, list(SCHEMES), "resampling")
        return cls(count, scheme, float(threshold), concrete_seed(seed))

    @property
    def too_few(self) -> float:
        """An effective sample size that cannot describe a distribution."""
        return min(10.0, 1 + self.particles / 20)

    def generator(self, *stream: int) -> np.random.Generator:
        return Stream([self.seed, *stream])


class Cloud(ABC):
    """The particles of one model."""

    has_constants = False  # whether they carry a state that no shock ever renews

    @abstractmethod
    def move(self, t: int, rng: np.random.Generator) -> np.ndarray | None:
        """Go on to time t, or start at 0. Returns the logs of the weights' factors, if any."""

    @abstractmethod
    def take(self, chosen: np.ndarray) -> None: ...

    @abstractmethod
    def moments(self, t: int) -> Moments:
        """See `History.write_mixture`."""

    def promise(self, t: int) -> np.ndarray | None:
        """For the auxiliary filter: about how likely each particle makes y[t], as a log."""
        return None


class Weights:
    """The weights of a cloud, and the log of the unbiased estimate of the likelihood."""

    def __init__(self, options: Options) -> None:
        self.options, count = options, options.particles
        self.logs, self.shares = np.full(count, -math.log(count)), np.full(count, 1 / count)
        self.ess, self.loglike, self.resampled = float(count), 0.0, 0
        self.founders: np.ndarray | None = None  # each one's ancestor at the start

    def multiply(self, logs: np.ndarray) -> int:
        """Returns the number of undefined factors."""
        total, self.ess, undefined = reweigh(self.logs, logs, self.shares)
        self.loglike += total
        return undefined

    def resample(self, cloud: Cloud, promise: np.ndarray | None, rng: np.random.Generator) -> None:
        """If the weights are uneven. What a particle gains by its promise, its copies pay back."""
        count, shares, ess, total = self.options.particles, self.shares, self.ess, 0.0
        if promise is not None:
            # No particle may be ruled out by a mere guess, or the estimate would be biased.
            finite = np.isfinite(promise)
            promise = np.where(finite, promise, promise[finite].min() if finite.any() else 0.0)
            shares = np.empty(count)
            total, ess, _ = reweigh(self.logs.copy(), promise, shares)
        if ess >= self.options.threshold * count:
            return
        chosen = SCHEMES[self.options.resampling](shares, rng)
        cloud.take(chosen)
        if cloud.has_constants:
            self.founders = chosen if self.founders is None else self.founders[chosen]
        self.logs.fill(-math.log(count))
        self.shares.fill(1 / count)
        self.ess, self.resampled = float(count), self.resampled + 1
        if promise is not None:
            self.logs += total - promise[chosen]  # `multiply` is next, and normalises them

    def step(self, cloud: Cloud, t: int, rng: np.random.Generator) -> int:
        if t:
            self.resample(cloud, cloud.promise(t), rng)
        logs = cloud.move(t, rng)
        return 0 if logs is None else self.multiply(logs)


class Run:
    """A pass of the filter, which writes to `history`: the moments too, if it names any paths."""

    def __init__(self, options: Options, names: Iterable[str], n: int) -> None:
        self.options, self.history = options, History(list(names), n)
        self.ess = self.history.ess = np.full(n, np.nan)
        self._undefined: list[int] = []
        # Describing has its own random numbers, so the likelihood is the same with or without it.
        self._describing = options.generator(0)

    def describe(self, cloud: Cloud, weights: Weights, t: int) -> None:
        self.ess[t], self.history.running[t] = weights.ess, weights.loglike
        if self.history.names and weights.ess:
            self.history.write_mixture(t, weights.shares, cloud.moments(t), self._describing)

    def advance(
        self, cloud: Cloud, weights: Weights, times: range, rng: np.random.Generator
    ) -> None:
        with np.errstate(all="ignore"):  # what overflows or is undefined gets no weight
            for t in times:
                if not weights.ess:
                    return
                if weights.step(cloud, t, rng):
                    self._undefined.append(t)
                self.describe(cloud, weights, t)

    def finish(self, weights: Weights, mend: str) -> History:
        history, few = self.history, self.options.too_few
        history.loglike, history.resampled = weights.loglike, weights.resampled
        history.doubt(
            "No particle could have produced y at {}, so the filter stopped there and the "
            f"likelihood is estimated as zero. Check that value and the model, or {mend}.",
            np.flatnonzero(self.ess == 0),
        )
        history.doubt(
            f"The particles degenerated at {{}}: the effective sample size fell to "
            f"{self.ess[self.ess > 0].min(initial=np.inf):.1f} of {self.options.particles:,}. The "
            f"filter and its likelihood are unreliable from there. Look for an outlier, or {mend}.",
            np.flatnonzero((self.ess > 0) & (self.ess < few)),
        )
        history.doubt(
            "The model was undefined for some particles at {}, as with the root or log of a "
            "negative number. They were given no weight.",
            self._undefined,
        )
        if weights.founders is not None and (left := len(np.unique(weights.founders))) < few:
            history.doubt(
                f"The particles degenerated: by {{}} they held just {left} values of a state that "
                f"has no shock to renew it. Give it a shock, or {mend}.",
                [len(self.ess) - 1],
            )
        return history


def filter_cloud(
    cloud: Cloud, names: Iterable[str], n: int, options: Options, mend: str
) -> History:
    run, weights = Run(options, names, n), Weights(options)
    run.advance(cloud, weights, range(n), options.generator(1))
    return run.finish(weights, mend)
