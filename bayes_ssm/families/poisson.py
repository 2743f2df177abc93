"""Poisson counts."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import count
from bayes_ssm.autodiff.special import log_gamma
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, Known, Size, refuse_values
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.piece import Units


def check_counts(data: Observations, family: DensityFamily) -> None:
    needs = f"{type(family).__name__} needs counts, which are whole and not negative"
    mend = "Correct the value, or use a continuous family such as Gamma() or Normal()."
    refuse_values(data, (data.y < 0) | (data.y % 1 != 0), needs, mend)


@dataclass(frozen=True, repr=False)
class Poisson(DensityFamily):
    """Counts whose log mean is the signal, plus the log of the column `exposure` if it is named."""

    exposure: str | None = field(default=None, kw_only=True)

    is_discrete = True
    slack = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.exposure, str | None):
            raise TypeError(f"exposure should be the name of a column of X, not {self.exposure!r}.")

    @property
    def roles(self) -> dict[str, str]:
        return {} if self.exposure is None else {"exposure": self.exposure}

    def parameters(self, units: Units) -> list[Parameter]:
        return []

    def check(self, data: Observations) -> None:
        check_counts(data, self)
        if self.exposure is not None:
            needs = f"The exposure {self.exposure!r} should be positive where y is observed"
            mend = "Set y to NaN where nothing was exposed."
            refuse_values(data, data.columns[self.exposure] <= 0, needs, mend)

    def open_sides(self, y: np.ndarray, given: Known) -> np.ndarray:
        return -1.0 * (y == 0)

    def rough_signal(self, y: np.ndarray, given: Known) -> np.ndarray:
        return np.log((y + 0.5) / given.get("exposure", 1.0))

    def _mean(self, signal: Scalar, given: Known) -> Scalar:
        return np.exp(signal) * given.get("exposure", 1.0)

    def _log_mean(self, signal: Scalar, given: Known) -> Scalar:
        return signal + np.log(given["exposure"] + 1e-300) if self.exposure else signal

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        return y * self._log_mean(signal, given) - self._mean(signal, given) - log_gamma(y + 1)

    def information(self, signal: Scalar, given: Known) -> Scalar:
        return self._mean(signal, given)

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        return np.where(y < 0, 0.0, special.pdtr(y, self._mean(signal, given)))

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        return [rng.random(size)]

    def observe(self, disturbances: list[Expression], signal: Scalar, given: Known) -> Scalar:
        return count(disturbances[0], self._mean(signal, given))
