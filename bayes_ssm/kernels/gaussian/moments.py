"""Filtered and smoothed moments, read off the two passes in NumPy."""

import numpy as np

from bayes_ssm.kernels.gaussian import entries
from bayes_ssm.kernels.gaussian.assemble import buffer_for, stack_shapes, unstack
from bayes_ssm.kernels.gaussian.diffuse import ESTIMATE, SHIFT
from bayes_ssm.kernels.gaussian.forward import ERROR, FULL_ERROR, FULL_WEIGHT, WEIGHT
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.native import pack


def check(loglike: float) -> float:
    """Turn the kernels' NaN into an error. Minus infinity is an answer, and passes."""
    if np.isnan(loglike):
        raise ValueError(
            "The observations do not determine every diffuse state. Add data, drop a state that "
            "repeats another, or give it a proper start."
        )
    return loglike


class Passes:
    """One run of the filter and, if `times` is given, of the smoother.

    `times` says which matrices get a gradient for each time, rather than their own shape's.
    `keep` stores what the moments of the states need, at O(n m^2) memory.
    `through_start` adds what c, T and Q do by way of the stationary start.
    """

    def __init__(
        self,
        template: Template,
        y: np.ndarray,
        theta: np.ndarray | None = None,
        *,
        times: tuple[str, ...] | None = None,
        keep: bool = False,
        through_start: bool = False,
    ) -> None:
        layout = template.layout
        self.n, self.p = y.shape
        self.m, self.k = layout.m, len(layout.diffuse)
        n, p, m, k, W = self.n, self.p, self.m, self.k, layout.width
        rows = {"Z": p, "c": 1, "T": m, "Q": m, "a1": 1, "P1": m, "d": 1, "h": 1}
        sizes = {
            name: (n if name in (times or ()) else stack // rows[name], rows[name], min(width, m))
            for name, (_, stack, width) in zip(rows, layout.shapes, strict=True)
        }
        sizes |= {name: (sizes[name][0], 1, p) for name in ("d", "h")}
        shapes = stack_shapes(sizes, m)
        buffer = np.zeros(0) if times is None else buffer_for(shapes)
        records = n + 1 if keep and times is not None else 1
        self._r, self._N = np.zeros((records * (k + 1), W)), np.zeros((records * m, W))
        kept = n if keep or (times is not None and layout.wants_Z + layout.wants_T) else 0
        theta = np.zeros(0) if theta is None else np.array(theta, dtype=float)
        self.loglike, self._folded, self._trace = entries.moments(
            pack(template), y, theta, kept, buffer, shapes, self._r, self._N, through_start
        )
        if check(self.loglike) == -np.inf:
            raise ValueError(
                "The data are impossible under this model: a variance is negative, noiseless "
                "observations contradict each other, or a stationary block has a unit root."
            )
        self.gradient = {} if times is None else unstack(buffer, shapes, sizes)

    def innovations(self) -> tuple[np.ndarray, np.ndarray]:
        """Prediction errors and their variances (n, p). NaN where missing or diffuse."""
        cells = self._trace.cells.reshape(self.n, self.p, 4)
        weight = np.where(cells[..., FULL_WEIGHT] > 0, cells[..., FULL_WEIGHT], np.nan)
        return np.where(np.isnan(weight), np.nan, cells[..., FULL_ERROR]), 1 / weight

    def deletions(self) -> tuple[np.ndarray, np.ndarray]:
        """The same given all other cells (de Jong 1989). It needs the times of d and h."""
        u = self.gradient["d"][:, 0]
        precision = u * u - 2 * self.gradient["h"][:, 0]
        # Zero, but for rounding, where a cell alone settles some diffuse state.
        floor = 1e-10 * self._trace.cells.reshape(self.n, self.p, 4)[..., WEIGHT]
        precision = np.where(precision > floor, precision, np.nan)
        return u / precision, 1 / precision

    def last(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the state after the sample, if the smoother has not run."""
        return self._trace.a[self.k, : self.m], self._trace.P[:, : self.m]

    def _kept(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The filtered a and P given the estimated diffuse start, and A up to the fold."""
        n, m, k = self.n, self.m, self.k
        stack = self._trace.kept_a.reshape(n, k + 1, -1)[:, :, :m]
        a, A = stack[:, k].copy(), stack[: self._folded, :k]
        a[: self._folded] += self._trace.diffuse.columns[ESTIMATE, :k] @ A
        return a, self._trace.kept_P.reshape(n, m, -1)[:, :, :m].copy(), A

    def filtered(self) -> tuple[np.ndarray, np.ndarray]:
        """Means (n, m) and covariances (n, m, m) given y up to t. NaN for states still diffuse."""
        a, P, A = self._kept()
        k, until = self.k, self._folded
        if until == 0:
            return a, P
        cells = self._trace.cells[: until * self.p]
        seen = cells[:, WEIGHT] > 0
        root = np.sqrt(cells[:, WEIGHT])
        V = np.where(seen[:, None], self._trace.V[: len(cells), :k], 0.0)
        v = np.where(seen, cells[:, ERROR], 0.0) + V @ self._trace.diffuse.columns[ESTIMATE, :k]
        norms = np.linalg.norm(V * root[:, None], axis=0)
        rows = (np.column_stack([V / norms, v]) * root[:, None]).reshape(until, self.p, k + 1)
        ranks = np.cumsum(seen & (cells[:, FULL_WEIGHT] == 0))[self.p - 1 :: self.p]
        R = np.zeros((k + 1, k + 1))
        for t, rank in enumerate(ranks):
            R = np.linalg.qr(np.vstack([R, rows[t]]), mode="r")
            left, values, right = np.linalg.svd(R[:, :k], full_matrices=False)
            B = right @ (A[t] / norms[:, None])
            known = B[:rank] / values[:rank, None]
            a[t] -= (R[:, k] @ left[:, :rank]) @ known
            P[t] += known.T @ known
            open_ = np.linalg.norm(B[rank:], axis=0) > 1e-7 * np.linalg.norm(B, axis=0)
            a[t, open_] = P[t, open_] = P[t, :, open_] = np.nan
        return a, P

    def smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """Means (n, m) and covariances (n, m, m) given all of y."""
        n, m, k, until = self.n, self.m, self.k, self._folded
        a, P, A = self._kept()
        adjoint = self._r.reshape(n + 1, k + 1, -1)[1:, :, :m]
        r, N = adjoint[:, k], self._N.reshape(n + 1, m, -1)[1:, :, :m]
        mean = a + np.einsum("tij,tj->ti", P, r)
        covariance = P + P @ (2 * N - r[:, :, None] * r[:, None, :]) @ P
        if until:
            # By Fisher's identity the gradients are posterior moments of the start and of r.
            shift = self._trace.diffuse.columns[SHIFT, :k]
            start = -2 * self._trace.diffuse.G[:, :k] - np.outer(shift, shift)
            with_r = adjoint[:until, :k] - shift[:, None] * r[:until, None, :]
            cross = A.swapaxes(1, 2) @ with_r @ P[:until]
            mean[:until] += shift @ A
            covariance[:until] += A.swapaxes(1, 2) @ start @ A + cross + cross.swapaxes(1, 2)
        return mean, covariance
