"""A copy of one component for each series."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self, cast

import numpy as np

from bayes_ssm.autodiff.expression import Scalar, is_number
from bayes_ssm.components.base import Block, Component, Dynamic, Frame, Values, is_on, items_of
from bayes_ssm.components.multivariate.base import Bound, Joint, JointBlock, Load, Panel, Path, Row
from bayes_ssm.components.multivariate.correlation import check_eta, correlation, pairs
from bayes_ssm.components.multivariate.pooling import common_units, pool
from bayes_ssm.components.variance import GARCH, SV
from bayes_ssm.data.observations import Observations
from bayes_ssm.parameters.hierarchy import GivenOthers, renamed
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Piece, Units

Keywords = bool | str | Sequence[str]  # True is all of a component's parameters


@dataclass(frozen=True, repr=False)
class Wrapper(Joint):
    """A joint component that is made from another component."""

    part: Piece  # a component or, for the noise, a family

    def __post_init__(self) -> None:
        super().__post_init__()
        kind = type(self).__name__
        if not isinstance(self.part, Piece) or isinstance(self.part, SV | GARCH):
            raise TypeError(
                f"{kind} takes one component, as in bs.{kind}(bs.Level()), not {self.part!r}. "
                "Wrap each part of a sum by itself."
            )
        if getattr(self.part, "variance", None) or is_on(getattr(self.part, "nu", False)):
            raise ValueError(
                f"Several series need normal shocks of one variance, which {self.part} has not. "
                "For a common factor with a moving variance, use bs.FactorARCH."
            )

    @property
    def _component(self) -> Component:
        return cast(Component, self.part)  # `needs` refuses a family

    @property
    def needs(self) -> tuple[str, ...]:
        if not isinstance(self.part, Component):  # the first thing that a model asks of its parts
            raise TypeError(f"{self} is a family. Give it as family=.")
        return self.part.needs

    @property
    def size(self) -> int:
        return self._component.size

    @property
    def has_level(self) -> bool:
        return self._component.has_level and self._component.multiplier is None

    def slack(self, units: Units) -> float:
        return self._component.slack(units)

    def for_likelihood(self) -> Self:
        return dataclasses.replace(self, part=self._component.for_likelihood())

    def doubts(self, data: Observations) -> list[str]:
        return self._component.doubts(data)

    def forecast_doubts(self, frame: Frame) -> list[str]:
        return self._component.forecast_doubts(frame)


@dataclass(frozen=True, repr=False)
class Each(Wrapper):
    """A copy of a component, or of the noise `Normal()`, for each series or those in `series`.

    `correlated=True` lets their shocks be correlated, with an LKJ prior of shape `eta`.
    `shared` gives all the copies one value of a parameter. `pooled` scatters their values about
    `<parameter>_centre`, which takes the parameter's prior, by `<parameter>_spread`, which takes
    `spread`. Both are True for every parameter, or name keywords such as "sigma".
    """

    _: KW_ONLY
    correlated: bool = False
    eta: float = 2.0
    shared: Keywords = False
    pooled: Keywords = False
    spread: PriorLike = None

    keywords = ("spread",)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_eta(self.eta)
        if isinstance(self.part, Joint):
            raise TypeError(f"{self.part} spans several series already. Drop the Each.")
        if not isinstance(self.correlated, bool):
            raise TypeError(f"correlated should be True or False, not {self.correlated!r}.")
        for option in ("shared", "pooled"):
            if not isinstance(given := getattr(self, option), bool):
                object.__setattr__(self, option, items_of(given))
        if self.spread is not None and not self.pooled:
            raise ValueError("spread belongs to parameters that are pooled. Add pooled=True.")

    @property
    def default_name(self) -> str:  # type: ignore[override]
        return self.part.label

    def distinction(self, place: int) -> str:
        return self._component.distinction(place)

    def bind(self, panel: Panel) -> Bound:
        part = (
            dataclasses.replace(self._component, name=self.name) if self.name else self._component
        )
        copies = _copies(part, panel)
        own = [_parameters(*pair) for pair in zip(copies, panel.units.values(), strict=True)]
        stacked = _parameters(copies[0], common_units(list(panel.units.values())))
        parameters: list[Parameter] = []
        names: list[dict[str, str]] = [{} for _ in copies]  # of each copy's values, by keyword
        for whole, column in zip(stacked, zip(*own, strict=True), strict=True):
            if isinstance(whole.through, GivenOthers):
                if self.shared or self.pooled:
                    raise ValueError(
                        f"{whole.name} has a hierarchy of its own. Do not share or pool."
                    )
                column = tuple(
                    renamed(p, functools.partial(panel.tag, series=series))
                    for p, series in zip(column, panel.names, strict=True)
                )
            found, listed = self._across(whole, column, panel, stacked)
            parameters += found
            for each, name in zip(names, listed, strict=True):
                each[whole.keyword] = name
        drivers: dict[int, str] = {}
        if self.correlated:
            drivers = _drivers(copies[0], list(zip(*own, strict=True)), panel.frame)
            for name in dict.fromkeys(drivers.values()):
                parameters += correlation(name, panel, self.eta)
        return Bound(
            parameters, functools.partial(_joint_block, part, copies, names, drivers, panel)
        )

    def _across(
        self, whole: Parameter, column: Sequence[Parameter], panel: Panel, every: list[Parameter]
    ) -> tuple[list[Parameter], list[str]]:
        """The parameters that stand for one keyword, and the name of each series' own."""
        shared, pooled = (_picks(self, option, whole, every) for option in ("shared", "pooled"))
        if shared and pooled:
            if (self.shared is True) == (self.pooled is True):
                raise ValueError(f"{whole.name} is both shared and pooled. Choose one.")
            shared, pooled = self.pooled is True, self.shared is True  # the named one wins
        if (shared or pooled) and any(p.given is not whole.given for p in column):
            raise ValueError(f"To share or pool {whole.name}, give it one value or prior.")
        if shared:
            return [dataclasses.replace(whole, integrable=False)], [whole.name] * len(column)
        above: list[Parameter] = []
        # Pooling is a prior, of which a likelihood knows nothing.
        wanted = not (panel.integrate and panel.integrate(f"{whole.name}_centre"))
        if pooled and wanted and not whole.is_fixed:
            above, member = pool(whole, self.spread)
            column = [member] * len(column)
        tabled = panel.tabled(column)
        return above + tabled, [p.name for p in tabled]


def _picks(each: Each, option: str, parameter: Parameter, every: list[Parameter]) -> bool:
    chosen, known = getattr(each, option), [p.keyword for p in every]
    if isinstance(chosen, bool):
        return chosen
    if unknown := [name for name in chosen if name not in known]:
        raise ValueError(f"{option} names {unknown[0]!r}, but {each.part} has only {known}.")
    return parameter.keyword in chosen


def _parameters(part: Component, units: Units) -> list[Parameter]:
    found = part.parameters(units.per(part.multiplier))
    if isinstance(part, Dynamic):
        part.check_keywords(units, found)
    return found


def _copies(part: Component, panel: Panel) -> list[Component]:
    """A list given for a parameter that is one number has an item for each series."""
    listed: dict[str, Any] = {
        key: None for key in part.keywords if isinstance(getattr(part, key), tuple)
    }
    units = next(iter(panel.units.values()))
    given: dict[str, tuple[Any, ...]] = {
        p.keyword: panel.each(getattr(part, p.keyword), p.name)
        for p in _parameters(dataclasses.replace(part, **listed), units)
        if p.keyword in listed and not p.dim
    }
    return [
        dataclasses.replace(part, **{key: values[i] for key, values in given.items()})
        for i in range(len(panel.names))
    ]


def _drivers(
    part: Component, columns: Sequence[Sequence[Parameter]], frame: Frame
) -> dict[int, str]:
    """For each state with a shock, the correlation that belongs to the sigma which drives it."""

    def drives(doubled: Parameter | None) -> list[Scalar]:
        values: dict[str, float | list[float]] = {}
        for p, *_ in columns:
            cells = [1.0 + (p is doubled)] * p.size if p.role == "scale" else p.each(p.guess)
            values[p.keyword] = list(cells) if p.dim else cells[0]
        return [state.drive for state in part.block(values, frame).states]

    found: dict[int, str] = {}
    for column in columns:
        sigma = column[0]
        if sigma.role == "scale" and not all(
            p.is_fixed and not any(p.fixed_values) for p in column
        ):
            name = "correlation".join(sigma.name.rsplit("sigma", 1))
            for j, pair in enumerate(zip(drives(None), drives(sigma), strict=True)):
                if not np.array_equal(*pair):
                    found.setdefault(j, name if name != sigma.name else f"{name}_correlation")
    for column in columns:
        if column[0].keyword == "correlation":
            raise ValueError(f"The shocks of {part} are correlated already. Drop correlated=True.")
    if not found:
        raise ValueError(f"{part} has no shocks to be correlated. Drop correlated=True.")
    return found


def _add_copy(
    joint_block: JointBlock, part: Component, block: Block, frame: Frame
) -> tuple[Row, dict[str, Row]]:
    """Put a block's states in the joint one. It gives what they add to y, and the paths."""
    top = len(joint_block.states)
    joint_block.states += [state._replace(loading=None) for state in block.states]
    joint_block.transition |= {(top + i, top + j): x for (i, j), x in block.transition.items()}
    numbered = list(enumerate(block.states, top))
    row = [Load(None, *term) for term in block.offset]
    row += [Load(j, *state.loading) for j, state in numbered if state.loading]
    paths = {part.label: row} | {state.path: [Load(j)] for j, state in numbered if state.path}
    if part.multiplier:
        column = frame.columns[part.multiplier]
        row = paths[f"{part.label}_effect"] = [x._replace(series=x.series * column) for x in row]
    return row, paths


def _joint_block(
    part: Component,
    copies: list[Component],
    names: list[dict[str, str]],
    drivers: dict[int, str],
    panel: Panel,
    values: Values,
    frame: Frame,
) -> JointBlock:
    joint_block, tops = JointBlock(), []
    for series, copy, own in zip(panel.names, copies, names, strict=True):
        block = copy.block({key: values[x] for key, x in own.items() if x in values}, frame)
        tops.append(top := len(joint_block.states))
        joint_block.rows[series], paths = _add_copy(joint_block, part, block, frame)
        for name, row in paths.items():
            joint_block.paths.setdefault(name, Path(panel.coords, [])).rows.append(row)
        joint_block.coefficients |= {
            x: range(top, len(joint_block.states)) for x in own.values() if x not in values
        }
        driven = [j for j, state in enumerate(block.states) if not is_number(state.drive, 0)]
        for j in driven:
            label = block.states[j].path or part.label + (f"_{j + 1}" if j != driven[0] else "")
            joint_block.shocks[top + j] = panel.tag(label, series)
    for state, name in drivers.items():
        for (i, j), value in zip(pairs(len(copies)), values.get(name, []), strict=True):
            joint_block.correlations[tops[i] + state, tops[j] + state] = value
    return joint_block
