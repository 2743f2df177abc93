"""A Gaussian law of the state for each particle. Every filter here is made of its steps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayes_ssm.kernels.sequential import kalman


def root(covariance: np.ndarray) -> np.ndarray:
    """S with S S' = covariance, which may be singular. It does not depend on the states' units."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    unit = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    return (sd[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def _dense(x: ArrayLike, ndim: int) -> np.ndarray:
    return np.array(x, dtype=float, order="C", ndmin=ndim, copy=None)


@dataclass
class Gaussians:
    a: np.ndarray  # (N, m)
    P: np.ndarray  # (N, m, m), or (1, m, m) while they all share it
    surprise: float = 0.0  # the last one's squared standardised error, at the last observation

    @classmethod
    def alike(cls, a: np.ndarray, P: np.ndarray, count: int) -> "Gaussians":
        return cls(np.tile(a, (count, 1)), P[None].copy())

    def copy(self) -> "Gaussians":
        return Gaussians(self.a.copy(), self.P.copy())

    def take(self, chosen: np.ndarray) -> None:
        self.a = self.a.take(chosen, axis=0)
        if len(self.P) > 1:
            self.P = self.P.take(chosen, axis=0)

    def separate(self) -> None:
        """Give each its own covariance."""
        if len(self.P) < len(self.a):
            self.P = self.P.repeat(len(self.a), axis=0)

    def carried(self, means: np.ndarray, T: np.ndarray, Q: np.ndarray) -> "Gaussians":
        """The laws a step later, where T is one matrix or one each."""
        T = _dense(T, 3)
        P = np.empty((max(len(T), len(self.P)), *Q.shape))
        kalman.carry(self.P, T, Q, P)
        return Gaussians(_dense(means, 2), P)

    def spread(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of z'x."""
        mean, variance = np.empty((2, len(self.a)))
        kalman.spread(self.a, self.P, _dense(z, 2), mean, variance)
        return mean, variance

    def observe(self, z: np.ndarray, y: ArrayLike, h: float | np.ndarray) -> np.ndarray:
        """Condition on y = z'x + N(0, h), and return its log density. Each is one, or one each."""
        z, h, logpdf = _dense(z, 2), _dense(h, 1), np.empty(len(self.a))
        if len(z) > 1 or len(h) > 1:
            self.separate()
        self.surprise = kalman.observe(self.a, self.P, z, _dense(y, 1), h, logpdf)
        return logpdf

    def fix(self, z: np.ndarray, value: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """Condition on z'x = value where it is still open. Elsewhere only rounding is left."""
        h = np.where(is_open, 0.0, np.inf)
        return self.observe(z, value, h[:1] if h.min() == h.max() else h)

    def draw(
        self, z: np.ndarray, least: float | np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw z'x and condition on it. A variance below `least` counts as none."""
        mean, variance = self.spread(z)
        value = mean + np.sqrt(variance) * rng.standard_normal(len(mean))
        self.fix(z, value, variance > least)
        return value
