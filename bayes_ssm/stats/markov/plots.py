"""The probability of each state over time."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

MOST_PANELS, MOST_POINTS = 12, 4000


def shade(ax: Axes, x: np.ndarray | pd.Index, probability: np.ndarray, number: int) -> None:
    """A long series is averaged over runs of times, each narrower than a pixel."""
    firsts = np.arange(0, len(x), -(-len(x) // MOST_POINTS))
    means = np.add.reduceat(probability, firsts) / np.diff(firsts, append=len(x))
    ax.fill_between(x[firsts], means, step="mid", color=f"C{number}", alpha=0.75, lw=0)
    ax.set(ylim=(0, 1.02), yticks=(0, 1))


def panels(table: pd.DataFrame, heading: str) -> Figure:
    """Of many states, only the most visited are shown."""
    shown = np.sort(np.argsort(-table.to_numpy().sum(axis=0))[:MOST_PANELS])
    index = table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
    x = index.to_numpy() if index.dtype.kind in "iufM" else np.arange(len(index))
    size = (9, 0.6 + 1.1 * len(shown))
    fig, axes = plt.subplots(
        len(shown), sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    for k, ax in zip(shown, axes[:, 0], strict=True):
        shade(ax, x, table.iloc[:, k].to_numpy(), k)
        name = (
            table.columns[k] if isinstance(table.columns[k], str) else f"state {table.columns[k]}"
        )
        ax.set_title(heading.format(name), loc="left", fontsize=10, parse_math=False)
        ax.spines[["top", "right"]].set_visible(False)
    return fig
