"""The starting values of a score-driven filter's nonstationary states."""

from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Frame
from bayes_ssm.data.types import Params
from bayes_ssm.linear_gaussian.checks import responses
from bayes_ssm.linear_gaussian.structure import Structure
from bayes_ssm.models.power import PowerTerm
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.parameters.prior import Normal
from bayes_ssm.posterior.jacobian import POWER
from bayes_ssm.posterior.space import Space


class Starts(NamedTuple):
    """For the states that need a starting value, in order."""

    parameters: list[Parameter]  # one for each component that has such states
    design: np.ndarray  # (n, states): how each moves the signal, were there no scores


def find_starts(structure: Structure, frame: Frame, rough: np.ndarray | None) -> Starts:
    """The priors come from the structure's units, and the guesses from the first of `rough`."""
    space, n = Space(structure.parameters), len(frame.steps)
    columns, owners, rest = [np.zeros((n, 0))], [], np.zeros(n)
    for placed in structure.place(space.values(space.guess()), frame):
        response, level = responses(placed, n)
        needy = [j for j, state in enumerate(placed.block.states) if state.diffuse]
        rest += level
        if needy:
            columns.append(np.nan_to_num(response[:, needy]))
            owners.append((placed, needy))
        elif getattr(placed.component, "start", None) is not None:
            raise ValueError(
                f"{placed.component} is stationary, and starts at its mean. Drop start."
            )
    design = np.hstack(columns)
    target = np.full(n, structure.units.mean) if rough is None else rough
    early = np.flatnonzero(np.isfinite(target + rest))[: 3 * design.shape[1] + 3]
    guesses = iter(np.linalg.lstsq(design[early], (target - rest)[early], rcond=1e-3)[0].tolist())

    parameters = []
    for ((component, block, _, multiplier), needy), response in zip(
        owners, columns[1:], strict=True
    ):
        units = structure.units.per(component.multiplier)
        # The starts that would hold the component at one, if it can stand for the mean of y.
        flat = (
            np.linalg.lstsq(response, np.nan_to_num(multiplier * np.ones(n)))[0]
            * component.has_level
        )
        reach = np.sqrt(np.mean(response**2, axis=0) / np.nanmean(np.square(multiplier)))
        sizes = np.maximum(units.reach / np.where(reach > 0, reach, 1.0), units.step * (reach > 1))
        sizes *= 1 + units.slack * (flat > 0.5)
        name = structure.prefix + f"{component.label}_start"
        labels = tuple(block.states[j].path or str(j) for j in needy)
        if labels[-1].endswith("slope"):
            labels = (component.label, labels[-1])
        parameters.append(
            Parameter(
                name,
                "start",
                getattr(component, "start", None),
                tuple(
                    Normal(units.mean * one + 0.0, 2.5 * size)
                    for one, size in zip(flat.round(9), sizes, strict=True)
                ),
                tuple(next(guesses) for _ in needy),
                scale=tuple(sizes / (1 + units.slack * (flat > 0.5))),
                role="location",
                dim=f"{name}_state" if len(needy) > 1 else None,
                labels=labels,
            )
        )
    return Starts(parameters, design)


def known_part(structure: Structure, values: Values, frame: Frame) -> np.ndarray:
    """The signal from a start of zero, were there no scores."""
    n = len(frame.steps)
    return sum((responses(each, n)[1] for each in structure.place(values, frame)), np.zeros(n))


def interpolate(
    structure: Structure,
    starts: Starts,
    frame: Frame,
    used: np.ndarray,
    rough: np.ndarray,
    values: Values,
) -> list[Scalar]:
    """The starts that fit `rough` at the `used` times, less what the location parameters add."""
    design = starts.design[used]
    norms = np.linalg.norm(design, axis=0) + 1e-300
    if len(design) < design.shape[1] or (len(design) and np.linalg.cond(design / norms) > 1e8):
        raise ValueError("The first observations do not settle the start. Use start='estimate'.")
    space = Space(structure.parameters)
    guess = space.guess()
    level = known_part(structure, space.values(guess), frame)[used]
    found = list(np.linalg.solve(design, rough[used] - level))
    for parameter, place in space:
        if parameter.role == "location":
            given = values[parameter.name] if parameter.dim else [values[parameter.name]]
            sizes = parameter.each(parameter.scale)
            for i, (value, size) in enumerate(zip(given, sizes, strict=True), place.start):
                moved = space.values(guess + size * np.eye(space.size)[i])
                slopes = np.linalg.solve(design, known_part(structure, moved, frame)[used] - level)
                change = (value - guess[i]) / size
                found = [x - change * k for x, k in zip(found, slopes, strict=True)]
    for part in structure.components:
        if isinstance(part, PowerTerm):  # which is zero at its guess
            for change, series in part.block({"power": values[POWER]}, frame).offset:
                slopes = np.linalg.solve(design, np.asarray(series)[used])
                found = [x - change * k for x, k in zip(found, slopes, strict=True)]
    return found


def with_starts(starts: list[Parameter], params: Params, start: Params) -> Params:
    """`params` with every free start: as given there, or by component in `start`, or else zero."""
    free = {p.name.removesuffix("_start"): p for p in starts if not p.is_fixed}
    found = {p.name: np.zeros(p.size) for p in free.values()} | dict(params)
    for name, given in start.items():
        values = np.asarray(given).ravel()
        if name not in free or not 0 < len(values) <= free[name].size:
            counts = {label: p.size for label, p in free.items()}
            raise ValueError(f"start takes at most these numbers of values: {counts}.")
        if free[name].name in params:
            raise ValueError(f"The start of {name} is in both params and start. Give it once.")
        found[free[name].name] = np.r_[values, np.zeros(free[name].size - len(values))]
    return found
