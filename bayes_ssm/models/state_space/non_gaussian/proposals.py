"""Independent proposals of the parameters and the whole path, made in batches.

Parameters come from a t, and are thinned by rejection to about their posterior in the Gaussian
approximating model (Tierney 1994, 2.3.4). Only those that are left cost a path.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_ssm.inference.laplace import Laplace
from bayes_ssm.kernels.batches import log_densities, signals_of
from bayes_ssm.linear_gaussian.pseudo import Pseudo, Weighting
from bayes_ssm.models.state_space.non_gaussian.approximation import Match
from bayes_ssm.models.state_space.non_gaussian.observer import SIGNAL, Observer

DEGREES = 7.0
LEAST_KEPT = 0.03  # so that the t's tails remain, where the true posterior's may be the heavier


class Batch(NamedTuple):
    points: np.ndarray  # theta, in the coordinates of the t
    thetas: np.ndarray
    states: np.ndarray  # (proposals, n, W)
    signals: np.ndarray
    log_weights: np.ndarray  # the posterior's density over the proposal's, but for a constant


class Proposal:
    """For a family with no free parameters. It is fixed once `fit` has been called."""

    def __init__(self, model: Pseudo, observer: Observer, laplace: Laplace, match: Match) -> None:
        self._unweighted, self.observer, self.laplace, self.match = model, observer, laplace, match
        self.model = copy.copy(model)
        template = model.template._replace(
            base=model.template.base.copy(), weights=model.template.weights.copy()
        )
        Weighting(template).apply(match.z)
        self.model.template, self.model.y = template, (match.y * match.z)[:, None]
        self._log_density = self.model.log_density(laplace.coordinates)
        self.centre, self.root = np.zeros(model.space.size), np.eye(model.space.size)
        self._ceiling, self.share = 0.0, 1.0  # a log ratio, and how much of the t it keeps

    def _points(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the t, and the log of the Gaussian model's posterior over its density."""
        k = len(self.centre)
        z = rng.standard_normal((count, k)) / np.sqrt(rng.chisquare(DEGREES, (count, 1)) / DEGREES)
        points = self.centre + z @ self.root.T
        return points, self._ratios(points)

    def _ratios(self, points: np.ndarray) -> np.ndarray:
        values, density = np.empty(len(points)), self._log_density
        log_densities(density.function.address, density.data, points, values)
        squares = np.square((points - self.centre) @ np.linalg.inv(self.root).T).sum(axis=1)
        return values + (DEGREES + len(self.centre)) / 2 * np.log1p(squares / DEGREES)

    def _log_chances(self, ratios: np.ndarray) -> np.ndarray:
        chances = np.clip(ratios - self._ceiling, np.log(LEAST_KEPT), 0.0)
        return np.where(np.isfinite(ratios), chances, -np.inf)

    def fit(self, count: int, rng: np.random.Generator) -> bool:
        """Set the ceiling from `count` draws, once the t is near their weighted moments.

        False if it never came near.
        """
        for left in range(4, -1, -1):
            points, ratios = self._points(count, rng)
            self._ceiling = float(np.quantile(ratios, 0.75, method="higher"))
            if not np.isfinite(self._ceiling):
                return False
            weights = special.softmax(ratios)
            effective = 1 / (weights @ weights)
            has_moved = self.centre.any() or not len(self.centre)
            if not left or (has_moved and effective > (0.7 if left > 2 else 0.4) * count):
                break
            # With few effective draws the moments are shrunk towards those that the t has now.
            trust = effective / (effective + 4 * len(self.centre))
            errors = points - weights @ points
            scatter = 0.9 * (errors.T * weights) @ errors  # a t's variance is above its scale's
            self.centre = self.centre + trust * (weights @ points - self.centre)
            self.root = np.linalg.cholesky(trust * scatter + (1 - trust) * self.root @ self.root.T)
        self.share = float(np.exp(self._log_chances(ratios)).mean())
        return bool(effective > 0.05 * count)

    def keep_all(self) -> None:
        """Propose from the t as it is."""
        self._ceiling, self.share = -np.inf, 1.0

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        """About `count` proposals."""
        return self.thinned(round(count / self.share), rng)

    def thinned(self, tries: int, rng: np.random.Generator) -> Batch:
        """The proposals that are left of this many draws of the t."""
        points, ratios = self._points(tries, rng)
        kept = self._log_chances(ratios) > -rng.standard_exponential(len(points))
        thetas = self.laplace.transform.constrain(self.laplace.unwhiten(points[kept]))
        thetas = np.array(thetas, order="C")
        states = self.model.draw_states(thetas, rng)
        signals = np.empty(states.shape[:2])
        signals_of(self.model.packed, thetas, states, signals)
        signals /= self.match.z
        with np.errstate(all="ignore"):
            weights = self.observer.loglikes(np.zeros(0), signals)
            weights -= self.log_intensity(points[kept], signals, ratios[kept])
        weights = np.where(np.isfinite(weights), weights, -np.inf)
        return Batch(points[kept], thetas, states, signals, weights)

    def log_intensity(
        self, points: np.ndarray, signals: np.ndarray, ratios: np.ndarray | None = None
    ) -> np.ndarray:
        """The log density with which one try proposes each, over that of the prior."""
        ratios = self._ratios(points) if ratios is None else ratios
        # The ratios leave out the t's volume, and are for data that were multiplied by z.
        volume = np.log(np.r_[self.root.diagonal(), self.match.z[np.isfinite(self.match.y)]]).sum()
        return self.match.density(signals) + self._log_chances(ratios) - ratios - volume

    def averaged(self, signals: np.ndarray) -> "Proposal":
        """One whose Gaussian model has the true one's mean slope and curvature over these signals.

        The mode of a skewed posterior is off its centre, and that is most of the weights' spread.
        """
        centre, sd, series = signals.mean(0), signals.std(0), self.observer.series.copy()
        total = np.zeros((2, len(centre)))
        for node, weight in ((-(3**0.5), 1 / 6), (0.0, 2 / 3), (3**0.5, 1 / 6)):  # Gauss-Hermite
            series[:, SIGNAL] = centre + node * sd
            total += weight * self.observer.expand(np.zeros(0), series, SIGNAL)
        seen = np.isfinite(self.match.y)
        curvature = np.where(seen, np.maximum(-total[1], 1e-2 * self.match.z**2), 1.0)
        y = np.where(seen, centre + total[0] / curvature, np.nan)
        match = self.match._replace(y=y, z=np.sqrt(curvature))
        after = Proposal(self._unweighted, self.observer, self.laplace, match)
        after.centre, after.root = self.centre, self.root
        return after


class Defensive:
    """A mixture of proposals, whose weights are bounded wherever those of any one are."""

    def __init__(self, parts: Sequence[Proposal], shares: Sequence[float]) -> None:
        self.parts = parts
        self._tries = np.array(shares) / [part.share for part in parts]  # for each proposal

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        total = self._tries.sum()
        tries = rng.multinomial(round(count * total), self._tries / total)
        batches = [part.thinned(n, rng) for part, n in zip(self.parts, tries, strict=True)]
        order = rng.permutation(sum(len(batch.points) for batch in batches))
        batch = Batch(*(np.concatenate(field)[order] for field in zip(*batches, strict=True)))
        with np.errstate(all="ignore"):
            logs = np.array(
                [part.log_intensity(batch.points, batch.signals) for part in self.parts]
            )
            weights = self.parts[0].observer.loglikes(np.zeros(0), batch.signals)
            weights -= np.logaddexp.reduce(np.log(self._tries)[:, None] + logs)
        return batch._replace(log_weights=np.where(np.isfinite(weights), weights, -np.inf))


def inefficiency(log_weights: np.ndarray) -> float:
    """Roughly the autocorrelation time of a chain whose proposals have such weights."""
    if not np.isfinite(log_weights.max(initial=-np.inf)):
        return np.inf
    weights = np.sort(special.softmax(log_weights)) + 1e-300
    above = np.arange(len(weights))[::-1]
    leaving = (weights.cumsum() / weights + above) / len(weights)  # the chance, from each
    return float(weights @ (2 / leaving - 1))
