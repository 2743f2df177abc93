"""From intraday prices to each day's returns."""

import datetime
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.data.types import ColumnLike, SupportsArray

Prices: TypeAlias = pd.Series | pd.DataFrame | SupportsArray | Sequence[ColumnLike]
Spacing: TypeAlias = int | np.integer | str | datetime.timedelta | np.timedelta64 | pd.offsets.Tick

_FORMS = (
    "prices should be a Series indexed by date and time, or a table or array with a row for each "
    "day and a column for each time of day."
)


def _spacing(every: Spacing) -> int | pd.Timedelta:
    if isinstance(every, int | np.integer) and not isinstance(every, bool) and every > 0:
        return int(every)
    try:
        if not isinstance(every, int | float | np.number) and pd.Timedelta(every).value >= 1000:
            return pd.Timedelta(every)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"every should be a number of prices or a time such as '5min', not {every!r}.")


def _logs(prices: Prices) -> np.ndarray:
    try:
        if isinstance(prices, pd.Series | pd.DataFrame):
            prices = prices.to_numpy(float, na_value=np.nan)
        values = np.asarray(prices, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(_FORMS + " Its values must be numbers.") from None
    if len(bad := values[(values <= 0) | np.isinf(values)]):
        raise ValueError(
            f"Prices must be positive and finite, and one is {bad[0]:g}. Pass prices, not their "
            "logs or returns, with NaN for a missing one."
        )
    return np.log(values)


def _returns(logs: np.ndarray, times: np.ndarray, every: int | pd.Timedelta) -> np.ndarray:
    """One day's returns. The last price always counts, so the last interval may be short."""
    seen = ~np.isnan(logs)
    logs = logs[seen]
    if len(logs) < 2:
        return np.zeros(0)
    if isinstance(every, int):
        places = np.arange(0, len(logs) - 1, every)
    else:
        times = times[seen]
        later = np.arange(times[0], times[-1], every.value)[1:]
        places = np.r_[0, np.searchsorted(times, later, side="right") - 1]
    return np.diff(logs[np.r_[places, len(logs) - 1]])


def daily_returns(prices: Prices, every: Spacing) -> tuple[pd.Index, list[np.ndarray]]:
    """The days, and the log returns within each. None spans two days."""
    every = _spacing(every)
    if isinstance(prices, pd.DataFrame) and prices.shape[1] == 1:
        prices = prices.iloc[:, 0]
    index = getattr(prices, "index", None)
    if isinstance(prices, pd.Series) and isinstance(index, pd.DatetimeIndex) and len(index):
        if index.hasnans:
            raise ValueError("A price has no time (NaT). Drop its row.")
        prices = prices.sort_index(kind="stable")
        index = pd.DatetimeIndex(prices.index)
        dates = index.tz_localize(None).normalize()
        firsts = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1]])
        clock = index.as_unit("ns").astype("int64").to_numpy()
        pairs = zip(np.split(_logs(prices), firsts[1:]), np.split(clock, firsts[1:]), strict=True)
        return dates[firsts].rename("date"), [_returns(*pair, every) for pair in pairs]
    if np.asarray(prices).ndim != 2:
        raise ValueError(_FORMS)
    intraday = isinstance(index, pd.DatetimeIndex) and index.normalize().has_duplicates
    if intraday and isinstance(prices, pd.DataFrame):
        raise ValueError(f"prices has several rows a day and columns {list(prices)}. Choose one.")
    if not isinstance(every, int):
        raise ValueError("A table of days has no clock, so give `every` as a number of prices.")
    days = index if isinstance(index, pd.Index) else pd.RangeIndex(len(prices))
    return days, [_returns(row, np.arange(len(row)), every) for row in _logs(prices)]
