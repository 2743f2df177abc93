"""Figures. Each function returns one, and shows or saves nothing."""

from statistics import NormalDist
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_ssm.results.fonts import cover
from bayes_ssm.results.intervals import quantiles, tails

LARGEST = 1e100  # an axis cannot reach infinity
INK, BLUE, RED = "#333333", "#1f6fb2", "#c0392b"


def figure(
    layout: Any, size: tuple[float, float], **options: Any
) -> tuple[Figure, dict[Any, Axes]]:
    fig, axes = plt.subplot_mosaic(layout, figsize=size, layout="constrained", **options)
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    return fig, axes


def title(ax: Axes, text: object) -> None:
    cover(ax.set_title(str(text), loc="left", fontsize=10, parse_math=False))


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Positions for `index`, with ticks to suit."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    spec = ax.get_subplotspec()
    is_narrow = spec is not None and len(spec.colspan) < spec.get_gridspec().ncols
    locator = (
        mdates.AutoDateLocator(minticks=3, maxticks=8) if is_narrow else mdates.AutoDateLocator()
    )
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()


def band(ax: Axes, x: np.ndarray, draws: xr.DataArray, levels: tuple[float, ...] = (0.95,)) -> None:
    """The median of draws (chain, draw, x), inside central intervals."""
    flat = draws.values.reshape(-1, len(x)).clip(-LARGEST, LARGEST)
    for i, level in enumerate(levels):
        lower, upper = quantiles(flat, tails(level))
        shade: Any = {"color": BLUE, "alpha": 0.2 + 0.1 * i, "label": f"{level:.0%}"}
        if len(x) > 1:
            ax.fill_between(x, lower, upper, lw=0, **shade)
        else:
            ax.vlines(x, lower, upper, lw=8, **shade)
    ax.plot(x, quantiles(flat, [0.5])[0], color=BLUE, lw=1.2, marker="o" if len(x) == 1 else "")


def fan(draws: xr.DataArray, history: pd.Series, ax: Axes | None) -> Figure:
    if ax is None:
        ax = figure([["fan"]], (9, 3.6))[1]["fan"]
    x = time_axis(ax, history.index.append(draws.indexes["time"]))
    ax.plot(x[: len(history)], history.to_numpy(), ".-", color=INK, lw=0.8, ms=3)
    band(ax, x[len(history) :], draws, (0.95, 0.8, 0.5))
    ax.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97), fontsize=9)
    title(ax, f"Forecast of {history.name}")
    return ax.get_figure(root=True)  # type: ignore[return-value]


def correlogram(ax: Axes, values: np.ndarray) -> None:
    count = int(np.isfinite(values).sum())
    centred = np.nan_to_num(values - np.nanmean(values))
    lags = np.arange(1, min(36, max(2, count // 4)) + 1)
    ax.bar(lags, [centred[k:] @ centred[:-k] / (centred @ centred or 1) for k in lags], color=BLUE)
    ax.axhspan(-1.96 / count**0.5, 1.96 / count**0.5, color=INK, alpha=0.1, lw=0)
    ax.set_xlabel("lag")


def stems(ax: Axes, series: pd.Series, heading: str) -> None:
    x, values = time_axis(ax, series.index), series.to_numpy()
    ax.vlines(x, 0, np.nan_to_num(values), color=np.where(abs(values) > 3, RED, BLUE), lw=1)
    ax.axhspan(-1.96, 1.96, color=INK, alpha=0.1, lw=0)
    title(ax, heading)


def residuals(standardised: pd.Series, auxiliary: pd.DataFrame) -> Figure:
    layout = [[0, 0], [1, 2], *([name, name] for name in auxiliary)]
    fig, axes = figure(layout, (9, 2 * len(layout)))
    stems(axes[0], standardised, "Standardised residuals")
    correlogram(axes[1], standardised.to_numpy())
    title(axes[1], "Autocorrelation")
    ordered = np.sort(standardised.dropna().to_numpy())
    normal = [NormalDist().inv_cdf((i + 0.5) / len(ordered)) for i in range(len(ordered))]
    axes[2].axline((0, 0), slope=1, color=INK, lw=0.8)
    axes[2].plot(normal, ordered, ".", color=BLUE, ms=4)
    axes[2].set_xlabel("normal quantile")
    title(axes[2], "Against the normal")
    for name in auxiliary:
        kind = "Outliers" if name == "noise" else f"Breaks in {name}"
        stems(axes[name], auxiliary[name], f"{kind} (t-values)")
    return fig
