"""Four ways to choose N particles, each as often as N times its weight on average."""

import numpy as np

from bayes_ssm.kernels.sequential.weights import locate


def _under(weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    chosen = np.empty(len(points), np.int64)
    locate(weights, points, chosen)
    return chosen


def _sorted_uniforms(count: int, rng: np.random.Generator) -> np.ndarray:
    ends = rng.standard_exponential(count + 1).cumsum()
    return ends[:-1] / ends[-1]


def multinomial(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return _under(weights, _sorted_uniforms(len(weights), rng))


def residual(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    n = len(weights)
    rest, whole = np.modf(n * weights)
    sure = np.arange(n).repeat(whole.astype(int))
    return np.r_[sure, _under(rest, rest.sum() * _sorted_uniforms(n - len(sure), rng))]


def stratified(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    n = len(weights)
    return _under(weights, (np.arange(n) + rng.random(n)) / n)


def systematic(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    n = len(weights)
    return _under(weights, (np.arange(n) + rng.random()) / n)


SCHEMES = {each.__name__: each for each in (systematic, stratified, residual, multinomial)}
