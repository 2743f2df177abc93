"""Counts with more zeros than their mean explains (Lambert 1992)."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar, softplus
from bayes_ssm.autodiff.recursion import log1p, sign
from bayes_ssm.families.law import Known, Size
from bayes_ssm.families.negative_binomial import NegativeBinomial
from bayes_ssm.families.poisson import Poisson
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import UNIT, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class ZeroInflatedPoisson(Poisson):
    """A zero with the probability `zeros`, and else a `Poisson` count.

    Parameters
    ----------
    zeros : number or prior, optional
        By default Beta(1, 2). The signal is the log mean of the other counts.
    exposure : str, optional
        As in `Poisson`.

    Examples
    --------
    >>> StateSpace(Level(), ZeroInflatedPoisson()).fit(orders)
    """

    zeros: PriorLike = field(default=None, kw_only=True)

    keywords: ClassVar[tuple[str, ...]] = ("zeros",)

    def parameters(self, units: Units) -> list[Parameter]:
        zeros = self.parameter("zeros", default=priors.Beta(1, 2), guess=0.2, bounds=UNIT)
        if zeros.is_fixed and zeros.fixed_values[0] in UNIT:
            raise ValueError("zeros should lie inside (0, 1). For none, use the plain family.")
        return [*super().parameters(units), zeros]

    def rough_signal(self, y: np.ndarray, given: Known) -> np.ndarray:
        """A zero may say nothing of the signal, so it takes the usual value of the others."""
        logs = super().rough_signal(y, given)
        return np.where(y == 0, logs[y > 0].mean(), logs) if (y > 0).any() else logs

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        counted = log1p(-given["zeros"]) + super().logpdf(y, signal, given)
        return counted + (1 - sign(y)) * softplus(np.log(given["zeros"]) - counted)

    def information(self, signal: Scalar, given: Known) -> Scalar:
        zeros, plain = given["zeros"], super().information(signal, given)
        chance = np.exp(super().logpdf(0.0, signal, given))  # of a zero, whose score is -plain
        return (1 - zeros) * plain * (1 - zeros * chance * plain / (zeros + (1 - zeros) * chance))

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        zeros = np.asarray(given["zeros"])
        return zeros * (y >= 0) + (1 - zeros) * super().cdf(y, signal, given)

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        is_counted = rng.random(size) >= np.asarray(given["zeros"])
        return [*super().disturbances(rng, given, size), 1.0 * is_counted]

    def observe(self, disturbances: list[Expression], signal: Scalar, given: Known) -> Scalar:
        return disturbances[-1] * super().observe(disturbances, signal, given)


@dataclass(frozen=True, repr=False)
class ZeroInflatedNegativeBinomial(ZeroInflatedPoisson, NegativeBinomial):
    """A zero with the probability `zeros`, and else a `NegativeBinomial` count.

    Parameters
    ----------
    shape : number or prior, optional
        As in `NegativeBinomial`.
    zeros, exposure
        As in `ZeroInflatedPoisson`.

    Examples
    --------
    >>> StateSpace(Level() + Seasonal("week"), ZeroInflatedNegativeBinomial()).fit(orders)
    """

    keywords = ("shape", "zeros")
