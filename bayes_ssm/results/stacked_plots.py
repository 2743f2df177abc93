"""Figures of parts that add up to a whole."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_ssm.linear_gaussian.multivariate.responses import BASELINE, NOISE
from bayes_ssm.linear_gaussian.multivariate.signs import OTHER
from bayes_ssm.results import plots
from bayes_ssm.results.fonts import cover
from bayes_ssm.results.multivariate_plots import grid

MOST_BARS = 25
_GREYS = {NOISE: "#d0d0d0", OTHER: "#a0a0a0"}
_COLOURS = [colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2)) if i // 2 != 7]


def _stack(ax: Axes, x: np.ndarray, parts: xr.DataArray) -> None:
    """Parts (x, shock) as steps, the positive ones above zero and the others below."""
    half = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    edges = np.concatenate([x[:1] - half[:1], x[:-1] + half[: len(x) - 1], x[-1:] + half[-1:]])
    above, below = np.zeros((2, len(edges)))
    for j, name in enumerate(parts.indexes["shock"]):
        part = np.nan_to_num(parts.values[[*range(len(x)), -1], j])
        start = np.where(part > 0, above, below)
        colour = _GREYS.get(name, _COLOURS[j % len(_COLOURS)])
        ax.fill_between(edges, start, start + part, step="post", color=colour, lw=0, label=name)
        above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
    ax.set_xlim(edges[0], edges[-1])


def _with_legend(fig: Figure) -> Figure:
    handles, names = fig.axes[0].get_legend_handles_labels()
    legend = fig.legend(handles, names, loc="outside lower center", ncols=5, frameon=False)
    for text in legend.get_texts():
        text.set(parse_math=False, fontsize=9)
        cover(text)
    fig.set_figheight(fig.get_figheight() + 0.25 * (1 + len(names) // 5))
    return fig


def shares(mean: xr.DataArray) -> Figure:
    note = "Shares of the forecast error variance, by steps ahead"
    fig, axes = grid(list(mean.indexes["series"]), note)
    for name, ax in axes.items():
        _stack(ax, mean["step"].values, mean.sel(series=name))
        ax.set_ylim(0, 1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        plots.title(ax, name)
    return _with_legend(fig)


def history(mean: xr.DataArray) -> Figure:
    note = "Each series less its baseline (line), and what each shock added"
    fig, axes = grid(list(mean.indexes["series"]), note)
    for name, ax in axes.items():
        parts = mean.sel(series=name).drop_sel(shock=BASELINE)
        x = plots.time_axis(ax, mean.indexes["time"])
        _stack(ax, x, parts)
        ax.plot(x, parts.values.sum(axis=1), color=plots.INK, lw=0.7)
        plots.title(ax, name)
    return _with_legend(fig)


def waterfall(start: float, moves: pd.Series, heading: str) -> Figure:
    """From `start` by each of `moves`, downwards. The smallest are summed if there are many."""
    if len(moves) > MOST_BARS:
        large = moves.index.isin(moves.abs().nlargest(MOST_BARS - 1).index)
        moves = pd.concat([moves[large], pd.Series({"all others": moves[~large].sum()})])
    sizes, rows = moves.to_numpy(), np.arange(len(moves) + 2)
    levels = start + np.r_[0.0, sizes.cumsum()]
    fig, axes = plots.figure([["bars"]], (8, 1 + 0.32 * len(rows)))
    ax = axes["bars"]
    ax.use_sticky_edges = False
    ax.barh(rows[1:-1], sizes, 0.6, levels[:-1], color=np.where(sizes > 0, plots.BLUE, plots.RED))
    ax.vlines(levels, rows[:-1], rows[1:], color=plots.INK, lw=0.6)
    ax.plot(levels[[0, -1]], rows[[0, -1]], "o", color=plots.INK)
    texts = [f"{levels[0]:.4g}", *(f"{x:+.2g}" for x in sizes), f"{levels[-1]:.4g}"]
    ends = np.maximum(np.r_[levels[0], levels], np.r_[levels, levels[-1]])
    for row, text, end in zip(rows, texts, ends, strict=True):
        ax.annotate(text, (end, row), (7, 0), textcoords="offset points", va="center", fontsize=9)
    ax.set_yticks(rows, ["before", *moves.index, "after"], parse_math=False)
    for label in ax.get_yticklabels():
        cover(label)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    plots.title(ax, heading)
    return fig
