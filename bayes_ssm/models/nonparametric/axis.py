"""One smooth column: its sorted values, and the prior of a curve along them.

Distances are in mean spacings, range / (n - 1), and the state is the curve and its derivatives in
that unit. Order 1 is Brownian motion and "cubic" is its integral. For higher differences each row
gives the state one shock, whose variance is the row's share of the axis. On an even grid that makes
the differences white noise, and two rows that draw together act as a tie does.
"""

import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from bayes_ssm.kernels.nonparametric.filter import Curve
from bayes_ssm.parameters.prior import LogNormal


def degree(order: int | str) -> int:
    """How many polynomial terms the prior leaves free."""
    return 2 if order == "cubic" else int(order)


def taylor(s: np.ndarray, m: int) -> np.ndarray:
    return s[:, None] ** np.arange(m) / [math.factorial(k) for k in range(m)]


def transition(s: np.ndarray, m: int) -> np.ndarray:
    """T (len(s), m, m) over distances of either sign."""
    lag = np.arange(m) - np.arange(m)[:, None]
    return taylor(s, m)[:, np.abs(lag)] * (lag >= 0)


@functools.cache
def _flow_root(m: int) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.cholesky(1 / (2 * m - 1 - np.indices((m, m)).sum(0))))


def flow(s: np.ndarray, m: int) -> np.ndarray:
    """A root of the variance that shocks arriving continuously add over these distances."""
    return (np.sqrt(np.abs(s))[:, None] * taylor(s, m)[:, ::-1])[:, :, None] * _flow_root(m)


def _kick(m: int) -> np.ndarray:
    """The derivatives of the polynomial that one m-th difference adds to the rest of a grid."""
    factorials = np.array([math.factorial(k) for k in range(m)])
    powers = polynomial.polyfromroots(np.arange(m - 1) - (m - 2) // 2)
    return (powers * factorials / factorials[-1])[:, None]


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices * vectors[..., None, :]).sum(axis=-1)


class Axis:
    """`x` is sorted, and `rows` says where each of its values came from."""

    def __init__(self, name: str, x: np.ndarray, order: int | str) -> None:
        self.name, self.m, self.continuous = name, degree(order), order in (1, "cubic")
        self.rows = np.argsort(x, kind="stable")
        self.x = x[self.rows]
        self.span = max(len(x) - 1, 1)
        self.unit = float(self.x[-1] - self.x[0]) / self.span or 1.0
        gaps = np.diff(self.x, prepend=self.x[0]) / self.unit
        masses = gaps if self.continuous else np.r_[0.0, gaps[1:] + np.r_[gaps, 0.0][2:]] / 2
        root = _flow_root(self.m) if self.continuous else _kick(self.m)
        self.curve = Curve(gaps, masses, root, int(self.continuous))

    @property
    def positions(self) -> np.ndarray:
        return (self.x - self.x[0]) / self.unit

    @functools.cached_property
    def _crowding(self) -> float:
        """The log of the factor by which eta must grow where a few far rows inflate the unit."""
        low, high = np.quantile(self.x, [0.05, 0.95])
        share = (high - low) / (0.9 * self.unit * self.span) or 1.0
        return -(2 * self.m - 1) * math.log(min(share, 1.0))

    def default_prior(self) -> LogNormal:
        """The curve's degrees of freedom are about 5, give or take a factor of 20."""
        power = 2 * self.m
        per_row = 5 * power * math.sin(math.pi / power) / (self.span + 1)
        return LogNormal(power * math.log(per_row) + self._crowding, 1.5 * power)

    def limits(self) -> tuple[float, float]:
        """The logs of an eta that leaves a polynomial, and of one that interpolates the data."""
        return -2 * self.m * (math.log(self.span + 1) + 12), 21 + self._crowding

    @functools.cached_property
    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        """Polynomials orthonormal over x, (n, m), and the first state of each, (m, m)."""
        m, half = self.m, self.span / 2
        Q, R = np.linalg.qr(legendre.legvander(self.positions / half - 1, m - 1))
        ends = [legendre.legval(-1, legendre.legder(np.eye(m), k)) / half**k for k in range(m)]
        signs = np.sign(np.diag(R))
        return Q * signs, np.array(ends) @ np.linalg.inv(R) * signs

    def accumulate(self, start: Any, shocks: Sequence[Any], xp: ModuleType = np) -> list[Any]:
        """Each element of the state at every row. `xp` may be PyTensor's functions.

        `shocks` has a series for each column of the curve's root, with variance eta sigma^2 mass.
        """
        steps, m = taylor(self.curve.gaps, self.m), self.m
        states: list[Any] = [None] * m
        for i in reversed(range(m)):
            change = sum(w * e for w, e in zip(self.curve.root[i], shocks, strict=True))
            change = change * steps[:, m - 1 - i] if self.continuous else change
            for k in range(i + 1, m):
                change = change + steps[:, k - i] * xp.concatenate([states[k][:1], states[k][:-1]])
            states[i] = start[i] + xp.cumsum(change)
        return states

    def wander(self, scale: float, rng: np.random.Generator) -> np.ndarray:
        """A curve from the prior, less its nearest polynomial, at the sorted rows."""
        normals = rng.standard_normal((self.curve.root.shape[1], len(self.x)))
        path = self.accumulate(np.zeros(self.m), list(normals * np.sqrt(self.curve.masses)))[0]
        return scale * (path - self.basis[0] @ (self.basis[0].T @ path))

    def widened(self, x: np.ndarray) -> tuple[Curve, np.ndarray, np.ndarray]:
        """The same curve with rows at x too, inside the data: it, the old rows' places, and x's."""
        extra = np.setdiff1d(x, self.x)
        places = np.searchsorted(self.x, extra)
        merged = np.insert(self.x, places, extra)
        gaps = np.diff(merged, prepend=merged[0]) / self.unit
        masses = gaps if self.continuous else np.insert(self.curve.masses, places, 0.0)
        old = np.insert(np.ones(len(self.x), bool), places, False)
        found = np.searchsorted(merged, x, "right") - 1
        return self.curve._replace(gaps=gaps, masses=masses), old, found

    def bridge(
        self, states: np.ndarray, scales: np.ndarray, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Joint draws of the state at x, given those at the rows (draws, n, m).

        `scales` is sigma sqrt(eta) in each draw. Beyond the data, shocks arrive continuously.
        """
        points, inverse = np.unique(x, return_inverse=True)
        m, n = self.m, len(self.x)
        cell = np.searchsorted(self.x, points, "right") - 1
        knot = np.maximum(cell, 0)
        inside = (cell >= 0) & (cell < n - 1)
        found = _apply(transition((points - self.x[knot]) / self.unit, m), states[:, knot])
        random = np.flatnonzero((points != self.x[knot]) & (~inside | self.continuous))
        # Each point is drawn given its neighbour on the side of its knot, all cells at once.
        first = np.searchsorted(cell[random], cell[random])
        rank = np.arange(len(random)) - first
        rank[cell[random] < 0] = rank[cell[random] < 0][::-1]
        by_rank = random[np.argsort(rank, kind="stable")]
        for k, now in enumerate(np.split(by_rank, np.cumsum(np.bincount(rank))[:-1])):
            before = now + np.where(cell[now] < 0, 1, -1)
            s = (points[now] - (points[before] if k else self.x[knot[now]])) / self.unit
            start = found[:, before] if k else states[:, knot[now]]
            noise = scales[:, None, None] * rng.standard_normal((2, *start.shape))
            free = _apply(transition(s, m), start) + _apply(flow(s, m), noise[0])
            if (tied := inside[now]).any():  # what it misses the next row by is shared out
                after = cell[now][tied] + 1
                rest = (self.x[after] - points[now][tied]) / self.unit
                T, near, whole = transition(rest, m), flow(s[tied], m), flow(s[tied] + rest, m)
                gain = np.linalg.solve(whole @ whole.mT, T @ near @ near.mT).mT
                end = _apply(T, free[:, tied]) + _apply(flow(rest, m), noise[1][:, tied])
                free[:, tied] += _apply(gain, states[:, after] - end)
            found[:, now] = free
        return found[:, inverse]
