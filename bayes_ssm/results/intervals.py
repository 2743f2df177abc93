"""Summaries of draws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr


def tails(level: float) -> tuple[float, float]:
    if not 0 < level < 1:
        raise ValueError(f"level is a probability, such as 0.95, not {level}.")
    return (1 - level) / 2, (1 + level) / 2


def quantiles(flat: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Over the first axis. Draws that overflowed are infinite, or NaN and then left out."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = np.quantile(flat, shares, axis=0)
    if (failed := ~np.isfinite(found).all(axis=0)).any():  # so do not interpolate
        ordered = np.sort(flat[:, failed], axis=0)
        places = np.outer(shares, np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0))
        found[:, failed] = np.take_along_axis(ordered, places.round().astype(int), axis=0)
    return found


def describe(draws: np.ndarray, index: pd.Index | list[str], level: float) -> pd.DataFrame:
    """The mean, sd, median and central interval of draws (chain, draw, len(index))."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], len(index))
    lower, upper, median = quantiles(flat, [*tails(level), 0.5]).reshape(3, len(index))
    with np.errstate(invalid="ignore", over="ignore"):
        mean, sd = flat.mean(axis=0), flat.std(axis=0, ddof=min(1, len(flat) - 1))
    sd[np.isnan(sd) & ~np.isnan(median)] = np.inf
    columns = {
        "mean": mean,
        "sd": sd,
        "lower": lower,
        "median": median,
        "upper": upper,
    }
    return pd.DataFrame(columns, index=index)


def by_time(draws: xr.DataArray, level: float) -> pd.DataFrame:
    """`describe` for draws (chain, draw, time), with a row for each series too if they have any."""
    if "series" not in draws.dims:
        return describe(draws.values, draws.indexes["time"], level)
    index = pd.MultiIndex.from_product([draws.indexes["series"], draws.indexes["time"]])
    cells = draws.transpose(..., "series", "time").values
    return describe(cells.reshape(*cells.shape[:-2], -1), index, level)
