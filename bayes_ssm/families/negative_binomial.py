"""Overdispersed counts."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import count, log1p
from bayes_ssm.autodiff.special import log_gamma, log_rising
from bayes_ssm.families.law import Known, Size
from bayes_ssm.families.poisson import Poisson
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class NegativeBinomial(Poisson):
    """Counts with the mean of `Poisson`, and variance mean + mean^2 / `shape`."""

    shape: PriorLike = None

    keywords: ClassVar[tuple[str, ...]] = ("shape",)

    def parameters(self, units: Units) -> list[Parameter]:
        default = priors.LogNormal(math.log(10), 2)
        return [self.parameter("shape", default=default, guess=10.0, bounds=POSITIVE)]

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        shape = given["shape"]
        kernel = y * self._log_mean(signal, given) - (y + shape) * log1p(
            self._mean(signal, given) / shape
        )
        return kernel + log_rising(shape, y) - log_gamma(y + 1)

    def information(self, signal: Scalar, given: Known) -> Scalar:
        mean = self._mean(signal, given)
        return mean / (1 + mean / given["shape"])

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        share = 1 / (1 + self._mean(signal, given) / given["shape"])
        return np.where(y < 0, 0.0, special.betainc(given["shape"], y + 1, share))

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        return [rng.random(size), rng.gamma(given["shape"], 1 / given["shape"], size)]

    def observe(self, disturbances: list[Expression], signal: Scalar, given: Known) -> Scalar:
        return count(disturbances[0], disturbances[1] * self._mean(signal, given))
