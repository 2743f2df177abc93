"""One step of the mixture filter, (9.15) to (9.24). It runs on numbers, arrays and expressions.

log y[t]^2 = h[t] + N(0, core_sigma^2), or with probability tail_weight
             h[t] + N(-tail_shift, tail_sigma^2)
h[t + 1] = mean + phi (h[t] - mean) + N(0, sigma^2)
"""

from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import log1p, sign
from bayes_ssm.autodiff.special import LOG_ROOT_2PI


class Mixture(NamedTuple):
    """The parameters, and the filter that they make. h and P are the state's mean and variance."""

    mean: Scalar
    phi: Scalar
    sigma: Scalar
    core_sigma: Scalar
    tail_shift: Scalar
    tail_sigma: Scalar
    tail_weight: Scalar

    def start(self) -> tuple[Scalar, Scalar]:
        return self.mean, self.sigma * self.sigma / (1 - self.phi * self.phi)

    def predict(self, h: Scalar, P: Scalar) -> tuple[Scalar, Scalar]:
        return self.mean + self.phi * (h - self.mean), self.phi**2 * P + self.sigma**2

    def update(self, h: Scalar, P: Scalar, x: Scalar, seen: Scalar) -> tuple[Scalar, ...]:
        """h and P once the log square x is known, and its log density. `seen` is 0 at a gap."""
        v0, v1 = x - h, x - h + self.tail_shift
        w0, w1 = 1 / (P + self.core_sigma**2), 1 / (P + self.tail_sigma**2)
        core = np.log(1 - self.tail_weight) + 0.5 * (np.log(w0) - v0 * v0 * w0)
        tail = np.log(self.tail_weight) + 0.5 * (np.log(w1) - v1 * v1 * w1)
        larger = (1 + sign(core - tail)) / 2  # so that a vanishing density takes no digits away
        both = larger * core + (1 - larger) * tail + log1p(np.exp(-abs(core - tail)))
        share = np.exp(tail - both)
        k0, k1 = seen * (1 - share) * P * w0, seen * share * P * w1
        return h + k0 * v0 + k1 * v1, P * (1 - k0 - k1), seen * (both - LOG_ROOT_2PI)

    def moments(self, h: Scalar, P: Scalar) -> tuple[Scalar, Scalar]:
        """The mean and standard deviation of the next log square."""
        w, shift = self.tail_weight, self.tail_shift
        noise = (1 - w) * (self.core_sigma**2 + w * shift**2) + w * self.tail_sigma**2
        return h - w * shift, np.sqrt(P + noise)

    def mean_square(self) -> Scalar:
        """The variance of a return where h is zero."""
        core, tail = self.core_sigma**2 / 2, self.tail_sigma**2 / 2 - self.tail_shift
        return (1 - self.tail_weight) * np.exp(core) + self.tail_weight * np.exp(tail)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        z, in_tail = rng.standard_normal(shape), rng.random(shape) < self.tail_weight
        return np.where(in_tail, self.tail_sigma * z - self.tail_shift, self.core_sigma * z)
