"""What a component of several series is: parameters, and a joint block of states and loadings."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Block, Component, Frame, KnownSeries, State, Values, items_of
from bayes_ssm.data.inputs import suggest
from bayes_ssm.data.types import SupportsArray
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.table import Labels, Table


class Load(NamedTuple):
    """A state, or with None the number one, times a coefficient and a known series."""

    state: int | None
    coefficient: Scalar = 1.0
    series: KnownSeries = 1.0


Row = list[Load]  # their sum
Coords = Mapping[str, Labels]
# For a table: also its rows, as nested lists or as an array.
MatrixLike: TypeAlias = PriorLike | SupportsArray | Sequence[PriorLike | Sequence[PriorLike]]


class Path(NamedTuple):
    coords: Coords  # of its axis after time, if it has one
    rows: list[Row]


@dataclass
class JointBlock:
    """A `Block` for several series. Its states are counted from zero, and have no loading."""

    states: list[State] = field(default_factory=list)
    transition: dict[tuple[int, int], Scalar] = field(default_factory=dict)
    correlations: dict[tuple[int, int], Scalar] = field(default_factory=dict)  # of shocks, i > j
    rows: dict[str, Row] = field(default_factory=dict)  # what it adds to each series
    paths: dict[str, Path] = field(default_factory=dict)
    shocks: dict[int, str] = field(default_factory=dict)  # the names of those worth a response
    coefficients: dict[str, range] = field(default_factory=dict)  # parameters held as states


@dataclass(frozen=True)
class Panel:
    """The series that a component spans, as far as it may know them."""

    units: Mapping[str, Units]
    y: np.ndarray  # (n, series)
    frame: Frame
    dim: str | None = "series"  # None for a lone factor, which needs no axis
    integrate: Callable[[str], bool] | None = None  # see `Model._bind`

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.units)

    @property
    def coords(self) -> Coords:
        return {self.dim: self.names} if self.dim else {}

    def only(self, names: Sequence[str] | None, owner: str) -> "Panel":
        if names is None or tuple(names) == self.names:
            return self
        for name in names:
            if name not in self.units:
                raise ValueError(f"y has no series {name!r}. {suggest(name, self.names)}")
        y = self.y[:, [self.names.index(name) for name in names]]
        units = {name: self.units[name] for name in names}
        return dataclasses.replace(self, units=units, y=y, dim=f"{owner}_series")

    def tag(self, name: str, series: str) -> str:
        return f"{name}[{series}]" if self.dim else name

    def tabled(self, copies: Sequence[Parameter]) -> list[Parameter]:
        """One parameter for each series, as the rows of one table."""
        first = copies[0]
        own = {first.dim: first.labels} if first.dim else {}
        table = Table(first.name, {**self.coords, **own})
        return [
            dataclasses.replace(
                p,
                name=self.tag(p.name, series),
                table=table,
                cells=tuple(range(i * p.size, (i + 1) * p.size)),
                factors={},
            )
            for i, (series, p) in enumerate(zip(self.names, copies, strict=True))
        ]

    def each(self, given: PriorLike, keyword: str) -> tuple[PriorLike, ...]:
        """What the user gave, for each series."""
        if isinstance(given, tuple) and len(given) != len(self.names):
            raise ValueError(
                f"{keyword} needs one value or prior, or one for each of {list(self.names)}."
            )
        return given if isinstance(given, tuple) else (given,) * len(self.names)


class Bound(NamedTuple):
    """A component on a panel. `joint_block` takes all the model's values, by full name."""

    parameters: list[Parameter]
    joint_block: Callable[[Values, Frame], JointBlock]


@dataclass(frozen=True, repr=False)
class Joint(Component):
    """A component that spans the series named in `series`, or else all of them."""

    series: Sequence[str] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.series is not None:
            names = tuple(map(str, items_of(self.series)))
            if not names or len(set(names)) < len(names):
                raise ValueError(f"series should name columns of y once each, not {self.series}.")
            object.__setattr__(self, "series", names)

    @abstractmethod
    def bind(self, panel: Panel) -> Bound:
        """`panel` holds only the series that it spans."""

    def parameters(self, units: Units) -> list[Parameter]:
        raise ValueError(f"{self} spans several series, so it needs a Gaussian StateSpace.")

    def block(self, values: Values, frame: Frame) -> Block:
        raise TypeError(f"{self} has a joint block, and no block.")


def flattened(given: Any) -> Any:
    """A matrix that the user gave, as `normalise` takes it."""
    if isinstance(given, list | tuple) and any(np.ndim(row) for row in given):
        return [cell for row in given for cell in flattened(list(row))]
    return np.ravel(given).tolist() if hasattr(given, "__array__") and np.ndim(given) else given
