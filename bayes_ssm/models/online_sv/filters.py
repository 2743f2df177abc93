"""Two ways to learn an SV model as its data arrive (Stroud, Polson and Müller 2004).

Each holds all that it knows in the arrays that `arrays` lists. `after` leaves it as it was, so an
interrupt cannot leave half a step.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_ssm.inference.sequential.particles import Cloud, Moments, Options, Weights
from bayes_ssm.kernels.sequential import volatility
from bayes_ssm.parameters.stored import Stored

NAMES = ("log_variance", "intercept", "phi", "sigma")
_SHOCK = 36.0  # a return of six standard deviations


@dataclass(frozen=True)
class OnlineSettings(Stored):
    _kind = "online"

    method: str
    size: int  # paths or particles
    iterations: int
    lag: int
    refresh: int  # or 0 for never
    sweeps: int
    prior_mean: tuple[float, ...]
    prior_precision: tuple[float, ...]
    prior_shape: float
    prior_scale: float
    start: tuple[float, ...]
    seed: int

    def sums(self) -> np.ndarray:
        """The prior, as sufficient statistics for each path."""
        (a, b), (p, q) = self.prior_mean, self.prior_precision
        squares = 2 * self.prior_scale + p * a * a + q * b * b
        return np.tile([p, 0.0, q, p * a, q * b, squares], (self.size, 1))

    def generator(self, step: int) -> np.random.Generator:
        """A stream for each step, so that a resumed run needs no generator's state."""
        return np.random.Generator(np.random.SFC64([self.seed, step]))


class Practical:
    """Gibbs chains that redraw only the last `lag` log variances, and the parameters."""

    def __init__(self, settings: OnlineSettings, saved: Mapping[str, np.ndarray] | None) -> None:
        self.settings, self.ess = settings, math.nan
        saved = saved or self._first()
        self.thetas, self.sums, self.recent = saved["thetas"], saved["sums"], saved["recent"]
        self.past = list(saved["past"].T)  # the frozen log variances, which only a refresh reads
        self.squares, self.logs = saved["squares"].tolist(), saved["logs"].tolist()
        self._usual, self.t = saved["usual"], len(self.logs)  # successors lengthen the lists

    def _first(self) -> dict[str, np.ndarray]:
        settings, rng = self.settings, self.settings.generator(0)
        x = rng.normal(settings.start[0], math.sqrt(settings.start[1]), settings.size)
        thetas, gammas = np.empty((len(x), 3)), rng.standard_gamma(settings.prior_shape, len(x))
        volatility.extend(x.copy(), settings.sums(), gammas, thetas, rng)
        found = {"thetas": thetas, "sums": settings.sums(), "recent": x[:, None].copy()}
        found |= {"past": np.empty((len(x), 0)), "usual": np.zeros(2)}
        return found | dict.fromkeys(("squares", "logs"), np.zeros(0))

    def arrays(self) -> dict[str, np.ndarray]:
        found = {"thetas": self.thetas, "sums": self.sums, "recent": self.recent}
        past = np.reshape(self.past[: max(0, self.t - self.settings.lag)], (-1, len(self.thetas)))
        squares, logs = np.array([self.squares[: self.t], self.logs[: self.t]])
        return found | {"past": past.T, "usual": self._usual, "squares": squares, "logs": logs}

    def log_square(self, y: float) -> float:
        """It only shapes the proposals, so a floor that keeps zeros in reach makes no bias."""
        if not math.isnan(y):
            self._usual = self._usual + np.array([y * y, y != 0])
        total, count = self._usual
        usual = total / count if count else math.exp(self.settings.start[0])
        return math.log(y * y + 1e-5 * usual)

    def sweep(self, x: np.ndarray, times: int, rng: np.random.Generator) -> None:
        n, t, settings = x.shape[1] - 1, self.t, self.settings
        gammas = rng.standard_gamma(settings.prior_shape + t / 2, (len(x), times))
        start = np.array(settings.start if n == t else (), dtype=float)
        squares, logs = np.array(self.squares[-n:]), np.array(self.logs[-n:])
        volatility.sweep(x, self.thetas, self.sums, squares, logs, start, gammas, rng)

    def after(self, t: int, y: float) -> "Practical":
        """The filter once it has seen y, which is observation t, counted from 1."""
        new, settings, rng = copy.copy(self), self.settings, self.settings.generator(t)
        new.thetas, new.sums, new.t = self.thetas.copy(), self.sums.copy(), t
        self.squares[t - 1 :], self.logs[t - 1 :] = [y * y], [new.log_square(y)]
        intercept, phi, sigma = self.thetas.T
        newest = intercept + phi * self.recent[:, -1] + sigma * rng.standard_normal(len(phi))
        # The frozen past holds sigma down, so a shock cannot wait for the next refresh.
        is_shock = y * y > _SHOCK * np.exp(newest).mean()
        # Far below y, the mixture takes it for an outlier and is slow to propose anything else.
        newest = np.fmax(newest, self.logs[-1] - 3.0)
        x, frozen = np.column_stack([self.recent, newest]), max(0, t - settings.lag)
        if frozen:
            volatility.absorb(new.sums, x[:, :2].copy())
            self.past[frozen - 1 :] = [x[:, 0].copy()] * (settings.refresh > 0)
            x = x[:, 1:].copy()
        if settings.refresh and (t % settings.refresh == 0 or is_shock):
            whole, new.sums = np.column_stack([*self.past, x]), settings.sums()
            new.sweep(whole, settings.sweeps, rng)
            volatility.absorb(new.sums, whole[:, : frozen + 1].copy())
            new.past, x = list(whole[:, :frozen].T.copy()), whole[:, frozen:].copy()
        new.sweep(x, settings.iterations, rng)
        new.recent = x
        return new

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Draws of NAMES, and their weights."""
        count = len(self.thetas)
        return np.vstack([self.recent[:, -1], self.thetas.T]), np.full(count, 1 / count)


class Storvik(Cloud):
    """An auxiliary particle filter whose particles carry their paths' sufficient statistics."""

    def __init__(self, settings: OnlineSettings, saved: Mapping[str, np.ndarray] | None) -> None:
        self.settings, self._square = settings, math.nan
        self.weights = Weights(Options(settings.size, "stratified", 0.8, settings.seed))
        if saved is None:
            mean, variance = settings.start
            self.x = settings.generator(0).normal(mean, math.sqrt(variance), settings.size)
            self.sums, self.thetas = settings.sums(), np.zeros((settings.size, 3))
        else:
            self.x, self.sums, self.thetas = saved["x"], saved["sums"], saved["thetas"]
            self.weights.logs, self.weights.shares = saved["logs"], saved["shares"]
            self.weights.ess = float(saved["ess"][0])

    @property
    def ess(self) -> float:
        return self.weights.ess

    def arrays(self) -> dict[str, np.ndarray]:
        found = {"x": self.x, "sums": self.sums, "thetas": self.thetas, "ess": np.array([self.ess])}
        return found | {"logs": self.weights.logs, "shares": self.weights.shares}

    def _logpdf(self, x: np.ndarray) -> np.ndarray | None:
        return None if math.isnan(self._square) else -0.5 * (x + self._square * np.exp(-x))

    def promise(self, t: int) -> np.ndarray | None:
        return self._logpdf(self.thetas[:, 0] + self.thetas[:, 1] * self.x)

    def take(self, chosen: np.ndarray) -> None:
        self.x, self.sums = self.x.take(chosen), self.sums.take(chosen, axis=0)

    def move(self, t: int, rng: np.random.Generator) -> np.ndarray | None:
        gammas = rng.standard_gamma(self.settings.prior_shape + t / 2, len(self.x))
        volatility.extend(self.x, self.sums, gammas, self.thetas, rng)
        return self._logpdf(self.x)

    def moments(self, t: int) -> Moments:
        return [(x, None) for x in (self.x, *self.thetas.T)]

    def after(self, t: int, y: float) -> "Storvik":
        new = Storvik(self.settings, {name: x.copy() for name, x in self.arrays().items()})
        new._square = y * y
        with np.errstate(all="ignore"):
            new.weights.step(new, t - 1, self.settings.generator(t))
        return new

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        return np.vstack([self.x, self.thetas.T]), self.weights.shares
