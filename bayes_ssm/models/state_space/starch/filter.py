"""The quasi-optimal filter of Harvey, Ruiz and Sentana (1992), as one traced step.

It is the Kalman filter with variances that follow the expected squares of past disturbances. Its
gain therefore depends on the data, and the linear kernels cannot serve.
"""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.components.base import Frame
from bayes_ssm.families.student_t import t_logpdf, t_scale
from bayes_ssm.linear_gaussian.garch import Memory
from bayes_ssm.linear_gaussian.signal import Signal
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.linear_gaussian.structure import Structure
from bayes_ssm.models.state_space.forward import IN_MEAN
from bayes_ssm.parameters.parameter import Values

Square = list[list[Scalar]]
KEPT = ("error", "variance", "logpdf")  # the outputs, before the variance of each source


def _unfolded(cells: Sequence[Scalar], size: int) -> Square:
    """A symmetric matrix from its lower triangle."""
    return [
        [cells[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)]
        for i in range(size)
    ]


def _folded(matrix: Sequence[Sequence[Scalar]] | np.ndarray) -> list[Scalar]:
    return [matrix[i][j] for i in range(len(matrix)) for j in range(i + 1)]


def _stationary(signal: Signal, shocks: Sequence[Scalar]) -> tuple[list[Scalar], np.ndarray]:
    """The first mean and covariance, by doubling. Those of diffuse states are zero."""
    m, own = len(signal.specs), [j for j, spec in enumerate(signal.specs) if not spec.diffuse]
    A = np.array([[signal.rows[i].get(j, 0.0) for j in own] for i in own], object).reshape(
        len(own), len(own)
    )
    x = np.array([signal.specs[j].constant for j in own], object)
    X = np.diag(np.array([shocks[j] for j in own], object))
    for _ in range(24 if own else 0):
        x, X, A = x + A @ x, X + A @ X @ A.T, A @ A
    a, P = np.full(m, 0.0, object), np.full((m, m), 0.0, object)
    a[own], P[np.ix_(own, own)] = x, X
    return list(a), P


def trace(
    recursion: Recursion,
    structure: Structure,
    sources: Sequence[Source],
    values: Values,
    frame: Frame,
    y: np.ndarray,
    diffuse: np.ndarray,
) -> tuple[list[Scalar], Step]:
    """The first state and the step. `diffuse` marks the observations that settle a diffuse state.

    The state is each source's `Memory`, then a, P and the diffuse part of P.
    """
    observed, seen, first_sight = map(recursion.series, (np.nan_to_num(y), np.isfinite(y), diffuse))
    memories = {s.state: Memory(recursion, s, values) for s in sources if s.variance is not None}
    traced = (
        {IN_MEAN: memories[None].variance} if IN_MEAN in frame.columns and None in memories else {}
    )
    signal = Signal(recursion, structure, values, frame, traced)
    m, a = len(signal.states), signal.states
    flat = [float(spec.diffuse) for spec in signal.specs]
    P = _unfolded(recursion.state(m * (m + 1) // 2), m)
    open_ = _unfolded(recursion.state(m * (m + 1) // 2 * any(flat)) or [0.0] * m * m, m)

    def spread(matrix: Square) -> tuple[list[Scalar], Scalar]:
        M = [signal.load(row) for row in matrix]
        return M, signal.load(M)

    def turned(matrix: Square) -> Square:
        return [signal.turn(column) for column in zip(*map(signal.turn, matrix), strict=True)]

    noise = memories[None].variance if None in memories else values["noise_sigma"] ** 2
    (M, F), (M_open, F_open) = spread(P), spread(open_)
    v, F, regular = observed - signal.value, F + noise + (1 - seen), seen * (1 - first_sight)
    weight = regular / (F + first_sight)  # with no noise, F is zero at a first sight
    sharp = first_sight / (F_open + (1 - first_sight)) if any(flat) else 0.0
    K = [x * weight + x_open * sharp for x, x_open in zip(M, M_open, strict=True)]
    logpdf: Scalar = (
        regular * (-LOG_ROOT_2PI - 0.5 * np.log(F + first_sight)) - 0.5 * v * v * weight
    )
    if sources[0].nu:  # then there are no states, and v is the noise
        scale = t_scale(F, nu := values[sources[0].nu.name])
        logpdf = seen * (t_logpdf(v / scale, nu) - np.log(scale))
    if any(flat):
        logpdf -= 0.5 * np.log(first_sight * F_open + (1 - first_sight))

    following, usual = [], [spec.drive * spec.drive for spec in signal.specs]
    # No shock leads to the first time, so the one that leaves it has its unconditional variance.
    shocks, arrived = list(usual), recursion.series(np.arange(len(y)) > 0)
    for source in sources:
        if source.variance is not None:
            j, memory = source.state, memories[source.state]
            # The covariance of y with this time's disturbance: the noise, or the last shock.
            link = memory.variance * (1.0 if j is None else signal.loadings[j] * arrived)
            if source.variance.naive:
                doubt: Scalar = (1 - regular * (1.0 if j is None else arrived)) * memory.variance
            else:
                doubt = memory.variance - link * link * weight
            following += (later := memory.following(link * v * weight, spread=doubt))
            if j is not None:
                shocks[j], usual[j] = later[0], memory.unconditional
    following += signal.predict([x + k * v for x, k in zip(a, K, strict=True)])
    P = turned(
        [[P[i][j] + K[i] * (K[j] * F - M[j]) - M[i] * K[j] for j in range(m)] for i in range(m)]
    )
    following += _folded(
        [[P[i][j] + (shocks[i] if i == j else 0.0) for j in range(m)] for i in range(m)]
    )
    start = [x for each in memories.values() for x in each.first()]
    a1, P1 = _stationary(signal, usual)
    start += [*a1, *_folded(P1)]
    if any(flat):
        following += _folded(
            turned(
                [[open_[i][j] - M_open[i] * M_open[j] * sharp for j in range(m)] for i in range(m)]
            )
        )
        start += _folded(np.diag(flat).tolist())
    variances = [noise if j is None else shocks[j] for j in memories]
    return start, Step(following, logpdf, [v, F, logpdf, *variances])
