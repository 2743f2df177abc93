"""Weibull durations."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.families.exponential import Exponential
from bayes_ssm.families.law import Known, Size
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Weibull(Exponential):
    """Positive values whose log scale is the signal. At `shape` 1 they are exponential."""

    shape: PriorLike = None

    keywords = ("shape",)
    allows_zero = False

    def parameters(self, units: Units) -> list[Parameter]:
        guess = 1.8 / units.step  # the sd of log y is pi / (shape * sqrt(6))
        default = priors.LogNormal(math.log(guess), 1)
        return [self.parameter("shape", default=default, guess=guess, bounds=POSITIVE)]

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        power = given["shape"] * (np.log(y) - signal)
        return np.log(given["shape"]) + power - np.exp(power) - np.log(y)

    def information(self, signal: Scalar, given: Known) -> Scalar:
        return given["shape"] * given["shape"]

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        return -np.expm1(-((y * np.exp(-signal)) ** given["shape"]))

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        return [rng.weibull(given["shape"], size)]
