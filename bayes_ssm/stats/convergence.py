"""R-hat and effective sample sizes (Vehtari and others 2021), for draws (parameter, chain, draw).

The tests hold them equal to ArviZ's. Every fit needs them, and importing ArviZ takes longer than
most fits do.
"""

import numpy as np
from scipy.special import ndtri


def split_chains(x: np.ndarray) -> np.ndarray:
    half = x.shape[2] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def normal_scores(x: np.ndarray) -> np.ndarray:
    """Draws that repeat share their mean rank."""
    scores = np.empty(x.shape)
    for row, out in zip(x, scores, strict=True):
        _, places, counts = np.unique(row.ravel(), return_inverse=True, return_counts=True)
        ranks = counts.cumsum() - (counts - 1) / 2
        out.flat = ndtri((ranks - 3 / 8) / (row.size + 1 / 4))[places]
    return scores


def _variances(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and overall."""
    n, within = x.shape[2], x.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + x.mean(axis=2).var(axis=1, ddof=1)


def autocorrelation_time(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws for each effective one, and the last lag that was summed."""
    count, chains, n = x.shape
    length = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(x - x.mean(axis=2, keepdims=True), length)
    covariances = np.fft.irfft((spectrum * spectrum.conj()).real.mean(axis=1), length)[:, :n] / n
    within, overall = _variances(x)
    rho = 1 - (within[:, None] - covariances) / overall[:, None]
    rho[:, 0] = 1.0
    # Geyer's rule: sum pairs of lags while they are positive, and let none rise.
    pairs = rho[:, : (n - 1) // 2 * 2].reshape(count, -1, 2).sum(axis=2)
    ends = pairs <= 0
    ends[:, -1] = True
    rows, end = np.arange(count), ends.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < end[:, None])
    last = rho[rows, 2 * end]
    time = 2 * kept.sum(axis=1) - 1 + np.where((last > 0) | (pairs[rows, end] >= 0), last, 0.0)
    return np.where(overall > 0, np.maximum(time, 1 / np.log10(chains * n)), 1.0), 2 * end


def _ess(x: np.ndarray) -> np.ndarray:
    return x[0].size / autocorrelation_time(x)[0]


def _r_hat(x: np.ndarray) -> np.ndarray:
    within, overall = _variances(x)
    return np.sqrt(overall / within)


def measures(x: np.ndarray) -> dict[str, np.ndarray]:
    """The Monte Carlo error of the mean, bulk and tail ESS, and rank-normalised split R-hat."""
    halves, flat = split_chains(x), x.reshape(len(x), -1)
    scores = normal_scores(halves)
    tails = np.quantile(flat, [0.05, 0.95], axis=1)[..., None, None]
    apart = halves if x.shape[1] > 1 else split_chains(halves)  # one chain's halves stand for two
    folded = normal_scores(np.abs(apart - np.median(apart, axis=(1, 2), keepdims=True)))
    with np.errstate(all="ignore"):
        return {
            "mcse_mean": flat.std(axis=1, ddof=1) / np.sqrt(_ess(halves)),
            "ess_bulk": _ess(scores),
            "ess_tail": np.minimum(*(_ess(1.0 * (halves <= edge)) for edge in tails)),
            "r_hat": np.fmax(
                _r_hat(scores if apart is halves else normal_scores(apart)), _r_hat(folded)
            ),
        }
