"""The variance of one disturbance for each particle: SV, GARCH or fixed, and perhaps t tails."""

import math
from typing import Any, cast

import numpy as np

from bayes_ssm.autodiff.recursion import Recursion
from bayes_ssm.components.variance import SV
from bayes_ssm.families.student_t import t_scale
from bayes_ssm.linear_gaussian.garch import Memory
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.parameters.parameter import Values


class Variance:
    """A fixed variance, and what the moving ones share. `held` is what they remember."""

    path: str | None = None  # the name under which the first of them is reported
    needs_draws = False  # whether it follows the disturbance itself

    def __init__(self, source: Source, values: Values) -> None:
        self.state, self.nu = source.state, values[source.nu.name] if source.nu else None
        self.usual = values.get(source.sigma.name, 0.0) ** 2 if source.sigma else 0.0
        self.held: list[np.ndarray] = []
        self.drawn: Any = None  # the disturbance, since `move` was last called

    @property
    def value(self) -> float | np.ndarray:
        return self.usual

    @property
    def log_scale(self) -> float | np.ndarray:
        return 0.5 * np.log(self.value)

    def start(self, count: int, rng: np.random.Generator) -> None:
        """At the first time."""

    def move(self, rng: np.random.Generator) -> float | np.ndarray:
        """Go on a step. Returns the variance of a state's shock over that step."""
        return self.usual

    def take(self, chosen: np.ndarray) -> None:
        self.held = [x.take(chosen) for x in self.held]
        if self.drawn is not None:
            self.drawn = self.drawn.take(chosen)


class Stochastic(Variance):
    def __init__(self, source: Source, values: Values) -> None:
        super().__init__(source, values)
        self.path = f"{source.owner}_sv"
        self.mean, self.phi, self.sigma, self.rho = (
            float(values.get(f"{self.path}_{key}", 0.0)) for key in SV.keywords
        )
        self.usual, self.needs_draws = math.exp(self.mean), self.rho != 0

    @property
    def value(self) -> float | np.ndarray:
        return np.exp(self.held[0])

    @property
    def log_scale(self) -> float | np.ndarray:
        return 0.5 * self.held[0]

    def start(self, count: int, rng: np.random.Generator) -> None:
        self.held = [rng.normal(self.mean, self.sigma / math.sqrt(1 - self.phi**2), count)]

    def move(self, rng: np.random.Generator) -> Any:
        (logs,), before = self.held, None if self.state is None else self.value
        own = self.sigma * math.sqrt(1 - self.rho**2)
        moved = own * rng.standard_normal(len(logs)) + self.mean * (1 - self.phi)
        if self.rho:
            moved += (self.sigma * self.rho) * self.drawn * np.exp(-0.5 * logs)
        self.held = [moved + self.phi * logs]
        return before


class Autoregressive(Variance):
    """GARCH. A particle knows its own disturbances, so their squares need no approximating."""

    needs_draws = True

    def __init__(self, source: Source, values: Values) -> None:
        super().__init__(source, values)
        self.path, self._memory = f"{source.owner}_variance", Memory(Recursion(0), source, values)
        self.usual = self._memory.unconditional

    @property
    def value(self) -> float | np.ndarray:
        return self.held[0]

    @property
    def log_scale(self) -> float | np.ndarray:
        return np.log(t_scale(self.held[0], self.nu))

    def start(self, count: int, rng: np.random.Generator) -> None:
        self.held = [np.full(count, self.usual) for _ in self._memory.state]

    def move(self, rng: np.random.Generator) -> float | np.ndarray:
        if self.drawn is not None:  # no shock leads to the first state
            self.held = cast("list[np.ndarray]", self._memory.following(self.drawn, self.held))
        return self.value


def variance_of(source: Source, values: Values) -> Variance:
    if source.variance is None:
        return Variance(source, values)
    return (Stochastic if isinstance(source.variance, SV) else Autoregressive)(source, values)


def draw_tails(
    nu: float,
    error: float | np.ndarray,
    own: float | np.ndarray,
    total: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Factors on a variance that turn a normal into a t, and the logs of their weights.

    `own` is this disturbance's part of the `total` variance of the prediction `error`. The more
    surprising that is, the more of the factors are drawn as if it alone were to blame.
    """
    blamed = np.where(own > 1e-12 * total, error**2 / own, 0.0)
    share = 0.5 * error**2 / (error**2 + 8 * total) * (blamed > 0)
    chosen = rng.random(len(share)) < share
    shape, rate = nu / 2, (nu + blamed) / 2
    # Half a squared normal adds a half to a gamma's shape.
    gammas = (
        rng.standard_gamma(shape, len(share)) + chosen * rng.standard_normal(len(share)) ** 2 / 2
    )
    precision = np.maximum(gammas / np.where(chosen, rate, shape), 1e-100)
    height = math.lgamma(shape) - math.lgamma(shape + 0.5) + shape * np.log1p(blamed / nu)
    ratio = height + 0.5 * (np.log(rate * precision) - blamed * precision)
    return 1 / precision, -np.logaddexp(np.log1p(-share), np.log(share) + ratio)
