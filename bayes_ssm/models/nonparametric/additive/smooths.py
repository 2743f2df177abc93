"""Curves and surfaces as blocks: a few polynomial "lines", and then a spline's "bends"."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.models.nonparametric.additive.blocks import Block, BlockPrior, Whitened
from bayes_ssm.models.nonparametric.additive.categories import Columns
from bayes_ssm.models.nonparametric.additive.specification import Term, by_of
from bayes_ssm.models.nonparametric.additive.splines import Rows
from bayes_ssm.models.nonparametric.axis import degree
from bayes_ssm.models.nonparametric.terms import Smooth
from bayes_ssm.parameters.parameter import Values

OFF, UNIT = "\0off", "\0unit"  # among the values: the switches, and the sd that eta is relative to
_SHRUNK = 25.0  # the log of the factor by which a part that is switched off shrinks


@dataclass(frozen=True)
class Slot:
    """One curve or surface of a term, apart from its knots."""

    term: Term
    name: str  # of the component
    label: str
    level: int | None  # of a category `by`
    eta: tuple[str, int]  # the parameter, and the first of its elements
    span: int  # the number of mean spacings in the range
    width: float  # how far a line may move the signal
    unit: float  # the signal's spread
    switch: int | None = None  # among OFF: whether the bends are off, and then the lines
    shrunk: bool = False  # whether the lines have a horseshoe prior, with `width` as its scale
    from_start: bool = False  # whether the lines' prior is on the derivatives at the least x

    @property
    def m(self) -> int:
        return degree(self.term.order or 2) if isinstance(self.term, Smooth) else 3

    @property
    def parts(self) -> list[tuple[str, str, int]]:
        """For each of its etas: a label, a column, and the order of the shocks."""
        if len(axes := self.term.axes) > 1:
            return [(f"{self.label}:{x}", x, self.m) for x in axes]
        jumps = [(f"{self.label}:jumps", axes[0], 1)]
        return [(self.label, axes[0], self.m), *jumps * (self.is_adaptive and self.m > 1)]

    @property
    def is_adaptive(self) -> bool:
        return isinstance(self.term, Smooth) and bool(self.term.adaptive)

    def carrier(self, columns: Columns) -> np.ndarray:
        """What multiplies it in each row."""
        if (by := by_of(self.term)) is None:
            return np.ones(len(columns[self.term.axes[0]]))
        return columns[by] if self.level is None else 1.0 * (columns[by] == self.level)

    def scale(self, values: Values, axis: int = 0, least: float = 1e-100) -> Scalar:
        """The sd of the shocks, with the range as the unit of distance."""
        name, first = self.eta
        eta = values[name][first + axis] if isinstance(values[name], list) else values[name]
        noise = values[UNIT] if name == "eta" else 1.0
        return np.sqrt(eta * float(self.span) ** (2 * self.parts[axis][2] - 1) + least) * noise


class Smoothed(Block):
    """`lines` lists the polynomials that it keeps. `mean` gives its mean over the rows."""

    shocks: list[Rows]  # one for each axis, over the bends

    def __init__(self, slot: Slot, columns: Columns, knots: int, lines: list[int] | None) -> None:
        self.slot, self.name, self.knots = slot, slot.name, knots
        self.lows = [columns[x].min() for x in slot.term.axes]
        self.ranges = [np.ptp(columns[x]) for x in slot.term.axes]
        self._lay_out(columns)
        carrier = slot.carrier(columns)
        own = {x: columns[x][carrier != 0] for x in slot.term.axes}
        every = self.polynomials(self.positions(own))
        self.lines = list(range(every.shape[1])) if lines is None else lines
        self.size = len(self.lines) + self.shocks[0].shape[1]
        self.mean = self.basis(own).mean(axis=0)
        sizes = every[:, self.lines].std(axis=0) * np.sqrt(np.mean(carrier[carrier != 0] ** 2))
        self._line_sds = slot.width / np.where(sizes > 0, sizes, 1.0)

    @abstractmethod
    def _lay_out(self, columns: Columns) -> None: ...

    @abstractmethod
    def polynomials(self, u: list[np.ndarray], derivative: int = 0) -> np.ndarray: ...

    @abstractmethod
    def bends(self, u: list[np.ndarray], derivative: int = 0) -> Rows: ...

    @property
    def variable(self) -> str:
        return self.name if self.slot.level is None else f"{self.name}_{self.slot.level}"

    @property
    def banded(self) -> np.ndarray:
        return np.arange(len(self.lines), self.size)

    @property
    def local(self) -> np.ndarray:
        """Whether each line, and then each bend's shock, has a half-Cauchy scale of its own."""
        count = len(self.lines)
        return np.repeat([self.slot.shrunk, self.slot.is_adaptive], [count, self.size - count])

    def positions(self, columns: Columns) -> list[np.ndarray]:
        ends = zip(self.slot.term.axes, self.lows, self.ranges, strict=True)
        return [(columns[x] - low) / reach for x, low, reach in ends]

    def basis(self, columns: Columns, derivative: int = 0) -> Rows:
        u = self.positions(columns)
        lines = Rows(self.polynomials(u, derivative)[:, self.lines])
        whole = sparse.hstack([lines, self.bends(u, derivative)], format="csr")
        return Rows(whole) / self.ranges[0] ** derivative

    def design(self, columns: Columns, derivative: int = 0) -> Rows:
        carrier = self.slot.carrier(columns)
        rows = np.flatnonzero(carrier)
        spread = Rows((carrier[rows], (rows, np.arange(len(rows)))), (len(carrier), len(rows)))
        return spread @ self.basis({x: columns[x][rows] for x in self.slot.term.axes}, derivative)

    def nearest_lines(self, columns: Columns) -> np.ndarray:
        """What makes, from coefficients, those of the lines that are nearest to their curve."""
        basis = self.basis(columns)
        lines = basis[:, : len(self.lines)].toarray()
        return (np.linalg.pinv(lines - lines.mean(axis=0)) @ basis).T

    def heights(self, beta: np.ndarray) -> np.ndarray:
        """What multiplies the design."""
        return beta

    def _least(self, axis: int) -> float:
        """A floor under the variance of the shocks."""
        return 1e-100

    def _log_factors(self, values: Values) -> list[Scalar]:
        """Of the shocks along each axis, and last of the lines."""
        at = self.slot.switch
        bends, lines = (0.0, 0.0) if at is None else (_SHRUNK * x for x in values[OFF][at : at + 2])
        axes = range(len(self.slot.parts))
        return [
            *(bends - np.log(self.slot.scale(values, axis, self._least(axis))) for axis in axes),
            lines,
        ]

    def _line_rows(self) -> Rows:
        return Rows(sparse.eye_array(len(self.lines), self.size) / self._line_sds[:, None])

    def _log_volume(self, logs: list[Scalar]) -> Scalar:
        return sum(
            len(np.unique(x.indices)) * log for x, log in zip(self.shocks, logs, strict=False)
        )

    def prior(self, values: Values) -> BlockPrior:
        logs, count = self._log_factors(values), len(self.lines)
        each = [sparse.hstack([Rows((rows.shape[0], count)), rows]) for rows in self.shocks]
        each.append(self._line_rows())
        parts = [
            (
                Rows(
                    sparse.vstack(
                        [x if x is own else Rows(x.shape) for x in (each[-1], *each[:-1])]
                    )
                ),
                np.exp(log),
            )
            for own, log in zip(each, logs, strict=True)
        ]
        return BlockPrior(parts, self._log_volume(logs) + count * logs[-1])

    def _bend_basis(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Coordinates for the bends, and in them the diagonal precision along each axis."""
        shocks, counts = sparse.vstack(self.shocks).toarray(), [x.shape[0] for x in self.shocks]
        if len(shocks) > shocks.shape[1]:  # a cycle's add up to zero
            shocks, counts = np.linalg.qr(shocks, mode="r"), [shocks.shape[1]]
        return np.linalg.inv(shocks), list(np.repeat(np.eye(len(counts)), counts, axis=1))

    def whitened(self, values: Values) -> Whitened:
        (bends, squares), count = self._bend_basis(), len(self.lines)
        rows = self._line_rows().toarray()
        lines = np.linalg.solve(rows[:, :count], np.c_[np.eye(count), -rows[:, count:] @ bends])
        basis = np.vstack([lines, np.c_[np.zeros((len(bends), count)), bends]])
        squares = [np.r_[np.zeros(count), each] for each in squares]
        squares.append(1.0 * (np.arange(basis.shape[1]) < count))
        factors = [np.exp(log) for log in self._log_factors(values)]
        return Whitened(basis, list(zip(squares, factors, strict=True)))

    def path(
        self,
        beta: np.ndarray,
        columns: Columns,
        values: Values,
        rng: np.random.Generator,
        derivative: int = 0,
    ) -> np.ndarray:
        """It is centred on the data."""
        heights, carrier = self.heights(beta), self.slot.carrier(columns)
        found = heights @ self.design(columns, derivative).T
        return found if derivative else found - np.outer(heights @ self.mean, carrier)
