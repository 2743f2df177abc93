"""One step of a score-driven filter, traced. Likelihood, filtering and simulation all use it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_ssm.components.base import Frame
from bayes_ssm.families.law import Known, Law, Scores
from bayes_ssm.graph.structure import Structure
from bayes_ssm.parameters.expression import Expression, Scalar
from bayes_ssm.parameters.recursion import Recursion, sign

SCALINGS = ("plain", "inverse", "root")


def family_values(
    family: Law, values: Mapping[str, Any], columns: Mapping[str, Any]
) -> dict[str, Any]:
    """What a family's functions take, but for the dynamic part of the log scale."""
    given = {
        key: values[name] for key in family.keywords if (name := family.full_name(key)) in values
    }
    given |= {role: columns[name] for role, name in family.roles.items()}
    return given | {"log_scale": np.log(given["sigma"]) if "sigma" in given else 0.0}


class Signal:
    """The states of one structure, and their sum at the current time."""

    def __init__(self, recursion: Recursion, structure: Structure, values: Known, frame: Frame):
        self.placed, self._recursion = list(structure.place(values, frame)), recursion
        self._known: dict[int, tuple[Any, Expression]] = {}
        self.states = recursion.state(sum(len(each.states) for each in self.placed))
        self.value: Scalar = 0.0
        for _, block, place, multiplier in self.placed:
            own = sum(coefficient * self._series(series) for coefficient, series in block.offset)
            for j, state in zip(place, block.states, strict=True):
                if state.loading is not None:
                    own += (
                        state.loading.coefficient
                        * self._series(state.loading.series)
                        * self.states[j]
                    )
            self.value += own * self._series(multiplier)

    def _series(self, series: Any) -> Scalar:
        if np.ndim(series) == 0:
            return float(series)
        if id(series) not in self._known:
            self._known[id(series)] = series, self._recursion.series(np.nan_to_num(series))
        return self._known[id(series)][1]

    def first(self, starts: Sequence[Scalar]) -> list[Scalar]:
        """Stationary states start at zero, since their means are among the offsets."""
        given = iter(starts)
        return [
            next(given) if s.diffuse else 0.0 for each in self.placed for s in each.block.states
        ]

    def following(self, u: Scalar, leverage: Scalar = 0.0) -> list[Scalar]:
        found = []
        for _, block, place, multiplier in self.placed:
            own = self.states[place.start : place.stop]
            for i, state in enumerate(block.states):
                row = [value * own[j] for (at, j), value in block.transition.items() if at == i]
                gain = state.drive * self._series(state.direction) * self._series(multiplier)
                moved = (sum(row) if row else own[i]) + state.constant + gain * u
                if isinstance(state.leverage, Expression) or state.leverage:
                    moved += state.leverage * self._series(multiplier) * leverage
                found.append(moved)
        return found


class Moved(NamedTuple):
    following: list[Scalar]
    scores: Scores  # zero where y does not count


class Dynamics:
    """The signal and the log scale at the current time, and how an observation moves them."""

    def __init__(
        self,
        recursion: Recursion,
        structures: Sequence[Structure],
        family: Law,
        scaling: str,
        values: Known,
        frame: Frame,
    ) -> None:
        self.family, self.scaling = family, scaling
        self.location, self.scale = (Signal(recursion, s, values, frame) for s in structures)
        columns = {
            name: recursion.series(np.nan_to_num(frame.columns[name], nan=1.0))
            for name in family.roles.values()
        }
        self.given = family_values(family, values, columns)
        self.given["log_scale"] += self.scale.value
        self.signal = Expression(recursion.tracer, recursion.tracer.register(self.location.value))
        self.states = self.location.states + self.scale.states

    def move(self, y: Expression, counts: Scalar) -> Moved:
        logpdf, u, u_scale = self.family.scores(y, self.signal, self.given)
        if self.scaling != "plain":
            information = self.family.information(self.signal, self.given) + 1e-300
            u = u / (information if self.scaling == "inverse" else np.sqrt(information))
        leverage = (counts * sign(self.signal - y)) * (u_scale + 1)
        scores = Scores(logpdf * counts, u * counts, u_scale * counts)
        return Moved(
            self.location.following(scores.signal) + self.scale.following(scores.scale, leverage),
            scores,
        )
