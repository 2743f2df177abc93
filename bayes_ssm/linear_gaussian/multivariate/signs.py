"""Shocks that are known by the signs of their effects (Uhlig 2005).

Each draw of the parameters gets a rotation of its orthogonal shocks, uniform among those that have
the signs. So the restrictions change neither the parameters' posterior nor the forecasts.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from bayes_ssm.components.multivariate.common import Common
from bayes_ssm.data.inputs import suggest
from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.linear_gaussian.multivariate.responses import (
    BASELINE,
    NOISE,
    Rotation,
    Shocks,
    has_one_response,
)
from bayes_ssm.posterior.problem import batches

Signs: TypeAlias = Mapping[str, Mapping[str, str]]  # by shock and series, a character a step
OTHER = "other"  # the shocks that no restriction names
MOST_TRIES = 20_000  # rotations for one draw
HOPELESS = 2_000_000  # rotations in all, if none has had the signs
AT_ONCE = 50_000
_VALUES = {"+": 1.0, "-": -1.0, ".": 0.0}


def _component(problem: MultivariateProblem) -> int:
    """The first whose shocks the data identify only up to a rotation."""
    for i, (block, _) in enumerate(problem.system.joint_blocks):
        part = problem.components[i]
        has_factors = isinstance(part, Common) and part.factors > 1
        if (block.correlations or has_factors) and block.shocks and has_one_response(block):
            return i
    raise ValueError(
        "Sign restrictions need shocks that can be mixed: those of a VAR of several series, of "
        "Each(..., correlated=True) or of several common factors."
    )


def _wanted(shock: str, given: object, series: Sequence[str]) -> list[tuple[int, int, float]]:
    """The step, the series and the sign of each restriction on one shock."""
    if not isinstance(given, Mapping):
        raise TypeError(f"signs[{shock!r}] should be like {{{series[0]!r}: '+'}}, not {given!r}.")
    found = []
    for name, text in given.items():
        if name not in series:
            raise ValueError(f"signs names {name!r}, which is not in y. {suggest(name, series)}")
        if not isinstance(text, str) or set(text) - set(_VALUES):
            raise ValueError(
                f"The sign of {name} after {shock} should be text with '+', '-' or '.' (free) for "
                f"each step from the impact, such as '+' or '---', not {text!r}."
            )
        found += [(t, series.index(name), _VALUES[x]) for t, x in enumerate(text) if x != "."]
    if not found:
        raise ValueError(f"signs puts no restriction on {shock!r}. Give it one, or leave it out.")
    return found


def _restrictions(
    problem: MultivariateProblem, component: int, thetas: np.ndarray, signs: Signs
) -> list[np.ndarray]:
    """For each new shock, rows (draws, restriction, old shock) that its weights make positive."""
    if not isinstance(signs, Mapping) or not signs:
        raise TypeError(f"signs should be like {{'demand': {{'gdp': '+'}}}}, not {signs!r}.")
    series, names = problem.data.series, problem.system.joint_blocks[component][0].shocks
    if len(signs) > len(names):
        raise ValueError(
            f"signs names {len(signs)} shocks, and {problem.components[component].label} has only "
            f"{len(names)}. Name fewer, or add series."
        )
    taken = {x for block, _ in problem.system.joint_blocks for x in block.shocks.values()}
    taken |= {OTHER, NOISE, BASELINE, *(part.label for part in problem.components)}
    for name in taken & set(signs):
        raise ValueError(f"{name!r} means something else in the results. Rename that shock.")
    wanted = [_wanted(shock, given, series) for shock, given in signs.items()]
    last = max(step for each in wanted for step, _, _ in each)
    responses = np.concatenate(
        [
            Shocks(problem, batch).steady[component].responses(last)
            for batch in batches(thetas, problem.template.layout.m**2)
        ]
    )
    for shock, each in zip(signs, wanted, strict=True):
        for step, i, _ in each:
            if not responses[:, step, i].any():
                raise ValueError(f"{shock} cannot move {series[i]} at step {step}. Free that sign.")
    return [np.stack([s * responses[:, t, i] for t, i, s in each], 1) for each in wanted]


def _with_column(columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Orthonormal columns (..., k, j), and one more that is uniform among those left."""
    new = rng.standard_normal((*columns.shape[:-1], 1))
    new -= (columns * (columns * new).sum(axis=-2, keepdims=True)).sum(axis=-1, keepdims=True)
    return np.concatenate([columns, new / np.linalg.norm(new, axis=-2, keepdims=True)], axis=-1)


def _tried(
    restrictions: Sequence[np.ndarray], owners: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One try for each of the draws `owners`: those that succeed, and their columns."""
    columns = np.zeros((len(owners), restrictions[0].shape[2], 0))
    for rows in restrictions:
        columns = _with_column(columns, rng)
        effects = np.einsum("irk,ik->ir", rows[owners], columns[:, :, -1])
        side = np.sign(effects[:, :1])  # a shock's opposite is as likely as itself
        columns[:, :, -1] *= side
        passed = (effects * side > 0).all(axis=1)
        owners, columns = owners[passed], columns[passed]
    return owners, columns


def rotations(
    problem: MultivariateProblem, thetas: np.ndarray, signs: Signs, rng: np.random.Generator
) -> tuple[Rotation, np.ndarray]:
    """A rotation for each draw, and whether one that has the signs was found for it."""
    component = _component(problem)
    restrictions = _restrictions(problem, component, thetas, signs)
    k = restrictions[0].shape[2]
    columns = np.tile(np.eye(k, len(signs)), (len(thetas), 1, 1))
    found, tries = np.zeros(len(thetas), bool), 0
    while not found.all() and tries < (MOST_TRIES if found.any() else HOPELESS / len(thetas)):
        waiting = np.flatnonzero(~found)
        each = max(1, min(AT_ONCE // len(waiting), 4 + tries))
        owners, tried = _tried(restrictions, np.repeat(waiting, each), rng)
        owners, first = np.unique(owners, return_index=True)
        columns[owners], found[owners], tries = tried[first], True, tries + each
    if not found.any():
        raise ValueError(
            f"None of {tries * len(thetas):,} rotations of the shocks has these signs, so the fit "
            "all but rules them out. Restrict fewer series or steps."
        )
    for _ in range(k - len(signs)):
        columns = _with_column(columns, rng)
    return Rotation(component, [*signs, *[OTHER] * (k - len(signs))], columns), found
