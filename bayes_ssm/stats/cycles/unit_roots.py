"""The test of unit roots, real or complex: (6.17), which rejects for small values."""

import dataclasses

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_ssm.stats.cramer import cramer_von_mises
from bayes_ssm.stats.cycles.sample import Sample, basis_of, residuals, waves_at
from bayes_ssm.stats.cycles.statistics import Outcome, partial_sums

# In a short series the lagged values move the statistic far from its limit, so it is simulated.
SHORT, BATCHES, BATCH = 1000, 20, 100


def unit_root(sample: Sample) -> Outcome:
    statistic = _of_errors(sample) if sample.parametric else _of_series(sample)
    if sample.parametric or sample.n > SHORT:
        return statistic, cramer_von_mises(sample.level, len(sample.frequencies)).cdf(statistic)
    rng, null = np.random.default_rng(0), []
    for _ in range(BATCHES):
        walks = rng.standard_normal((BATCH, *sample.waves.shape)).cumsum(axis=1)
        null.append(_of_series(dataclasses.replace(sample, y=(walks * sample.waves).sum(axis=2))))
    below = np.searchsorted(np.sort(np.concatenate(null)), statistic, side="right")
    return statistic, (1 + below) / (1 + BATCHES * BATCH)


def _of_errors(sample: Sample, spectrum: np.ndarray | None = None) -> np.ndarray:
    """Here y has been cleared of the unit roots, and is white unless it has a `spectrum`."""
    waves = waves_at(list(dict.fromkeys(sample.frequencies)), len(sample.seen))[0]
    sample = dataclasses.replace(sample, waves=waves * sample.seen[:, None])
    e = residuals(sample.y, sample.without_waves)
    return partial_sums(sample, e, sample.long_run(e, spectrum))


def _of_series(sample: Sample) -> np.ndarray:
    """From differences, whose spectrum is that of an augmented Dickey-Fuller regression.

    A window's estimate would vanish under the alternative, and take the test's power with it.
    """
    k, p = len(sample.frequencies), sample.lags
    harmonics = sample.frequencies * (k + 1)
    if k > 1 and harmonics.all() and np.allclose(harmonics, harmonics.round()):
        # For a whole season, seasonal differences have a far flatter spectrum than seasonal sums.
        y, controls = np.diff(sample.y), np.diff(sample.controls, axis=0)
        seen, waves = sample.seen[1:], sample.waves[1:]
        sample = dataclasses.replace(sample, y=y, seen=seen, waves=waves, controls=controls)
    n, changes = sample.n, sample.filtered(lambda x: _differenced(x, sample.frequencies))
    controls = basis_of(np.column_stack([sample.controls, changes.controls])[k + p :])
    levels = [sample.y[:, k + p - j : n - j] for j in range(1, k + 1)]
    lagged = [changes.y[:, k + p - j : n - j] for j in (*range(1, p + 1), 0)]
    columns = residuals(np.stack(levels + lagged, axis=1), controls)
    R = np.linalg.qr(columns.transpose(0, 2, 1), mode="r")[:, k:, k:]
    phi = np.linalg.solve(R[:, :p, :p], R[:, :p, p:])[:, :, 0]
    variance = R[:, p, p:] ** 2 / (n - 2 * (k + p) - controls.shape[1])
    turns = np.exp(2j * np.pi * np.outer(np.arange(1, p + 1), sample.frequencies))
    return _of_errors(changes, variance / np.abs(1 - phi @ turns) ** 2)


def _differenced(x: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The columns of x through the filter with these unit roots, NaN where it has too few values.

    Its coefficients come from its values on the unit circle. Multiplying out the factors would
    lose every digit for a long season.
    """
    roots = np.exp(2j * np.pi * np.unique(np.r_[frequencies, -frequencies % 1]))
    circle = np.exp(-2j * np.pi * np.arange(len(roots) + 1) / (len(roots) + 1))
    coefficients = np.fft.ifft(np.prod(1 - np.outer(circle, roots), axis=1)).real
    out = np.full_like(x, np.nan)
    out[len(roots) :] = sliding_window_view(x, len(circle), axis=0) @ coefficients[::-1]
    return out
