"""Counts that put no bound on a diffuse state, such as those of a day that is always closed.

Under a flat prior that state has no posterior. So it is given half a count, shared among those
times. For one constant rate that is Jeffreys' prior, and Firth's (1993) correction of the estimate.
"""

import numpy as np
from scipy import linalg, optimize, sparse


def pseudo_counts(design: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """What to add to each y. `design` is how each diffuse start moves the signal.

    `sides` are the family's `open_sides`, with NaN at gaps.
    """
    added, is_open = np.zeros(len(sides)), np.abs(sides) == 1
    if not (is_open.any() and design.size):
        return added
    design = np.where(np.isfinite(sides)[:, None], design, 0.0)
    design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    bounded = np.vstack([design[sides == 0], np.zeros(design.shape[1])])
    free = linalg.null_space(np.linalg.qr(bounded, mode="r"), 1e-9)
    if not free.size:
        return added
    rises = np.round(sides[is_open, None] * design[is_open] @ free, 9)
    rows, which = np.unique(rises, axis=0, return_inverse=True)
    # The most of those likelihoods that one direction raises, while it lowers none.
    (count, k), identity = rows.shape, sparse.eye_array(len(rows))
    best = optimize.linprog(
        np.r_[np.zeros(k), -np.ones(count)],
        A_ub=sparse.hstack([sparse.coo_array(-rows), identity]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * k + [(0, 1)] * count,
    )
    if best.success and (raised := (best.x[k:] > 0.5)[which.ravel()]).any():
        times = np.flatnonzero(is_open)[raised]
        added[times] = -sides[times] * min(
            0.5, 0.5 * np.linalg.matrix_rank(rises[raised]) / len(times)
        )
    return added
