"""Four of the statistics. Each gives its values and p-values for all the series of a sample."""

import dataclasses
from collections import Counter

import numpy as np
from scipy import special

from bayes_ssm.stats.cramer import cramer_von_mises
from bayes_ssm.stats.cycles.bierens import lower_tail
from bayes_ssm.stats.cycles.sample import Sample, residuals

Outcome = tuple[np.ndarray, np.ndarray]


def wald(sample: Sample) -> Outcome:
    """(6.9). Its p-value is from the F distribution, which with no lags is exact."""
    k, e = len(sample.frequencies), residuals(sample.y, sample.with_waves)
    waves = residuals(sample.waves.T, sample.without_waves).T
    scores = sample.y @ waves
    if sample.robust:
        covariance = sample.n * dataclasses.replace(sample, waves=waves).long_run(e)
    else:
        scores, covariance = scores / np.sqrt(sample.spectrum(e)), waves.T @ waves
    statistic = (scores * np.linalg.solve(covariance, scores[..., None])[..., 0]).sum(axis=1)
    freedom = sample.freedom * sample.shrinkage(sample.with_waves)
    left = max(freedom - sample.robust * (k - 1), 1e-3)  # as in Hotelling's test
    return statistic, special.fdtrc(k, left, statistic * left / sample.freedom / k)


def partial_sums(
    sample: Sample, e: np.ndarray, covariance: np.ndarray, step: int = 1
) -> np.ndarray:
    """(6.12), (6.14) and (6.16), which differ only in the long-run covariance."""
    sums = np.cumsum((e[:, :, None] * sample.waves)[:, sample.seen][:, ::step], axis=1)
    squares = sums.transpose(0, 2, 1) @ sums / sample.n**2
    return np.trace(np.linalg.solve(covariance, squares), axis1=1, axis2=2)


def _upper_tail(sample: Sample, basis: np.ndarray, level: int, step: int) -> Outcome:
    e = residuals(sample.y, basis)
    statistic = partial_sums(sample, e, sample.long_run(e), step)
    # Regressors beyond the first pair shrink the variance of e, and hardly its partial sums.
    kept = min((sample.n - basis.shape[1]) / (sample.n - 2), 1)
    return statistic, cramer_von_mises(level, len(sample.frequencies)).sf(kept * statistic)


def nonstationary(sample: Sample) -> Outcome:
    return _upper_tail(sample, sample.with_waves, 1 + sample.level, step=1)


def permanent(sample: Sample) -> Outcome:
    """The sums run backwards, which is locally best against a cycle that starts at zero."""
    return _upper_tail(sample, sample.without_waves, 0, step=-1)


def standardised_ordinate(sample: Sample) -> Outcome:
    """Section 6.6, and the largest such ordinate where there are several frequencies."""
    e, motions = residuals(sample.y, sample.without_waves), Counter(sample.frequencies.tolist())
    squares = (e @ sample.waves) ** 2 / (sample.n * (e * e).sum(axis=1, keepdims=True))
    ordinates = [m * squares[:, sample.frequencies == f].sum(axis=1) for f, m in motions.items()]
    statistic = np.max(ordinates, axis=0)
    return statistic, lower_tail(statistic, list(motions.values()))
