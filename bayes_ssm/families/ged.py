"""The general error distribution."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.special import log_gamma
from bayes_ssm.families.law import Known, LocationScale, Size
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike


@dataclass(frozen=True, repr=False)
class GED(LocationScale):
    """Density proportional to exp(-|z|^nu / 2): Laplace at `nu` = 1 and normal at 2."""

    nu: PriorLike = None

    keywords = ("sigma", "nu")

    def shapes(self) -> list[Parameter]:
        default = priors.LogNormal(math.log(1.5), 0.4)
        return [self.parameter("nu", default=default, guess=1.5, bounds=POSITIVE)]

    def standard_logpdf(self, z: Scalar, given: Known) -> Scalar:
        nu = given["nu"]
        power = np.exp(nu / 2 * np.log(z * z + 1e-150))  # with a derivative at z = 0
        return -0.5 * power - ((1 + 1 / nu) * math.log(2) + log_gamma(1 + 1 / nu))

    def gain(self, given: Known) -> Scalar:
        return 2 / given["nu"]

    def standard_cdf(self, z: np.ndarray, given: Known) -> np.ndarray:
        tail = special.gammaincc(1 / given["nu"], np.abs(z) ** given["nu"] / 2) / 2
        return np.where(z < 0, tail, 1 - tail)

    def standard_draws(self, rng: np.random.Generator, given: Known, size: Size) -> np.ndarray:
        power = 1 / given["nu"]
        return (2 * rng.gamma(1 + power, size=size)) ** power * rng.uniform(-1, 1, size)

    def standard_variance(self, given: Known) -> np.ndarray:
        power = 1 / cast("float | np.ndarray", given["nu"])  # moments are never traced
        return 4**power * np.exp(special.gammaln(3 * power) - special.gammaln(power))
