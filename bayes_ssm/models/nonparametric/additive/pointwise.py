"""Each observation's law given the terms, from which leaving it out is estimated."""

import itertools

import numpy as np

from bayes_ssm.families.normal import Normal
from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.additive.blocks import Errors
from bayes_ssm.models.nonparametric.additive.categories import STEP
from bayes_ssm.models.nonparametric.additive.likelihood import logpdf
from bayes_ssm.models.nonparametric.additive.sample import Sample
from bayes_ssm.posterior.conditional import Conditional


def _smoothed(
    sample: Sample, block: Errors, weights: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The errors' means and variances (time, draws), given data of these weights and pulls.

    The precision is factored as L D L', and Takahashi's recursion gives its inverse's band.
    """
    parts, n, p = block.prior(sample.values).parts, block.size, block.order
    band, inverse = np.zeros((2, n + p, p + 1, len(sample.beta)))
    for (first, a), (second, b) in itertools.product(parts, parts):
        for k in range(p + 1):
            band[: n - k, k] += np.outer((first.T @ second).diagonal(k), a * b)
    band[:n, 0] += weights
    mean, lags = np.r_[pull, np.zeros((p, pull.shape[1]))], np.arange(1, p + 1)
    for t in range(n):
        for k in range(1, p + 1):
            band[t + k, : p + 1 - k] -= band[t, k:] * band[t, k] / band[t, 0]
        band[t, 1:] /= band[t, 0]
        mean[t + lags] -= band[t, 1:] * mean[t]
    nearer, apart = np.minimum(lags, lags[:, None]), np.abs(lags - lags[:, None])
    for t in reversed(range(n)):
        mean[t] = mean[t] / band[t, 0] - (band[t, 1:] * mean[t + lags]).sum(axis=0)
        inverse[t, 1:] = -(band[t, 1:] * inverse[t + nearer, apart]).sum(axis=1)
        inverse[t, 0] = 1 / band[t, 0] - (band[t, 1:] * inverse[t, 1:]).sum(axis=0)
    return mean[:n], inverse[:n, 0]


def given_others(sample: Sample, rng: np.random.Generator) -> Conditional:
    design, errors = sample.design, sample.layout.errors
    family, columns, words = (
        design.specification.family,
        design.columns,
        "each value given the terms",
    )
    is_integrated = errors is not None and type(family) is Normal
    signal, given = sample.signal(columns, rng, not is_integrated), sample.given(columns, rng)
    if errors is not None and is_integrated:  # else a row's own error would all but fix it
        steps, left, weight = (
            columns[STEP].astype(int),
            design.y - signal,
            np.exp(-2 * given["log_scale"]),
        )
        weights, pull = np.zeros((2, errors.size, len(signal)))
        weights[steps], pull[steps] = weight.T, (weight * left).T
        mean, variance = (x[steps].T for x in _smoothed(sample, errors, weights, pull))
        rest = np.maximum(1 - variance * weight, 1e-15)
        signal, words = design.y - (left - mean) / rest, f"{words}, with the errors integrated out"
        given["log_scale"] = -np.log(weight * rest) / 2

    def in_given_order(values: np.ndarray) -> np.ndarray:
        found = np.full((len(values), len(design.data.y)), np.nan)
        found[:, design.rows] = values
        return found

    return Conditional(
        in_given_order(np.asarray(logpdf(family, design.y, signal, given))),
        lambda rng: in_given_order(noise.draw(family, signal, given, rng)),
        "loo",
        words,
    )
