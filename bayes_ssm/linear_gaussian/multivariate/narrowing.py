"""Setting a wide system up for `kernels.gaussian.wide`."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Recorder, Scalar
from bayes_ssm.kernels.gaussian.assemble import Link
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.rows import padded
from bayes_ssm.linear_gaussian.multivariate.system import System


def narrowed(
    system: System, y: np.ndarray, size: int, at: Callable[[Sequence[Scalar] | np.ndarray], System]
) -> tuple[np.ndarray, ...] | None:
    """The fields of `Wide` from `narrow` on, or None if the system would gain nothing."""
    (n, p), matrices = y.shape, system.matrices
    states = {x.state for row in system.observed.values() for x in row}
    loaded = np.array(sorted(j for j in states if j is not None), np.int64)
    r = len(loaded)
    if not 0 < r < p / 2 - 1 or "Z" in matrices.moving or len(matrices.columns("h")) < p:
        return None
    seen, pattern = np.unique(np.isfinite(y), axis=0, return_inverse=True)
    pattern, first_x = np.ravel(pattern).astype(np.int64), size + len(seen) * r * r
    recorder = Recorder(first_x + n * r)
    narrow = at(recorder.inputs[:size]).matrices.unobserved(r)
    narrow.varying = {"d", "Z"} if len(seen) > 1 else {"d"}
    for j in range(r):
        narrow.put("h", 0, j, 1.0)
    times, (column, row) = np.arange(n)[:, None], np.tril_indices(r)
    own = times if len(seen) > 1 else times[:1]
    links = [
        Link("d", times, 0, np.arange(r), first_x + times * r + np.arange(r), -1.0),
        Link("Z", own, row, loaded[column], size + (pattern[own] * r + column) * r + row, 1.0),
    ]
    return (
        pack(narrow.template(recorder, links)),
        np.zeros((n, r)),
        loaded,
        pattern,
        seen.astype(float),
        np.pad(np.vstack([np.nan_to_num(y.T), np.isfinite(y.T)]), ((0, 0), (0, padded(n) - n))),
    )
