"""Components side by side: one state vector, and the way back from it to named paths."""

import copy
import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Block, Component, Dynamic, Frame, KnownSeries, State, Term
from bayes_ssm.components.offset import OFFSET, Offset
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.law import DensityFamily
from bayes_ssm.parameters.hierarchy import renamed
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.parameters.piece import Units


class Placed(NamedTuple):
    """A component's block, and where its states lie among all the states."""

    component: Component
    block: Block
    states: range
    multiplier: KnownSeries  # its `times` column, or 1


class Stretch(NamedTuple):
    """States that share a path form."""

    label: str
    states: Sequence[State]
    transition: Collection[tuple[int, int]]  # the cells that are not zero, counted from its first
    where: range

    @classmethod
    def of(cls, placed: Placed) -> "Stretch":
        block = placed.block
        return cls(placed.component.label, block.states, block.transition, placed.states)


def sample_frame(data: Observations) -> Frame:
    return Frame(np.arange(len(data.y)), data.columns, data.calendar)


def from_last_time(frame: Frame, data: Observations) -> Frame:
    """A forecast's frame, with the last time of the sample before it."""
    columns = {k: np.r_[np.nan_to_num(data.columns[k][-1]), x] for k, x in frame.columns.items()}
    return Frame(np.r_[frame.steps[0] - 1, frame.steps], columns, frame.calendar)


def units_for(
    components: Sequence[Component], y: np.ndarray, columns: Mapping[str, np.ndarray]
) -> Units:
    y = y - sum(columns[OFFSET] for part in components if isinstance(part, Offset))
    centred = any(part.has_level and part.multiplier is None for part in components)
    units = dataclasses.replace(Units.of(y, columns), centred=centred)
    return dataclasses.replace(units, slack=sum(part.slack(units) for part in components))


def _prefixed(parameter: Parameter, prefix: str) -> Parameter:
    def within(factor: Callable[[Values], Scalar]) -> Callable[[Values], Scalar]:
        return lambda values: factor(
            {name.removeprefix(prefix): x for name, x in values.items() if name.startswith(prefix)}
        )

    factors = {name: within(factor) for name, factor in parameter.factors.items()}
    dim = parameter.dim and prefix + parameter.dim
    parameter = renamed(parameter, prefix.__add__)
    return dataclasses.replace(parameter, name=prefix + parameter.name, dim=dim, factors=factors)


def _total(terms: Sequence[Term], shape: tuple[int, ...]) -> np.ndarray:
    """Of many terms, in one product, unless a series differs from draw to draw."""
    if len(terms) < 3 or any(np.ndim(series) != 1 for _, series in terms):
        return np.asarray(sum(coefficient * series for coefficient, series in terms))
    coefficients = [np.broadcast_to(np.asarray(x), (shape[0], 1)) for x, _ in terms]
    return np.hstack(coefficients) @ np.array([series for _, series in terms])


class Structure:
    """The components of one signal, with their parameters. `prefix` goes before every name."""

    def __init__(self, components: Sequence[Component], units: Units, prefix: str = "") -> None:
        self.components, self.units, self.prefix = tuple(components), units, prefix
        self.owned: list[list[Parameter]] = []
        for part in components:
            owned = part.parameters(units.per(part.multiplier))
            if isinstance(part, Dynamic):
                part.check_keywords(units, owned)
            self.owned.append([_prefixed(p, prefix) for p in owned] if prefix else owned)

    def only(self, chosen: slice) -> "Structure":
        """Some of the components, with the very same parameters."""
        part = copy.copy(self)
        part.components, part.owned = self.components[chosen], self.owned[chosen]
        return part

    @property
    def parameters(self) -> list[Parameter]:
        return [parameter for owned in self.owned for parameter in owned]

    def place(self, values: Values, frame: Frame) -> Iterator[Placed]:
        """The blocks at `values`, which are by full name."""
        top = 0
        for component, owned in zip(self.components, self.owned, strict=True):
            own = {p.keyword: values[p.name] for p in owned if p.name in values}
            block = component.block(own, frame)
            multiplier = frame.columns[component.multiplier] if component.multiplier else 1.0
            yield Placed(component, block, range(top, top + len(block.states)), multiplier)
            top += len(block.states)

    def paths(self, values: Values, frame: Frame, states: np.ndarray) -> dict[str, np.ndarray]:
        """Named paths (draws, time) and their sum, "signal", from states (draws, time, state).

        Each value is a number or a column (draws, 1). A component with `times` is reported as it
        is before the multiplication, and after it as `<name>_effect`.
        """
        return self.named(values, frame, states.shape[:2], lambda j: states[:, :, j], {})

    def named(
        self,
        values: Values,
        frame: Frame,
        shape: tuple[int, ...],
        state_at: Callable[[int], np.ndarray],
        sums: Mapping[str, np.ndarray],
    ) -> dict[str, np.ndarray]:
        """As `paths`. `sums` has the loaded states of some components, already added up."""
        found, signal = {}, np.zeros(shape)
        for component, block, place, multiplier in self.place(values, frame):
            label = component.label
            path = found[label] = sums[label] if label in sums else np.zeros(shape)
            if block.offset:
                path += _total(block.offset, shape)
            for j, state in zip(place, block.states, strict=True):
                if state.loading is not None and label not in sums:
                    path += state.loading.coefficient * state.loading.series * state_at(j)
                if state.path is not None:
                    found[state.path] = state_at(j).copy()
            if component.multiplier is not None:
                path = found[f"{component.label}_effect"] = path * multiplier
            signal += path
        return {self.prefix + name: path for name, path in (found | {"signal": signal}).items()}


def starting_states(placed: Sequence[Placed], start: Params, width: int) -> np.ndarray:
    """The state vector that holds `start`: by component, the values of its first diffuse states."""
    places = {
        each.component.label: [each.states[j] for j, s in enumerate(each.block.states) if s.diffuse]
        for each in placed
    }
    first = np.zeros(width)
    for name, given in start.items():
        values, place = np.asarray(given).ravel(), places.get(name, [])
        if not 0 < len(values) <= len(place):
            counts = {label: len(states) for label, states in places.items() if states}
            raise ValueError(f"start takes at most these numbers of values: {counts}.")
        first[place[: len(values)]] = values
    return first


def signal_units(
    components: Sequence[Component], family: DensityFamily, rough: np.ndarray, data: Observations
) -> Units:
    units = units_for(components, rough, data.columns)
    return dataclasses.replace(units, slack=units.slack + family.slack / units.sd)
