"""A transition matrix from parameters that each lie in (0, 1), and back.

`stay` is its diagonal. Of the exits from a regime, `move` gives each other regime in turn its share
of those that are left, and the last takes the rest. Elements may be numbers, arrays or traced.
"""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar


def others(i: int, k: int) -> list[int]:
    return [j for j in range(k) if j != i]


def moves(k: int) -> list[tuple[int, int, list[int]]]:
    """For each element of `move`: from where, to where, and the regimes that share the rest."""
    return [(i, others(i, k)[m], others(i, k)[m + 1 :]) for i in range(k) for m in range(k - 2)]


def to_matrix(
    stay: Sequence[Scalar], move: Sequence[Scalar], leave: Sequence[Scalar] = ()
) -> list[list[Scalar]]:
    """`leave` is 1 - `stay`, where that is known to more digits than the difference has."""
    k, shares = len(stay), iter(move)
    matrix = [[stay[i]] * k for i in range(k)]
    for i, row in enumerate(matrix):
        left, (*firsts, last) = leave[i] if leave else 1 - stay[i], others(i, k)
        for j, share in zip(firsts, shares, strict=False):
            row[j], left = left * share, left * (1 - share)
        row[last] = left
    return matrix


def from_matrix(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`stay` and `move`, on the last axis, from matrices on the last two."""
    k = matrix.shape[-1]
    move = np.full((*matrix.shape[:-2], k * (k - 2)), 0.5)  # any share of nothing will do
    for place, (i, j, rest) in enumerate(moves(k)):
        left = matrix[..., i, [j, *rest]].sum(axis=-1)
        np.divide(matrix[..., i, j], left, out=move[..., place], where=left > 0)
    return np.diagonal(matrix, axis1=-2, axis2=-1), move
