"""Families with a density that can drive a filter.

A density is written once, in NumPy's functions and those of `autodiff.special`. Its scores and
their derivatives are then taken symbolically.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import pointwise, slope
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.base import Family
from bayes_ssm.parameters.parameter import Parameter, PriorLike, Values
from bayes_ssm.parameters.piece import MovingVariance, Units

# A family's parameters by keyword, the columns of X that it reads by their role, and "log_scale".
Known: TypeAlias = Mapping[str, Scalar]
Size: TypeAlias = int | tuple[int, ...]  # of an array of draws


class Scores(NamedTuple):
    logpdf: Scalar
    signal: Scalar  # u for the components, as the papers scale it
    scale: Scalar = 0.0  # u for the log scale


@dataclass(frozen=True, repr=False)
class DensityFamily(Family):
    """The law of y given a signal, which is the sum of the components."""

    is_discrete: ClassVar[bool] = False
    slack: ClassVar[float] = 0.0  # how far the signal's mean may lie from that of `rough_signal`

    @property
    def roles(self) -> dict[str, str]:
        """The columns of X that it reads, by what they are to it."""
        return {}

    def check(self, data: Observations) -> None:
        """Raise if some y is a value that the family does not allow."""

    def open_sides(self, y: np.ndarray, given: Known) -> np.ndarray:
        """-1 where y puts no lower bound on the signal, 1 where no upper one, and else 0."""
        return np.zeros(len(y))

    def rough_signal(self, y: np.ndarray, given: Known) -> np.ndarray:
        """y on the scale of the signal, from which default priors are scaled."""
        return y

    @abstractmethod
    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar: ...

    def scores(self, y: Expression, signal: Expression, given: Known) -> Scores:
        return Scores(*slope(lambda at: self.logpdf(y, at, given), signal))

    def information(self, signal: Scalar, given: Known) -> Scalar:
        """The variance of `Scores.signal`, for families whose u is the plain score."""
        return 1.0

    @abstractmethod
    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray: ...

    def pit(
        self, y: np.ndarray, signal: np.ndarray, given: Known, rng: np.random.Generator
    ) -> np.ndarray:
        """Each y's place in its law, which is uniform. A count's is drawn within its step."""
        upper = self.cdf(y, signal, given)
        if not self.is_discrete:
            return upper
        lower = self.cdf(y - 1, signal, given)
        return lower + (upper - lower) * rng.random(len(y))

    @abstractmethod
    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        """Random numbers that do not depend on the signal or the scale."""

    @abstractmethod
    def observe(self, disturbances: list[Expression], signal: Scalar, given: Known) -> Scalar:
        """The y that those numbers make."""


def refuse_values(data: Observations, bad: np.ndarray, needs: str, mend: str) -> None:
    for t in np.flatnonzero(bad & np.isfinite(data.y))[:1]:
        raise ValueError(f"{needs}, but at {data.calendar.index[t]} y is {data.y[t]:g}. {mend}")


@dataclass(frozen=True, repr=False)
class LocationScale(DensityFamily):
    """y = signal + scale * z. A subclass states the law of the standardised z."""

    sigma: PriorLike = field(default=None, kw_only=True)
    variance: MovingVariance | None = field(default=None, kw_only=True)  # in a StateSpace

    keywords: ClassVar[tuple[str, ...]] = ("sigma",)

    def parameters(self, units: Units) -> list[Parameter]:
        guess = min(units.step, units.sd) / 2
        return [self.scale("sigma", units.reach, guess=guess), *self.shapes()]

    def shapes(self) -> list[Parameter]:
        return []

    @abstractmethod
    def standard_logpdf(self, z: Scalar, given: Known) -> Scalar: ...

    @abstractmethod
    def standard_cdf(self, z: np.ndarray, given: Known) -> np.ndarray: ...

    @abstractmethod
    def standard_draws(self, rng: np.random.Generator, given: Known, size: Size) -> np.ndarray: ...

    @abstractmethod
    def standard_variance(self, given: Known) -> np.ndarray: ...

    def standard_mode(self, given: Known) -> Scalar:
        return 0.0

    def shift(self, given: Known) -> Scalar:
        """What is taken off z: its mean, in the martingale difference form of a skewed law."""
        return 0.0

    def gain(self, given: Known) -> Scalar:
        """u is this, times the square of the scale, times the score for the location."""
        return 1.0

    def logpdf(self, y: Scalar, signal: Scalar, given: Known) -> Scalar:
        z = (y - signal) * np.exp(-given["log_scale"]) + self.shift(given)
        return self.standard_logpdf(z, given) - given["log_scale"]

    def scores(self, y: Expression, signal: Expression, given: Known) -> Scores:
        log_scale = given["log_scale"]
        error = (y - signal) * np.exp(-log_scale)
        density, fall = slope(lambda z: self.standard_logpdf(z, given), error + self.shift(given))
        return Scores(
            density - log_scale, fall * (-self.gain(given) * np.exp(log_scale)), -1 - fall * error
        )

    def cdf(self, y: np.ndarray, signal: np.ndarray, given: Known) -> np.ndarray:
        return self.standard_cdf(
            (y - signal) * np.exp(-given["log_scale"]) + self.shift(given), given
        )

    def disturbances(self, rng: np.random.Generator, given: Known, size: Size) -> list[np.ndarray]:
        return [self.standard_draws(rng, given, size) - self.shift(given)]

    def observe(self, disturbances: list[Expression], signal: Scalar, given: Known) -> Scalar:
        return signal + np.exp(given["log_scale"]) * disturbances[0]


def family_values(
    family: DensityFamily, values: Values, columns: Mapping[str, Scalar]
) -> dict[str, Scalar]:
    """What a family's functions take, but for the dynamic part of the log scale."""
    given = {
        key: values[name] for key in family.keywords if (name := family.full_name(key)) in values
    }
    given |= {role: columns[name] for role, name in family.roles.items()}
    return given | {"log_scale": np.log(given["sigma"]) if "sigma" in given else 0.0}


def rough_signal(family: DensityFamily, data: Observations) -> np.ndarray:
    return family.rough_signal(data.y, {role: data.columns[x] for role, x in family.roles.items()})


def draw_observations(
    family: DensityFamily, signal: np.ndarray, given: Known, rng: np.random.Generator
) -> np.ndarray:
    """A y for each signal. The values in `given` broadcast against it."""

    def observe(signal: Expression, *rest: Expression) -> list[Scalar]:
        known = dict(zip(given, rest, strict=False))
        return [family.observe(list(rest[len(given) :]), signal, known)]

    shocks = family.disturbances(rng, given, signal.shape)
    return pointwise(observe, signal, *given.values(), *shocks)[0]
