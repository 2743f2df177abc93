"""What a component is: some parameters, and a block of the system that they fill."""

import dataclasses
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self, TypeAlias, Unpack

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.latent import Latent
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.parameters.parameter import (
    POSITIVE,
    Details,
    Parameter,
    PerElement,
    PriorLike,
    Values,
    normalise,
)
from bayes_ssm.parameters.piece import MovingVariance, Piece, Units
from bayes_ssm.parameters.plain import plain
from bayes_ssm.parameters.prior import Gamma, HalfNormal, Normal

KnownSeries: TypeAlias = float | np.ndarray  # one number for all times, or one for each


class Frame(NamedTuple):
    """The times at which a block is wanted: the sample's, or a forecast's."""

    steps: np.ndarray  # counted from the first time of the sample
    columns: Mapping[str, np.ndarray]
    calendar: Calendar


class Term(NamedTuple):
    """A function of the parameters, times a known series or number."""

    coefficient: Scalar
    series: KnownSeries = 1.0


class State(NamedTuple):
    """One element of the state. Shocks are independent, so each state has at most its own."""

    loading: Term | None = None  # how it enters the observation
    drive: Scalar = 0.0  # the standard deviation of its shock, or its gain on the score
    constant: Scalar = 0.0  # added at each step
    diffuse: bool = False  # else it starts at its stationary law
    path: str | None = None  # a name under which it is reported by itself
    direction: KnownSeries = 1.0  # a known series that multiplies its gain
    leverage: Scalar = 0.0  # its gain on sign(-error) * (score + 1)


@dataclass
class Block:
    """A component's part of the system. A row absent from `transition` keeps its state as it is."""

    states: list[State] = field(default_factory=list)
    transition: dict[tuple[int, int], Scalar] = field(default_factory=dict)
    offset: list[Term] = field(default_factory=list)  # enters the observation with no state


@dataclass(frozen=True, repr=False)
class Component(Piece, Latent, ABC):
    """One additive part of a series. `name` renames it, with its parameters and its path."""

    default_name: ClassVar[str]
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.name is not None and not (isinstance(self.name, str) and self.name.isidentifier()):
            raise ValueError(f"name should be letters, digits and underscores, not {self.name!r}.")

    @property
    def label(self) -> str:
        return self.name or self.default_name

    @property
    def multiplier(self) -> str | None:
        """The column that multiplies it in the observation."""
        return None

    @property
    def needs(self) -> tuple[str, ...]:
        """The columns of X that it reads."""
        return () if self.multiplier is None else (self.multiplier,)

    @property
    def size(self) -> int:
        """The number of its states, known before any are built."""
        return 0

    @property
    def has_level(self) -> bool:
        """Whether it takes up the mean of what it explains."""
        return False

    def slack(self, units: Units) -> float:
        """See `Units.slack`."""
        return 0.0

    def doubts(self, data: Observations) -> list[str]:
        """Reasons why it may mislead on these data, each with its mend."""
        return []

    def forecast_doubts(self, frame: Frame) -> list[str]:
        """The same for the times of a forecast."""
        return []

    def for_likelihood(self) -> Self:
        """Itself without any hierarchy of priors, of which a likelihood knows nothing."""
        return self

    def distinction(self, place: int) -> str:
        """Its name when the model has others of its kind, and `place` of them come before it."""
        return f"{self.default_name}_{place + 1}" if place else self.default_name

    @abstractmethod
    def parameters(self, units: Units) -> list[Parameter]:
        """All its parameters, fixed or not."""

    @abstractmethod
    def block(self, values: Values, frame: Frame) -> Block:
        """Its part of the system. Write it with NumPy's functions: see `Expression`."""

    def location(
        self, keyword: str, centre: float, size: PerElement[float], **details: Unpack[Details]
    ) -> Parameter:
        """A parameter that moves the mean of y linearly, within a few `size` of `centre`."""
        usual: Details = {"guess": centre, "scale": size, "role": "location"}
        if isinstance(size, tuple):
            usual["default"] = tuple(Normal(centre, 2.5 * each) for each in size)
        else:
            usual["default"] = Normal(centre, 2.5 * size)
        return self.parameter(keyword, **usual | details)

    def mean_parameter(self, keyword: str, units: Units, **details: Unpack[Details]) -> Parameter:
        return self.location(keyword, units.mean, units.sd * (1 + units.slack), **details)

    def __add__(self, other: "Component | Sum") -> "Sum":
        return Sum((self,)) + other


@dataclass(frozen=True, repr=False)
class Dynamic(Component):
    """A component with states. `times="z"` multiplies it by the column z in the observation.

    In `StateSpace` shocks move it, with standard deviation `sigma`. In `ScoreDriven` the score
    does, with gain `kappa`, and `start` is the parameter that starts its nonstationary states.
    In `StateSpace`, `variance=SV()` or `GARCH()` makes the variance of its first shock move.
    """

    times: str | None = field(default=None, kw_only=True)
    start: PriorLike = field(default=None, kw_only=True)
    variance: MovingVariance | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "start", normalise(self.start, "start"))
        if not isinstance(self.times, str | None):
            raise TypeError("times should be the name of a column of X.")

    @property
    def multiplier(self) -> str | None:
        return self.times

    def drive(
        self,
        units: Units,
        shock: PerElement[float] | None,
        share: float | Sequence[float] = 1.0,
        part: str = "",
        **details: Unpack[Details],
    ) -> Parameter:
        """`<part>sigma`, of about the size `shock`, or `<part>kappa`, `share` of a usual gain."""
        if units.gain is None:
            assert shock is not None  # None is for what only a score can move
            return self.scale(part + "sigma", shock, **details)
        sizes = (units.gain * np.atleast_1d(share)).tolist()
        usual: Details = {
            "default": tuple(map(HalfNormal, sizes)),
            "guess": tuple(s / 4 for s in sizes),
        }
        usual |= {"scale": tuple(sizes), "role": "gain", "bounds": POSITIVE}
        return self.parameter(part + "kappa", **usual | details)

    def tails(self, units: Units, keyword: str) -> list[Parameter]:
        """The degrees of freedom of Student-t shocks, if `keyword` asks for them."""
        if units.gain or not is_on(getattr(self, keyword)):
            return []
        return [self.parameter(keyword, default=Gamma(2, 0.25), guess=5.0, bounds=POSITIVE)]

    def check_keywords(self, units: Units, owned: Sequence[Parameter]) -> None:
        """Raise for a keyword that this kind of model would ignore."""
        kind, other = ("StateSpace", "ScoreDriven")[:: 1 if units.gain is None else -1]
        used = {parameter.keyword for parameter in owned} | ({"start"} if units.gain else set())
        used |= set() if units.gain else {"variance"}
        for keyword in (*self.keywords, "start", "variance"):
            if keyword not in used and not any(getattr(self, keyword) is x for x in (None, False)):
                raise ValueError(
                    f"{type(self).__name__}'s {keyword} belongs to {other}. In {kind}, "
                    f"{units.drive} says how fast a component moves."
                )


def drive_of(values: Values, part: str = "") -> Scalar:
    """The sigma or the kappa among `values`, whichever the model has."""
    return values.get(part + "sigma", values.get(part + "kappa", 0.0))


def drives_of(values: Values) -> list[Scalar]:
    """Likewise, for a component that has a vector of them."""
    return values["sigma" if "sigma" in values else "kappa"]


def is_on(switch: PriorLike) -> bool:
    """For keywords such as `drift`, where False leaves the parameter out."""
    return switch is not False


def items_of(given: object) -> tuple[object, ...]:
    """For keywords that take one item or several."""
    given = plain(given)
    return tuple(given) if np.iterable(given) and not isinstance(given, str) else (given,)


def whole_number(value: object, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{what} should be a whole number, {least} or more, not {value!r}.")
    return int(value)


@dataclass(frozen=True)
class Sum(Latent):
    """Components joined by `+`."""

    parts: tuple[Component, ...]

    def __add__(self, other: "Component | Sum") -> "Sum":
        if not isinstance(other, Component | Sum):
            return NotImplemented
        return Sum(self.parts + (other.parts if isinstance(other, Sum) else (other,)))

    def __iter__(self) -> Iterator[Component]:
        return iter(self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


# What a model takes as its components.
ComponentsLike: TypeAlias = Component | Sum | Sequence[Component] | None


def named_parts(components: ComponentsLike) -> tuple[Component, ...]:
    """The parts of what a model was given, each with a name of its own."""
    given = () if components is None else plain(components)
    parts = []
    for part in given if isinstance(given, Sum | tuple) else (given,):
        if not isinstance(part, Component):
            raise TypeError(
                f"Expected components, such as bs.Level() + bs.Seasonal(12), not {part!r}."
            )
        parts.append(part)
    kinds, seen = Counter(part.label for part in parts), Counter[str]()
    named = []
    for part in parts:
        name = part.distinction(seen[part.label]) if kinds[part.label] > 1 else part.label
        seen[part.label] += 1
        keeps = part.name is not None or name == part.label
        named.append(part if keeps else dataclasses.replace(part, name=name))
    for label, count in Counter(part.label for part in named).items():
        if count > 1 or label in ("y", "noise", "signal", "time", "chain", "draw"):
            raise ValueError(f"The name {label!r} is taken. Give the component another `name=`.")
    return tuple(named)
