"""Exponential durations."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, Known, Size, refuse_values
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Exponential(DensityFamily):
    """Positive values whose log scale, here also their log mean, is the signal."""

    slack = 1.0
    allows_zero: ClassVar[bool] = True

    def parameters(self, units: Units) -> list[Parameter]:
        return []

    def check(self, data: Observations) -> None:
        needs = f"{type(self).__name__} needs positive values"
        mend = "Correct the value, or set it to NaN to treat it as missing."
        refuse_values(data, data.y < 0 if self.allows_zero else data.y <= 0, needs, mend)

    def rough_signal(self, y: np.ndarray, given: Known) -> np.ndarray:
        return np.log(np.maximum(y, np.min(y[y > 0], initial=np.inf)))

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        return -signal - y * np.exp(-signal)

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        return -np.expm1(-y * np.exp(-signal))

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        return [rng.exponential(size=size)]

    def observe(self, disturbances: list[Expression], signal: Scalar, given: Known) -> Scalar:
        return np.exp(signal) * disturbances[0]
