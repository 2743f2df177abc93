"""Comparisons of a few independent runs with an exact answer."""

import numpy as np
from montecarlo import LIMIT
from scipy import stats


def assert_close(values, exact, exact_error=0.0):
    """By Student's t, since the error is estimated from the runs, at the level of LIMIT."""
    values = np.array(values)
    limit = stats.t.isf(stats.norm.sf(LIMIT), len(values) - 1)
    error = np.hypot(values.std(axis=0, ddof=1) / np.sqrt(len(values)), exact_error)
    # What no particle carries has no Monte Carlo error, only that of the wide start.
    allowed = np.where(error < 1e-12, 1e-6 * np.abs(exact), limit * error)
    assert (np.abs(values.mean(axis=0) - exact) < allowed).all()
