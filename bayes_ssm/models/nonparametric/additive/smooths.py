"""Curves and surfaces as blocks: a few polynomial "lines", and then a spline's "bends"."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre
from scipy import linalg, sparse, special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.models.nonparametric.additive.blocks import Block, BlockPrior, Whitened
from bayes_ssm.models.nonparametric.additive.categories import Columns
from bayes_ssm.models.nonparametric.additive.specification import Term, by_of
from bayes_ssm.models.nonparametric.additive.splines import Rows, Spline, breaks_for, diagonal
from bayes_ssm.models.nonparametric.axis import degree
from bayes_ssm.models.nonparametric.terms import SHAPES, Smooth
from bayes_ssm.parameters.parameter import Values

OFF, UNIT = "\0off", "\0unit"  # among the values: the switches, and the sd that eta is relative to
_SHRUNK = 25.0  # the log of the factor by which a part that is switched off shrinks
_STIFFEST = 1e-11  # the least variance of an adaptive curve's shock, over that of a knot's data
KNEE = 0.25  # the slope, in the signal's units over the range, below which a monotone curve levels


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
        return degree(self.term.order or 2) if isinstance(self.term, Smooth) else 2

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
        return np.sqrt(eta * float(self.span) ** (2 * self.m - 1) + least) * noise


class Smoothed(Block):
    """`lines` lists the polynomials that it keeps. `mean` gives its mean over the rows."""

    shocks: list[Rows]  # one for each axis, over the bends
    is_adaptive = False
    _least = 1e-100  # variance of the shocks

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
    def banded(self) -> np.ndarray:
        return np.arange(len(self.lines), self.size)

    @property
    def local(self) -> np.ndarray:
        """Whether each line, and then each bend's shock, has a half-Cauchy scale of its own."""
        count = len(self.lines)
        return np.repeat([self.slot.shrunk, self.is_adaptive], [count, self.size - count])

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

    def _log_factors(self, values: Values) -> list[Scalar]:
        """Of the shocks along each axis, and last of the lines."""
        at = self.slot.switch
        bends, lines = (0.0, 0.0) if at is None else (_SHRUNK * x for x in values[OFF][at : at + 2])
        axes = range(len(self.shocks))
        return [*(bends - np.log(self.slot.scale(values, axis, self._least)) for axis in axes), lines]

    def _line_rows(self) -> Rows:
        return Rows(sparse.eye_array(len(self.lines), self.size) / self._line_sds[:, None])

    def _log_volume(self, logs: list[Scalar]) -> Scalar:
        return self.shocks[0].shape[1] * logs[0]

    def prior(self, values: Values) -> BlockPrior:
        logs, count = self._log_factors(values), len(self.lines)
        each = [sparse.hstack([Rows((rows.shape[0], count)), rows]) for rows in self.shocks]
        each.append(self._line_rows())
        parts = [
            (Rows(sparse.vstack([x if x is own else Rows(x.shape) for x in (each[-1], *each[:-1])])), np.exp(log))
            for own, log in zip(each, logs, strict=True)
        ]
        return BlockPrior(parts, self._log_volume(logs) + count * logs[-1])

    def _bend_basis(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Coordinates for the bends, and in them the diagonal precision along each axis."""
        shocks = self.shocks[0].toarray()
        return np.linalg.pinv(shocks, 0.0), [np.ones(len(shocks))]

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


class Curve(Smoothed):
    def _lay_out(self, columns: Columns) -> None:
        term, m = self.slot.term, self.slot.m
        assert isinstance(term, Smooth)
        self.is_adaptive = bool(term.adaptive)
        if term.period is not None:
            self.lows, self.ranges = [0.0], [term.period]
            self.spline = Spline(np.linspace(0, 1, self.knots + 1), m, m, cyclic=True)
        else:
            (u,) = self.positions(columns)
            breaks = breaks_for(u, self.knots, 0.4 if term.adaptive else 0.01)
            at_every_row = term.order == 2 and len(np.unique(u)) <= self.knots + 1
            at_knots = (term.adaptive or at_every_row) and m > 1 and not term.shape
            self.spline = Spline(breaks, m, m - 1 if at_knots and len(breaks) > 2 else m)
        self.shocks = [self.spline.shocks[:, self.spline.free]]
        if self.is_adaptive:  # else rounding in its stiffest stretches would swamp the data
            self._least = _STIFFEST * float(self.knots) ** (2 * m) / self.slot.span

    def polynomials(self, u: list[np.ndarray], derivative: int = 0) -> np.ndarray:
        """Each is zero at the least x, as the bends are."""
        powers = range(1, 1 if self.spline.cyclic else self.slot.m)
        each = [(Legendre.basis(k, [0, 1]) - (-1) ** k).deriv(derivative)(u[0]) for k in powers]
        return np.reshape(each, (len(each), len(u[0]))).T

    def bends(self, u: list[np.ndarray], derivative: int = 0) -> Rows:
        return self.spline.at(u[0], derivative)[:, self.spline.free]

    def _line_rows(self) -> Rows:
        if not (self.slot.from_start and self.lines):
            return super()._line_rows()
        start, reach = {self.slot.term.axes[0]: np.array(self.lows)}, self.ranges[0]
        rows = [
            self.basis(start, k) * (reach**k / math.factorial(k) / 10.0 ** (k + 1))
            for k in range(1, self.slot.m)
        ]
        return Rows(sparse.vstack(rows))

    def path(
        self,
        beta: np.ndarray,
        columns: Columns,
        values: Values,
        rng: np.random.Generator,
        derivative: int = 0,
    ) -> np.ndarray:
        """Beyond the data new shocks arrive, for an adaptive curve of its own mean square."""
        found, (u,) = super().path(beta, columns, values, rng, derivative), self.positions(columns)
        if ((u >= 0) & (u <= 1)).all() or isinstance(self, Monotone):
            return found
        size = np.exp(-self._log_factors(values)[0])
        if self.is_adaptive:
            size = np.sqrt(np.mean((beta[:, len(self.lines) :] @ self.shocks[0].T) ** 2, axis=1))
        added = self.spline.beyond(u, derivative, len(beta), rng) * self.slot.carrier(columns)
        return found + np.reshape(size, (-1, 1)) * added / self.ranges[0] ** derivative


class Monotone(Curve):
    """Its slope is the softplus of what would be the slope of a free curve.

    The first coefficient is that slope at the least x, in knees, and the rest are changes from it.
    """

    def _lay_out(self, columns: Columns) -> None:
        super()._lay_out(columns)
        self.spline.free = np.arange(1, self.spline.size)
        assert isinstance(self.slot.term, Smooth)
        knee = KNEE * self.slot.unit
        self.rises = SHAPES[str(self.slot.term.shape)] * knee * self.spline.widths(1)
        gaps = np.diff(self.spline.breaks)
        steps = sparse.eye_array(len(gaps)) - sparse.eye_array(len(gaps), k=-1)
        self.shocks = [Rows(diagonal(knee * gaps**-0.5) @ steps)]

    @property
    def banded(self) -> np.ndarray:
        return np.arange(0)

    def basis(self, columns: Columns, derivative: int = 0) -> Rows:
        return self.bends(self.positions(columns), derivative) / self.ranges[0] ** derivative

    def _line_rows(self) -> Rows:
        return Rows(sparse.eye_array(1, self.size)) * (KNEE / 10)

    def _slopes(self, beta: np.ndarray) -> np.ndarray:
        return beta + beta[..., :1] * (np.arange(self.size) > 0)

    def heights(self, beta: np.ndarray) -> np.ndarray:
        return np.cumsum(self.rises * np.logaddexp(0.0, self._slopes(beta)), axis=-1)

    def jacobian(self, beta: np.ndarray) -> np.ndarray:
        """Of the heights, at one draw."""
        found = np.tri(self.size) * (self.rises * special.expit(self._slopes(beta)))
        found[:, 0] = found.sum(axis=1)
        return found


class Sheet(Smoothed):
    """A tensor product, whose prior adds the squared second derivatives along the two axes."""

    def _lay_out(self, columns: Columns) -> None:
        self.splines = [Spline(breaks_for(u, self.knots), 2, 2) for u in self.positions(columns)]
        (a, b), masses = self.splines, [spline.widths(0) for spline in self.splines]
        corners = [0, b.size - 1, (a.size - 1) * b.size, a.size * b.size - 1]
        self._free = np.setdiff1d(np.arange(a.size * b.size), corners)
        roots = [diagonal(np.sqrt(each)) for each in masses]
        whole = sparse.kron(a.shocks, roots[1]), sparse.kron(roots[0], b.shocks)
        self.shocks = [Rows(rows)[:, self._free] for rows in whole]
        for rows in self.shocks:
            rows.eliminate_zeros()
        self._spectra = [
            linalg.eigh((s.shocks.T @ s.shocks).toarray(), np.diag(mass))[0] * (np.arange(s.size) > 1)
            for s, mass in zip(self.splines, masses, strict=True)
        ]

    def polynomials(self, u: list[np.ndarray], derivative: int = 0) -> np.ndarray:
        return np.column_stack([u[0], u[1], (u[0] - 0.5) * (u[1] - 0.5)])

    def bends(self, u: list[np.ndarray], derivative: int = 0) -> Rows:
        a, b = (spline.at(x) for spline, x in zip(self.splines, u, strict=True))
        first, second = np.divmod(self._free, b.shape[1])
        return Rows(a[:, first].multiply(b[:, second]))

    def _log_volume(self, logs: list[Scalar]) -> Scalar:
        ratio, (first, second) = np.exp(2 * (logs[1] - logs[0])), self._spectra
        sums = [np.log(ratio * float(b) + float(a)) for a in first for b in second if a or b]
        return len(sums) * logs[0] + sum(sums) / 2

    def _bend_basis(self) -> tuple[np.ndarray, list[np.ndarray]]:
        first, second = ((rows.T @ rows).toarray() for rows in self.shocks)
        shares, basis = linalg.eigh(first, first + second)
        shares = np.where(shares < 1e-9, 0.0, np.where(shares > 1 - 1e-9, 1.0, shares))
        return basis, [shares, 1 - shares]


def smoothed(slot: Slot, columns: Columns, knots: int, lines: list[int] | None = None) -> Smoothed:
    kind = Sheet if not isinstance(slot.term, Smooth) else Monotone if slot.term.shape else Curve
    return kind(slot, columns, knots, lines)
