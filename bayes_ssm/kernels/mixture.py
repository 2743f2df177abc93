"""The normal mixture for the log of a squared normal (Omori, Chib, Shephard and Nakajima 2007)."""

import math

import numpy as np

from bayes_ssm.kernels.jit import Matrix, Vector, entry, inline

SHARES = np.array([609, 4775, 13057, 20674, 22715, 18842, 12047, 5591, 1575, 115]) / 1e5
MEANS = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
VARIANCES = np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)
PRECISIONS = 1 / np.sqrt(VARIANCES)
HEIGHTS = SHARES * PRECISIONS


@inline
def quick_exp(x: float) -> float:
    """exp(x) to 1e-12 for |x| under 40. It vectorises, as the library's does not."""
    r = (x if x > -600.0 else -600.0) * (1.0 / 1024.0)
    value = 1.0 + r * (
        1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r / 5040)))))
    )
    for _ in range(10):
        value *= value
    return value


@entry
def weigh(squares: Vector, logs: Vector, h: Vector, table: Matrix) -> float:
    """The log of the exact likelihood of the log variances h, over that by the mixture.

    `logs` stand in for the logs of `squares`, which may be zero, and are NaN at gaps. Row j of
    `table` (11, n) is left holding the sum of the first j components' densities.
    """
    n = len(h)
    for j in range(10):
        before, after, mean, precision, height = (
            table[j],
            table[j + 1],
            MEANS[j],
            PRECISIONS[j],
            HEIGHTS[j],
        )
        for t in range(n):
            z = (logs[t] - h[t] - mean) * precision
            after[t] = before[t] + height * quick_exp(-0.5 * z * z)
    total, product = 0.0, 1.0
    for t in range(n):
        if logs[t] == logs[t]:
            total -= 0.5 * (h[t] + squares[t] * math.exp(-h[t]))
            product *= table[10, t]
            if product < 1e-40:
                total -= math.log(product)
                product = 1.0
    return total - math.log(product)


@entry
def choose(logs: Vector, table: Matrix, uniforms: Vector, y: Vector, z: Vector) -> None:
    """Draw each time's component, so that y = h + N(0, 1 / z^2)."""
    for t in range(len(logs)):
        j, height = 0, uniforms[t] * table[10, t]
        for i in range(1, 10):
            j += table[i, t] < height
        y[t], z[t] = logs[t] - MEANS[j], PRECISIONS[j]
