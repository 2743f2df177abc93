"""Successes out of a known number of trials."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Expression, Scalar, softplus
from bayes_ssm.autodiff.recursion import count
from bayes_ssm.autodiff.special import log_gamma
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, Known, Size, refuse_values
from bayes_ssm.families.poisson import check_counts
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Binomial(DensityFamily):
    """Successes in `trials`, a number or the name of a column. The signal is the log odds."""

    trials: int | str = 1

    is_discrete = True
    slack = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        whole = isinstance(self.trials, int) and self.trials >= 1
        if not (whole or isinstance(self.trials, str)):
            raise ValueError(f"trials should be a count or a column's name, not {self.trials!r}.")

    @property
    def roles(self) -> dict[str, str]:
        return {"trials": self.trials} if isinstance(self.trials, str) else {}

    def _trials(self, given: Known) -> Scalar:
        return given["trials"] if self.roles else float(self.trials)

    def parameters(self, units: Units) -> list[Parameter]:
        return []

    def check(self, data: Observations) -> None:
        check_counts(data, self)
        trials = np.asarray(data.columns.get(str(self.trials), self.trials))
        refuse_values(data, trials % 1 != 0, "Trials should be whole numbers", "Correct them.")
        mend = "Give the number of trials, or its column, as Binomial(trials=...)."
        refuse_values(data, data.y > trials, "Successes cannot be more than the trials", mend)

    def open_sides(self, y: np.ndarray, given: Known) -> np.ndarray:
        """NaN where there were no trials, and so no bound at all."""
        trials = np.asarray(self._trials(given))
        return np.where(trials > 0, 1.0 * (y == trials) - (y == 0), np.nan)

    def rough_signal(self, y: np.ndarray, given: Known) -> np.ndarray:
        return np.log((y + 0.5) / (self._trials(given) - y + 0.5))

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        n = self._trials(given)
        ways = log_gamma(n + 1) - log_gamma(y + 1) - log_gamma(n - y + 1)
        return y * signal - n * softplus(signal) + ways

    def information(self, signal: Scalar, given: Known) -> Scalar:
        return self._trials(given) * np.exp(signal - 2 * softplus(signal))

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        n = self._trials(given)
        inside = special.betainc(np.maximum(n - y, 1), np.maximum(y, 0) + 1, special.expit(-signal))
        return np.where(y < 0, 0.0, np.where(y >= n, 1.0, inside))

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        return [rng.random(size)]

    def observe(self, disturbances: list[Expression], signal: Scalar, given: Known) -> Scalar:
        n = self._trials(given)
        return count(disturbances[0], n * np.exp(-softplus(-signal)), n)
