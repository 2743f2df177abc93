"""Figures of several series, a panel each."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_ssm.results import plots

MOST_PANELS = 24


def grid(names: Sequence[Hashable], note: str) -> tuple[Figure, dict[Hashable, Axes]]:
    if len(names) > MOST_PANELS:
        note += f" (the first {MOST_PANELS} of {len(names)} panels)"
    count = min(len(names), MOST_PANELS)
    width = 1 if count < 4 else 2 if count < 11 else 3
    cells: list[int | str] = [*range(count), *["."] * (-count % width)]
    rows = [cells[i : i + width] for i in range(0, len(cells), width)]
    fig, axes = plots.figure(rows, (max(9, 4 * width), 0.6 + 1.9 * math.ceil(count / width)))
    fig.suptitle(note, fontsize=10)
    return fig, {names[i]: axes[i] for i in range(count)}


def components(paths: xr.Dataset, y: pd.DataFrame) -> Figure:
    """What the series share, and then each series with its signal."""
    panels: dict[Hashable, xr.DataArray] = {}
    for name, path in paths.data_vars.items():
        if path.ndim == 3:
            panels[name, ""] = path
        elif str(dim := path.dims[3]).endswith("factor"):
            panels |= {(name, label): path.sel({dim: label}) for label in path[dim].values}
    panels |= {name: paths["signal"].sel(series=name) for name in y}
    fig, axes = grid(list(panels), "The data and their signals, with 95% bands")
    for name, ax in axes.items():
        x = plots.time_axis(ax, y.index)
        plots.band(ax, x, panels[name])
        plots.title(ax, "{} {}".format(*name) if isinstance(name, tuple) else name)
        if not isinstance(name, tuple):
            ax.plot(x, y[name].to_numpy(), ".", color=plots.INK, ms=2, zorder=1.5)
    return fig


def fan(draws: xr.DataArray, history: pd.DataFrame, ax: Axes | None) -> Figure:
    if ax is not None:
        raise ValueError("A forecast of several series needs a panel for each. Leave ax out.")
    fig, axes = grid(list(history), "Forecasts, with 50%, 80% and 95% intervals")
    for name, each in axes.items():
        plots.fan(draws.sel(series=name), history[name], each)
        each.legend().remove()
        plots.title(each, name)
    return fig


def adjusted(draws: xr.DataArray, y: pd.DataFrame) -> Figure:
    fig, axes = grid(list(y), "The data, and seasonally adjusted with 95% bands")
    for name, ax in axes.items():
        x = plots.time_axis(ax, y.index)
        plots.band(ax, x, draws.sel(series=name))
        ax.plot(x, y[name].to_numpy(), ".-", color=plots.INK, lw=0.6, ms=1.5, alpha=0.6)
        plots.title(ax, name)
    return fig


def residuals(standardised: pd.DataFrame, auxiliary: pd.DataFrame) -> Figure:
    names = list(standardised)[: MOST_PANELS // 2]
    layout = [[2 * i, 2 * i + 1] for i in range(len(names))]
    fig, axes = plots.figure(layout, (9, 0.6 + 1.7 * len(names)), width_ratios=[2, 1])
    for i, name in enumerate(names):
        plots.stems(axes[2 * i], standardised[name], str(name))
        plots.correlogram(axes[2 * i + 1], standardised[name].to_numpy())
    more = f" (the first {len(names)} series)" * (len(names) < standardised.shape[1])
    fig.suptitle(f"Standardised residuals and their autocorrelation{more}", fontsize=10)
    return fig


def responses(draws: xr.DataArray) -> Figure:
    """A row for each series and a column for each shock."""
    series, shocks = draws["series"].values[:8], draws["shock"].values[:6]
    layout = [[(i, j) for j in range(len(shocks))] for i in range(len(series))]
    names = [[f"{i} {j}" for i, j in row] for row in layout]
    size = max(6, 1 + 3.3 * len(shocks)), 0.8 + 1.9 * len(series)
    fig, axes = plots.figure(names, size, sharex=True)
    for i, j in np.ndindex(len(series), len(shocks)):
        ax = axes[f"{i} {j}"]
        ax.axhline(0, color=plots.INK, lw=0.6)
        plots.band(ax, draws["step"].values, draws.isel(series=i, shock=j), (0.95, 0.68))
        plots.title(ax, f"{series[i]} after a shock to {shocks[j]}")
        ax.set_xlabel("steps after the shock" if i == len(series) - 1 else "")
    whole = (len(series), len(shocks)) == (draws.sizes["series"], draws.sizes["shock"])
    note = "" if whole else " (the first series and shocks only)"
    bands = ", with 68% and 95% bands" * (draws.sizes["chain"] * draws.sizes["draw"] > 1)
    fig.suptitle(f"Impulse responses{bands}{note}", fontsize=10)
    return fig
