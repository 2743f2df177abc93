"""From the components' blocks to a kernel's plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_ssm.graph.structure import Placed
from bayes_ssm.kernels.gaussian.assemble import Link, assemble
from bayes_ssm.kernels.gaussian.plan import Plan
from bayes_ssm.parameters.expression import Expression, Recorder, Scalar, is_number


class Matrices:
    """Collects the cells of a system for one series, each a coefficient times a known series."""

    def __init__(self, placed: Sequence[Placed], n: int) -> None:
        self.n = n
        self.m = max(1, sum(len(each.states) for each in placed))  # the kernels need a state
        self.diffuse: list[int] = []
        self.stationary: list[int] = []
        self.varying: set[str] = set()  # laid out for every time, whether they vary or not
        self._cells: list[tuple[str, int, int, Scalar, Any]] = []
        for _, block, states, multiplier in placed:
            for coefficient, series in block.offset:
                self.put("d", 0, 0, coefficient, series * multiplier)
            moved = {i for i, _ in block.transition}
            kept = {(i, i): 1.0 for i in range(len(states)) if i not in moved}
            for (i, j), value in (block.transition | kept).items():
                self.put("T", states[i], states[j], value)
            for j, state in zip(states, block.states, strict=True):
                if state.loading is not None:
                    self.put(
                        "Z", 0, j, state.loading.coefficient, state.loading.series * multiplier
                    )
                self.put("c", 0, j, state.constant)
                self.put("Q", j, j, state.drive * state.drive)
                (self.diffuse if state.diffuse else self.stationary).append(j)

    def put(self, matrix: str, row: int, column: int, value: Scalar, series: Any = 1.0) -> None:
        if not is_number(value, 0):
            # A regressor may be unknown at a gap, where nothing reads it.
            self._cells.append((matrix, row, column, value, np.nan_to_num(np.atleast_1d(series))))

    def plan(self, recorder: Recorder) -> Plan:
        m, square = self.m, ("T", "Q", "P1")
        varying = self.varying | {matrix for matrix, *_, series in self._cells if len(series) > 1}
        known = {
            name: np.zeros(
                (
                    self.n if name in varying else 1,
                    m if name in square else 1,
                    1 if name in "dh" else m,
                )
            )
            for name in ("Z", "c", "a1", "d", "h", *square)
        }
        links = []
        for matrix, row, column, value, series in self._cells:
            if isinstance(value, Expression):
                times = np.arange(len(known[matrix]))
                links.append(Link(matrix, times, row, column, value.register, series))
            else:
                known[matrix][:, row, column] += value * series
        return assemble(known, self.diffuse, self.stationary, recorder.tape(), links)
