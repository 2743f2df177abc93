"""The gamma function's family in plain arithmetic, so that it can be traced and differentiated.

Each shifts its argument up by the recurrence and then sums the asymptotic series, to about 1e-15.
"""

import math

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import log1p

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_SHIFT = 10


def _series(coefficients: list[float], r: Scalar) -> Scalar:
    total: Scalar = 0.0
    square = r * r
    for coefficient in reversed(coefficients):
        total = total * square + coefficient
    return total


def stirling(x: Scalar) -> Scalar:
    """log Gamma(x) less Stirling's formula. Differences of log Gamma keep their digits with it."""
    r, inverse = 1 / (x + _SHIFT), 1 / x
    tail = r * _series([b / ((2 * k + 1) * (2 * k + 2)) for k, b in enumerate(_BERNOULLI)], r)
    product = math.prod(1 + i * inverse for i in range(1, _SHIFT))
    return tail + (x + (_SHIFT - 0.5)) * log1p(_SHIFT * inverse) - _SHIFT - np.log(product)


def log_gamma(x: Scalar) -> Scalar:
    return (x - 0.5) * np.log(x) - x + LOG_ROOT_2PI + stirling(x)


def log_rising(x: Scalar, h: Scalar) -> Scalar:
    """log(Gamma(x + h) / Gamma(x)) - h log(x), which tends to zero as x grows."""
    return (x + h - 0.5) * log1p(h / x) - h + stirling(x + h) - stirling(x)


def digamma(x: Scalar) -> Scalar:
    r = 1 / (x + _SHIFT)
    tail = r * r * _series([b / (2 * k + 2) for k, b in enumerate(_BERNOULLI)], r)
    return np.log(x + _SHIFT) - 0.5 * r - tail - sum(1 / (x + i) for i in range(_SHIFT))


def trigamma(x: Scalar) -> Scalar:
    r = 1 / (x + _SHIFT)
    tail = r * (1 + r * (0.5 + r * _series(list(_BERNOULLI), r)))
    return tail + sum(1 / ((x + i) * (x + i)) for i in range(_SHIFT))
