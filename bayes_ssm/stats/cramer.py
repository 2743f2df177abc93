"""The Cramer-von Mises distributions, by inverting their moment generating functions.

Each is a weighted sum of chi-squares, whose generating function has a closed form. The inversion
integral runs through its saddlepoint, where nothing cancels, so both tails keep their digits.
"""

import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from bayes_ssm.data.types import SupportsArray

_Number: TypeAlias = float | np.floating | np.integer
_Numbers: TypeAlias = SupportsArray | Sequence[float] | Sequence[Sequence[float]]

# By level, for one degree of freedom.
_POLE = (math.pi**2 / 8, math.pi**2 / 2, 2 * math.pi**2)  # where the generating function ends
_MEAN = (1 / 2, 1 / 6, 1 / 15)
_VARIANCE = (1 / 3, 1 / 45, 11 / 6300)

# The upper half of a hyperbola that leaves the real line upright, and its trapezoid weights.
_U = np.arange(0, 12, 1 / 16)
_PATH = 1j * np.sinh(_U) + 0.4 * (np.cosh(_U) - 1)
_WEIGHTS = (1j * np.cosh(_U) + 0.4 * np.sinh(_U)) * np.where(_U > 0, 1, 0.5) / (16 * np.pi)


def _log_sinhc(z: np.ndarray) -> np.ndarray:
    return z + np.log(-np.expm1(-2 * z)) - np.log(2 * z)


def _log_determinant(level: int, t: np.ndarray) -> np.ndarray:
    """log prod(1 - 2 t w) over the weights w. No logarithm here crosses its branch cut."""
    z = np.sqrt(-2 * t + 0j)
    if level == 0:
        return z + np.log((1 + np.exp(-2 * z)) / 2)
    if level == 1:
        return _log_sinhc(z)
    s = z * z / 4
    series = 1 - s / 15 + 2 * s**2 / 315 - s**3 / 1575 + 2 * s**4 / 31185
    ratio = np.where(np.abs(s) < 0.02, series, 3 * (z / 2 / np.tanh(z / 2) - 1) / s)
    return 2 * _log_sinhc(z / 2) + np.log(ratio)


@dataclass(frozen=True)
class CramerVonMises:
    """What `cramer_von_mises` returns. Its methods take numbers or arrays, as in SciPy."""

    level: int
    df: float

    def mean(self) -> float:
        return self.df * _MEAN[self.level]

    def var(self) -> float:
        return self.df * _VARIANCE[self.level]

    def std(self) -> float:
        return math.sqrt(self.var())

    @overload
    def pdf(self, x: _Number) -> float: ...
    @overload
    def pdf(self, x: _Numbers) -> np.ndarray: ...
    def pdf(self, x: ArrayLike) -> float | np.ndarray:
        return np.exp(self._logs(x)[2])

    @overload
    def cdf(self, x: _Number) -> float: ...
    @overload
    def cdf(self, x: _Numbers) -> np.ndarray: ...
    def cdf(self, x: ArrayLike) -> float | np.ndarray:
        return np.exp(self._logs(x)[0])

    @overload
    def sf(self, x: _Number) -> float: ...
    @overload
    def sf(self, x: _Numbers) -> np.ndarray: ...
    def sf(self, x: ArrayLike) -> float | np.ndarray:
        """The upper tail, 1 - cdf, to full relative precision."""
        return np.exp(self._logs(x)[1])

    @overload
    def ppf(self, q: _Number) -> float: ...
    @overload
    def ppf(self, q: _Numbers) -> np.ndarray: ...
    def ppf(self, q: ArrayLike) -> float | np.ndarray:
        """The inverse of `cdf`. NaN outside [0, 1]."""
        q = np.asarray(q, dtype=float)
        return self._quantile(q, 1 - q)

    @overload
    def isf(self, q: _Number) -> float: ...
    @overload
    def isf(self, q: _Numbers) -> np.ndarray: ...
    def isf(self, q: ArrayLike) -> float | np.ndarray:
        """The inverse of `sf`."""
        q = np.asarray(q, dtype=float)
        return self._quantile(1 - q, q)

    def _cumulant(self, t: np.ndarray) -> np.ndarray:
        return -self.df / 2 * _log_determinant(self.level, t)

    @functools.cached_property
    def _saddles(self) -> list[np.ndarray]:
        """For each tail, a table of log x, its saddlepoint t, the width there and the log tail.

        The last is only the saddlepoint approximation, from which quantiles start.
        """
        pole, tables = _POLE[self.level], []
        grid = np.arange(-14, 30, 0.01)
        for t in (-pole * np.exp(grid[::-1]), pole / (1 + np.exp(-grid[grid < 16]))):
            room = np.minimum(np.abs(t), pole - t)
            x = self._cumulant(t + 1e-3j * room).imag / (1e-3 * room) - 1 / t
            t, room, x = t[x > 0], room[x > 0], x[x > 0]
            curve = np.gradient(x, t)
            height = self._cumulant(t).real - t * x - np.log(np.abs(t) * np.sqrt(2 * np.pi * curve))
            tables.append(np.array([np.log(x), t, np.minimum(curve**-0.5, room), height]))
        return tables

    def _tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        """The logs of one tail and of the density, (2, len(x)). Beyond the table both are zero."""
        log_x, saddles, widths, _ = self._saddles[upper]
        centre, width = (np.interp(np.log(x), log_x, each)[:, None] for each in (saddles, widths))
        t = centre + width * _PATH
        exponent = self._cumulant(t) - t * x[:, None]
        peak = exponent[:, 0].real
        terms = np.exp(exponent - peak[:, None]) * width * _WEIGHTS
        sums = np.array([(terms / t).imag.sum(1) * (1 if upper else -1), terms.imag.sum(1)])
        return np.where(peak > -1e4, peak + np.log(sums), -np.inf)

    def _logs(self, x: ArrayLike) -> np.ndarray:
        """The logs of cdf, sf and pdf, stacked. Only the nearer tail is integrated."""
        flat = np.asarray(x, dtype=float).ravel()
        logs = np.full((3, len(flat)), np.nan)
        logs[:, flat <= 0], logs[:, flat == np.inf] = (
            [[-np.inf], [0], [-np.inf]],
            [[0], [-np.inf], [-np.inf]],
        )
        for upper in (False, True):
            side = np.flatnonzero((flat > 0) & (flat < np.inf) & ((flat > self.mean()) == upper))
            for rows in (side[i : i + 1000] for i in range(0, len(side), 1000)):
                with np.errstate(all="ignore"):
                    near, logs[2, rows] = self._tail(flat[rows], upper)
                logs[int(upper), rows], logs[1 - upper, rows] = near, np.log1p(-np.exp(near))
        return logs.reshape(3, *np.shape(x))

    def _quantile(self, below: np.ndarray, above: np.ndarray) -> float | np.ndarray:
        """Newton's method on the log of the smaller tail, as a function of log x."""
        found = np.select([below == 0, above == 0], [0.0, np.inf], np.nan)
        for upper, tail in enumerate((below, above)):
            rows = (tail > 0) & (tail <= 0.5)
            goal, sign = np.log(tail[rows]), 1 - 2 * upper
            log_x, _, _, height = self._saddles[upper]
            u = np.interp(sign * goal, np.maximum.accumulate(sign * height), log_x)
            for _ in range(60):
                logs = self._logs(np.exp(u))
                step = sign * (logs[upper] - goal) * np.exp(logs[upper] - logs[2] - u)
                u -= np.clip(step, -1, 1)
                if not (np.abs(step) > 1e-9).any():
                    break
            found[rows] = np.exp(u)
        return found[()]


_shared = functools.lru_cache(64)(CramerVonMises)  # so that each builds its table once


def cramer_von_mises(level: int = 1, df: float = 1) -> CramerVonMises:
    """The law of the integral of the squares of `df` independent Gaussian processes on (0, 1).

    They are Brownian motions at `level` 0, Brownian bridges at level 1 (a mean was removed), and
    second-level bridges at level 2 (a line was removed).

    >>> cramer_von_mises(level=1, df=1).ppf(0.95)  # 0.461
    """
    if not isinstance(level, numbers.Real) or level not in (0, 1, 2):
        raise ValueError(f"level should be 0, 1 or 2, not {level!r}.")
    if not (isinstance(df, numbers.Real) and 0 < float(df) < math.inf):
        raise ValueError(f"df should be one positive number, not {df!r}.")
    return _shared(int(level), df)
