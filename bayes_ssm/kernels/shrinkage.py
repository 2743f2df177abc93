"""The prior variances of regression coefficients, updated with the coefficients integrated out.

S is X' C^-1 X bordered by y, where C is y's covariance under the priors so far. A change in one
prior variance is a rank-one change of S (Tipping and Faul 2003).
"""

import math

from bayes_ssm.kernels.jit import Cube, Ints, Matrix, Vector, entry, inline, loop
from bayes_ssm.kernels.rows import add_outer, copy

# The rows of a state and of a candidate: the local parameter, the variance over the square of the
# coefficient's size, and the log of the prior over the proposal.
LOCAL, SHARE, WEIGHT = range(3)


@inline
def _gain(information: float, score: float, change: float) -> float:
    """In the log likelihood."""
    ratio = 1.0 + change * information
    return 0.5 * (change * score * score / ratio - math.log(ratio))


@loop
def _widen(S: Matrix, j: int, change: float) -> None:
    """S has a spare last row. An infinite `change` is for a coefficient whose prior S holds."""
    spare = len(S) - 1
    if change:
        copy(S, spare, S, j, 1)
        add_outer(S, spare, -1.0 / (1.0 / change + S[j, j]), S, spare, S, spare)


@entry
def integrate(S: Matrix, variances: Vector) -> float:
    """Bring these priors into S, and give the log likelihood up to a constant."""
    value, y = 0.0, len(variances)
    for j in range(y):
        if variances[j] == math.inf:
            _widen(S, j, variances[j])
    for j in range(y):
        if variances[j] < math.inf:
            value += _gain(S[j, j], S[j, y], variances[j])
            _widen(S, j, variances[j])
    return value


@entry
def update(
    S: Matrix,
    first: int,
    squares: Vector,
    state: Matrix,
    candidates: Cube,
    partners: Ints,
    noise: Cube,
) -> None:
    """Move the `state` (3, count) of the coefficients from `first` on, whose sizes have `squares`.

    Each chooses between itself and its `candidates` (3, count, tries), and then offers to change
    places with its partner, for which it may be standing in. `noise` (2, count, tries + 1) is
    standard Gumbel.
    """
    y = len(S) - 2
    for i in range(len(squares)):
        j, best, top = first + i, -1, state[WEIGHT, i] + noise[0, i, -1]
        for k in range(candidates.shape[2]):
            change = squares[i] * (candidates[SHARE, i, k] - state[SHARE, i])
            value = _gain(S[j, j], S[j, y], change) + candidates[WEIGHT, i, k] + noise[0, i, k]
            if value > top:
                best, top = k, value
        if best >= 0:
            _widen(S, j, squares[i] * (candidates[SHARE, i, best] - state[SHARE, i]))
            for row in range(3):
                state[row, i] = candidates[row, i, best]
    for i in range(len(squares)):
        other = partners[i]
        j, k, gap = first + i, first + other, state[SHARE, other] - state[SHARE, i]
        own, theirs = squares[i] * gap, -squares[other] * gap
        pull = own * S[j, k] / (1.0 + own * S[j, j])
        value = _gain(S[j, j], S[j, y], own)
        value += _gain(S[k, k] - pull * S[j, k], S[k, y] - pull * S[j, y], theirs)
        if value + noise[1, i, 0] > noise[1, i, 1]:
            _widen(S, j, own)
            _widen(S, k, theirs)
            for row in range(3):
                state[row, i], state[row, other] = state[row, other], state[row, i]
