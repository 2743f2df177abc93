"""Figures. Each function returns one, and shows or saves nothing."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from scipy.special import ndtri

from bayes_ssm.results import plots
from bayes_ssm.results.plots import BLUE, INK, RED, figure, title

Bands = Mapping[str, pd.DataFrame]
Seen = tuple[np.ndarray, np.ndarray]  # the data, or for a surface their two columns
_MOST_DOTS, _MOST_TICKS = 20_000, 30
_FAR = 0.1  # of the ranges: a surface is left blank further than this from the data


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, zorder: float = 0.9) -> None:
    shown = slice(None, None, 1 + len(x) // _MOST_DOTS)
    size, alpha = (3, 0.8) if len(x) < 1000 else (1.5, 0.4)
    ax.plot(x[shown], y[shown], ".", color=INK, ms=size, mew=0.5, alpha=alpha, zorder=zorder)


def _line(
    ax: Axes, x: np.ndarray, bands: Bands, colour: str, joined: bool, label: str = ""
) -> None:
    order = np.argsort(x)
    for i, (name, table) in enumerate(bands.items()):
        lower, mean, upper = table[["lower", "mean", "upper"]].to_numpy()[order].T
        shade = ax.fill_between if joined else ax.vlines
        alpha, shown = (0.25 if joined else 0.6) - 0.12 * i, "" if label else name
        shade(x[order], lower, upper, color=colour, alpha=alpha, label=shown, lw=0 if joined else 2)
    ax.plot(x[order], mean, "-" if joined else ".", color=colour, lw=1.5, label=label or None)


def _contour(ax: Axes, X: pd.DataFrame, table: pd.DataFrame, seen: Seen | None) -> None:
    points, mean = X.to_numpy(float), table["mean"].to_numpy()
    if seen is not None:
        ranges = np.ptp(points, axis=0)
        distances = KDTree(np.column_stack(seen) / ranges).query(points / ranges)[0]
        mean = np.where(distances > _FAR, np.nan, mean)
        _dots(ax, *seen, zorder=2)
    z = pd.Series(mean, pd.MultiIndex.from_frame(X)).unstack(level=0)
    filled = ax.contourf(z.columns, z.index, z, 12, cmap="RdBu_r", alpha=0.8)
    ax.clabel(ax.contour(filled, colors=INK, linewidths=0.5), fontsize=7)
    ax.figure.colorbar(filled, ax=ax, pad=0.01)
    ax.set_ylabel(str(X.columns[1]), parse_math=False)


def _data(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """The points and a rug. A few wild ones do not set the axis."""
    (low, high), finite = ax.get_ylim(), y[np.isfinite(y)]
    _dots(ax, x, y)
    if len(finite):
        first, last = np.quantile(finite, [0.02, 0.98])
        bottom, top = ax.get_ylim()
        reach = max(high, last) - min(low, first)
        ax.set_ylim(max(bottom, min(low, first) - reach / 2), min(top, max(high, last) + reach / 2))
    rug = np.unique(x)[:: 1 + len(np.unique(x)) // 2000]
    along = ax.get_xaxis_transform()
    ax.plot(
        rug, np.full(len(rug), 0.012), "|", color=INK, ms=6, mew=0.5, alpha=0.5, transform=along
    )


def prediction(
    name: str,
    X: pd.DataFrame,
    bands: Bands,
    seen: Seen | None,
    ax: Axes | None,
    legend: bool = True,
) -> Figure:
    """Against the column that varies, by any category, or over a grid of two. Else by number."""
    if ax is None:
        ax = figure([["curve"]], (9, 4))[1]["curve"]
    varying = [str(name) for name in X if X[name].nunique() > 1] or [str(X.columns[0])]
    numbers = [name for name in varying if X[name].dtype.kind == "f"]
    counts, label = [X[name].nunique() for name in varying], varying[0]
    is_grid = len(varying) == 2 and math.prod(counts) == len(X) == len(X.drop_duplicates())
    if is_grid and len(numbers) == 2:
        _contour(ax, X[varying], next(iter(bands.values())), seen)
        legend = False
    elif len(varying) == 2 and len(numbers) == 1:
        (by,), label = set(varying) - set(numbers), numbers[0]
        for i, level in enumerate(X[by].unique()):
            rows = (X[by] == level).to_numpy()
            own = {key: table[rows] for key, table in bands.items()}
            _line(ax, X[label].to_numpy()[rows], own, f"C{i}", True, f"{by}={level}")
    elif len(varying) == len(numbers) == 1:
        _line(ax, X[label].to_numpy(), bands, BLUE, len(X) > 1)
        if seen is not None:
            _data(ax, *seen)
    else:
        _line(ax, np.arange(len(X)), bands, BLUE, False)
        if len(varying) > 1:
            label = "point"
        elif len(X) <= _MOST_TICKS:
            turn = 90 * (X[label].str.len().sum() > 40)
            ax.set_xticks(range(len(X)), X[label], rotation=turn, parse_math=False)
            ax.set_xlim(-0.5, len(X) - 0.5)
    ax.set_xlabel(label, parse_math=False)
    if legend:
        ax.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 0.97), fontsize=9)
    title(ax, name)
    return ax.get_figure(root=True)  # type: ignore[return-value]


def panels(count: int) -> tuple[Figure, list[Axes]]:
    across = 1 if count < 3 else 2 if count < 9 else 3
    down = math.ceil(count / across)
    cells = [
        [k if k < count else "." for k in range(i, i + across)] for i in range(0, count, across)
    ]
    fig, axes = figure(cells, (7 + 2 * across, 1.2 + 2.8 * down))
    return fig, [axes[k] for k in range(count)]


def residuals(found: pd.Series, signal: np.ndarray, x: np.ndarray, along: str) -> Figure:
    """`found` is in the order of x."""
    fig, axes = figure([[0, 1], [2, 3]], (9, 6))
    values = found.to_numpy()
    for ax, against, name in ((axes[0], signal, "the signal"), (axes[1], x, along)):
        _dots(ax, against, values)
        ax.axhspan(-1.96, 1.96, color=BLUE, alpha=0.1, lw=0)
        ax.set_xlabel(name, parse_math=False)
        title(ax, f"Residuals against {name}")
    axes[2].axline((0, 0), slope=1, color=BLUE, lw=0.8)
    _dots(axes[2], ndtri((np.arange(len(values)) + 0.5) / len(values)), np.sort(values))
    axes[2].set_xlabel("normal quantile")
    title(axes[2], "Against the normal")
    plots.correlogram(axes[3], values)
    title(axes[3], f"Autocorrelation along {along}")
    return fig


def profile(
    etas: np.ndarray, curves: Mapping[str, np.ndarray], chosen: float, heading: str
) -> Figure:
    """Each curve is shown relative to its height at the `chosen` eta, which is one of `etas`."""
    fig, (ax,) = panels(1)
    for (label, values), style in zip(curves.items(), ("-", "--"), strict=False):
        heights = values - values[np.abs(etas - chosen).argmin()]
        ax.semilogx(etas, heights, style, color=BLUE if style == "-" else INK, label=label)
    ax.axvline(chosen, color=RED, lw=0.8)
    ax.set_ylim(max(ax.get_ylim()[0], -60), min(max(heights.max(), 0) + 4, 30))
    ax.set_xlabel("eta")
    ax.legend(frameon=False, fontsize=9)
    title(ax, heading)
    return fig


def histograms(draws: Mapping[str, np.ndarray]) -> Figure:
    fig, axes = panels(len(draws))
    for ax, (name, values) in zip(axes, draws.items(), strict=True):
        ax.hist(np.log10(values), bins=40, density=True, color=BLUE)
        ax.set_xlabel(f"log10 {name}", parse_math=False)
        title(ax, f"Posterior of {name}")
    return fig


def sensitivity(table: pd.DataFrame, chosen: float) -> Figure:
    labels = {"eta": "degrees of freedom", "first value": "variance over the noise's"}
    priors = list(dict.fromkeys(table.index.get_level_values("prior")))
    fig, axes = figure([priors], (9, 3.2), sharey=True)
    for name, ax in axes.items():
        ax.loglog(table.loc[name].index, table.loc[name]["eta"], ".-", color=BLUE)
        ax.axhline(chosen, color=RED, lw=0.8)
        ax.set_xlabel(labels.get(name, labels["eta"]))
        title(ax, f"Prior on {name if name == 'eta' else 'the ' + name}")
    low, high = ax.get_ylim()
    axes["eta"].set(ylim=(min(low, chosen / 4), max(high, chosen * 4)), ylabel="estimate of eta")
    return fig
