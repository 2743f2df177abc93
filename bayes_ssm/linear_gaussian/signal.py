"""A structure's states inside a traced step."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar, is_number
from bayes_ssm.autodiff.recursion import Recursion
from bayes_ssm.components.base import Frame, KnownSeries, State
from bayes_ssm.linear_gaussian.structure import Structure
from bayes_ssm.parameters.parameter import Values


class Signal:
    """The states of one structure, and their sum at the current time.

    `traced` names columns whose values are expressions of this step.
    """

    def __init__(
        self,
        recursion: Recursion,
        structure: Structure,
        values: Values,
        frame: Frame,
        traced: Mapping[str, Scalar] | None = None,
    ) -> None:
        self.placed, self._recursion = list(structure.place(values, frame)), recursion
        self._known: dict[int, tuple[KnownSeries | None, Scalar]] = {
            id(frame.columns[k]): (None, x) for k, x in (traced or {}).items()
        }
        self.specs: list[State] = [state for each in self.placed for state in each.block.states]
        self.states = recursion.state(len(self.specs))
        self.offset: Scalar = 0.0
        self.loadings: list[Scalar] = []
        self.rows: list[dict[int, Scalar]] = []  # of the transition
        for _, block, place, multiplier in self.placed:
            factor = self.series(multiplier)
            self.offset += sum(c * self.series(series) * factor for c, series in block.offset)
            for i, state in enumerate(block.states):
                term = state.loading
                self.loadings.append(
                    term.coefficient * self.series(term.series) * factor if term else 0.0
                )
                row = {place[j]: value for (at, j), value in block.transition.items() if at == i}
                self.rows.append(row or {place[i]: 1.0})
        self.value = self.offset + self.load(self.states)

    def series(self, series: KnownSeries) -> Scalar:
        if np.ndim(series) == 0:
            return float(series)
        if id(series) not in self._known:
            self._known[id(series)] = series, self._recursion.series(np.nan_to_num(series))
        return self._known[id(series)][1]

    def load(self, states: Sequence[Scalar] | np.ndarray) -> Scalar:
        """Z times a state vector."""
        return sum(z * states[j] for j, z in enumerate(self.loadings) if not is_number(z, 0))

    def turn(self, states: Sequence[Scalar] | np.ndarray) -> list[Scalar]:
        """T times a state vector."""
        return [sum(value * states[j] for j, value in row.items()) for row in self.rows]

    def predict(self, states: Sequence[Scalar] | np.ndarray) -> list[Scalar]:
        return [x + spec.constant for x, spec in zip(self.turn(states), self.specs, strict=True)]
