"""Figures for score-driven fits. Each function returns one, and shows or saves nothing."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtri

from bayes_ssm.families.law import Known, LocationScale
from bayes_ssm.models.score_driven.errors import quantiles, quartiles, standard_scores
from bayes_ssm.models.score_driven.problem import ScoreProblem
from bayes_ssm.posterior.jacobian import in_place_of_y
from bayes_ssm.results import plots
from bayes_ssm.results.component_plots import on_scale
from bayes_ssm.results.plots import BLUE, INK, band, correlogram, figure, time_axis, title


def components(problem: ScoreProblem, theta: np.ndarray, paths: xr.Dataset, y: pd.Series) -> Figure:
    """The first panel is in the units of y whatever the link, so it suits counts and returns."""
    names = [str(name) for name in paths.data_vars if name != "signal"]
    if len(problem.structures[1].components) == 1:  # that one is only the log of "scale"
        names = [name for name in names if not name.startswith("scale_")]
    layout = [[name] for name in ("y", *names)]
    heights = [1.6] + [1.0] * len(names)
    fig, axes = figure(layout, (9, 0.8 + 1.7 * sum(heights)), sharex=True, height_ratios=heights)
    x = time_axis(axes["y"], y.index)
    lower, median, upper = in_place_of_y(
        problem, np.array(quantiles(problem, theta, [0.025, 0.5, 0.975])), theta[None]
    )
    axes["y"].fill_between(x, lower, upper, color=BLUE, alpha=0.2, lw=0)
    axes["y"].plot(x, median, color=BLUE, lw=1.2)
    axes["y"].plot(x, y.to_numpy(), ".", color=INK, ms=3 if len(y) < 1000 else 1.5)
    title(axes["y"], f"{y.name} and its one-step forecasts, with 95% intervals")
    for name in names:
        band(axes[name], time_axis(axes[name], y.index), paths[name])
        title(axes[name], name + on_scale(problem.data))
    return fig


def residuals(standardised: pd.Series, pit: pd.Series, scores: pd.DataFrame) -> Figure:
    layout = [["time", "time"], ["normal", "pit"], [scores.columns[0], scores.columns[-1]]]
    fig, axes = figure(layout, (9, 6.3))
    plots.stems(axes["time"], standardised, "Residuals: the normal quantiles of the PIT values")
    ordered = np.sort(standardised.dropna().to_numpy())
    n, bins = len(ordered), 10 if len(ordered) < 1000 else 20
    axes["normal"].axline((0, 0), slope=1, color=INK, lw=0.8)
    axes["normal"].plot(ndtri((np.arange(n) + 0.5) / n), ordered, ".", color=BLUE, ms=4)
    axes["normal"].set_xlabel("normal quantile")
    title(axes["normal"], "Against the normal")
    axes["pit"].hist(pit.dropna(), bins, range=(0, 1), density=True, color=BLUE, rwidth=0.9)
    reach = 1.96 * np.sqrt((bins - 1) / n)
    axes["pit"].axhspan(max(0, 1 - reach), 1 + reach, color=INK, alpha=0.1, lw=0)
    title(axes["pit"], "PIT values")
    for name in scores:
        correlogram(axes[name], scores[name].to_numpy())
        title(axes[name], f"Autocorrelation of the {name} scores")
    return fig


def score_functions(family: LocationScale, given: Known, z: np.ndarray) -> Figure:
    """`z` is as in `Errors`."""
    median, spread = quartiles(family, given)
    seen = median + spread * z[np.isfinite(z)]
    reach = min(max(4 * spread, 1.05 * np.abs(seen).max()), 12 * spread)
    x = np.linspace(-reach, reach, 401)
    fig, axes = figure([["location", "log scale"]], (9, 3.4))
    curves = zip(axes.items(), standard_scores(family, given, x), (x, x * x - 1), strict=True)
    for (name, ax), fitted, normal in curves:
        ax.plot(x, fitted, color=BLUE, label=type(family).__name__)
        ax.plot(x, normal, "--", color=INK, lw=0.8, label="Normal", scaley=False)
        rug: Any = {"color": INK, "alpha": 0.4, "transform": ax.get_xaxis_transform()}
        ax.plot(seen, np.full(len(seen), 0.03), "|", scalex=False, scaley=False, **rug)
        low, high = ax.get_ylim()
        ax.set(xlim=(-reach, reach), ylim=(low - 0.15 * (high - low), high + 0.15 * (high - low)))
        ax.set_xlabel("error / scale")
        title(ax, f"u for the {name}")
    axes["location"].legend(frameon=False)
    return fig
