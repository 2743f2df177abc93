"""Figures. Each function returns one, and shows or saves nothing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_ssm.results.plots import BLUE, INK, RED, figure, title

_MOST_DOTS = 20_000


def prediction(
    name: str,
    X: pd.DataFrame,
    bands: Mapping[str, pd.DataFrame],
    seen: tuple[np.ndarray, np.ndarray] | None,
    ax: Axes | None,
) -> Figure:
    """Against the one column that varies, or else against the number of the point."""
    if ax is None:
        ax = figure([["curve"]], (9, 4))[1]["curve"]
    varying = [str(name) for name in X if X[name].nunique() > 1] or [str(X.columns[0])]
    is_curve = len(varying) == 1 and len(X) > 1
    x = X[varying[0]].to_numpy() if len(varying) == 1 else np.arange(len(X))
    order = np.argsort(x)
    for i, (label, table) in enumerate(bands.items()):
        lower, mean, upper = table[["lower", "mean", "upper"]].to_numpy()[order].T
        shade = ax.fill_between if is_curve else ax.vlines
        shade(
            x[order],
            lower,
            upper,
            color=BLUE,
            alpha=0.25 - 0.12 * i,
            label=label,
            lw=0 if is_curve else 2,
        )
    ax.plot(x[order], mean, "-" if is_curve else ".", color=BLUE, lw=1.5)
    if seen is not None:
        shown = slice(None, None, 1 + len(seen[0]) // _MOST_DOTS)
        size = 3 if len(seen[0]) < 1000 else 1
        ax.plot(seen[0][shown], seen[1][shown], ".", color=INK, ms=size, zorder=0.9)
    ax.set_xlabel(varying[0] if len(varying) == 1 else "point", parse_math=False)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97), fontsize=9)
    title(ax, name)
    return ax.get_figure(root=True)  # type: ignore[return-value]


def panels(count: int) -> tuple[Figure, list[Axes]]:
    fig, axes = figure([[i] for i in range(count)], (9, 1.2 + 2.8 * count))
    return fig, list(axes.values())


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
