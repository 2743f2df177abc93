"""A series as its power in bands of frequency, which are nearly independent, and their model."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special


class Bands(NamedTuple):
    """`power` is the mean square of `counts` coefficients. Its leading axes are other series."""

    power: np.ndarray  # (..., band)
    counts: np.ndarray  # (band,)
    log_gain: np.ndarray  # log 4 sin^2 (pi frequency), the gain of a difference, at some nodes
    weights: np.ndarray  # of the nodes in each band; the two broadcast to (band, node)
    differences: int = 0
    highest: float = 2.5  # the largest d that the bands can show

    def signal(self, d: Any, exp: Any = np.exp) -> Any:
        """The expected power for shocks of variance one. d is a scalar, or (..., 1, 1)."""
        return (exp((self.differences - d) * self.log_gain) * self.weights).sum(axis=-1)

    @property
    def noise(self) -> np.ndarray:
        return self.signal(0.0)


def _log_gain(frequency: np.ndarray) -> np.ndarray:
    return 2 * np.log(2 * np.sin(np.pi * frequency))


def detrended(y: np.ndarray) -> np.ndarray:
    """Each series less its least squares line. They share their gaps."""
    seen = np.isfinite(y.reshape(-1, y.shape[-1])[0])
    t = np.arange(len(seen)) - np.flatnonzero(seen).mean()
    y = y - y[..., seen].mean(axis=-1, keepdims=True)
    return y - (y[..., seen] @ t[seen])[..., None] * t / (t[seen] @ t[seen])


def fourier_bands(y: np.ndarray, lowest: int, differences: int, trend: bool) -> Bands:
    """The periodogram of the differences, less any `trend`, at the `lowest` frequencies."""
    x = np.diff(y, differences)
    x = detrended(x) if trend else x
    n = x.shape[-1]
    k = np.arange(1, lowest + 1)
    power = np.abs(fft.rfft(x)[..., k]) ** 2 / n
    count = np.where(2 * k == n, 1, 2)
    return Bands(power, count, _log_gain(k[:, None] / n), np.ones(1), differences)


@functools.lru_cache(8)
def _responses(wavelet: str, top: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, eight to an octave, and the share (level, node) of each filter's gain there.

    This is (4.20). Taking the filters for ideal ones, as (4.21) does, biases d by up to 0.03.
    """
    import pywt

    filters, nodes = pywt.Wavelet(wavelet), 8 * (top + 12)
    fine = 0.5 ** (1 + (np.arange(256 * nodes) + 0.5) / 2048).reshape(nodes, 256)
    passed, shares = fine, []  # on a log scale, each point stands for a width like its frequency
    for level in range(top):
        z = np.exp(2j * np.pi * 2**level * fine)
        share = (passed * np.abs(np.polyval(filters.dec_hi, z)) ** 2).sum(axis=1)
        shares.append(share / share.sum())
        passed = passed * np.abs(np.polyval(filters.dec_lo, z)) ** 2
    return np.exp(np.log(fine).mean(axis=1)), np.array(shares)


def wavelet_bands(
    y: np.ndarray, wavelet: str, levels: range, *, overlap: bool = False, exact: bool = True
) -> Bands:
    """The variances of the DWT, or with `overlap` the MODWT, at those `levels` that have any.

    A coefficient that touches a gap or an end of the series is left out, so any length serves
    and the two ends are never joined.
    """
    import pywt

    filters = pywt.Wavelet(wavelet) if wavelet in pywt.wavelist(kind="discrete") else None
    if filters is None or not filters.orthogonal:
        raise ValueError(
            f"wavelet should be orthogonal, such as 'haar', 'db2' or 'sym4', not {wavelet!r}."
        )
    n, powers, counts, kept = y.shape[-1], [], [], []
    top = min(levels[-1], n.bit_length() - 1)
    # NaN marks every coefficient that reaches beyond the series.
    padding = np.full((*y.shape[:-1], 2**top - n % 2**top), np.nan)
    smooth = np.concatenate([y, padding], axis=-1)
    for level in range(1, top + 1):
        if overlap:
            ((smooth, detail),) = pywt.swt(smooth, filters, 1, start_level=level - 1)
        else:
            smooth, detail = pywt.dwt(smooth, filters, "periodization")
        seen = np.isfinite(detail.reshape(-1, detail.shape[-1])[0])
        if level in levels and seen.any():
            powers.append(np.mean(detail[..., seen] ** 2, axis=-1))
            counts.append(seen.sum() / (2**level if overlap else 1))
            kept.append(level)
    if not kept:
        return Bands(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0))
    (nodes, shares), rows = _responses(wavelet, top), np.array(kept) - 1
    log_gain, weights = _log_gain(nodes[None]), shares[rows]
    if not exact:  # the power law (4.22), through the middle level's variance
        middle = rows[len(rows) // 2]
        log_gain, weights = log_gain - math.log(4) * (rows[:, None] - middle), shares[middle]
    highest = min((filters.vanishing_moments_psi or 2) + 0.5, 2.5)
    return Bands(np.stack(powers, axis=-1), np.array(counts), log_gain, weights, highest=highest)


def simulate(n: int, d: float, ratio: float, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Exact draws (draws, n) of the signal, plus noise whose variance is `ratio` times its shocks'.

    The stationary part is by circulant embedding, and is then summed as often as d needs.
    """
    sums = math.floor(d + 0.5)
    rest, size = d - sums, fft.next_fast_len(n, real=True)
    lags = np.arange(1, size + 1)
    covariances = np.cumprod(np.r_[1.0, (lags - 1 + rest) / (lags - rest)])
    covariances *= special.gamma(1 - 2 * rest) / special.gamma(1 - rest) ** 2
    root = np.sqrt(np.maximum(fft.dct(covariances, type=1), 0))
    x = fft.irfft(root * fft.rfft(rng.standard_normal((draws, 2 * size))))[:, :n]
    for _ in range(sums):
        x = x.cumsum(axis=1)
    return x + math.sqrt(ratio) * rng.standard_normal((draws, n))
