"""A series with the waves to be tested, and the estimates of its spectrum at them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg


def _quadratic_spectral(x: np.ndarray) -> np.ndarray:
    z = np.maximum(1.2 * np.pi * x, 1e-4)
    return np.where(x > 0, 3 * (np.sin(z) / z - np.cos(z)) / z**2, 1.0)


WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "bartlett": lambda x: np.maximum(1 - x, 0),
    "parzen": lambda x: 2 * np.maximum(1 - x, 0) ** 3 - 8 * np.maximum(0.5 - x, 0) ** 3,
    "quadratic": _quadratic_spectral,
}


def waves_at(frequencies: Sequence[float], n: int) -> tuple[np.ndarray, np.ndarray]:
    """A cosine and a sine (time, wave) for each frequency, and each wave's frequency.

    At 0 and 1/2 there is only the cosine.
    """
    pairs = [(f, wave) for f in frequencies for wave in (np.cos, np.sin)[: 1 + (0 < f < 0.5)]]
    columns = [wave(2 * np.pi * f * np.arange(1, n + 1)) for f, wave in pairs]
    return np.reshape(columns, (len(pairs), n)).T, np.array([f for f, _ in pairs])


def basis_of(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the columns, whatever their units."""
    norms = np.linalg.norm(columns, axis=0)
    return linalg.orth(columns[:, norms > 0] / norms[norms > 0], 1e-9) if norms.any() else columns


def residuals(x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return x - (x @ basis) @ basis.T


@dataclass(frozen=True)
class Sample:
    """Everything is zero at gaps. `y` is (series, time), so that a simulation is one call."""

    y: np.ndarray
    seen: np.ndarray
    waves: np.ndarray  # (time, wave)
    frequencies: np.ndarray  # of each wave
    controls: np.ndarray  # (time, any): regressors under both hypotheses
    lags: int = 0
    window: str = "bartlett"
    robust: bool = False
    parametric: bool = False  # whether a fitted model has made y white
    level: int = 0  # 1 if a control is the running sum of a wave, as a trend is of a constant

    @classmethod
    def of(cls, y: np.ndarray, frequencies: Sequence[float], controls: np.ndarray) -> "Sample":
        y = np.atleast_2d(y)
        waves, each = waves_at(frequencies, y.shape[1])
        return cls(y, np.ones(y.shape[1], bool), waves, each, controls).filtered(lambda x: x)

    def filtered(self, function: Callable[[np.ndarray], np.ndarray]) -> "Sample":
        """The same after a linear `function` of columns, which gives NaN where it has no value."""
        columns = np.column_stack([self.y.T, self.waves, self.controls])
        columns = function(np.where(self.seen[:, None], columns, np.nan))
        seen = ~np.isnan(columns).any(axis=1)
        ends = np.cumsum([len(self.y), len(self.frequencies)])
        y, waves, controls = np.split(np.where(seen[:, None], columns, 0.0), ends, axis=1)
        return dataclasses.replace(self, y=y.T, seen=seen, waves=waves, controls=controls)

    @property
    def n(self) -> int:
        return int(self.seen.sum())

    @functools.cached_property
    def without_waves(self) -> np.ndarray:
        return basis_of(self.controls)

    @functools.cached_property
    def with_waves(self) -> np.ndarray:
        return basis_of(np.column_stack([self.controls, self.waves]))

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """The window at lags 0, 1, ..., as far as it reaches."""
        x = np.arange(len(self.seen) if self.lags else 1) / (self.lags + 1)
        return np.trim_zeros(WINDOWS[self.window](x), "b")

    @functools.cached_property
    def _cosines(self) -> np.ndarray:
        return np.cos(2 * np.pi * np.outer(np.arange(len(self.weights)), self.frequencies))

    def spectrum(self, e: np.ndarray) -> np.ndarray:
        """(6.10) for each row of e, at each wave's frequency."""
        reach = len(self.weights)
        size = fft.next_fast_len(e.shape[1] + reach, real=True)
        covariances = fft.irfft(np.abs(fft.rfft(e, size)) ** 2, size)[:, :reach] / self.n
        return covariances * np.r_[1, 2 * self.weights[1:]] @ self._cosines

    def long_run(self, e: np.ndarray, spectrum: np.ndarray | None = None) -> np.ndarray:
        """The long-run covariance (series, wave, wave) of the waves times e."""
        if not self.robust:
            same = self.frequencies[:, None] == self.frequencies
            squares = same @ (self.waves**2).sum(axis=0) / same.sum(axis=1) / self.n
            spectrum = self.spectrum(e) if spectrum is None else spectrum
            return (spectrum * squares)[:, :, None] * np.eye(len(squares))
        x = e[:, :, None] * self.waves  # (6.11), as a weighted sum of periodograms
        size = fft.next_fast_len(len(self.seen) + len(self.weights))
        gain = 2 * fft.fft(self.weights, size).real - 1
        z = fft.fft(x, size, axis=1)
        return ((z.conj().transpose(0, 2, 1) * gain) @ z).real / (size * self.n)

    def shrinkage(self, basis: np.ndarray) -> float:
        """The share of the spectrum of white noise that residuals from `basis` keep, on average."""
        return float(1 - self.spectrum(basis.T).sum(axis=0).mean())

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the chi-square that varies as much as `spectrum` does."""
        squares = 1 + 2 * self.weights[1:] ** 2 @ self._cosines[1:] ** 2
        return self.n / (2 * self.weights @ self.weights - 1 if self.robust else squares.mean())
