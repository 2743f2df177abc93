"""Summaries of draws."""

import numpy as np
import pandas as pd
import xarray as xr


def tails(level: float) -> tuple[float, float]:
    if not 0 < level < 1:
        raise ValueError(f"level is a probability, such as 0.95, not {level}.")
    return (1 - level) / 2, (1 + level) / 2


def describe(draws: np.ndarray, index: pd.Index | list[str], level: float) -> pd.DataFrame:
    """The mean, sd, median and central interval of draws (chain, draw, len(index))."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], len(index))
    lower, upper, median = np.quantile(flat, [*tails(level), 0.5], axis=0).reshape(3, len(index))
    sd = flat.std(axis=0, ddof=min(1, len(flat) - 1))
    columns = {
        "mean": flat.mean(axis=0),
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
