"""Outliers and breaks, by date."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

OUTLIER = "outlier"


def usual_threshold(count: int, by_chance: float = 0.5) -> float:
    """Three, or more if over `by_chance` of `count` normal values would pass that."""
    return max(3.0, float(-ndtri(by_chance / 2 / max(count, 1))))


def events(y: pd.Series, t_values: pd.DataFrame, threshold: float | None = None) -> pd.DataFrame:
    """`t_values` has a column "noise" for outliers, and one for each state that may jump.

    One event raises the t-values of every kind around it, so only the largest is kept.
    """
    threshold = usual_threshold(int(y.count())) if threshold is None else threshold
    if not threshold > 0:
        raise ValueError(f"threshold is a number of standard deviations, not {threshold}.")
    t = np.nan_to_num(t_values.to_numpy(dtype=float))
    places = np.argwhere(np.abs(t) > threshold)
    taken, found = np.zeros(t.shape, dtype=bool), []
    for row, column in sorted(places.tolist(), key=lambda place: -abs(t[tuple(place)])):
        if taken[row, column]:
            continue
        name, like = str(t_values.columns[column]), np.sign(t[row, column]) * t[:, column] > 2
        first = last = row
        while name != "noise" and first and like[first - 1]:
            first -= 1
        while name != "noise" and last + 1 < len(t) and like[last + 1]:
            last += 1
        around = slice(max(first - 1, 0), last + 2)
        if name == "noise":  # a second outlier beside the first is one too, if on the same side
            taken[around] |= (t_values.columns != "noise") | ~like[around, None]
        else:
            taken[around] = True
        kind = OUTLIER if name == "noise" else f"break in {name}"
        found.append((row, kind, t[row, column], y.iloc[row]))
    table = pd.DataFrame(sorted(found), columns=["step", "kind", "t", "observed"])
    return table.set_index(y.index[table.pop("step").to_numpy(dtype=int)].rename("time"))
