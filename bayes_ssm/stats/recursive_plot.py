"""The figure of a recursive regression."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_ssm.stats.result import TestResult

INK, BLUE = "#333333", "#1f6fb2"


def _positions(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index.total_seconds() if isinstance(index, pd.TimedeltaIndex) else index


def plot(
    coefficients: pd.DataFrame,
    se: pd.DataFrame,
    bands: pd.DataFrame,
    sums: Sequence[tuple[pd.Series, TestResult]],
) -> Figure:
    rows = coefficients.shape[1] + 2
    fig, axes = plt.subplots(rows, figsize=(9, 0.5 + 1.8 * rows), sharex=True, layout="constrained")
    x, titles = _positions(coefficients.index), []
    for ax, name in zip(axes, coefficients, strict=False):
        path, reach = coefficients[name].to_numpy(), 2 * se[name].to_numpy()
        ax.fill_between(x, path - reach, path + reach, color=BLUE, alpha=0.2, lw=0)
        ax.plot(x, path, color=BLUE, lw=1.2)
        known = np.flatnonzero(np.isfinite(path))
        later = known[len(known) // 10 :]  # the first few estimates are wild
        ax.set_ylim((path - 1.2 * reach)[later].min(), (path + 1.2 * reach)[later].max())
        titles.append(f"{name}, with two standard errors")
    x = _positions(bands.index)
    for ax, (series, test) in zip(axes[-2:], sums, strict=True):
        lower, upper = (bands[f"{series.name}_{side}"] for side in ("lower", "upper"))
        ax.fill_between(x, lower, upper, color=INK, alpha=0.1, lw=0)
        ax.plot(x, series.to_numpy(), color=BLUE, lw=1.2)
        titles.append(str(test))
    for ax, text in zip(axes, titles, strict=True):
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_title(text, loc="left", fontsize=10, parse_math=False)
    return fig
