"""Figures of standard deviations that move."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_ssm.results.draws import Draws
from bayes_ssm.results.plots import BLUE, INK, LARGEST, time_axis, title
from bayes_ssm.results.volatility import volatilities


def as_deviations(source: Draws, paths: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray | None]:
    """The paths with standard deviations in place of variances, and that of y about its mean.

    The second is given only where the signal is a constant, and so is not worth a panel.
    """
    found = volatilities(source, paths, paths["draw"].values)
    # Tails so heavy that there is no variance leave the scale as all there is to show.
    if not (found := {k: x for k, x in found.items() if np.isfinite(x.values).mean() > 0.975}):
        return paths, None
    hidden = ["sv", "scale", *(f"{owner}_{x}" for owner in found for x in ("sv", "variance"))]
    named = {
        f"standard deviation of the {owner}": x.clip(max=LARGEST)
        for owner, x in found.items()
        if x.ndim == 3
    }
    moves = source.problem.data.transformation or np.ptp(paths["signal"].values, axis=2).any()
    shown = paths.drop_vars(hidden, errors="ignore").assign(named)
    return shown, None if moves else found.get("noise")


def envelope(ax: Axes, y: pd.Series, signal: xr.DataArray, sd: xr.DataArray) -> None:
    """The data, inside two standard deviations about the signal."""
    x = time_axis(ax, y.index)
    middle, reach = (np.median(each.values, axis=(0, 1)) for each in (signal, 2 * sd))
    ax.fill_between(x, middle - reach, middle + reach, color=BLUE, alpha=0.25, lw=0)
    ax.plot(x, y.to_numpy(), ".", color=INK, ms=3 if len(y) < 1000 else 1.5)
    title(ax, f"{y.name}, and two standard deviations each side of its mean")
