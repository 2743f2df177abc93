"""Figures of filtering distributions."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_ssm.results.plots import BLUE, INK, figure, time_axis, title


def _panels(
    table: pd.DataFrame, ess: pd.Series | None, heading: str
) -> tuple[Figure, Iterator[tuple[int, Axes, np.ndarray]]]:
    """A panel for each column, and under them one that shows the effective sample size."""
    rows = table.shape[1] + (ess is not None)
    fig, axes = figure([[j] for j in range(rows)], (9, 1 + 1.7 * rows), sharex=True)
    x = time_axis(axes[0], table.index)
    for j, name in enumerate(table):
        title(axes[j], name if j else f"{name}, given the data so far, {heading}")
    if ess is not None:
        axes[rows - 1].plot(x, ess.to_numpy(), color=INK, lw=0.7)
        axes[rows - 1].set_ylim(bottom=0)
        title(axes[rows - 1], "Effective sample size")
    return fig, ((j, axes[j], x) for j in range(table.shape[1]))


def bands(quantiles: Sequence[pd.DataFrame], ess: pd.Series | None, levels: str) -> Figure:
    """From rising quantiles, with the median in the middle."""
    fig, panels = _panels(quantiles[0], ess, f"in {levels} bands")
    for j, ax, x in panels:
        lines, half = [table.to_numpy()[:, j] for table in quantiles], len(quantiles) // 2
        for i in range(half):
            ax.fill_between(x, lines[i], lines[-1 - i], color=BLUE, alpha=0.2, lw=0)
        ax.plot(x, lines[half], color=BLUE, lw=1.2)
    return fig


def clouds(quantiles: np.ndarray, table: pd.DataFrame, ess: pd.Series | None) -> Figure:
    fig, panels = _panels(table, ess, "with a dot for each percent")
    for j, ax, x in panels:
        dots: Any = {"color": BLUE, "ms": 3, "mew": 0, "alpha": 0.25, "rasterized": True}
        ax.plot(np.repeat(x, quantiles.shape[2]), quantiles[:, j].ravel(), ".", **dots)
    return fig
