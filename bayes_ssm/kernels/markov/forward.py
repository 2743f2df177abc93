"""The forward recursion, written once for three kinds of arithmetic."""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from bayes_ssm.kernels.jit import Ints, Matrix, Vector, entry, inline, loop

# On probabilities; on their logs; and on logs with the maximum for a sum, which is Viterbi's.
PLAIN, LOGS, BEST = cast(list[int], list(np.arange(3)))  # not literals: see `jit.ZERO`

# While every factor is zero or above its floor, no product in a step can underflow.
_STATE_FLOOR, _EMISSION_FLOOR, _EDGE_FLOOR = 1e-150, 1e-100, 1e-50


class Edges(NamedTuple):
    """The transitions into node j are `starts[j]` up to `starts[j + 1]`."""

    starts: Ints
    sources: Ints
    weights: Vector
    log_weights: Vector
    states: Ints  # whose emissions each node has. An explicit duration takes many nodes


@inline
def at(index: Any) -> Any:
    """An index that cannot be negative, which spares a test on every use of it."""
    return np.uint64(index)


@inline
def _plus(a: float, b: float, mode: int) -> float:
    if mode == PLAIN:
        return a + b
    high, low = max(a, b), min(a, b)
    return high if mode == BEST or low == -math.inf else high + math.log1p(math.exp(low - high))


@inline
def _times(a: float, b: float, mode: int) -> float:
    return a * b if mode == PLAIN else a + b


@inline
def flow(edges: Edges, e: int, filtered: Matrix, t: int, mode: int) -> float:
    """What passes along an edge from time t."""
    before = filtered[at(t), at(edges.sources[at(e)])]
    return before * edges.weights[at(e)] if mode == PLAIN else before + edges.log_weights[at(e)]


@inline
def inflow(edges: Edges, j: int, filtered: Matrix, t: int, mode: int) -> float:
    """The prediction for node j at time t + 1."""
    total, e = 0.0 if mode == PLAIN else -math.inf, edges.starts[at(j)]
    while e < edges.starts[at(j + 1)]:
        total, e = _plus(total, flow(edges, e, filtered, t, mode), mode), e + 1
    return total


@inline
def _steps(
    edges: Edges, table: Matrix, rows: Ints, predicted: Vector, filtered: Matrix, mode: int
) -> tuple[float, int]:
    """The log likelihood, and how many steps were made before a zero or a risk of underflow."""
    nothing, loglike, product = 0.0 if mode == PLAIN else -math.inf, 0.0, 1.0
    for t in range(len(rows)):
        total, row = nothing, at(rows[t])
        for j in range(len(predicted)):
            before, emission = predicted[j], table[row, at(edges.states[j])]
            if mode == PLAIN and before < _STATE_FLOOR and before > 0.0:
                return loglike, t
            filtered[t, j] = here = _times(before, emission, mode)
            total = _plus(total, here, mode)
        if not total > nothing:
            return -math.inf, t
        if mode == PLAIN:
            product *= total
            if product < 1e-50:
                loglike, product = loglike + math.log(product), 1.0
        else:
            loglike += total
        undo = 1.0 / total if mode == PLAIN else -total
        for j in range(len(predicted)):
            predicted[j] = _times(inflow(edges, j, filtered, t, mode), undo, mode)
        for j in range(len(predicted)):
            filtered[t, j] = _times(filtered[t, j], undo, mode)
    return loglike + math.log(product), len(rows)


@loop
def _run(
    edges: Edges, table: Matrix, rows: Ints, predicted: Vector, filtered: Matrix, mode: int
) -> tuple[float, int]:
    """Each branch is compiled with its own arithmetic in place."""
    if mode == PLAIN:
        return _steps(edges, table, rows, predicted, filtered, PLAIN)
    if mode == BEST:
        return _steps(edges, table, rows, predicted, filtered, BEST)
    return _steps(edges, table, rows, predicted, filtered, LOGS)


@inline
def _raised(log: float, floor: float) -> float:
    """exp(log), or NaN if it is under the floor and yet not zero."""
    value = math.exp(log)
    return value if value >= floor or log == -math.inf else math.nan


@entry
def forward(
    edges: Edges, table: Matrix, rows: Ints, predicted: Vector, filtered: Matrix, mode: int
) -> tuple[float, int, int]:
    """Filter over the log emissions `table[rows]`, and move the log `predicted` on past them.

    PLAIN gives way to LOGS wherever it might lose a state that later data could bring back.
    Returns the log likelihood, the steps that were possible, and the mode that `filtered` is in.
    """
    if mode == PLAIN:
        scaled, tops, state = np.empty(table.shape), np.empty(len(table)), np.empty(len(predicted))
        check = 0.0
        for r in range(len(table)):
            tops[r] = -1e300
            for k in range(table.shape[1]):
                tops[r] = max(tops[r], table[r, k])
            for k in range(table.shape[1]):
                scaled[r, k] = _raised(table[r, k] - tops[r], _EMISSION_FLOOR)
                check += scaled[r, k]
        for j in range(len(state)):
            state[j] = _raised(predicted[j], _STATE_FLOOR)
            check += state[j]
        for weight in edges.weights:
            check += math.nan if 0.0 < weight < _EDGE_FLOOR else 0.0
        if check == check:
            loglike, done = _run(edges, scaled, rows, state, filtered, mode)
            if done == len(rows):
                for t in range(done):
                    loglike += tops[rows[t]]
                for j in range(len(state)):
                    predicted[j] = math.log(state[j])
                return loglike, done, mode
        mode = LOGS
    loglike, done = _run(edges, table, rows, predicted, filtered, mode)
    return loglike, done, mode
