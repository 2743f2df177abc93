"""The density of y when its signal, or its log variance, is normal and is integrated out."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.families.law import DensityFamily, draw_observations
from bayes_ssm.families.student_t import StudentT


class Tilted(NamedTuple):
    """The log density of y, and the mean and variance of the normal quantity once y is known."""

    logpdf: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class Observed(NamedTuple):
    """y with what its family takes. `on_scale` says that the unknown is the log variance."""

    family: DensityFamily
    y: np.ndarray
    signal: np.ndarray
    given: Mapping[str, Scalar]
    on_scale: bool

    def _at(self, x: np.ndarray) -> tuple[np.ndarray, Mapping[str, Scalar]]:
        if self.on_scale:
            return self.signal + 0 * x, {**self.given, "log_scale": x / 2}
        return x, self.given

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        found = np.asarray(self.family.logpdf(self.y, *self._at(x)))
        return np.where(np.isfinite(found), found, -1e300)

    def draw(self, mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
        return draw_observations(self.family, *self._at(x), rng)

    def integrated(self, mean: np.ndarray, variance: np.ndarray, near: np.ndarray) -> Tilted:
        """Over N(mean, variance). `near` is a value that y does not rule out."""
        with np.errstate(all="ignore"):
            sd = np.sqrt(variance)
            if isinstance(self.family, StudentT) and not self.on_scale:  # it may have two peaks
                scale, reach = np.exp(self.given["log_scale"]), np.abs(self.y - mean) + 8 * sd
                grids = [_Grid(mean, sd, reach, 33), _Grid(self.y, np.fmin(scale, sd), reach, 33)]
            else:
                centre, width = _peak(self.logpdf, mean, variance, near)
                grids = [_Grid(centre, width, np.fmax(12 * width, np.fmin(5 * sd, 40 * width)), 19)]
            x = np.concatenate([grid.nodes() for grid in grids])
            logs = self.logpdf(x) - 0.5 * (x - mean) ** 2 / variance
            densities = np.array([grid.density(x) for grid in grids])
            own = np.concatenate([grid.density(grid.nodes()) for grid in grids])
            logs -= np.log(sd * own * ((densities / own) ** 4).sum(axis=0))
            total = logsumexp(logs, axis=0)
            weights = np.exp(logs - total)
            first = (weights * x).sum(axis=0)
            return Tilted(total - LOG_ROOT_2PI, first, (weights * (x - first) ** 2).sum(axis=0))


class _Grid(NamedTuple):
    """Even steps in asinh. Grids share an integral by their densities of nodes, to the fourth."""

    centre: np.ndarray
    width: np.ndarray
    reach: np.ndarray
    size: int

    @property
    def _end(self) -> np.ndarray:
        return np.arcsinh(self.reach / (2 * self.width))

    def nodes(self) -> np.ndarray:
        steps = np.linspace(-1, 1, self.size).reshape(-1, *[1] * self.reach.ndim)
        return self.centre + 2 * self.width * np.sinh(steps * self._end)

    def density(self, x: np.ndarray) -> np.ndarray:
        return (self.size - 1) / (2 * self._end * np.hypot(2 * self.width, x - self.centre))


def _peak(
    logpdf: Callable[[np.ndarray], np.ndarray],
    mean: np.ndarray,
    variance: np.ndarray,
    x: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Roughly where the integrand is greatest, and its width there, by Newton's method."""
    h = 1e-2 * np.sqrt(np.fmin(variance, 1.0))
    for _ in range(30):
        below, at, above = logpdf(np.array([x - h, x, x + h]))
        width = (1 / variance + np.fmax((2 * at - below - above) / h**2, 0)) ** -0.5
        step = np.nan_to_num(((above - below) / (2 * h) - (x - mean) / variance) * width**2)
        x = x + np.clip(step, -2 - 2 * width, 2 + 2 * width)
        if not (np.abs(step) > width).any():
            break
    return x, width
