"""Student's t."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import log1p
from bayes_ssm.autodiff.special import LOG_ROOT_2PI, log_rising
from bayes_ssm.families.law import Known, LocationScale, Size
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.derived import OnLog
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike


def t_logpdf(z: Scalar, nu: Scalar) -> Scalar:
    return log_rising(nu / 2, 0.5) - LOG_ROOT_2PI - (nu + 1) / 2 * log1p(z * z / nu)


def t_variance(nu: Scalar) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.divide(nu, np.maximum(nu - 2, 0.0))


def t_scale(variance: Scalar, nu: Scalar | None) -> Scalar:
    """That of the t with this variance. With no nu it is the normal's."""
    return np.sqrt(variance if nu is None else variance * ((nu - 2) / nu))


@dataclass(frozen=True, repr=False)
class StudentT(LocationScale):
    """Student's t with scale `sigma` and `nu` degrees of freedom. Its score trims outliers."""

    nu: PriorLike = None

    keywords: ClassVar[tuple[str, ...]] = ("sigma", "nu")

    def shapes(self) -> list[Parameter]:
        return [self.parameter("nu", default=priors.Gamma(2, 0.1), guess=7.0, bounds=POSITIVE)]

    def nu_above_two(self) -> Parameter:
        """For a model that states the variance, and so needs there to be one."""
        default = OnLog(priors.TruncatedNormal(math.log(8), 1, lower=math.log(2)))
        return self.parameter("nu", default=default, guess=7.0, bounds=(2.0, math.inf))

    def standard_logpdf(self, z: Scalar, given: Known) -> Scalar:
        return t_logpdf(z, given["nu"])

    def gain(self, given: Known) -> Scalar:
        return given["nu"] / (given["nu"] + 1)

    def standard_cdf(self, z: np.ndarray, given: Known) -> np.ndarray:
        return special.stdtr(given["nu"], z)

    def standard_draws(self, rng: np.random.Generator, given: Known, size: Size) -> np.ndarray:
        return rng.standard_t(given["nu"], size)

    def standard_variance(self, given: Known) -> np.ndarray:
        return t_variance(given["nu"])
