"""A VAR that is seen without noise is a regression, whose cost need not grow with the sample."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_ssm.autodiff import matrices as mx
from bayes_ssm.autodiff.expression import Recorder, Scalar, is_number
from bayes_ssm.components.multivariate.base import JointBlock
from bayes_ssm.components.multivariate.correlation import correlation_matrix
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.linear_gaussian.multivariate.system import System


def is_exact(system: System, k: int, p: int) -> bool:
    """Whether a lone VAR(p) has a shock in each of the k series, and they have no noise."""
    joint_block, _ = system.joint_blocks[0]
    is_whole = system.matrices.size == k * p and len(joint_block.rows) == k
    is_clean = all(is_number(sd, 0) for sd in system.independent.values())
    return is_whole and is_clean and not any(is_number(x.drive, 0) for x in joint_block.states[:k])


def steps_to_filter(y: np.ndarray, p: int) -> int:
    """Those after which the past is known exactly, and has no more gaps."""
    gaps = np.flatnonzero(np.isnan(y).any(axis=1))
    return min(int(gaps.max(initial=-1)) + 1 + p, len(y))


def _conditional(joint_block: JointBlock, y: np.ndarray, p: int) -> Scalar:
    """The log density of y after its first p rows, from a triangular root of its cross products."""
    (n, k), centre = y.shape, y.mean(axis=0)
    lagged = [y[p - lag : n - lag] - centre for lag in range(p + 1)]
    root = np.linalg.qr(np.column_stack([*lagged, np.ones(n - p)]), mode="r")
    means = [
        sum(x.coefficient for x in row if x.state is None) for row in joint_block.rows.values()
    ]
    offsets = [[float(c) - mean] for c, mean in zip(centre, means, strict=True)] * (p + 1)
    # Each shock, as a sum of those columns.
    shocks = [
        [*own, *(-joint_block.transition[i, j] for j in range(k * p))]
        for i, own in enumerate(mx.identity(k))
    ]
    shocks = [row + end for row, end in zip(shocks, mx.product(shocks, offsets), strict=True)]
    L = mx.cholesky(correlation_matrix(list(joint_block.correlations.values()), k))
    L = [[state.drive * x for x in row] for state, row in zip(joint_block.states, L, strict=False)]
    errors = mx.product(mx.inverse_of_lower(L), shocks, root.T.tolist())
    logs = sum(np.log(L[i][i] * L[i][i]) for i in range(k)) + k * float(np.log(2 * np.pi))
    return -0.5 * ((n - p) * logs + sum(e * e for row in errors for e in row))


def with_regression(
    coordinates: Coordinates,
    joint_block_at: Callable[[Sequence[Scalar] | np.ndarray], JointBlock],
    y: np.ndarray,
    p: int,
) -> Coordinates:
    """The same coordinates, with the density of y after its first p rows added to their prior."""
    recorder, (*theta, prior) = Recorder.after(coordinates.prior)
    tape = recorder.tape([*theta, prior + _conditional(joint_block_at(theta), y, p)])
    return coordinates._replace(prior=tape)
