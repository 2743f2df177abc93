"""The exact posterior of one curve in Gaussian noise, given eta."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayes_ssm.kernels.nonparametric.filter import Curve, Trace
from bayes_ssm.kernels.nonparametric.regression import draw_curves, regress, smooth
from bayes_ssm.models.nonparametric.axis import Axis, flow, transition


def _trace(n: int, columns: int, m: int) -> Trace:
    shapes = (n, columns, m), (n, m, m), (n, columns), (n, m), (n,), (n,)
    return Trace(*map(np.zeros, shapes))


def log_volume(dummies: np.ndarray) -> float:
    """What the prior's dummy observations add to a log marginal likelihood."""
    rows = dummies[:, :-1]
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return float(np.log(norms).sum() + np.linalg.slogdet(rows / norms @ (rows / norms).T)[1] / 2)


class Regression(NamedTuple):
    """The coefficients are the curve's first state, and then those of the linear terms."""

    logdet: float  # of the data's covariance over sigma^2, less the flat directions' infinity
    squares: float  # the residuals', the shocks' and the dummy observations' together
    U: np.ndarray

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Their mean, and a root of their covariance over sigma^2."""
        R = self.U[:-1, :-1]
        inverse = solve_triangular(R, np.eye(len(R)), unit_diagonal=True, check_finite=False)
        return inverse @ self.U[:-1, -1], inverse / np.sqrt(np.diag(R))


class Smoother:
    """`linear` and `y` are in the order of the axis. For `dummies`, see the kernels' `prior`."""

    def __init__(self, axis: Axis, linear: np.ndarray, y: np.ndarray, dummies: np.ndarray) -> None:
        self.axis, self.data, self.dummies = axis, np.column_stack([linear, y]), dummies
        self.n, self.m, self.size = len(y), axis.m, dummies.shape[1] - 1
        self.count = self.n + len(dummies) - self.size  # the observations that speak of sigma
        self._ones, self._volume = np.ones(self.n), log_volume(dummies)
        self._nothing = _trace(0, 0, 0)

    def _regress(
        self, curve: Curve, eta: float, data: np.ndarray, weights: np.ndarray, trace: Trace
    ) -> Regression:
        U = np.zeros((self.size + 1, self.size + 1))
        logs = regress(curve, float(eta), data, weights, self.dummies, U, trace)
        return Regression(logs - 2 * self._volume, U[-1, -1], U)

    def regress(self, eta: float) -> Regression:
        return self._regress(self.axis.curve, eta, self.data, self._ones, self._nothing)

    def loglike(self, found: Regression, sigma: float) -> float:
        spread = self.count * math.log(2 * math.pi * sigma**2) + found.squares / sigma**2
        return -(found.logdet + spread) / 2

    def errors(self, eta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals, one less the leverages, and the recursive residuals."""
        trace = _trace(self.n, self.size + 1, self.m)
        found = self._regress(self.axis.curve, eta, self.data, self._ones, trace)
        smooth(self.axis.curve, float(eta), found.U, trace)
        return trace.u[:, -1], trace.D, trace.e

    def freedom(self, eta: float) -> float:
        """The trace of the hat matrix."""
        return float(self.n - self.errors(eta)[1].sum())

    def moments(
        self, eta: float, x: np.ndarray, linear: np.ndarray | None, derivative: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the variance over sigma^2, of the curve at x plus these linear terms."""
        axis, nearest = self.axis, np.clip(x, self.axis.x[0], self.axis.x[-1])
        curve, old, places = axis.widened(nearest)
        places[x < nearest] = 0
        data, trace = (
            np.zeros((len(old), self.data.shape[1])),
            _trace(len(old), self.size + 1, self.m),
        )
        data[old] = self.data
        found = self._regress(curve, eta, data, old.astype(float), trace)
        smooth(curve, float(eta), found.U, trace)
        columns = trace.a[places, :, derivative]
        variance = trace.P[places, derivative, derivative]
        beyond = np.flatnonzero(x != nearest)
        s, ends = (x - nearest)[beyond] / axis.unit, places[beyond]
        row = transition(s, self.m)[:, derivative]
        columns[beyond] = np.einsum("gci,gi->gc", trace.a[ends], row)
        variance[beyond] = np.einsum("gi,gij,gj->g", row, trace.P[ends], row)
        variance[beyond] += eta * np.square(flow(s, self.m)[:, derivative]).sum(axis=1)
        if linear is not None:
            columns[:, self.m : -1] -= linear
        mean, root = found.coefficients()
        variance += np.square(columns[:, :-1] @ root).sum(axis=1)
        variance = np.maximum(variance, 0.0)  # rounding, where the curve is known all but exactly
        per_unit = axis.unit**-derivative
        return (columns[:, -1] - columns[:, :-1] @ mean) * per_unit, variance * per_unit**2

    def draw_beta(
        self, etas: np.ndarray, sigmas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Linear coefficients for each draw of eta and sigma."""
        m, size = self.m, self.size
        if size == m:
            return np.zeros((len(etas), 0))
        distinct, inverse = np.unique(etas, return_inverse=True)
        U = np.array([self.regress(eta).U[m:-1, m:] for eta in distinct])[inverse]
        D = np.einsum("dii->di", U[:, :, :-1])
        sides = U[:, :, -1] + sigmas[:, None] * rng.standard_normal(D.shape) / np.sqrt(D)
        return np.linalg.solve(np.triu(U[:, :, :-1], 1) + np.eye(size - m), sides[..., None])[
            ..., 0
        ]

    def draw_states(
        self, etas: np.ndarray, sigmas: np.ndarray, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """States (draws, n, m). No dummy observation may involve the linear coefficients."""
        ys = np.ascontiguousarray(self.data[:, -1] - betas @ self.data[:, :-1].T)[:, :, None]
        states = np.zeros((len(etas), self.n, self.m))
        dummies = np.ascontiguousarray(self.dummies[:, [*range(self.m), -1]])
        draw_curves(
            self.axis.curve, etas.copy(), sigmas.copy(), ys, self._ones, dummies, states, rng
        )
        return states
