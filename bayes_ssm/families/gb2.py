"""The generalised beta distribution of the second kind, and the Burr (Kleiber and Kotz 2003)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.families.egb2 import EGB2, egb2_spread
from bayes_ssm.families.exponential import Exponential
from bayes_ssm.families.law import Known, Size
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units

_LOG = EGB2()  # the law of its logarithm


def _shapes(given: Known) -> dict[str, Scalar]:
    return {"xi": given.get("xi", 1.0), "zeta": given["zeta"]}


@dataclass(frozen=True, repr=False, kw_only=True)
class Burr(Exponential):
    """Positive values with a fat upper tail, whose log scale is the signal.

    Its score is bounded, so one huge value moves a score-driven model little.

    Parameters
    ----------
    shape : number or prior, optional
        The power of y over its scale. A large one makes y tight about that scale.
    zeta : number or prior, optional
        Moments exist below the order `shape` times `zeta`. At 1 the law is log-logistic.

    Examples
    --------
    >>> ScoreDriven(AR(1, mean=True), Burr()).fit(realised_variance)
    """

    shape: PriorLike = None
    zeta: PriorLike = None

    keywords: ClassVar[tuple[str, ...]] = ("shape", "zeta")
    allows_zero = False

    def parameters(self, units: Units) -> list[Parameter]:
        guess = 2.5 / units.step  # a log-logistic's log has the sd pi / (shape * sqrt(3))
        return [
            self.parameter(key, default=priors.LogNormal(math.log(x), 1), guess=x, bounds=POSITIVE)
            for key, x in zip(self.keywords, (guess, 1.0, 1.0), strict=False)
        ]

    def _rate(self, given: Known) -> Scalar:
        """One over the standard deviation of log y."""
        return given["shape"] / egb2_spread(**_shapes(given))

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        rate, log_y = self._rate(given), np.log(y)
        return _LOG.standard_logpdf(rate * (log_y - signal), _shapes(given)) + np.log(rate) - log_y

    def information(self, signal: Scalar, given: Known) -> Scalar:
        xi, zeta = _shapes(given).values()
        return given["shape"] * given["shape"] * xi * zeta / (xi + zeta + 1)

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        return _LOG.standard_cdf((np.log(y) - signal) * self._rate(given), _shapes(given))

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        logs = _LOG.standard_draws(rng, _shapes(given), size) / self._rate(given)
        return [np.exp(np.clip(logs, -690, 690))]


@dataclass(frozen=True, repr=False, kw_only=True)
class GB2(Burr):
    """The `Burr`, with a shape for its lower tail too. Its logarithm is an `EGB2`.

    Parameters
    ----------
    shape, zeta : number or prior, optional
        As in `Burr`.
    xi : number or prior, optional
        Near zero the density goes as y to the power `shape` times `xi`, less one.

    Examples
    --------
    >>> ScoreDriven(AR(1, mean=True), GB2()).fit(durations)

    References
    ----------
    Caivano and Harvey (2014), "Time series models with an EGB2 conditional distribution".
    """

    xi: PriorLike = None

    keywords = ("shape", "zeta", "xi")
