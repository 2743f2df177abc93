"""A mass matrix for NUTS on a path, so that what is left is how the form ties x to theta.

A diagonal one fails in two ways. Neighbours in a path move together, so each element is measured
from the one before. And a shock moves every later state, so some sums of x are known far better
than any element: those directions are shrunk. nutpie can learn them from draws, but that takes a
minute at 500 times, and the Hessian gives them in some hundred gradients.
"""

from collections.abc import Callable

import numpy as np

from bayes_ssm.inference import nuts
from bayes_ssm.inference.chains import Chains, Request, Stopwatch
from bayes_ssm.kernels import stretched
from bayes_ssm.kernels.rows import padded
from bayes_ssm.posterior.log_density import LogDensity

DRAWS = 60  # of x, for its scales
MOST_RANK, MOST_NUMBERS = 200, 1_000_000


class Metric:
    """`u` is typical, and `xs` are draws of x near them. For `previous`, see `Stretched`."""

    def __init__(
        self, log_density: LogDensity, previous: np.ndarray, u: np.ndarray, xs: np.ndarray
    ) -> None:
        self.inner, self.k, self.origin, size = log_density, len(u), xs.mean(axis=0), xs.shape[1]
        self.previous, places, v = previous, np.arange(size), xs - self.origin
        with np.errstate(all="ignore"):
            slopes = (v * v[:, previous]).sum(axis=0) / (v * v).sum(axis=0)[previous]
            is_tied = np.abs(slopes) * v.std(axis=0)[previous] > 0.5 * v.std(axis=0)
        self.slopes = np.where(is_tied & (previous < places), slopes, 0.0)
        self.scale = (v - self.slopes * v[:, previous]).std(axis=0)
        self.scale[~(self.scale > 0)] = 1.0
        self.directions, self.gains = np.zeros((0, size)), np.zeros(0)
        if (rank := min(size, MOST_RANK, MOST_NUMBERS // max(size, 1))) > 1:
            self._find(u, rank)

    def _find(self, u: np.ndarray, rank: int) -> None:
        log_density = self.log_density()

        def slope(z: np.ndarray) -> np.ndarray:
            return log_density(np.r_[u, z])[1][self.k :]

        centre = slope(np.zeros(len(self.origin)))
        products = np.random.default_rng(0).standard_normal((rank, len(centre)))
        for _ in range(3):  # subspace iteration
            basis = np.linalg.qr(products.T)[0].T
            products = np.array([centre - slope(1e-3 * v) for v in basis]) / 1e-3
            if not np.isfinite(products).all():
                return
        values, vectors = np.linalg.eigh((basis @ products.T + products @ basis.T) / 2)
        floor = max(values[0], 1.0)
        if values[-1] > 10 * floor:
            sharp = values > 2.5 * floor
            self.directions, self.gains = (
                vectors.T[sharp] @ basis,
                (floor / values[sharp]) ** 0.5 - 1,
            )

    def _stretch(self, z: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return z + (z @ self.directions.T * gains) @ self.directions

    def whiten(self, point: np.ndarray) -> np.ndarray:
        v = point[self.k :] - self.origin
        z = (v - self.slopes * v[self.previous]) / self.scale
        return np.r_[point[: self.k], self._stretch(z, 1 / (1 + self.gains) - 1)]

    def missing_data(self, z: np.ndarray) -> np.ndarray:
        v = np.ascontiguousarray((self.scale * self._stretch(z, self.gains)).T)
        for i in np.flatnonzero(self.slopes).tolist():
            v[i] += self.slopes[i] * v[self.previous[i]]
        return self.origin + v.T

    def log_density(self) -> LogDensity:
        size, inner = len(self.origin), self.inner
        rows = np.pad(self.directions, ((0, 0), (0, padded(max(size, 1)) - size)))
        head = inner.function.address, inner.data, self.k, self.origin, self.scale
        record = stretched.Stretched(*head, self.previous, self.slopes, rows, self.gains)
        return LogDensity(stretched.density, record, inner.size)


def sample(
    log_density: LogDensity,
    previous: np.ndarray,
    typical: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]],
    start: Callable[[np.random.Generator], np.ndarray],
    request: Request,
    target_accept: float | None,
    *,
    keeps_paths: bool,
) -> Chains:
    """Draws of the parameters and, if it `keeps_paths`, then of x. For `typical`, see `Metric`."""
    with Stopwatch() as clock:
        metric = Metric(log_density, previous, *typical(np.random.default_rng([request.seed, 9])))
    start(np.random.default_rng(0))  # compiles, off the clock
    kept, k = log_density.size if keeps_paths else metric.k, metric.k
    run = nuts.sample(
        metric.log_density(),
        kept,
        lambda rng: metric.whiten(start(rng)),
        request,
        target_accept or 0.85,
    )
    if keeps_paths:
        run.thetas = np.concatenate(
            [run.thetas[..., :k], metric.missing_data(run.thetas[..., k:])], 2
        )
    run.seconds += clock.seconds
    return run
