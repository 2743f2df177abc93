"""The passes back over filtered probabilities: smoothing, and tracing paths.

Each takes a block of times, and carries what it needs from the block after it.
"""

import math

import numpy as np

from bayes_ssm.kernels.jit import IntMatrix, Ints, Matrix, Vector, entry, inline
from bayes_ssm.kernels.markov.forward import BEST, LOGS, PLAIN, Edges, at, flow, inflow


@inline
def _step_back(
    edges: Edges, filtered: Matrix, t: int, mode: int, later: Vector, now: Vector, counts: Vector
) -> None:
    """Hand each node's probability back along the edges into it, in proportion to their flows."""
    for j in range(len(later)):
        if later[j] > 0.0:
            predicted, e = inflow(edges, j, filtered, t, mode), edges.starts[j]
            ratio = later[j] / predicted
            while e < edges.starts[j + 1]:
                part = flow(edges, e, filtered, t, mode)
                both = part * ratio if mode == PLAIN else later[j] * math.exp(part - predicted)
                now[at(edges.sources[at(e)])] += both
                if len(counts):
                    counts[at(e)] += both
                e += 1


@entry
def smooth(
    edges: Edges,
    filtered: Matrix,
    mode: int,
    is_last: bool,
    later: Vector,
    smoothed: Matrix,
    counts: Vector,
) -> None:
    """Add each state's probability to `smoothed`, and each edge's expected uses to any `counts`.

    `later` is the nodes' smoothed law just after the block, and is left as that at its start.
    """
    now = np.zeros(len(later))
    for t in range(len(filtered) - 1, -1, -1):
        if is_last and t == len(filtered) - 1:
            for j in range(len(later)):
                now[j] = filtered[t, j] if mode == PLAIN else math.exp(filtered[t, j])
        elif mode == PLAIN:  # each branch is compiled with its own arithmetic in place
            _step_back(edges, filtered, t, PLAIN, later, now, counts)
        else:
            _step_back(edges, filtered, t, LOGS, later, now, counts)
        for j in range(len(later)):
            smoothed[at(t), at(edges.states[j])] += now[j]
            later[j], now[j] = now[j], 0.0


@entry
def trace(
    edges: Edges, filtered: Matrix, mode: int, later: Ints, uniforms: Matrix, paths: IntMatrix
) -> None:
    """Draw paths (draw, time) of states or, in the mode BEST, follow the most likely one.

    `later` is each path's node just after the block, or -1 at the end of the data.
    """
    for d in range(len(paths)):
        node = later[d]
        for t in range(len(filtered) - 1, -1, -1):
            first, last, whole = 0, filtered.shape[1], 1.0 * (mode == PLAIN)
            if node >= 0:
                first, last = edges.starts[node], edges.starts[node + 1]
                if mode != BEST:
                    whole = inflow(edges, node, filtered, t, mode)
            left, chosen, top = uniforms[d, t], first, -math.inf
            for e in range(first, last):
                part = filtered[t, e] if node < 0 else flow(edges, e, filtered, t, mode)
                if mode == BEST:
                    if part > top:
                        chosen, top = e, part
                    continue
                share = part / whole if mode == PLAIN else math.exp(part - whole)
                if share > 0.0:  # so that rounding cannot pick what is impossible
                    chosen, left = e, left - share
                    if left < 0.0:
                        break
            node = chosen if node < 0 else edges.sources[chosen]
            paths[d, t] = edges.states[node]
        later[d] = node
