"""Histograms of what the bootstrap found, each against its normal approximation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import norm

from bayes_ssm.results.plots import BLUE, INK, figure, title

Panel = tuple[str, np.ndarray, float, float]  # a title, values, and the normal's mean and sd


def _histograms(panels: Sequence[Panel], normal: str) -> Figure:
    if not panels:
        raise ValueError("Every parameter is fixed, so there is nothing to plot.")
    across = 2 if len(panels) == 4 else min(3, len(panels))
    cells = [*range(len(panels)), *["."] * (-len(panels) % across)]
    layout = [cells[i : i + across] for i in range(0, len(cells), across)]
    fig, axes = figure(layout, (9, 0.4 + 2.3 * len(layout)))
    for i, (name, values, mean, sd) in enumerate(panels):
        ax = axes[i]
        low, high = np.quantile(values, [0.002, 0.998])  # one stray refit should not set the axis
        edges = np.histogram_bin_edges(values, 30, (low, high)).tolist()
        ax.hist(values, edges, density=True, color=BLUE, alpha=0.6, label="bootstrap")
        if sd > 0:
            x = np.linspace(low, high, 200)
            ax.plot(x, norm.pdf(x, mean, sd), color=INK, lw=1.2, label=normal)
        ax.axvline(mean, color=INK, lw=0.8, ls=":")
        ax.set_yticks([])
        ax.locator_params(axis="x", nbins=5)
        title(ax, name)
    fullest = max((ax.get_legend_handles_labels() for ax in axes.values()), key=lambda x: len(x[0]))
    fig.legend(*fullest, frameon=False, ncols=2, loc="outside upper right", fontsize=9)
    return fig


def estimates(params: pd.DataFrame, table: pd.DataFrame) -> Figure:
    rows = zip(params, params.to_numpy().T, table["estimate"], table["se"], strict=True)
    return _histograms([(str(name), *rest) for name, *rest in rows], "asymptotic")  # type: ignore[misc]


def forecast_errors(errors: xr.DataArray, sd: xr.DataArray) -> Figure:
    steps = errors.sizes["time"]
    names = [f"{name}, " for name in sd["series"].values] if sd.ndim > 1 else [""]
    values, sds = errors.values.reshape(len(errors), steps, -1), sd.values.reshape(steps, -1)
    panels = [
        (f"{name}{t + 1} step{'s' * (t > 0)} ahead", values[:, t, i], 0.0, sds[t, i])
        for i, name in enumerate(names)
        for t in np.unique(np.linspace(0, steps - 1, 4).round().astype(int)).tolist()
    ]
    return _histograms(panels, "normal, at known parameters")
