"""From the components' blocks to a kernel's template."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Recorder, Scalar, is_number
from bayes_ssm.components.base import KnownSeries, State
from bayes_ssm.kernels.gaussian.assemble import Link, assemble
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.linear_gaussian.structure import Placed


class Matrices:
    """Collects the cells of a system for p series, each a coefficient times a known series.

    The components in `placed` make up the first series.
    """

    def __init__(self, placed: Sequence[Placed], n: int, p: int = 1) -> None:
        self.n, self.p, self.size = n, p, 0
        self.diffuse: list[int] = []
        self.stationary: list[int] = []
        self.varying: set[str] = set()  # laid out for every time, whether they vary or not
        self.cells: list[tuple[str, int, int, Scalar, np.ndarray]] = []
        for _, block, states, multiplier in placed:
            for coefficient, series in block.offset:
                self.put("d", 0, 0, coefficient, series * multiplier)
            self.add_states(block.states, block.transition)
            for j, state in zip(states, block.states, strict=True):
                if state.loading is not None:
                    self.put(
                        "Z", 0, j, state.loading.coefficient, state.loading.series * multiplier
                    )

    @property
    def m(self) -> int:
        return max(1, self.size)  # the kernels need a state

    def add_states(
        self, states: Sequence[State], transition: Mapping[tuple[int, int], Scalar]
    ) -> None:
        """Put states after those already here. `transition` counts from the first of them."""
        top, moved = self.size, {i for i, _ in transition}
        kept = {(i, i): 1.0 for i in range(len(states)) if i not in moved}
        for (i, j), value in {**transition, **kept}.items():
            self.put("T", top + i, top + j, value)
        for j, state in enumerate(states, top):
            self.put("c", 0, j, state.constant)
            self.put("Q", j, j, state.drive * state.drive)
            (self.diffuse if state.diffuse else self.stationary).append(j)
        self.size += len(states)

    def put(
        self, matrix: str, row: int, column: int, value: Scalar, series: KnownSeries = 1.0
    ) -> None:
        if not is_number(value, 0):
            # A regressor may be unknown at a gap, where nothing reads it.
            self.cells.append((matrix, row, column, value, np.nan_to_num(np.atleast_1d(series))))

    @property
    def moving(self) -> set[str]:
        return self.varying | {matrix for matrix, *_, series in self.cells if len(series) > 1}

    def columns(self, name: str) -> set[int]:
        """Those in which a matrix is not known to be zero."""
        return {column for matrix, _, column, *_ in self.cells if matrix == name}

    def unobserved(self, p: int) -> "Matrices":
        """The same states, and p series that nothing has been said of."""
        other = copy.copy(self)
        other.p, other.cells = p, [cell for cell in self.cells if cell[0] not in ("Z", "d", "h")]
        return other

    def known(self) -> dict[str, np.ndarray]:
        """Each matrix (times, rows, columns), without the cells that are expressions."""
        m, p = self.m, self.p
        shapes = {"Z": (p, m), "c": (1, m), "a1": (1, m), "d": (1, p), "h": (1, p)}
        shapes |= dict.fromkeys(("T", "Q", "P1"), (m, m))
        varying = self.moving
        known = {
            name: np.zeros((self.n if name in varying else 1, *shape))
            for name, shape in shapes.items()
        }
        for matrix, row, column, value, series in self.cells:
            if not isinstance(value, Expression) and series.dtype != object:
                known[matrix][:, row, column] += value * series
        return known

    def template(self, recorder: Recorder, more: Sequence[Link] = ()) -> Template:
        known, links = self.known(), list(more)
        for matrix, row, column, value, series in self.cells:
            times = np.arange(len(known[matrix]))
            if series.dtype == object:  # expressions too
                registers = np.array([recorder.register(x * value) for x in series])
                links.append(Link(matrix, times, row, column, registers, 1.0))
            elif isinstance(value, Expression):
                links.append(Link(matrix, times, row, column, value.register, series))
        return assemble(known, self.diffuse, self.stationary, recorder.tape(), links)
