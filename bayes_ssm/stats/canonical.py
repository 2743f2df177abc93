"""The canonical split of a seasonal ARIMA process (Hillmer and Tiao 1982).

Partial fractions part its spectrum into that of a seasonal and that of the rest, and the rest gets
all the white noise that the seasonal can spare. Polynomials are coefficients from the power zero.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import splu


class Operators(NamedTuple):
    """The two factors of the differencing."""

    seasonal: np.ndarray
    trend: np.ndarray


def factorise(differences: np.ndarray) -> Operators:
    """Part the roots at one from the others."""
    seasonal, trend = differences, np.ones(1)
    while abs(seasonal.sum()) < 1e-9:
        seasonal, trend = np.cumsum(seasonal)[:-1], np.convolve(trend, [1.0, -1.0])
    return Operators(seasonal, trend)


def _power(polynomial: np.ndarray, angles: np.ndarray) -> np.ndarray:
    phases = np.outer(np.arange(polynomial.shape[-1]), angles)
    return (polynomial @ np.cos(phases)) ** 2 + (polynomial @ np.sin(phases)) ** 2


def spectra(
    ar: np.ndarray, ma: np.ndarray, operators: Operators, angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra (draws, angles) of the differenced seasonal and of the differenced rest.

    `ar` and `ma` have a row a draw, and `ma` includes sigma. The second spectrum is negative
    somewhere if the process has no such split.
    """

    def denominators(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _power(operators.seasonal, at), _power(ar, at) * _power(operators.trend, at)

    # ma = A * rest + B * seasonal, for cosine series A and B. So many points settle them.
    k = len(operators.seasonal) - 1
    size = max(ma.shape[1], k + ar.shape[1] + len(operators.trend) - 2)
    orders, points = np.r_[:k, : size - k], np.pi * (np.arange(size) + 0.5) / size
    seasonal, rest = denominators(points)
    design = np.where(np.arange(size) < k, rest[:, :, None], seasonal[:, None])
    design = design * np.cos(np.outer(points, orders))
    found = np.linalg.solve(design, _power(ma, points)[:, :, None])[:, :, 0]

    waves = np.cos(np.outer(orders, angles))
    A, B = found[:, :k] @ waves[:k], found[:, k:] @ waves[k:]
    seasonal, rest = denominators(angles)
    away = seasonal > 1e-6  # from the seasonal's poles
    noise = (A[:, away] / seasonal[away]).min(axis=1, keepdims=True)
    return np.maximum(A - noise * seasonal, 0.0), (B + noise * rest) / _power(ar, angles)


def _differencing(polynomial: np.ndarray, n: int) -> sparse.csr_array:
    order = len(polynomial) - 1
    offsets = np.arange(order + 1)
    return sparse.diags_array(polynomial[::-1], offsets=offsets, shape=(n - order, n)).tocsr()


def circle(n: int) -> int:
    """A length so far beyond n that a stationary series may be taken to repeat after it."""
    return 2 * fft.next_fast_len(max(1024, 2 * n), real=True)


def draw_seasonal(
    paths: np.ndarray,
    ar: np.ndarray,
    ma: np.ndarray,
    operators: Operators,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A draw of the seasonal in each of `paths` (draws, n), and whether its model has no split.

    Where it has none, the rest's spectrum is raised to zero.
    """
    draws, n = paths.shape
    length = circle(n)
    f_u, f_v = spectra(ar, ma, operators, 2 * np.pi * fft.rfftfreq(length))
    failed = f_v.min(axis=1) < -1e-8 * f_v.max(axis=1)
    f_v = np.maximum(f_v, 0.0)

    # The differenced path is w = trend(L) u + seasonal(L) v. A free draw of u and v is corrected
    # by their projections on what it leaves of w.
    on_u, on_v = fft.rfft(operators.trend, length), fft.rfft(operators.seasonal, length)
    noise = fft.rfft(rng.standard_normal((2, draws, length)))
    u, v = np.sqrt(f_u) * noise[0], np.sqrt(f_v) * noise[1]
    both = np.convolve(*operators)
    d = len(both) - 1
    left = paths @ _differencing(both, n).T - fft.irfft(on_u * u + on_v * v)[:, d:n]
    covariances = fft.irfft(abs(on_u) ** 2 * f_u + abs(on_v) ** 2 * f_v)[:, : n - d]
    weights = np.zeros((draws, length))
    for i in range(draws):
        weights[i, d:n] = linalg.solve_toeplitz(covariances[i], left[i], check_finite=False)
    weights = fft.rfft(weights)
    u = fft.irfft(u + f_u * on_u.conj() * weights)[:, len(operators.seasonal) - 1 : n]
    v = fft.irfft(v + f_v * on_v.conj() * weights)[:, len(operators.trend) - 1 : n]

    # The operators share no root, so one series has these two differences.
    S, N = (_differencing(each, n) for each in operators)
    normal = splu((S.T @ S + N.T @ N).tocsc())
    return normal.solve(S.T @ u.T + N.T @ (N @ paths.T - v.T)).T, failed
