"""Priors stated on a function of the parameter, as the literature often states them."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.parameters.foreign import Symbolic, to_prior
from bayes_ssm.parameters.plain import make_plain
from bayes_ssm.parameters.prior import Prior


@dataclass(frozen=True, repr=False)
class Derived(Prior):
    """The law of `value(z)` when z has the law `prior`."""

    prior: Prior | Symbolic

    def __post_init__(self) -> None:
        make_plain(self)
        prior = to_prior(self.prior)
        object.__setattr__(self, "prior", prior)
        low, high = self._domain()
        if prior.support[0] < low or prior.support[1] > high:
            raise ValueError(f"{type(self).__name__} needs a prior within [{low:g}, {high:g}].")

    def _domain(self) -> tuple[float, float]:
        return 0.0, math.inf

    @abstractmethod
    def value(self, z: float | np.ndarray) -> float | np.ndarray:
        """The parameter. z may be a PyMC variable."""

    @abstractmethod
    def inverse(self, x: Scalar) -> tuple[Scalar, Scalar]:
        """z, and the absolute derivative of z."""

    @property
    def support(self) -> tuple[float, float]:
        ends = to_prior(self.prior).support
        with np.errstate(divide="ignore"):
            low, high = sorted(float(self.value(np.float64(end))) for end in ends)
        return low, high

    def logpdf(self, x: Scalar) -> Scalar:
        z, slope = self.inverse(x)
        return to_prior(self.prior).logpdf(z) + np.log(slope)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.asarray(self.value(to_prior(self.prior).draw(rng, size)))

    @property
    def is_known(self) -> bool:
        return to_prior(self.prior).is_known

    @property
    def is_nested(self) -> bool:
        return to_prior(self.prior).is_nested

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.prior})"


class OnVariance(Derived):
    """A prior on the square of a standard deviation: `OnVariance(InverseGamma(2.5, 0.025))`."""

    def value(self, z: float | np.ndarray) -> float | np.ndarray:
        return z**0.5

    def inverse(self, x: Scalar) -> tuple[Scalar, Scalar]:
        return x * x, 2 * x


class OnPrecision(Derived):
    """A prior on one over the square of a standard deviation."""

    def value(self, z: float | np.ndarray) -> float | np.ndarray:
        return z**-0.5

    def inverse(self, x: Scalar) -> tuple[Scalar, Scalar]:
        return 1 / (x * x), 2 / x**3


class OnLog(Derived):
    """A prior on the logarithm of a positive parameter."""

    def _domain(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def value(self, z: float | np.ndarray) -> float | np.ndarray:
        return math.e**z

    def inverse(self, x: Scalar) -> tuple[Scalar, Scalar]:
        return np.log(x), 1 / x


@dataclass(frozen=True, repr=False)
class Stretched(Derived):
    """A prior stretched from (0, 1): `Stretched(Beta(20, 1.5))` is a Beta on (phi + 1) / 2."""

    lower: float = -1.0
    upper: float = 1.0

    def _domain(self) -> tuple[float, float]:
        if not -math.inf < self.lower < self.upper < math.inf:
            raise ValueError("Stretched needs finite bounds, with lower below upper.")
        return 0.0, 1.0

    def value(self, z: float | np.ndarray) -> float | np.ndarray:
        return self.lower + (self.upper - self.lower) * z

    def inverse(self, x: Scalar) -> tuple[Scalar, Scalar]:
        return (x - self.lower) / (self.upper - self.lower), 1 / (self.upper - self.lower)

    def __repr__(self) -> str:
        return f"Stretched({self.prior}, {self.lower:g}, {self.upper:g})"
