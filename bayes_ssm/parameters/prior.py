"""What a prior is, and the families whose densities the kernels evaluate themselves."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.parameters.stored import Stored

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Prior(Stored, ABC):
    """A proper distribution for one number."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The bounds of the values that it allows."""

    @abstractmethod
    def logpdf(self, x: Scalar) -> Scalar:
        """The log density at x inside the support."""

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Independent draws, for prior predictive checks."""
        raise ValueError(f"The prior {self} cannot be drawn. Give its class a `draw` method.")

    @property
    def is_nested(self) -> bool:
        """Whether an argument of it is random, so that only `build` can use it."""
        return False

    @property
    def is_known(self) -> bool:
        """Whether its density can be taken outside a PyMC model."""
        return not self.is_nested

    def refusal(self, name: str) -> ValueError:
        """For one that `is_nested`, as the prior of the parameter `name`."""
        return ValueError(
            f"The prior on {name}, {self}, depends on another random variable, which only `build` "
            "can sample. Call `build` and then `pm.sample`, or give that argument a number."
        )


@dataclass(frozen=True, repr=False)
class Standard(Prior):
    """A family that PyMC has under the same name, with the same keywords."""

    _positive: ClassVar[tuple[str, ...]] = ("sigma", "alpha", "beta", "lam", "nu", "b")
    _support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        for name, value in self.arguments().items():
            try:
                number = float(value)
            except (TypeError, ValueError):
                raise TypeError(f"{type(self).__name__}'s {name} should be one number.") from None
            bound = name in ("lower", "upper") and isinstance(self, TruncatedNormal)
            if not (math.isfinite(number) or bound) or (name in self._positive and number <= 0):
                kind = "positive" if name in self._positive else "finite"
                raise ValueError(f"{type(self).__name__}'s {name} should be {kind}, not {value}.")
            object.__setattr__(self, name, number)
        if not self.support[0] < self.support[1]:
            raise ValueError(f"{self}: lower should be below upper.")

    def arguments(self) -> dict[str, float]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def support(self) -> tuple[float, float]:
        return getattr(self, "lower", self._support[0]), getattr(self, "upper", self._support[1])

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({arguments})"


def _normal(x: Scalar, mu: float, sigma: float) -> Scalar:
    return -0.5 * ((x - mu) / sigma) ** 2 - (math.log(sigma) + _LOG_ROOT_2PI)


def _student(x: Scalar, nu: float, mu: float, sigma: float) -> Scalar:
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
    return constant - math.log(sigma) - (nu + 1) / 2 * np.log(1 + ((x - mu) / sigma) ** 2 / nu)


def _times_log(factor: float, x: Scalar) -> Scalar:
    return factor * np.log(x) if factor else 0.0


@dataclass(frozen=True, repr=False)
class Normal(Standard):
    mu: float = 0.0
    sigma: float = 1.0

    def logpdf(self, x: Scalar) -> Scalar:
        return _normal(x, self.mu, self.sigma)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.normal(self.mu, self.sigma, size)


@dataclass(frozen=True, repr=False)
class HalfNormal(Standard):
    sigma: float = 1.0
    _support = (0.0, math.inf)

    def logpdf(self, x: Scalar) -> Scalar:
        return _normal(x, 0.0, self.sigma) + math.log(2)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.abs(rng.normal(0, self.sigma, size))


@dataclass(frozen=True, repr=False)
class TruncatedNormal(Standard):
    mu: float = 0.0
    sigma: float = 1.0
    lower: float = -math.inf
    upper: float = math.inf

    def logpdf(self, x: Scalar) -> Scalar:
        from scipy.special import log_ndtr

        low, high = ((bound - self.mu) / self.sigma for bound in self.support)
        small, large = log_ndtr([-high, -low] if low > 0 else [low, high])
        return _normal(x, self.mu, self.sigma) - (large + math.log1p(-math.exp(small - large)))

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        from scipy.stats import truncnorm

        low, high = ((bound - self.mu) / self.sigma for bound in self.support)
        return truncnorm.rvs(low, high, self.mu, self.sigma, size, random_state=rng)


@dataclass(frozen=True, repr=False)
class LogNormal(Standard):
    mu: float = 0.0
    sigma: float = 1.0
    _support = (0.0, math.inf)

    def logpdf(self, x: Scalar) -> Scalar:
        return _normal(log := np.log(x), self.mu, self.sigma) - log

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.lognormal(self.mu, self.sigma, size)


@dataclass(frozen=True, repr=False)
class StudentT(Standard):
    nu: float
    mu: float = 0.0
    sigma: float = 1.0

    def logpdf(self, x: Scalar) -> Scalar:
        return _student(x, self.nu, self.mu, self.sigma)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.mu + self.sigma * rng.standard_t(self.nu, size)


@dataclass(frozen=True, repr=False)
class HalfStudentT(Standard):
    nu: float
    sigma: float = 1.0
    _support = (0.0, math.inf)

    def logpdf(self, x: Scalar) -> Scalar:
        return _student(x, self.nu, 0.0, self.sigma) + math.log(2)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.sigma * np.abs(rng.standard_t(self.nu, size))


@dataclass(frozen=True, repr=False)
class Cauchy(Standard):
    alpha: float = 0.0
    beta: float = 1.0
    _positive = ("beta",)

    def logpdf(self, x: Scalar) -> Scalar:
        return _student(x, 1.0, self.alpha, self.beta)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.alpha + self.beta * rng.standard_cauchy(size)


@dataclass(frozen=True, repr=False)
class HalfCauchy(Standard):
    beta: float = 1.0
    _support = (0.0, math.inf)

    def logpdf(self, x: Scalar) -> Scalar:
        return _student(x, 1.0, 0.0, self.beta) + math.log(2)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.beta * np.abs(rng.standard_cauchy(size))


@dataclass(frozen=True, repr=False)
class Laplace(Standard):
    mu: float = 0.0
    b: float = 1.0

    def logpdf(self, x: Scalar) -> Scalar:
        distance = cast(Scalar, abs(x - self.mu))  # mypy joins a union's `abs` to object
        return -distance / self.b - math.log(2 * self.b)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.laplace(self.mu, self.b, size)


@dataclass(frozen=True, repr=False)
class Exponential(Standard):
    lam: float = 1.0
    _support = (0.0, math.inf)

    def logpdf(self, x: Scalar) -> Scalar:
        return math.log(self.lam) - self.lam * x

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.exponential(1 / self.lam, size)


@dataclass(frozen=True, repr=False)
class Gamma(Standard):
    """Shape `alpha` and rate `beta`."""

    alpha: float
    beta: float
    _support = (0.0, math.inf)

    def logpdf(self, x: Scalar) -> Scalar:
        constant = self.alpha * math.log(self.beta) - math.lgamma(self.alpha)
        return constant + _times_log(self.alpha - 1, x) - self.beta * x

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.gamma(self.alpha, 1 / self.beta, size)


@dataclass(frozen=True, repr=False)
class InverseGamma(Standard):
    """Shape `alpha` and scale `beta`."""

    alpha: float
    beta: float
    _support = (0.0, math.inf)

    def logpdf(self, x: Scalar) -> Scalar:
        constant = self.alpha * math.log(self.beta) - math.lgamma(self.alpha)
        return constant - (self.alpha + 1) * np.log(x) - self.beta / x

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.beta / rng.gamma(self.alpha, 1, size)


@dataclass(frozen=True, repr=False)
class Beta(Standard):
    alpha: float
    beta: float
    _support = (0.0, 1.0)

    def logpdf(self, x: Scalar) -> Scalar:
        a, b = self.alpha, self.beta
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return constant + _times_log(a - 1, x) + _times_log(b - 1, 1 - x)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.beta(self.alpha, self.beta, size)


@dataclass(frozen=True, repr=False)
class Uniform(Standard):
    lower: float = 0.0
    upper: float = 1.0

    def logpdf(self, x: Scalar) -> Scalar:
        return -math.log(self.upper - self.lower)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.uniform(self.lower, self.upper, size)


@dataclass(frozen=True, repr=False)
class Described(Prior):
    """What a saved fit remembers of a prior that only PyMC can evaluate."""

    description: str
    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def is_known(self) -> bool:
        return False

    def logpdf(self, x: Scalar) -> Scalar:
        raise ValueError(
            f"The prior {self} was saved by name only. State the model again to refit it."
        )

    def __repr__(self) -> str:
        return self.description
