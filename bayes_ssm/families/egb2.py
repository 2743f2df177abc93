"""The exponential generalised beta distribution of the second kind (Caivano and Harvey 2014)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Scalar, softplus
from bayes_ssm.autodiff.recursion import log1p
from bayes_ssm.autodiff.special import LOG_ROOT_2PI, digamma, stirling, trigamma
from bayes_ssm.families.law import Known, LocationScale, Size
from bayes_ssm.parameters import prior as priors
from bayes_ssm.parameters.parameter import POSITIVE, Details, Parameter, PriorLike


def egb2_spread(xi: Scalar, zeta: Scalar) -> Scalar:
    """h, the standard deviation of the log odds of a Beta(xi, zeta)."""
    return np.sqrt(trigamma(xi) + trigamma(zeta))


def egb2_logpdf(
    z: Scalar, xi: Scalar, zeta: Scalar, softplus: Callable[[Scalar], Scalar] = softplus
) -> Scalar:
    h = egb2_spread(xi, zeta)
    both, right = xi + zeta, softplus(h * z)
    # The beta function by Stirling, so that its large terms cancel before they are rounded.
    rest = stirling(both) - stirling(xi) - stirling(zeta) - LOG_ROOT_2PI
    constant = np.log(h * np.sqrt(xi * zeta / both)) + rest
    return constant - xi * (right - h * z - log1p(zeta / xi)) - zeta * (right - log1p(xi / zeta))


def _shapes(given: Known) -> tuple[Scalar, Scalar, Scalar]:
    xi, zeta = given["xi"], given.get("zeta", given["xi"])
    return xi, zeta, egb2_spread(xi, zeta)


@dataclass(frozen=True, repr=False)
class EGB2(LocationScale):
    """Noise with standard deviation `sigma` and exponential tails. Its score Winsorises outliers.

    `xi` shapes the left tail and `zeta` the right; `symmetric` makes them one. Near zero it is
    the Laplace distribution, and for large values the normal. `zero_mean` takes its mean off.
    """

    symmetric: bool = False
    _: KW_ONLY
    xi: PriorLike = None
    zeta: PriorLike = None
    zero_mean: bool = False

    keywords = ("sigma", "xi", "zeta")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.symmetric and self.zeta is not None:
            raise ValueError("A symmetric EGB2 has one shape. Give it as xi.")

    def shapes(self) -> list[Parameter]:
        details: Details = {"default": priors.LogNormal(0, 1), "guess": 1.0, "bounds": POSITIVE}
        return [self.parameter(key, **details) for key in ("xi", "zeta")[: 2 - self.symmetric]]

    def shift(self, given: Known) -> Scalar:
        if self.symmetric or not self.zero_mean:
            return 0.0
        xi, zeta, h = _shapes(given)
        return (digamma(xi) - digamma(zeta)) / h

    def standard_logpdf(self, z: Scalar, given: Known) -> Scalar:
        return egb2_logpdf(z, *_shapes(given)[:2])

    def standard_mode(self, given: Known) -> Scalar:
        xi, zeta, h = _shapes(given)
        return np.log(xi / zeta) / h

    def standard_cdf(self, z: np.ndarray, given: Known) -> np.ndarray:
        xi, zeta, h = _shapes(given)
        a, b, w = np.where(z < 0, xi, zeta), np.where(z < 0, zeta, xi), -np.abs(h * z)
        far = np.exp(np.minimum(a * w - np.log(a) - special.betaln(a, b), 0))  # expit underflows
        tail = np.where(w < -600, far, special.betainc(a, b, special.expit(w)))
        return np.where(z < 0, tail, 1 - tail)

    def standard_draws(self, rng: np.random.Generator, given: Known, size: Size) -> np.ndarray:
        xi, zeta, h = _shapes(given)
        # The log of a gamma draw, in a form that does not underflow for a small shape.
        logs = [
            np.log(rng.gamma(a + 1, size=size)) - rng.exponential(size=size) / a for a in (xi, zeta)
        ]
        return (logs[0] - logs[1]) / h

    def standard_variance(self, given: Known) -> np.ndarray:
        return np.ones(())
