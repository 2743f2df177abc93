"""Figures of backtests and interventions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_ssm.results.fonts import cover
from bayes_ssm.results.plots import INK, band, figure, time_axis, title
from bayes_ssm.workflow.contrast import Contrast
from bayes_ssm.workflow.scores import rows_of

MOST_SERIES = 4


def backtest(table: pd.DataFrame, level: float, baseline: str) -> Figure:
    """`table` is by model and horizon. Its first column is the CRPS, which may be relative."""
    crps = table.columns[0]
    fig, axes = figure([[crps, "log_score"], ["mase", "coverage"]], (9, 5.5), sharex=True)
    names = table.index.unique("model")
    first = "CRPS" if crps == "crps" else "CRPS over the naive forecast's, averaged over the series"
    headings = first, "Log score", "MASE", f"Coverage of {level:.0%} intervals"
    for (measure, ax), heading in zip(axes.items(), headings, strict=True):
        for name in names:
            colour, line = (INK, "--") if name == baseline else (None, None)
            ax.plot(rows_of(table, name)[measure], marker="o", ms=3, lw=1.2, color=colour, ls=line)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set_xlabel("horizon" if measure in ("mase", "coverage") else "")
        title(ax, heading)
    axes["coverage"].axhline(level, color=INK, alpha=0.3, lw=1)
    legend = fig.legend(axes[crps].lines, map(str, names), loc="outside lower left", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
        cover(text)
    return fig


def _band(ax: Axes, x: np.ndarray, draws: np.ndarray) -> None:
    """Over the last times of x, bridging those that have no draws."""
    known = ~np.isnan(draws).all(axis=0)
    if known.any():
        band(ax, x[-draws.shape[1] :][known], xr.DataArray(draws[:, known]), (0.95, 0.5))


def impact(series: Sequence[Contrast], before: int) -> Figure:
    """A column a series, with so many of the times `before` the intervention."""
    count = min(len(series), MOST_SERIES)
    layout = [[f"{row}{j}" for j in range(count)] for row in "yet"]
    fig, axes = figure(layout, (max(9, 4.5 * count), 7), sharex=True)
    if count < len(series):
        fig.suptitle(f"The first {count} of {len(series)} series", fontsize=10)
    for j, one in enumerate(series[:count]):
        y = one.y.iloc[max(0, one.at - before) :]
        at, since = (k - len(one.y) for k in (one.at, one.since))
        effect = one.y.to_numpy()[-one.expected.shape[1] :] - one.expected
        panels = {
            "y": (f"{y.name} and what was expected", one.expected),
            "e": ("Effect at each time", effect),
            "t": ("Cumulated effect", one.cumulative),
        }
        for row, (heading, draws) in panels.items():
            x = time_axis(ax := axes[f"{row}{j}"], y.index)
            _band(ax, x[:at], draws[:, :at])
            _band(ax, x, draws[:, at:])
            ax.axvline(x[at], color=INK, lw=0.8, ls=":")
            if since > at:
                ax.axvspan(x[at], x[since], color=INK, alpha=0.08, lw=0)
            if row == "y":
                heading += ", with 50% and 95% bands" * (count == 1)
                ax.plot(x[y.notna()], y.dropna().to_numpy(), ".-", color=INK, lw=0.8, ms=3)
            else:
                ax.axhline(0, color=INK, lw=0.8)
            title(ax, heading + ", without the grey times" * (row == "t" and since > at))
    return fig
