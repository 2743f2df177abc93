"""Comparisons whose tolerance is the Monte Carlo error."""

import arviz as az
import numpy as np
import pandas as pd

LIMIT = 4.5  # standard errors: a true sampler fails about one comparison in 150,000


def means(draws):
    """A table of `mean` and `mcse_mean`, from draws (chain, draw) by name or from exact values."""
    if isinstance(draws, pd.DataFrame):
        return draws
    rows = {}
    for name, x in draws.items():
        x = np.asarray(x, dtype=float)
        rows[name] = (x.mean(), x.std() / np.sqrt(float(az.ess(x, method="mean"))) if x.ndim else 0)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "mcse_mean"])


def z_scores(first, second):
    first, second = means(first), means(second)
    assert set(first.index) == set(second.index)
    return (first["mean"] - second["mean"]) / np.hypot(
        first["mcse_mean"], second["mcse_mean"][first.index]
    )


def assert_same_means(first, second):
    z = z_scores(first, second)
    assert (z.abs() < LIMIT).all(), z
