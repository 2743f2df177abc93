"""The starting values of a score-driven filter's nonstationary states."""

from typing import NamedTuple

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.graph.checks import responses
from bayes_ssm.graph.space import Space
from bayes_ssm.graph.structure import Structure
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.prior import Normal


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
