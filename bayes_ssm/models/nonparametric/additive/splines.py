"""B-splines on [0, 1], and the shocks that their coefficients stand for.

A curve of order m integrates white noise m times. A spline of degree m keeps the noise's mean over
each interval between knots, and one of degree m - 1 gathers it at the knots. Both tend to the same
curve as the knots grow dense, and in both each shock involves m + 1 neighbouring coefficients.
"""

import math

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse import csr_array as Rows

from bayes_ssm.models.nonparametric.axis import flow, transition

__all__ = ["Rows", "Spline", "breaks_for", "diagonal"]


def diagonal(values: np.ndarray) -> Rows:
    return Rows(sparse.diags_array(np.asarray(values, dtype=float)))


def breaks_for(u: np.ndarray, intervals: int, closest: float = 0.01) -> np.ndarray:
    """Knots among the values u, half by their ranks and half by their distances.

    Those nearer than `closest` usual gaps are merged, to keep the prior well conditioned.
    """
    breaks = np.unique(u)
    if len(breaks) > intervals + 1:
        blend = (breaks + np.linspace(0, 1, len(breaks))) / 2
        places = np.interp(np.linspace(0, 1, intervals + 1), blend, np.arange(len(breaks)))
        breaks = breaks[np.unique(places.round().astype(int))]
    gaps, kept = np.diff(breaks), [0.0]
    least = closest * min(np.quantile(gaps, 0.75), 1 / len(gaps))
    for each in breaks[1:-1]:
        if min(each - kept[-1], 1 - each) > least:
            kept.append(each)
    return np.r_[kept, 1.0]


class Spline:
    """`free` lists the coefficients that are left once the polynomial of degree m - 1 is taken out.

    The others are held at zero, which makes the prior proper and keeps it well conditioned.
    """

    def __init__(self, breaks: np.ndarray, m: int, degree: int, cyclic: bool = False) -> None:
        self.breaks, self.m, self.degree, self.cyclic = breaks, m, degree, cyclic
        whole = len(breaks) - 1 + degree
        self.size = len(breaks) - 1 if cyclic else whole
        ends = np.zeros(degree), np.ones(degree)
        if cyclic:
            ends = breaks[-degree - 1 : -1] - 1, breaks[1 : degree + 1] + 1
        self._knots, each = np.r_[ends[0], breaks, ends[1]], np.arange(whole)
        self._derivatives = [Rows((np.ones(whole), (each, each % self.size)))]
        for k in range(degree):
            last = self._derivatives[-1]
            self._derivatives.append(diagonal(1 / self.widths(k + 1)) @ (last[1:] - last[:-1]))
        pinned = np.linspace(0, self.size - 1, 1 if cyclic else m).round()
        self.free = np.setdiff1d(np.arange(self.size), pinned)

    def widths(self, derivative: int) -> np.ndarray:
        """The integral of each B-spline of which this derivative is made."""
        knots = self._knots[derivative : len(self._knots) - derivative]
        reach = self.degree - derivative + 1
        return (knots[reach:] - knots[:-reach]) / reach

    @property
    def shocks(self) -> Rows:
        """What makes independent shocks of one variance from the coefficients."""
        gaps, top = np.diff(self.breaks), self._derivatives[self.m - 1]
        masses = gaps if self.degree == self.m else (gaps[1:] + gaps[:-1]) / 2
        return diagonal(masses**-0.5) @ (top[1:] - top[:-1])

    @property
    def slopes(self) -> Rows:
        """Rows whose squares add up to about the integral of the squared slope."""
        return diagonal(np.sqrt(self.widths(1))) @ self._derivatives[1]

    def _inside(self, u: np.ndarray, k: int) -> Rows:
        knots = self._knots[k : len(self._knots) - k]
        basis = BSpline.design_matrix(u, knots, self.degree - k)
        return Rows(basis @ self._derivatives[k])

    def at(self, u: np.ndarray, derivative: int = 0) -> Rows:
        """The basis at u. Beyond the ends it runs on as a polynomial of degree m - 1."""
        if not len(u):
            return Rows((0, self.size))
        near = u % 1 if self.cyclic else np.clip(u, 0, 1)
        found = self._inside(near, derivative)
        if not self.cyclic and (near != u).any():
            for k in range(1, self.m - derivative):
                weights = diagonal((u - near) ** k / math.factorial(k))
                found = found + weights @ self._inside(near, derivative + k)
        return found

    def beyond(
        self, u: np.ndarray, derivative: int, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """What shocks of unit variance add beyond the ends, (draws, len(u))."""
        found = np.zeros((draws, len(u)))
        for sign, distance in () if self.cyclic else ((-1, -u), (1, u - 1)):
            points, inverse = np.unique(distance[distance > 0], return_inverse=True)
            steps, state = np.diff(points, prepend=0.0), np.zeros((draws, self.m))
            path = np.zeros((draws, len(points)))
            moves = zip(transition(steps, self.m), flow(steps, self.m), strict=True)
            for i, (move, root) in enumerate(moves):
                state = state @ move.T + rng.standard_normal(state.shape) @ root.T
                path[:, i] = state[:, derivative] * sign**derivative
            found[:, distance > 0] = path[:, inverse]
        return found
