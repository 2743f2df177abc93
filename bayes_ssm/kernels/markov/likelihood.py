"""The likelihood of a matrix of log emissions, with its gradient, for PyTensor."""

import math

import numpy as np

from bayes_ssm.kernels.jit import YES, ZERO, Matrix, Vector, entry
from bayes_ssm.kernels.markov.backward import smooth
from bayes_ssm.kernels.markov.forward import Edges, forward


@entry
def likelihood(
    table: Matrix, transition: Matrix, initial: Vector
) -> tuple[float, Matrix, Matrix, Vector]:
    """The log likelihood, and its gradient for each argument. That for a zero probability is 0."""
    n, k = table.shape
    smoothed, slopes, first = np.zeros((n, k)), np.zeros((k, k)), np.zeros(k)
    starts, sources = np.zeros(k + 1, np.int64), np.zeros(k * k, np.int64)
    states, rows = np.zeros(k, np.int64), np.zeros(n, np.int64)
    weights, logs, predicted, counts = (
        np.zeros(k * k),
        np.zeros(k * k),
        np.zeros(k),
        np.zeros(k * k),
    )
    valid, total = True, 0.0
    for j in range(k):
        starts[j + 1], states[j], predicted[j], row = (j + 1) * k, j, math.log(initial[j]), 0.0
        for i in range(k):
            e = j * k + i
            sources[e], weights[e], logs[e] = i, transition[i, j], math.log(transition[i, j])
            valid, row = valid and weights[e] >= 0.0, row + transition[j, i]
        valid, total = valid and initial[j] >= 0.0 and abs(row - 1.0) < 1e-4, total + initial[j]
    for t in range(n):
        rows[t] = t
        for j in range(k):
            valid = valid and table[t, j] < math.inf
    if not (valid and abs(total - 1.0) < 1e-4):
        return -math.inf, smoothed, slopes, first
    edges, filtered = Edges(starts, sources, weights, logs, states), np.zeros((n, k))
    loglike, done, mode = forward(edges, table, rows, predicted, filtered, ZERO)
    if done == n:
        smooth(edges, filtered, mode, YES, first, smoothed, counts)
        for j in range(k):
            first[j] = first[j] / initial[j] if initial[j] > 0.0 else 0.0
            for i in range(k):
                slopes[i, j] = counts[j * k + i] / transition[i, j] if transition[i, j] else 0.0
    return loglike, smoothed, slopes, first
