"""Information and stability of score-driven filters (Harvey and Luati 2014, appendix A).

The signal is a known function of the parameters plus x, with x[t+1] = phi x[t] + push[t]. A push
is a gain times a score, so its law does not depend on the signal.
"""

from typing import NamedTuple

import numpy as np


class Nodes(NamedTuple):
    """A quadrature rule for one observation, with derivatives at each of its nodes."""

    weights: np.ndarray
    score: np.ndarray  # of the log density, for the signal
    scores: np.ndarray  # (nodes, k) of the log density, for the parameters at a given signal
    push: np.ndarray
    slope: np.ndarray  # of the push, for the signal
    slopes: np.ndarray  # (nodes, k) of the push, for the parameters at a given signal


def first_order_information(
    nodes: Nodes, phi: float, is_phi: np.ndarray, direct: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The expected information (k, k) of a whole sample.

    `direct` (n, k) is the derivative of the signal less x, and `counts` is false at gaps. The
    papers' matrices are the fixed point of this recursion for the second moments of
    q = (dx / dtheta, x, 1). Running it keeps the start, gaps and any regressors exact.
    """
    w, k = nodes.weights, len(is_phi)
    forcing = np.column_stack([nodes.slopes, nodes.push, np.zeros(len(w))])
    mean, with_slope = w @ forcing, (w * nodes.slope) @ forcing
    square = (w * forcing.T) @ forcing
    slope, slope_square = w @ nodes.slope, w @ nodes.slope**2
    static, cross = (w * nodes.scores.T) @ nodes.scores, (w * nodes.score) @ nodes.scores
    variance = w @ nodes.score**2

    decay = np.diag([phi] * (k + 1) + [1.0])
    decay[:k, k] = is_phi
    signal = np.diag([1.0] * k + [0.0, 0.0])  # takes q to the signal's derivative
    moments, total = np.diag([0.0] * (k + 1) + [1.0]), np.zeros((k, k))
    for row, seen in zip(direct, counts, strict=True):
        following = decay @ moments @ decay.T
        if seen:
            signal[:k, -1] = row
            with_q = signal @ moments
            first, second = with_q[:, -1], with_q @ signal.T
            mixed = np.outer(first[:k], cross)
            total += variance * second[:k, :k] + mixed + mixed.T + static
            mixed = (slope * with_q + np.outer(mean, moments[-1])) @ decay.T
            mixed += np.outer(first, with_slope)
            following += mixed + mixed.T + slope_square * second + square
        moments = (following + following.T) / 2  # else rounding's asymmetric part can grow
    return total


def stability_roots(
    T: np.ndarray, Z: np.ndarray, mean: np.ndarray, square: np.ndarray
) -> tuple[float, float]:
    """a and b: the largest roots of E(X) and of E(X kron X), for X = T + k Z'.

    k, the slope of each state's push, has this mean and this mean square.
    """
    if not np.isfinite(mean).all():
        return np.inf, np.inf
    if not np.isfinite(square).all():
        b = np.inf
    else:
        shift, m = np.outer(mean, Z), len(Z)
        product = np.kron(T, T) + np.kron(T, shift) + np.kron(shift, T)
        product += np.outer(square, np.outer(Z, Z)).reshape(m * m, m * m)
        b = np.abs(np.linalg.eigvals(product)).max()
    root = max(np.linalg.eigvals(T + np.outer(mean, Z)), key=abs)
    return float(abs(root) if root.imag else root.real), float(b)
