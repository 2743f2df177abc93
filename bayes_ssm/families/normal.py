"""Gaussian noise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.families.law import Known, LocationScale, Size
from bayes_ssm.parameters.parameter import PriorLike


@dataclass(frozen=True, repr=False)
class Normal(LocationScale):
    """Gaussian noise with standard deviation `sigma`. `Normal(sigma=0)` is no noise."""

    sigma: PriorLike = None

    def standard_logpdf(self, z: Scalar, given: Known) -> Scalar:
        return -0.5 * (z * z) - LOG_ROOT_2PI

    def standard_cdf(self, z: np.ndarray, given: Known) -> np.ndarray:
        return special.ndtr(z)

    def standard_draws(self, rng: np.random.Generator, given: Known, size: Size) -> np.ndarray:
        return rng.standard_normal(size)

    def standard_variance(self, given: Known) -> np.ndarray:
        return np.ones(())
