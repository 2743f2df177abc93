"""What is kept of each time's filtering distribution."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

PROBABILITIES = np.arange(1, 200) / 200


def quantiles(x: np.ndarray, weights: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    order = np.argsort(x)
    places = np.searchsorted(weights[order].cumsum(), probabilities)
    return x[order[np.minimum(places, len(x) - 1)]]


class History:
    """By time and path. What is never written stays NaN."""

    def __init__(self, names: Sequence[str], n: int) -> None:
        self.names = list(names)
        self.mean, self.sd = np.full((2, n, len(names)), np.nan)
        self.quantiles = np.full((n, len(names), len(PROBABILITIES)), np.nan)
        self.ess: np.ndarray | None = None
        self.resampled = 0
        self.loglike = 0.0
        self.doubts: list[tuple[str, list[int]]] = []  # a text with {} in it, and its times

    def doubt(self, text: str, times: Sequence[int] | np.ndarray) -> None:
        if len(times):
            self.doubts.append((text, list(map(int, times))))

    def write_normals(self, mean: np.ndarray, variance: np.ndarray) -> None:
        self.mean, self.sd = mean, np.sqrt(np.maximum(variance, 0.0))
        self.quantiles = mean[:, :, None] + self.sd[:, :, None] * ndtri(PROBABILITIES)

    def write_mixture(
        self,
        t: int,
        weights: np.ndarray,
        moments: Sequence[tuple[np.ndarray, np.ndarray | None]],
        rng: np.random.Generator,
    ) -> None:
        """From each path's means by particle, and variances unless the particles are points."""
        alive = slice(None) if weights.all() else weights > 0  # the others may be NaN
        weights = weights[alive]
        for j, (means, variances) in enumerate(moments):
            x = means[alive]
            self.mean[t, j] = mean = weights @ x
            variance = weights @ (x - mean) ** 2
            if variances is not None:
                variance += weights @ variances[alive]
                x = x + np.sqrt(variances[alive]) * rng.standard_normal(len(x))
            self.sd[t, j] = np.sqrt(variance)
            self.quantiles[t, j] = quantiles(x, weights, PROBABILITIES)

    def hide(self, unknown: np.ndarray) -> None:
        """Blank the cells (time, path) that a diffuse start leaves undefined."""
        for table in (self.mean, self.sd, self.quantiles):
            table[:, : unknown.shape[1]][unknown] = np.nan
