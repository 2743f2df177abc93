"""Fernandez and Steel's skew t."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import sign
from bayes_ssm.autodiff.special import LOG_ROOT_2PI, log_rising
from bayes_ssm.families.law import Known, Size
from bayes_ssm.families.student_t import StudentT, t_logpdf, t_variance
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.derived import OnLog
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike


def _mean(given: Known) -> Scalar:
    nu, skew = given["nu"], given["skew"]
    return 2 * np.exp(log_rising(nu / 2, 0.5) - LOG_ROOT_2PI) * nu / (nu - 1) * (skew - 1 / skew)


@dataclass(frozen=True, repr=False)
class SkewT(StudentT):
    """A t whose right half is stretched by `skew` and whose left half is shrunk by it.

    With `zero_mean` its mean is taken off, which makes returns a martingale difference.
    """

    skew: PriorLike = None
    _: KW_ONLY
    zero_mean: bool = True

    keywords = ("sigma", "nu", "skew")

    def shapes(self) -> list[Parameter]:
        nu = OnLog(priors.TruncatedNormal(math.log(12), 1, lower=math.log(2)))
        return [
            self.parameter("nu", default=nu, guess=7.0, bounds=(float(self.zero_mean), math.inf)),
            self.parameter("skew", default=priors.LogNormal(0, 0.5), guess=1.0, bounds=POSITIVE),
        ]

    def shift(self, given: Known) -> Scalar:
        return _mean(given) if self.zero_mean else 0.0

    def standard_logpdf(self, z: Scalar, given: Known) -> Scalar:
        skew = given["skew"]
        middle, half = (1 / skew + skew) / 2, (1 / skew - skew) / 2
        return t_logpdf(z * (middle + half * sign(z)), given["nu"]) - np.log(middle)

    def standard_cdf(self, z: np.ndarray, given: Known) -> np.ndarray:
        skew, left = given["skew"], 1 / (1 + given["skew"] ** 2)
        tail = 2 * special.stdtr(given["nu"], np.where(z < 0, z * skew, -z / skew))
        return np.where(z < 0, left * tail, 1 - (1 - left) * tail)

    def standard_draws(self, rng: np.random.Generator, given: Known, size: Size) -> np.ndarray:
        skew, sizes = given["skew"], np.abs(rng.standard_t(given["nu"], size))
        return sizes * np.where(rng.random(size) < 1 / (1 + skew**2), -1 / skew, skew)

    def standard_variance(self, given: Known) -> np.ndarray:
        square = given["skew"] ** 2
        return t_variance(given["nu"]) * (square - 1 + 1 / square) - _mean(given) ** 2
