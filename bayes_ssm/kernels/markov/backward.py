"""The passes back over filtered probabilities: smoothing, and tracing paths.

Each takes a block of times, and carries what it needs from the block after it.
"""

import math

import numpy as np

from bayes_ssm.kernels.jit import IntMatrix, Ints, Matrix, Vector, entry, inline
from bayes_ssm.kernels.markov.forward import BEST, PLAIN, Edges, flow, inflow


@inline
def _share(part: float, whole: float, mode: int) -> float:
    return part / whole if mode == PLAIN else math.exp(part - whole)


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
    """Add each state's probability to `smoothed`, and each edge's expected uses to `counts`.

    `later` is the nodes' smoothed law just after the block, and is left as that at its start.
    """
    now = np.zeros(len(later))
    for t in range(len(filtered) - 1, -1, -1):
        for j in range(len(later)):
            if is_last and t == len(filtered) - 1:
                now[j] = filtered[t, j] if mode == PLAIN else math.exp(filtered[t, j])
            elif later[j] > 0.0:
                predicted = inflow(edges, j, filtered, t, mode)
                for e in range(edges.starts[j], edges.starts[j + 1]):
                    both = later[j] * _share(flow(edges, e, filtered, t, mode), predicted, mode)
                    counts[e] += both
                    now[edges.sources[e]] += both
        for j in range(len(later)):
            smoothed[t, edges.states[j]] += now[j]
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
            if node < 0:
                first, last, whole = 0, filtered.shape[1], 1.0 if mode == PLAIN else 0.0
            else:
                first, last = edges.starts[node], edges.starts[node + 1]
                whole = inflow(edges, node, filtered, t, mode)
            left, chosen, top = uniforms[d, t], first, 0.0
            for e in range(first, last):
                part = filtered[t, e] if node < 0 else flow(edges, e, filtered, t, mode)
                share = _share(part, whole, mode)
                if mode == BEST:
                    if share > top:
                        chosen, top = e, share
                elif share > 0.0:  # so that rounding cannot pick what is impossible
                    chosen, left = e, left - share
                    if left < 0.0:
                        break
            node = chosen if node < 0 else edges.sources[chosen]
            paths[d, t] = edges.states[node]
        later[d] = node
