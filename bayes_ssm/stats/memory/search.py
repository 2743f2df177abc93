"""Fitting d and the noise to bands of power, for many series at once.

A point is (d, log(1 + ratio)), where ratio is the noise's variance over that of the signal's
shocks. The scale is concentrated out. With noise there can be several peaks, so a grid comes first.
"""

from dataclasses import dataclass

import numpy as np

from bayes_ssm.stats.memory.bands import Bands

LOW, NOISIEST = np.array([-0.5, 0.0]), 30.0


@dataclass(frozen=True)
class Criterion:
    """The Gaussian likelihood of the bands, or with `in_logs` least squares on their logs."""

    bands: Bands
    noise: bool
    in_logs: bool

    @property
    def weights(self) -> np.ndarray:
        weights = np.ones(len(self.bands.counts)) if self.in_logs else self.bands.counts
        return weights / weights.sum()

    def shape(self, points: np.ndarray) -> np.ndarray:
        """The expected power (point, band), up to the scale."""
        signal = self.bands.signal(points[:, :1, None])
        return signal + np.expm1(points[:, 1:]) * self.bands.noise

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivatives (point, free, band) of the log shape, less what the scale can mimic."""
        d = points[:, :1, None]
        slopes = [self.bands.signal(d, lambda x: -self.bands.log_gain * np.exp(x))]
        slopes += [np.exp(points[:, 1:]) * self.bands.noise] * self.noise
        relative = np.stack(slopes, axis=1) / self.shape(points)[:, None]
        return relative - (relative @ self.weights)[..., None]

    def misfit(self, power: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss of each series at its own point, and its residuals."""
        shape = self.shape(points)
        if self.in_logs:
            errors = np.log(power / shape)
            errors -= (errors @ self.weights)[:, None]
            return errors**2 @ self.weights, errors
        scale = (power / shape) @ self.weights
        return np.log(scale) + np.log(shape) @ self.weights, power / shape / scale[:, None] - 1

    def _on_grid(self, power: np.ndarray) -> np.ndarray:
        """Each series' best point of a grid."""
        ratios = np.r_[0, 0.2, 0.5, np.arange(1, NOISIEST, 0.75)] if self.noise else np.zeros(1)
        best, points = np.full(len(power), np.inf), np.zeros((len(power), 2))
        logs = np.log(power) - (np.log(power) @ self.weights)[:, None]
        for d in np.arange(LOW[0] + 0.025, self.bands.highest, 0.05):
            shape = self.bands.signal(d) + np.expm1(ratios)[:, None] * self.bands.noise
            shape /= np.exp(np.log(shape) @ self.weights)[:, None]
            if self.in_logs:
                loss = (
                    np.log(shape) ** 2 @ self.weights - 2 * logs @ (np.log(shape) * self.weights).T
                )
            else:
                loss = power @ (self.weights / shape).T
            better = loss.min(axis=1) < best
            best[better] = loss.min(axis=1)[better]
            points[better, 0], points[better, 1] = d, ratios[loss.argmin(axis=1)[better]]
        return points

    def minimise(self) -> np.ndarray:
        """The best point (series, 2) within the bounds, by damped scoring steps."""
        power, free = np.atleast_2d(self.bands.power), 1 + self.noise
        points, high = self._on_grid(power), np.array([self.bands.highest, NOISIEST])
        loss, errors = self.misfit(power, points)
        damping, active = np.full(len(power), 1e-4), np.arange(len(power))
        for _ in range(300):
            at = points[active]
            slopes = self.slopes(at)
            pull = np.einsum("sfb,sb->sf", slopes, errors[active] * self.weights)
            # A parameter that presses on its bound sits this step out.
            moves = np.where(pull < 0, (at > LOW)[:, :free], (at < high)[:, :free])
            slopes *= moves[..., None]
            curve = (slopes * self.weights) @ slopes.transpose(0, 2, 1)
            curve += np.eye(free) * (damping[active, None, None] * curve + 1e-30)
            trial = at.copy()
            trial[:, :free] += np.linalg.solve(curve, (pull * moves)[..., None])[..., 0]
            trial = np.clip(trial, LOW, high)
            new_loss, new_errors = self.misfit(power[active], trial)
            better = new_loss < loss[active]
            rows = active[better]
            points[rows], loss[rows], errors[rows] = (
                each[better] for each in (trial, new_loss, new_errors)
            )
            damping[active] = np.maximum(damping[active] * np.where(better, 0.3, 10), 1e-10)
            active = active[np.abs(trial - at).max(axis=1) > 1e-7]
            if not len(active):
                break
        return points

    def influence(self, point: np.ndarray) -> np.ndarray:
        """How far the estimate of d moves for a small change in the log of each band's power."""
        own, *others = self.slopes(point[None])[0]
        for other in others:
            if (size := other**2 @ self.weights) > 0:
                own = own - other * (own * other @ self.weights) / size
        return own * self.weights / max(own**2 @ self.weights, 1e-300)
