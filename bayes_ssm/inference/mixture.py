"""A proposal that is learnt from weighted draws: adaptive multiple importance sampling.

Each round draws from a mixture, weights every draw so far against all the mixtures so far, and fits
the next by EM (Cornuet, Marin, Mira and Robert 2012).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_ssm.inference.proposal import Peaks

# Each normal of the mixture is proposed as three t's: its body, and two that bound the weights in a
# tail that the draws have missed.
SHARES, DEGREES, WIDTHS = np.array([[0.84, 0.12, 0.04], [16.0, 4.0, 4.0], [1.0, 1.4, 3.0]])
MOST_PARTS = 6  # of the mixture, unless there are more peaks than that
ROUNDS = (3, 8)  # the fewest, unless the proposal is already very good, and the most


def _log_sum(logs: np.ndarray) -> np.ndarray:
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def _distances(parts: Peaks, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Squared, from each part to each row, and the log of each part's share over its volume."""
    z = np.linalg.inv(parts.roots) @ (x.T - parts.centres[:, :, None])
    volumes = np.log(parts.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
    return np.einsum("kin,kin->kn", z, z), (np.log(parts.shares) - volumes)[:, None]


def draw(parts: Peaks, count: int, rng: np.random.Generator) -> np.ndarray:
    part, tail = (
        np.searchsorted(shares.cumsum()[:-1], rng.random(count))
        for shares in (parts.shares, SHARES)
    )
    stretch = WIDTHS[tail] * np.sqrt(DEGREES[tail] / rng.chisquare(DEGREES[tail]))
    z = stretch[:, None] * rng.standard_normal((count, parts.centres.shape[1]))
    return parts.centres[part] + np.einsum("nij,nj->ni", parts.roots[part], z)


def log_proposal(parts: Peaks, x: np.ndarray) -> np.ndarray:
    (squares, heights), size = _distances(parts, x), x.shape[1]
    logs = [
        math.log(share / (width * width * degrees * math.pi) ** (size / 2))
        + (math.lgamma((degrees + size) / 2) - math.lgamma(degrees / 2) + heights)
        - (degrees + size) / 2 * np.log1p(squares / (width * width * degrees))
        for share, degrees, width in zip(SHARES, DEGREES, WIDTHS, strict=True)
    ]
    return _log_sum(np.concatenate(logs))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _ess(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))


def _split(parts: Peaks) -> Peaks:
    """The part that covers most, in two along its longest axis."""
    centres, roots, shares = parts
    i = (shares * np.square(roots).sum(axis=(1, 2))).argmax()
    values, vectors = np.linalg.eigh(covariance := roots[i] @ roots[i].T)
    step = 0.6 * math.sqrt(values[-1]) * vectors[:, -1]
    root = np.linalg.cholesky(covariance - np.outer(step, step))
    centres, roots = np.vstack([centres, centres[i] + step]), np.concatenate([roots, root[None]])
    shares = np.r_[shares, shares[i] / 2]
    centres[i], roots[i], shares[i] = centres[i] - step, root, shares[-1]
    return Peaks(centres, roots, shares)


def _fitted(parts: Peaks, x: np.ndarray, log_weights: np.ndarray) -> Peaks:
    """By EM. A part that few draws speak for keeps its place, its shape and some share."""
    size, weights = x.shape[1], normalised(log_weights)
    for _ in range(12):  # uneven weights are tempered, or the mixture would close on a few draws
        if _ess(weights) < min(8 * size, np.count_nonzero(weights) / 4):
            weights = normalised(log_weights := 0.7 * log_weights)
    x, weights = x[weights > 1e-9], weights[weights > 1e-9] * _ess(weights)
    affordable = min(MOST_PARTS, weights.sum() // (4 * size * (size + 3) + 20))
    for _ in range(min(2, int(affordable) - len(parts.shares))):
        parts = _split(parts)
    first, held = parts, size + 2.0  # as if so many draws had been seen from each
    prior = held * first.roots @ first.roots.swapaxes(1, 2)
    for _ in range(1 if len(parts.shares) == 1 else 6):
        squares, heights = _distances(parts, x)
        logs = heights - squares / 2
        own = np.exp(logs - _log_sum(logs)) * weights
        counts = own.sum(axis=1) + held
        centres = (own @ x + held * first.centres) / counts[:, None]
        apart = x.T - centres[:, :, None]
        scatter = (apart * own[:, None]) @ apart.swapaxes(1, 2) + prior
        shares = 0.95 * counts / counts.sum() + 0.05 / len(counts)
        parts = Peaks(centres, np.linalg.cholesky(scatter / counts[:, None, None]), shares)
    return parts


class Learnt(NamedTuple):
    parts: Peaks
    x: np.ndarray  # the last round's draws, which the mixture before this one proposed
    log_weights: np.ndarray


def learn(
    log_density: Callable[[np.ndarray], np.ndarray],
    parts: Peaks,
    count: int,
    rng: np.random.Generator,
) -> Learnt:
    """From a first mixture, in rounds of `count` draws."""
    x, values = np.zeros((0, parts.centres.shape[1])), np.zeros(0)
    proposals: list[Peaks] = []
    logs = np.zeros((0, 0))  # of each proposal at each draw
    for done in range(1, ROUNDS[1] + 1):
        new = draw(parts, count, rng)
        if not np.isfinite(found := log_density(new)).any():
            raise RuntimeError("Every proposal was impossible. Try sampler='nuts'.")
        x, values = np.vstack([x, new]), np.r_[values, found]
        earlier = np.reshape([log_proposal(each, new) for each in proposals], (-1, count))
        logs = np.vstack([np.hstack([logs, earlier]), log_proposal(parts, x)])
        proposals.append(parts)
        parts = _fitted(parts, x, values - _log_sum(logs))
        log_weights = found - logs[-1, -count:]
        if _ess(normalised(log_weights)) / count > (0.7 if done < ROUNDS[0] else 0.4):
            break
    return Learnt(parts, new, log_weights)
