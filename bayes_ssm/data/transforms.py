"""The scales on which a series may be modelled, each with its inverse and its slope."""

import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

TransformLike: TypeAlias = Literal["log", "sqrt", "logit", "boxcox"] | str | float | None
NAMES = ("log", "sqrt", "logit", "boxcox")


class Transformation(ABC):
    """An increasing function from y to the z that a model describes. NaN stays NaN."""

    takes = "positive values"

    @abstractmethod
    def forward(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Beyond the range of `forward`, it gives the nearest end of that of y."""

    @abstractmethod
    def log_slope(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def of(self, name: str) -> str:
        """What z is called, if y has this name."""

    def allows(self, y: np.ndarray) -> np.ndarray:
        return y > 0


@dataclass(frozen=True)
class BoxCox(Transformation):
    """(y^power - 1) / power, which at zero is the log."""

    power: float

    @property
    def takes(self) -> str:  # type: ignore[override]
        return "values of zero or more" if self.power > 0 else "positive values"

    def allows(self, y: np.ndarray) -> np.ndarray:
        return y >= 0 if self.power > 0 else y > 0

    def forward(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return np.expm1(self.power * np.log(y)) / self.power if self.power else np.log(y)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(_log_of(z, self.power))

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        """At zero it has no finite value, so it is the mean slope over what would round to zero."""
        found = (self.power - 1) * np.log(np.where(y == 0, 1.0, y))
        if (y == 0).any():
            half = np.where(y > 0, y, np.inf).min(axis=0) / 2
            edge = (self.power - 1) * np.log(np.where(np.isinf(half), 1.0, half))
            found = np.where(y == 0, edge - math.log(self.power), found)
        return found

    def of(self, name: str) -> str:
        return f"boxcox({name}, {self.power:g})" if self.power else f"log({name})"


@dataclass(frozen=True)
class Root(BoxCox):
    power: float = 0.5

    def forward(self, y: np.ndarray) -> np.ndarray:
        return np.sqrt(y)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.square(np.maximum(z, 0.0))

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        return super().log_slope(y) - math.log(2)

    def of(self, name: str) -> str:
        return f"sqrt({name})"


@dataclass(frozen=True)
class Logit(Transformation):
    takes = "values between 0 and 1"

    def allows(self, y: np.ndarray) -> np.ndarray:
        return (y > 0) & (y < 1)

    def forward(self, y: np.ndarray) -> np.ndarray:
        return np.log(y) - np.log1p(-y)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-z))

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        return -np.log(y) - np.log1p(-y)

    def of(self, name: str) -> str:
        return f"logit({name})"


@dataclass(frozen=True, eq=False)
class ScaledBoxCox(Transformation):
    """centre + ((y / g)^power - 1) / power, where `centre` is log g, and g the geometric mean of y.

    Near g it is log y whatever the power, so the other parameters keep their sizes and their priors
    as that is estimated. `centre` has a value a series, and `power` may have a row a draw.
    """

    centre: np.ndarray
    power: np.ndarray | float = 0.0

    @classmethod
    def centred_on(cls, z: np.ndarray, power: np.ndarray) -> "ScaledBoxCox":
        """The one that makes from z a series whose geometric mean is its g, by bisection."""
        low, high = z.min(axis=0), z.max(axis=0)
        for _ in range(60):
            found = cls((low + high) / 2, power)
            is_low = _log_of(z - found.centre, power).mean(axis=0) > 0
            low, high = np.where(is_low, found.centre, low), np.where(is_low, high, found.centre)
        return found

    def forward(self, y: np.ndarray) -> np.ndarray:
        logs = np.log(y)
        u, power = logs - self.centre, self.power
        with np.errstate(invalid="ignore"):
            return np.where(power == 0, logs, self.centre + np.expm1(power * u) / power)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(self.centre + _log_of(z - self.centre, self.power))

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        return self.power * (np.log(y) - self.centre) - np.log(y)

    def of(self, name: str) -> str:
        return f"boxcox({name})"


def _log_of(z: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    """log y, from its Box-Cox transform."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(power == 0, z, np.log1p(np.maximum(power * z, -1.0)) / power)


def normalise(given: object) -> str | float | None:
    """The form in which a model keeps its `transform`."""
    if given is None or (isinstance(given, str) and given in NAMES):
        return given if given is None else str(given)
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if is_number and math.isfinite(power := float(given)):  # type: ignore[arg-type]
        return power
    raise (ValueError if is_number or isinstance(given, str) else TypeError)(
        f"transform should be {', '.join(map(repr, NAMES))} or a Box-Cox power such as 0.25, "
        f"not {given!r}."
    )


def named(transform: str | float, y: np.ndarray) -> Transformation:
    if transform == "boxcox":
        logs = np.log(np.where(y > 0, y, 1.0))
        return ScaledBoxCox(logs.sum(axis=0) / np.maximum((y > 0).sum(axis=0), 1))
    if isinstance(transform, str):
        return {"log": BoxCox(0.0), "sqrt": Root(), "logit": Logit()}[transform]
    return BoxCox(transform)


def mend(transformation: Transformation, y: np.ndarray) -> str:
    """What to do about values that it does not allow."""
    if isinstance(transformation, Logit):
        if np.nanmin(y) > 0 and np.nanmax(y) < 100:
            return "If the values are percentages, divide them by 100."
        return "For shares of a count that reach 0 or 1, use the family Binomial."
    if np.nanmin(y) == 0:
        return "Use transform='sqrt', which takes zeros, or for counts the family NegativeBinomial."
    return "Correct the value, set it to NaN to treat it as missing, or leave transform out."
