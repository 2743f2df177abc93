"""Particles for a `StateSpace`. Each draws what makes the model linear and Gaussian, and no more.

That is a log variance, a t's scale, a GARCH disturbance or the signal of a count. The states are
then integrated out by a Kalman filter for each particle.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from bayes_ssm.inference.sequential.gaussians import Gaussians
from bayes_ssm.inference.sequential.particles import Cloud, Moments
from bayes_ssm.kernels.gaussian.filled import at
from bayes_ssm.kernels.sequential.weights import move_volatility
from bayes_ssm.models.state_space.filtering.linear import Linear, Readings
from bayes_ssm.models.state_space.filtering.signals import Density, Tangent
from bayes_ssm.models.state_space.filtering.variances import Stochastic, Variance, draw_tails

_ROUNDING = 1e-7  # a variance that has shrunk by this much is what rounding left of none


@dataclass
class Parts:
    """A model at given parameters. `linear` holds the usual variances, which `shocks` replace."""

    y: np.ndarray  # (n, p)
    linear: Linear
    readings: Readings | None = None
    noise: Variance | None = None  # for one series that is normal given this
    shocks: Sequence[Variance] = ()
    density: Density | None = None
    tangent: Tangent | None = None  # of a density that is no scale mixture of normals
    drawn: Sequence[int] = ()  # the states whose shocks are drawn
    # What a unit more of the noise's variance adds to Z, to d and to the paths, under ARCH-M.
    in_mean: tuple[np.ndarray, np.ndarray, Readings | None] | None = None

    @property
    def variances(self) -> list[Variance]:
        return [each for each in (self.noise, *self.shocks) if each is not None]

    @property
    def names(self) -> list[str]:
        if self.readings is None:
            return []
        return self.readings.names + [each.path for each in self.variances if each.path]


def _padded(x: np.ndarray, extra: int, axes: int = 1) -> np.ndarray:
    return np.pad(x, [(0, 0)] * (x.ndim - axes) + [(0, extra)] * axes) if extra else x


class MixtureCloud(Cloud):
    """A shock that must be drawn is carried as one more state, after the model's own."""

    def __init__(self, parts: Parts, laws: Gaussians) -> None:
        linear, extra = parts.linear, len(parts.drawn)
        self.parts, self.m, self.count = parts, len(linear.a1), len(laws.a)
        self.laws = Gaussians(_padded(laws.a, extra), _padded(laws.P, extra, 2))
        self.units, self.variances = np.eye(self.m + extra), parts.variances
        self.seen = np.isfinite(parts.y).tolist()
        Q, self.carriers = (
            linear.Q.copy(),
            dict(zip(parts.drawn, self.units[self.m :], strict=True)),
        )
        for shock in parts.shocks:
            Q[:, shock.state, shock.state] = 0.0
        self.enters = np.vstack([np.eye(self.m), np.eye(self.m)[list(parts.drawn)]])
        self.linear = dataclasses.replace(
            linear,
            Z=_padded(linear.Z, extra),
            c=_padded(linear.c, extra),
            T=_padded(linear.T, extra, 2),
            Q=self.enters @ Q @ self.enters.T,
        )
        pins_signal = parts.tangent is not None or (parts.noise and parts.noise.needs_draws)
        still = linear.diffuse & (linear.Q.diagonal(axis1=1, axis2=2) == 0).all(axis=0)
        self.has_constants = bool(pins_signal and still.any())

    def take(self, chosen: np.ndarray) -> None:
        if self.m:
            self.laws.take(chosen)
        for each in self.variances:
            each.take(chosen)

    def _loadings(self, t: int) -> tuple[np.ndarray, float | np.ndarray]:
        """Z and d of the one series."""
        z, d, parts = at(self.linear.Z, t)[0], at(self.linear.d, t)[0], self.parts
        if parts.in_mean is None or parts.noise is None:
            return z, d
        more, excess = at(parts.in_mean[0], t)[0], parts.noise.value - parts.noise.usual
        if more.any():
            z = z + np.outer(excess, _padded(more, len(z) - self.m))
        return z, d + excess * at(parts.in_mean[1], t)[0]

    def _tails(
        self, t: int, sizes: list[float | np.ndarray], rng: np.random.Generator
    ) -> float | np.ndarray:
        """Scale the variances `sizes`, the noise's and the shocks', wherever they have t tails."""
        z, d = self._loadings(t)
        mean, total = self.laws.spread(z)
        parts = [
            size * (1.0 if each.state is None else z[each.state] ** 2)
            for each, size in zip(self.variances, sizes, strict=True)
        ]
        total += sum(parts)
        blamable = self.seen[t][0] and self.parts.tangent is None
        error, logs = self.parts.y[t, 0] - d - mean if blamable else np.zeros(self.count), 0.0
        for i, each in enumerate(self.variances):
            if each.nu and (t if each.state is not None else self.seen[t][0]):
                factors, weights = draw_tails(each.nu, error, parts[i], total + 1e-300, rng)
                sizes[i], logs = sizes[i] * factors, logs + weights
        return logs

    def _weigh_signal(self, t: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the signal from a normal fitted near its mode given y[t]."""
        (z, d), density, rough = self._loadings(t), self.parts.density, self.parts.tangent
        assert density is not None
        assert rough is not None
        mean, F = self.laws.spread(z)
        mean, tangent = mean + d, Tangent(*(x[t] for x in rough))
        for last in (False, True):
            narrowing = 1 + F * tangent.weight
            pull = (tangent.score + tangent.weight * (tangent.at - mean)) / narrowing
            if not last:
                tangent = density.tangent(t, mean + F * pull)
        normals = rng.standard_normal(self.count)
        standard = np.sqrt(F) * pull + normals / np.sqrt(narrowing)
        signal = mean + np.sqrt(F) * standard
        self.laws.fix(z, signal - d, F * max(1.0, rough.weight[t]) > _ROUNDING)
        return density(t, signal) + 0.5 * (normals**2 - standard**2 - np.log(narrowing))

    def _weigh_normal(self, t: int, h: Any, rng: np.random.Generator) -> float | np.ndarray:
        parts, laws = self.parts, self.laws
        logs: float | np.ndarray = 0.0
        if parts.noise is None:
            Z, offsets, h = (at(x, t) for x in (self.linear.Z, self.linear.d, self.linear.h))
            for i in np.flatnonzero(self.seen[t]):
                logs = logs + laws.observe(Z[i], parts.y[t, i] - offsets[i], h[i])
            return logs
        z, d = self._loadings(t)
        if self.seen[t][0]:
            logs = laws.observe(z, parts.y[t, 0] - d, h)
            if parts.noise.needs_draws:
                least = _ROUNDING * parts.noise.usual
                parts.noise.drawn = parts.y[t, 0] - d - laws.draw(z, least, rng)
        return logs

    def _move_states(
        self, t: int, sizes: list[float | np.ndarray], rng: np.random.Generator
    ) -> float | np.ndarray:
        parts, linear = self.parts, self.linear
        if t:
            T = at(linear.T, t - 1)
            means = np.dot(self.laws.a, T.T) + at(linear.c, t - 1)
            self.laws = self.laws.carried(means, T, at(linear.Q, t - 1))
        if parts.noise is not None:
            sizes[0] = parts.noise.value
        logs = self._tails(t, sizes, rng) if any(each.nu for each in self.variances) else 0.0
        for each, size in zip(self.variances, sizes, strict=True):
            if t and each.state is not None:
                self.laws.separate()
                for i in (cells := np.flatnonzero(self.enters[:, each.state])):
                    for k in cells:
                        self.laws.P[:, i, k] += size
        if parts.tangent is None:
            logs = logs + self._weigh_normal(t, sizes and sizes[0], rng)
        elif self.seen[t][0]:
            logs = logs + self._weigh_signal(t, rng)
        for j, carrier in self.carriers.items() if t else ():
            drawn = self.laws.draw(carrier, _ROUNDING * at(parts.linear.Q, t - 1)[j, j], rng)
            for each in parts.shocks:
                if each.state == j:
                    each.drawn = drawn
        return logs

    def move(self, t: int, rng: np.random.Generator) -> np.ndarray | None:
        parts, noise, seen = self.parts, self.parts.noise, self.seen[t][0]
        if t == 0:
            for each in self.variances:
                each.start(self.count, rng)
        sizes = [each.move(rng) if t else 0.0 for each in self.variances]
        logs: float | np.ndarray = 0.0
        if self.m:
            logs = self._move_states(t, sizes, rng)
        elif seen and parts.density is not None:
            d = self._loadings(t)[1]
            logs = parts.density(t, d, noise.log_scale if noise else None)
            if noise and noise.needs_draws:
                noise.drawn = np.full(self.count, parts.y[t, 0] - d)
        if noise and noise.needs_draws and not seen:
            z = (
                rng.standard_t(noise.nu, self.count)
                if noise.nu
                else rng.standard_normal(self.count)
            )
            noise.drawn = np.exp(noise.log_scale) * z
        return logs if isinstance(logs, np.ndarray) else np.full(self.count, logs)

    def moments(self, t: int) -> Moments:
        parts, found = self.parts, Moments()
        assert parts.readings is not None
        for j in range(len(parts.readings.names)):
            d, z = parts.readings.offsets[t, j], parts.readings.loadings[t, j]
            if parts.in_mean and parts.noise and (more := parts.in_mean[2]):
                excess = parts.noise.value - parts.noise.usual
                d, z = d + excess * more.offsets[t, j], z + np.outer(excess, more.loadings[t, j])
            mean, variance = self.laws.spread(_padded(z, len(parts.drawn)))
            found.append((mean + d, variance))
        return found + [(each.held[0], None) for each in self.variances if each.path]


class VolatilityCloud(MixtureCloud):
    """Plain SV, whose step is so short that NumPy's overhead would be most of it."""

    def __init__(self, parts: Parts, laws: Gaussians) -> None:
        super().__init__(parts, laws)
        self._errors = (parts.y - parts.linear.d)[:, 0].tolist()

    @staticmethod
    def serves(parts: Parts) -> bool:
        noise = parts.noise
        is_plain = isinstance(noise, Stochastic) and not (noise.nu or noise.rho)
        return is_plain and not len(parts.linear.a1)

    def move(self, t: int, rng: np.random.Generator) -> np.ndarray | None:
        if not (t and self.seen[t][0]):
            return super().move(t, rng)
        sv = cast(Stochastic, self.parts.noise)
        logs = rng.standard_normal(self.count)
        move_volatility(sv.held[0], sv.mean * (1 - sv.phi), sv.phi, sv.sigma, self._errors[t], logs)
        return logs
