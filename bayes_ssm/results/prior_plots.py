"""Figures of the priors: against the data, and against the posterior."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_ssm.results.plots import BLUE, INK, LARGEST, band, figure, time_axis, title

GREY = "#8c8c8c"
MOST_SERIES = 6


def predictive(draws: xr.DataArray, y: pd.Series | pd.DataFrame, x: pd.Series | None) -> Figure:
    table = pd.DataFrame(y).iloc[:, :MOST_SERIES]
    layout = [[f"{i}/all"] * 3 + [f"{i}/{j}"] * 2 for i in range(table.shape[1]) for j in range(3)]
    fig, axes = figure(layout, (10, 3.8 * table.shape[1]))
    order = np.arange(len(table)) if x is None else np.argsort(x.to_numpy())
    for i, (name, values) in enumerate(table.items()):
        own = (draws.isel(series=i) if draws.ndim > 3 else draws).isel(time=order)
        panels = [axes[f"{i}/{key}"] for key in ("all", 0, 1, 2)]
        places = [time_axis(ax, table.index) if x is None else x.to_numpy()[order] for ax in panels]
        band(panels[0], places[0], own, (0.9, 0.5))
        panels[0].plot(places[0], values.to_numpy()[order], ".", color=INK, ms=3, label="data")
        panels[0].legend(
            frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97), fontsize=9
        )
        panels[0].set_xlabel("" if x is None else str(x.name), parse_math=False)
        title(panels[0], f"{name} under the priors")
        title(panels[1], "Three draws, over the data")
        for ax, path in zip(panels[1:], own.values[0], strict=False):
            ax.plot(places[0], values.to_numpy()[order], ".", color=GREY, ms=1.5)
            ax.plot(
                places[0],
                path.clip(-LARGEST, LARGEST),
                "-" if x is None else ".",
                color=BLUE,
                lw=0.8,
                ms=2,
            )
            ax.tick_params(labelbottom=ax is panels[-1])
    return fig


def _overlay(ax: Axes, posterior: np.ndarray, prior: np.ndarray) -> None:
    """Over the posterior's range and as much again each side, as far as the prior goes."""
    low, high = np.quantile(posterior, [0.001, 0.999])
    prior, width = prior[np.isfinite(prior)], (high - low) or 1.0
    ends = np.quantile(prior, [0.002, 0.998]) if len(prior) else (-np.inf, np.inf)
    edges = np.linspace(
        min(low, max(low - width, ends[0])), max(high, min(high + width, ends[1])), 51
    )
    for draws, style in (
        (posterior, {"color": BLUE, "fill": True, "alpha": 0.6, "label": "posterior"}),
        (prior, {"color": INK, "lw": 1.2, "label": "prior", "baseline": None}),
    ):
        if len(draws):
            ax.stairs(np.histogram(draws, edges)[0] / len(draws), edges, **style)  # type: ignore[arg-type]
    ax.set(yticks=[], ylim=(0, None))
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(4))


def against_posterior(names: Sequence[str], posterior: np.ndarray, prior: np.ndarray) -> Figure:
    """Draws have a column for each name."""
    columns = min(len(names), 4 if len(names) > 9 else 3)
    rows = math.ceil(len(names) / columns)
    cells = [*range(len(names)), *["."] * (rows * columns - len(names))]
    layout = [cells[i : i + columns] for i in range(0, len(cells), columns)]
    fig, axes = figure(layout, (max(4.5, 9 * min(columns, 3) / 3), 0.5 + 1.9 * rows))
    for i, name in enumerate(names):
        _overlay(axes[i], posterior[:, i], prior[:, i])
        title(axes[i], name)
    found = {
        label: x
        for ax in axes.values()
        for x, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    fig.legend(found.values(), found, loc="outside upper right", ncols=2, frameon=False)
    return fig
