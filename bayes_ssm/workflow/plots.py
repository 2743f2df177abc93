"""Figures of backtests and interventions."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_ssm.results.fonts import cover
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.plots import INK, band, figure, time_axis, title


def backtest(table: pd.DataFrame, level: float, baseline: str) -> Figure:
    fig, axes = figure([["crps", "log_score"], ["mase", "coverage"]], (9, 5.5), sharex=True)
    names = table.index.unique("model")
    headings = "CRPS", "Log score", "MASE", f"Coverage of {level:.0%} intervals"
    for (measure, ax), heading in zip(axes.items(), headings, strict=True):
        for name in names:
            colour, line = (INK, "--") if name == baseline else (None, None)
            ax.plot(table[measure][name], marker="o", ms=3, lw=1.2, color=colour, ls=line)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set_xlabel("horizon" if measure in ("mase", "coverage") else "")
        title(ax, heading)
    axes["coverage"].axhline(level, color=INK, alpha=0.3, lw=1)
    legend = fig.legend(axes["crps"].lines, names, loc="outside lower left", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
        cover(text)
    return fig


def impact(
    forecast: Forecast, observed: pd.Series, pointwise: xr.DataArray, cumulative: xr.DataArray
) -> Figure:
    fig, axes = figure([["y"], ["effect"], ["total"]], (9, 7), sharex=True)
    y = pd.concat([forecast.history.tail(max(40, 3 * len(observed))), observed])
    panels = {
        f"{observed.name} and its counterfactual, with 50% and 95% bands": forecast.draws,
        "Effect at each time": pointwise,
        "Cumulated effect": cumulative,
    }
    for (name, ax), (heading, draws) in zip(axes.items(), panels.items(), strict=True):
        x = time_axis(ax, y.index)
        band(ax, x[-len(observed) :], draws, (0.95, 0.5))
        ax.axvline(x[-len(observed)], color=INK, lw=0.8, ls=":")
        title(ax, heading)
        if name == "y":
            ax.plot(x, y.to_numpy(), ".-", color=INK, lw=0.8, ms=3)
        else:
            ax.axhline(0, color=INK, lw=0.8)
    return fig
