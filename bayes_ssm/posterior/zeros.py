"""Exact zeros, which a model of volatility reads as times of no variance."""

from collections.abc import Sequence

import numpy as np

SHARE, FEWEST = 0.08, 5  # daily exchange rates have up to 4% by rounding, which do little harm
LONGEST_RUN = 10
OPENING = "There are exact zeros"


def doubts(y: np.ndarray, series: Sequence[str] = ()) -> list[str]:
    """One sentence if y, or any of its columns, has enough zeros to matter."""
    found = []
    for name, column in zip(series or ["y"], y.reshape(len(y), -1).T, strict=True):
        is_zero = column[np.isfinite(column)] == 0
        count = int(is_zero.sum())
        run = int(np.diff(np.flatnonzero(np.r_[True, ~is_zero, True])).max()) - 1
        if run >= LONGEST_RUN or count >= max(FEWEST, SHARE * len(is_zero)):
            together = f", {run} of them in a row" * (run >= LONGEST_RUN)
            found.append(f"{count} of the {len(is_zero)} values of {name}{together}")
    if not found:
        return []
    return [
        f"{OPENING} in {' and '.join(found[:3])}. A model of volatility reads each as "
        "a time of almost no variance, which distorts its persistence, its size and its tails. "
        "Where a zero means that nothing was traded, set it to NaN."
    ]
