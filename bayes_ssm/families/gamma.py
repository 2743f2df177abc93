"""Gamma durations and sizes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.special import log_gamma
from bayes_ssm.families.exponential import Exponential
from bayes_ssm.families.law import Known, Size
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Gamma(Exponential):
    """Positive values with mean `shape` times the scale, whose log is the signal."""

    shape: PriorLike = None

    keywords = ("shape",)
    slack = 3.0
    allows_zero = False

    def parameters(self, units: Units) -> list[Parameter]:
        guess = max(0.5, 2 / units.step**2)  # the variance of log y is about 1 / shape
        default = priors.LogNormal(math.log(guess), 2)
        return [self.parameter("shape", default=default, guess=guess, bounds=POSITIVE)]

    def rough_signal(self, y: np.ndarray, given: Known) -> np.ndarray:
        logs = np.log(y)
        return logs - math.log(max(0.5, 2 / Units.of(logs, {}).step ** 2))

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        shape, log_y = given["shape"], np.log(y)
        return shape * (log_y - signal) - y * np.exp(-signal) - log_y - log_gamma(shape)

    def information(self, signal: Scalar, given: Known) -> Scalar:
        return given["shape"]

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        return special.gammainc(given["shape"], y * np.exp(-signal))

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        return [np.maximum(rng.gamma(given["shape"], size=size), 1e-300)]
