"""A parameter: what its component knows of it, and what the user said."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar, cast

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.matrices import Rows
from bayes_ssm.parameters.foreign import Symbolic, from_pymc, is_symbolic
from bayes_ssm.parameters.plain import Ordered, is_named, plain
from bayes_ssm.parameters.polynomials import to_partials
from bayes_ssm.parameters.prior import Prior
from bayes_ssm.parameters.table import Labels, Table

T = TypeVar("T")

# For one number: None (the default prior), a number (fixed), a prior, or under `build` a variable
# of the user's PyMC model.
ElementLike: TypeAlias = float | np.floating | np.integer | Prior | Symbolic | None
# What a keyword takes: one of those, a switch, or for a vector all numbers or all priors.
PriorLike: TypeAlias = ElementLike | bool | Ordered[ElementLike]
Role: TypeAlias = Literal["scale", "gain", "location", "ar", "ma", "pooled", "other"]
PerElement: TypeAlias = T | tuple[T, ...]  # one for all the elements, or one for each
# Values by name. Each is a Scalar or, for a vector, a list of them, and only its name says which.
Values: TypeAlias = Mapping[str, Any]

REAL, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
UNIT, CORRELATION = (0.0, 1.0), (-1.0, 1.0)


def normalise(given: object, keyword: str) -> PriorLike:
    """The immutable form of what the user gave."""
    if is_named(given):
        raise TypeError(
            f"{keyword} takes its values in order, and would ignore the labels of this Series. "
            "Put them in order and drop the labels, as in values[names].to_numpy()."
        )
    given = plain(given)
    if given is None or isinstance(given, Prior | bool):
        return given
    if is_symbolic(given):
        return from_pymc(given)
    if isinstance(given, numbers.Real):
        return float(given)
    if isinstance(given, tuple):
        items = tuple(normalise(item, keyword) for item in given)
        if all(isinstance(item, float) for item in items) or all(
            item is None or isinstance(item, Prior) for item in items
        ):
            return cast("tuple[float | Prior | None, ...]", items)
        raise TypeError(f"{keyword} should be all numbers or all priors, not {given!r}.")
    raise TypeError(
        f"{keyword} should be None, a number, or a prior such as bs.priors.HalfNormal(1) or "
        f"pm.HalfNormal.dist(1), not {given!r}."
    )


class Transform(ABC):
    """Makes a parameter's values from numbers with independent priors, which are sampled."""

    @abstractmethod
    def __call__(self, stated: Sequence[Scalar], values: Values) -> list[Scalar]:
        """`values` holds the earlier parameters by name."""

    @abstractmethod
    def inverse(self, cells: np.ndarray, values: Values) -> np.ndarray:
        """What was stated, from the values. Both have the shape (elements, draws)."""

    @abstractmethod
    def check(self, name: str, values: Sequence[float]) -> None:
        """Raise unless the transform can reach these values."""

    @abstractmethod
    def __str__(self) -> str:
        """The prior that results, in words."""


class Details(TypedDict, total=False):
    """The fields of a `Parameter` that its component states."""

    default: PerElement[Prior]
    guess: PerElement[float]
    bounds: tuple[float, float]
    scale: PerElement[float]
    role: Role
    dim: str | None
    labels: Labels
    starts: tuple[float, ...]
    budget: str | None
    adds_to: str | None
    integrable: bool
    factors: Mapping[str, Callable[[Values], Scalar]]
    through: Transform | None
    region: Callable[[np.ndarray], np.ndarray] | None
    precision: Callable[[Values], Rows] | None
    table: Table | None
    cells: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named parameter. `default`, `guess` and `scale` may be tuples, one for each element.

    `role` tells the samplers what they may exploit: a "scale" is the standard deviation of some
    shocks, a "gain" cannot be negative, and a "location" moves the mean of y linearly.
    The coefficients of an "ar" or "ma" polynomial are kept stationary or invertible, and its
    default prior is on the partial autocorrelations. One that is "pooled" belongs to a hierarchy,
    and uses up no degree of freedom.
    """

    name: str
    keyword: str
    given: PriorLike
    default: PerElement[Prior]
    guess: PerElement[float]
    bounds: tuple[float, float] = REAL
    scale: PerElement[float] = 1.0  # of a plausible change, for a parameter with no bounds
    role: Role = "other"
    dim: str | None = None
    labels: Labels = ()
    starts: tuple[float, ...] = ()  # more guesses, where the likelihood may have several peaks
    budget: str | None = None  # shared by parameters in (0, 1) whose sum is below one
    # Of a budget: the member that this adds to half of the time. It then costs half of its value,
    # which may be as low as minus that member's.
    adds_to: str | None = None
    integrable: bool = False  # whether it can be a diffuse state instead
    # For other coordinates: the factor that the sampled quantity is multiplied by, as a function
    # of all the values by name.
    factors: Mapping[str, Callable[[Values], Scalar]] = field(default_factory=dict)
    through: Transform | None = None  # then `default` and `guess` are for what it transforms
    # Which draws (draws, elements) are allowed, where a prior is cut to more than its bounds.
    region: Callable[[np.ndarray], np.ndarray] | None = None
    # For a table of means: from all the values, a lower root of their rough conditional precision.
    precision: Callable[[Values], Rows] | None = None
    table: Table | None = None
    cells: tuple[int, ...] = ()  # each element's place in the flattened table
    tilt: float = 0.0  # the likelihood has a factor exp(tilt * value), which no filter supplies

    def __post_init__(self) -> None:
        if self.given is True:
            object.__setattr__(self, "given", None)
        if self.given is False:
            raise ValueError(f"{self.name} cannot be switched off. Fix it with a number.")
        if isinstance(self.given, tuple) and len(self.given) != self.size:
            raise ValueError(f"{self.name} needs {self.size} values or priors, not {self.given}.")
        if self.is_fixed:
            self.check(self.fixed_values)
        elif not (self.is_borrowed or self.through):
            for prior in self.priors:
                self._check_prior(prior)

    @property
    def size(self) -> int:
        return len(self.labels) if self.dim else 1

    @property
    def title(self) -> str:
        """The name under which users give and get it."""
        return self.table.name if self.table else self.name

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.each(self.given)[0], float)

    @property
    def fixed_values(self) -> tuple[float, ...]:
        """Each element's value, for a parameter that `is_fixed`."""
        return cast("tuple[float, ...]", self.each(self.given))

    @property
    def is_borrowed(self) -> bool:
        """Whether it is a variable of the user's own PyMC model."""
        return is_symbolic(self.given)

    @property
    def needs_build(self) -> bool:
        """Whether only a PyMC model knows its prior density."""
        return self.is_borrowed or (not self.is_fixed and any(p.is_nested for p in self.priors))

    @property
    def is_polynomial(self) -> bool:
        return self.role in ("ar", "ma") and self.size > 1

    @property
    def sign(self) -> int:
        """What turns the coefficients into those of an autoregression."""
        return -1 if self.role == "ma" else 1

    @property
    def on_partials(self) -> bool:
        """Whether `priors` are on the partial autocorrelations rather than the coefficients."""
        return self.is_polynomial and self.given is None

    @property
    def priors(self) -> tuple[Prior, ...]:
        pairs = zip(self.each(self.given), self.each(self.default), strict=True)
        return tuple(default if given is None else cast(Prior, given) for given, default in pairs)

    @property
    def element_names(self) -> list[str]:
        return [f"{self.name}[{label}]" for label in self.labels] if self.dim else [self.name]

    def each(self, value: PerElement[T]) -> tuple[T, ...]:
        return value if isinstance(value, tuple) else (value,) * self.size

    @property
    def cost(self) -> float:
        """What a unit of it takes from its `budget`."""
        return 0.5 if self.adds_to else 1.0

    def floors(self, values: Values) -> list[Scalar]:
        """The least that each element may be within its `budget`."""
        if self.adds_to is None:
            return [0.0] * self.size
        return [-x for x in (values[self.adds_to] if self.dim else [values[self.adds_to]])]

    def check(self, values: Sequence[float] | np.ndarray) -> None:
        """Raise unless these are values that the parameter can take."""
        low, high = self.bounds
        if not all(math.isfinite(value) and low <= value <= high for value in values):
            shown = list(map(float, values)) if self.dim else values[0]
            raise ValueError(f"{self.name} should lie in [{low:g}, {high:g}], not at {shown}.")
        if self.through:
            self.through.check(self.name, list(values))
        if self.role == "ar":
            with np.errstate(all="ignore"):
                partials = np.abs(to_partials(list(np.array(values))))
            if not (partials < 1).all():
                raise ValueError(
                    f"{self.name} = {', '.join(map(str, values))} is not stationary. For a unit "
                    "root, use Level, Trend or the differences of ARIMA."
                )

    def _check_prior(self, prior: Prior) -> None:
        (low, high), (start, end) = self.bounds, prior.support
        if start < low * (1 - math.copysign(1e-12, low)) or end > high:
            if math.isinf(high):
                example = "HalfNormal(...)" if low == 0 else f"TruncatedNormal(..., lower={low:g})"
            else:
                example = f"TruncatedNormal(..., lower={low:g}, upper={high:g})"
            raise ValueError(
                f"The prior {prior} on {self.name} reaches outside its range, [{low:g}, {high:g}]."
                f" Use a prior within it, such as {example}."
            )
        if self.is_polynomial and not self.on_partials and prior.support != REAL:
            raise ValueError(
                f"The prior on {self.name} is cut to the stationary region, so give one with no "
                f"bounds of its own, such as Normal(0, 0.5), not {prior}."
            )

    def describe(self) -> dict[str, str]:
        """Each element's prior in words."""
        if self.is_fixed:
            texts = [f"fixed at {value:g}" for value in self.fixed_values]
        elif self.through:
            texts = [str(self.through)] * self.size
        else:
            kept = " on the partial autocorrelation" if self.on_partials else ", roots kept stable"
            texts = [f"{prior}{kept if self.is_polynomial else ''}" for prior in self.priors]
        return dict(zip(self.element_names, texts, strict=True))
