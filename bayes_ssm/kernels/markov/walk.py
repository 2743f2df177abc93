"""Simulating a chain, and symbols whose law depends on those before them."""

from bayes_ssm.kernels.jit import Cube, Ints, Vector, entry, inline


@inline
def _pick(weights: Vector, first: int, last: int, uniform: float) -> int:
    chosen = first
    for e in range(first, last):
        if weights[e] > 0.0:
            chosen, uniform = e, uniform - weights[e]
            if uniform < 0.0:
                break
    return chosen


@entry
def walk(starts: Ints, targets: Ints, weights: Vector, node: int, u: Vector, path: Ints) -> None:
    """A path from `node` along edges that are listed by their source."""
    for t in range(len(path)):
        path[t] = node
        node = targets[_pick(weights, starts[node], starts[node + 1], u[t])]


@entry
def emit(emission: Cube, path: Ints, context: int, u: Vector, symbols: Ints) -> None:
    """Symbols from `emission[state, context]`. A context is the last few, read as one number."""
    _, contexts, size = emission.shape
    for t in range(len(path)):
        symbols[t] = _pick(emission[path[t], context], 0, size, u[t])
        context = (context * size + symbols[t]) % contexts
