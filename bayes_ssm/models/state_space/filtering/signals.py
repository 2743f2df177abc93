"""A family's density as a function of the signal, and the normals that stand in for it."""

from types import EllipsisType
from typing import Any, NamedTuple, cast

import numpy as np

from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, family_values
from bayes_ssm.models.state_space.filtering.linear import Linear
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.stats import kalman

_STEP = 1e-3  # the tangent only shapes a proposal, so differences are exact enough


class Tangent(NamedTuple):
    """exp(score (s - at) - weight (s - at)^2 / 2), which has the density's shape near `at`."""

    at: np.ndarray
    score: np.ndarray
    weight: np.ndarray

    def __call__(self, signal: np.ndarray, t: int | slice | EllipsisType = ...) -> np.ndarray:
        """Its log."""
        away = signal - self.at[t]
        return away * (self.score[t] - 0.5 * self.weight[t] * away)

    def as_observations(self) -> tuple[np.ndarray, np.ndarray]:
        """y and h, (n, 1), of the Gaussian model that it amounts to."""
        weight = np.where(self.weight > 0, self.weight, np.nan)
        return (self.at + self.score / weight)[:, None], np.nan_to_num(1 / weight, nan=1.0)[:, None]


class Density:
    def __init__(self, family: DensityFamily, values: Values, data: Observations) -> None:
        self.family, self.y = family, data.y
        self._given: dict[str, Any] = family_values(family, values, data.columns)

    def __call__(
        self,
        t: int | slice,
        signal: float | np.ndarray,
        log_scale: float | np.ndarray | None = None,
    ) -> np.ndarray:
        """The log density of y[t], where t is a time or a slice."""
        given = self._given | {role: self._given[role][t] for role in self.family.roles}
        if log_scale is not None:
            given["log_scale"] = log_scale
        return cast(np.ndarray, self.family.logpdf(self.y[t], signal, given))

    def tangent(self, t: int | slice, signal: np.ndarray) -> Tangent:
        """It is flat at a gap."""
        below, middle, above = self(t, signal + np.array([[-_STEP], [0.0], [_STEP]]))
        score, weight = (above - below) / (2 * _STEP), (2 * middle - above - below) / _STEP**2
        known = np.isfinite(weight)
        return Tangent(signal, np.where(known, score, 0.0), known * np.fmax(weight, 1e-6))

    def at_mode(self, linear: Linear, signal: np.ndarray, until: int, steps: int) -> Tangent | None:
        """The tangents at the likeliest signal given y[:until], by Newton steps from `signal`.

        Later values keep a trace of weight, which holds any state that only they can settle.
        None means that the signal runs off, as a diffuse level does while every count is zero.
        """
        for _ in range(steps):
            y, h = self.tangent(slice(None), signal).as_observations()
            h[until:] *= 1e6
            step = linear.signal(kalman.smooth(linear.system(h), y).state)[:, 0] - signal
            step[until:] = 0.0
            signal = signal + step.clip(-2.0, 2.0)
            if (size := np.abs(step[np.isfinite(self.y)]).max()) < 0.03:
                break
        return self.tangent(slice(None), signal) if size < 0.5 else None
