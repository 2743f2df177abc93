"""The kinds of curve, and the surface."""

import math

import numpy as np
from numpy.polynomial import Legendre
from scipy import linalg, sparse, special

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.models.nonparametric.additive.categories import Columns
from bayes_ssm.models.nonparametric.additive.smooths import Slot, Smoothed
from bayes_ssm.models.nonparametric.additive.splines import Rows, Spline, breaks_for, diagonal
from bayes_ssm.models.nonparametric.terms import SHAPES, Smooth
from bayes_ssm.parameters.parameter import Values

_STIFFEST = 1e-11  # the least variance of an adaptive curve's shock, over that of a knot's data
_MARGIN = 0.4  # of a surface's range, on each side
_WHOLE = 1 + 2 * _MARGIN
KNEE = 1.0  # the slope, in the signal's units over the range, below which a monotone curve levels


class Curve(Smoothed):
    def _lay_out(self, columns: Columns) -> None:
        term, m = self.slot.term, self.slot.m
        assert isinstance(term, Smooth)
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
        """Beyond the data new shocks arrive."""
        found, (u,) = super().path(beta, columns, values, rng, derivative), self.positions(columns)
        if ((u >= 0) & (u <= 1)).all() or isinstance(self, Monotone):
            return found
        carrier = self.slot.carrier(columns) / self.ranges[0] ** derivative
        for spline, size in self._future_shocks(beta, values):
            if derivative < spline.m:
                added = spline.beyond(u, derivative, len(beta), rng)
                found = found + np.reshape(size, (-1, 1)) * added * carrier
        return found

    def _future_shocks(self, beta: np.ndarray, values: Values) -> list[tuple[Spline, Scalar]]:
        return [(self.spline, np.exp(-self._log_factors(values)[0]))]


class Adaptive(Curve):
    """Each shock has a scale of its own. At order 2 they move the level as well as the slope.

    With the slope's alone a jump would take two that cancel, and chains cannot find or undo those.
    """

    def _lay_out(self, columns: Columns) -> None:
        super()._lay_out(columns)
        self.splines = [self.spline, Spline(self.spline.breaks, 1, 1)][: len(self.slot.parts)]
        each = [spline.shocks[:, spline.free] for spline in self.splines]
        whole, first = Rows(sparse.block_diag(each)), each[0].shape[0]
        self.shocks = [whole[:first], whole[first:]][: len(each)]

    def bends(self, u: list[np.ndarray], derivative: int = 0) -> Rows:
        return Rows(sparse.hstack([s.at(u[0], derivative)[:, s.free] for s in self.splines]))

    def _least(self, axis: int) -> float:
        """Else rounding in the stiffest stretches would swamp the data."""
        return _STIFFEST * float(self.knots) ** (2 * self.splines[axis].m) / self.slot.span

    def _future_shocks(self, beta: np.ndarray, values: Values) -> list[tuple[Spline, Scalar]]:
        """They have the mean square of those that came before."""
        squares = [
            np.mean((beta[:, len(self.lines) :] @ rows.T) ** 2, axis=1) for rows in self.shocks
        ]
        return list(zip(self.splines, np.sqrt(squares), strict=True))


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
    """A plane, plus a field whose precision is the Laplacian cubed, with a stretch for each axis.

    That is the thin plate spline of order 3, as Lindgren, Rue and Lindstrom (2011) write such
    fields, on a tensor product of splines. A margin keeps the boundary away from the data.
    """

    def _lay_out(self, columns: Columns) -> None:
        inner = [breaks_for(u, self.knots) for u in self.positions(columns)]
        self.splines = [Spline(np.r_[0.0, self._padded(x), 1.0], 2, 2) for x in inner]
        a, b = self.splines
        self._pinned = a.size // 2 * b.size + b.size // 2
        self._free = np.delete(np.arange(a.size * b.size), self._pinned)
        roots, self._spectra = [], []
        for spline in self.splines:  # roots of the Laplacian's powers along one axis, from 0 to 3
            masses, slopes = spline.widths(0) * _WHOLE, spline.slopes / _WHOLE**0.5
            laplacian, root = diagonal(1 / masses) @ slopes.T @ slopes, diagonal(np.sqrt(masses))
            roots.append([root, slopes, root @ laplacian, slopes @ laplacian])
            values, vectors = linalg.eigh((slopes.T @ slopes).toarray(), np.diag(masses))
            self._spectra.append((np.r_[0.0, values[1:]], vectors))
        whole = [
            math.comb(3, k) ** 0.5 * sparse.kron(roots[0][k], roots[1][3 - k]) for k in range(4)
        ]
        self.shocks = [Rows(rows)[:, self._free] for rows in whole]
        for rows in self.shocks:
            rows.eliminate_zeros()

    @staticmethod
    def _padded(u: np.ndarray) -> np.ndarray:
        return (u + _MARGIN) / _WHOLE

    def polynomials(self, u: list[np.ndarray], derivative: int = 0) -> np.ndarray:
        return np.column_stack(u) - 0.5

    def bends(self, u: list[np.ndarray], derivative: int = 0) -> Rows:
        a, b = (spline.at(self._padded(x)) for spline, x in zip(self.splines, u, strict=True))
        rows = np.repeat(np.arange(a.shape[0]), np.diff(a.indptr))
        pairs = b[rows].tocoo()  # each of a's entries, with all of b's in its row
        cells = rows[pairs.row], a.indices[pairs.row] * b.shape[1] + pairs.col
        whole = Rows((a.data[pairs.row] * pairs.data, cells), (a.shape[0], len(self._free) + 1))
        return whole[:, self._free]

    def _log_factors(self, values: Values) -> list[Scalar]:
        first, second, lines = super()._log_factors(values)
        return [*((k * first + (3 - k) * second) / 3 for k in range(4)), lines]

    def _log_volume(self, logs: list[Scalar]) -> Scalar:
        ratio, ((first, _), (second, _)) = np.exp(2 * (logs[0] - logs[3]) / 3), self._spectra
        sums = [np.log(ratio * float(b) + float(a)) for a in first for b in second if a or b]
        return len(sums) * logs[3] + 1.5 * sum(sums)

    def _bend_basis(self) -> tuple[np.ndarray, list[np.ndarray]]:
        (a, first), (b, second) = self._spectra
        basis = np.kron(first, second)[:, 1:]
        squares = [math.comb(3, k) * np.kron(a**k, b ** (3 - k))[1:] for k in range(4)]
        return (basis - basis[self._pinned])[self._free], squares


def smoothed(slot: Slot, columns: Columns, knots: int, lines: list[int] | None = None) -> Smoothed:
    if not isinstance(slot.term, Smooth):
        return Sheet(slot, columns, knots, lines)
    kind = Monotone if slot.term.shape else Adaptive if slot.is_adaptive else Curve
    return kind(slot, columns, knots, lines)
