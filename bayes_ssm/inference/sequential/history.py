"""What is kept of each time's filtering distribution."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bayes_ssm.kernels.sequential.quantiles import make_keys, read_keys

PROBABILITIES = np.arange(1, 200) / 200


def summarise(
    x: np.ndarray, weights: np.ndarray, probabilities: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The mean, the variance and the quantiles of a weighted sample."""
    x, keys, found = np.ascontiguousarray(x), np.empty(len(x)), np.empty(len(probabilities))
    mask = (1 << len(x).bit_length()) - 1
    mean, variance = make_keys(x, weights, mask, keys)
    keys.sort()
    read_keys(x, weights, mask, keys.view(np.int64), probabilities, found)
    return mean, variance, found


class History:
    """By time and path. What is never written stays NaN."""

    def __init__(self, names: Sequence[str], n: int) -> None:
        self.names = list(names)
        self.mean, self.sd = np.full((2, n, len(names)), np.nan)
        self.quantiles = np.full((n, len(names), len(PROBABILITIES)), np.nan)
        self.ess: np.ndarray | None = None
        self.resampled = 0
        self.loglike = 0.0
        self.running = np.full(n, np.nan)  # a particle filter's log likelihood up to each time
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
        for j, (x, variances) in enumerate(moments):
            mean, variance, quantiles = summarise(x, weights, PROBABILITIES)
            if variances is not None and variances.any():
                variance += weights @ np.where(weights > 0, variances, 0.0)
                x = x + np.sqrt(variances) * rng.standard_normal(len(x))
                quantiles = summarise(x, weights, PROBABILITIES)[2]
            self.mean[t, j], self.sd[t, j], self.quantiles[t, j] = mean, variance**0.5, quantiles

    def hide(self, unknown: np.ndarray) -> None:
        """Blank the cells (time, path) that a diffuse start leaves undefined."""
        for table in (self.mean, self.sd, self.quantiles):
            table[:, : unknown.shape[1]][unknown] = np.nan
