"""Reasons why a model cannot be estimated, found before anything is compiled."""

import os
from collections.abc import Sequence

import numpy as np

from bayes_ssm.components.base import Component, Frame, Term
from bayes_ssm.components.seasonal import CalendarPeriod
from bayes_ssm.kernels.simd import DRAWS
from bayes_ssm.linear_gaussian.structure import Placed, Structure
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.space import Space

LIMIT = "BAYES_SSM_MAX_GB"
MOST_STREAMED = 100  # states. With more, a long series would take hours.


def _limit() -> float:
    return float(os.environ.get(LIMIT, 0.5))


def holds_covariances(n: int, m: int) -> bool:
    """Whether there is room for the n m^2 numbers that a gradient may need."""
    return 8e-9 * n * m * m <= _limit()


def fewer_states(components: Sequence[Component]) -> str | None:
    """A specification that has many fewer states, if there is a plain one."""
    largest = max(components, key=lambda part: part.size, default=None)
    period = getattr(largest, "period", (getattr(largest, "seasonal_order", None) or [0])[-1])
    if largest and isinstance(period, int | float) and largest.size > 20 < period:
        shown = repr(period.cycle.given) if isinstance(period, CalendarPeriod) else f"{period:g}"
        return f"A few harmonics need few states: try Seasonal({shown}, harmonics=6) instead"
    return None


def check_streamed_size(components: Sequence[Component], n: int) -> None:
    """As `check_size`, for the batched kernels, which hold one covariance at a time."""
    m = sum(part.size for part in components)
    if m > MOST_STREAMED or 8e-9 * DRAWS * n * m > 2 * _limit():
        check_size(components, n)


def check_size(components: Sequence[Component], n: int, m: int | None = None) -> None:
    """Refuse a model whose filter covariances, n m^2 numbers, are too many to hold or compute."""
    m = m or sum(part.size for part in components)
    if holds_covariances(n, m):
        return
    gigabytes, limit = 8e-9 * n * m * m, _limit()
    if m > sum(part.size for part in components):
        raise ValueError(
            f"The model is too large: its series have {m:,} states between them, which over {n:,} "
            f"times make {gigabytes:,.2f} GB of covariances, and the limit is {limit:g} GB. Let "
            f"them share states with bs.Common, fit them apart with bs.fit_many, or raise {LIMIT}."
        )
    largest = max(components, key=lambda part: part.size)
    way_out = fewer_states(components) or "Use a smaller model or a shorter series"
    raise ValueError(
        f"The model is too large: {m:,} states over {n:,} times make {gigabytes:,.2f} GB of "
        f"covariances for each chain to hold in memory or compute at every step, and the limit is "
        f"{limit:g} GB. {largest} has {largest.size:,} of the states. {way_out}, or raise the "
        f"limit with the environment variable {LIMIT}."
    )


def responses(placed: Placed, n: int) -> tuple[np.ndarray, np.ndarray]:
    """With no shocks: y's response (n, states) to each starting value, and y from a zero start."""
    block, m = placed.block, len(placed.states)
    T = np.eye(m + 1)  # the last state is a constant one
    T[[i for i, _ in block.transition]] = 0
    for cell, value in block.transition.items():
        T[cell] = value
    T[:m, m] = np.array([state.constant for state in block.states])
    start = np.eye(m + 1)
    settled = np.flatnonzero([not state.diffuse for state in block.states])
    inner = np.eye(len(settled)) - T[np.ix_(settled, settled)]
    start[settled, m] = np.linalg.solve(inner, T[settled, m])
    response = np.zeros((n, m + 1))
    response[:, m] = sum(coefficient * series for coefficient, series in block.offset)
    for j, state in enumerate(block.states):
        coefficient, series = state.loading or Term(0.0)
        if not coefficient:
            continue
        if not block.transition and not state.constant:
            response[:, j] = coefficient * series
            continue
        rows, power = np.eye(m + 1)[[j]], T  # row j of each power of T, by doubling
        while len(rows) < n:
            rows, power = np.vstack([rows, rows @ power]), power @ power
        response += np.reshape(coefficient * series, (-1, 1)) * (rows[:n] @ start)
    response *= np.reshape(placed.multiplier, (-1, 1))
    return response[:, :m], response[:, m]


def effects(structure: Structure, space: Space, frame: Frame) -> list[Effect]:
    columns = mean_columns(structure, space, frame)
    return [Effect(name, column, name not in space.names) for name, column in columns]


def mean_columns(structure: Structure, space: Space, frame: Frame) -> list[tuple[str, np.ndarray]]:
    """How each diffuse start, and then each location parameter, moves the mean of y."""
    n, theta = len(frame.steps), space.guess()
    columns: list[tuple[str, np.ndarray]] = []
    late: list[tuple[str, np.ndarray]] = []
    for index, placed in enumerate(structure.place(space.values(theta), frame)):
        component, owned = placed.component, structure.owned[index]
        starts, level = responses(placed, n)
        names = [f"the {component.label} component"] * len(placed.states)
        for parameter in owned:
            if parameter.integrable and parameter not in space.parameters:
                names = parameter.element_names
        for j, state in enumerate(placed.block.states):
            if state.diffuse:
                (columns if component.size else late).append((state.path or names[j], starts[:, j]))
        for parameter, place in space:
            if parameter.role == "location" and parameter in owned and not parameter.is_borrowed:
                for i, size in enumerate(parameter.each(parameter.scale), place.start):
                    moved = space.values(theta + np.eye(space.size)[i] * (size + abs(theta[i])))
                    _, shifted = responses(list(structure.place(moved, frame))[index], n)
                    late.append((space.names[i], shifted - level))
    return columns + late
