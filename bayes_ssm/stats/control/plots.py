"""Figures of a control rule, and of the paths that it makes."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def _panels(titles: list[str], height: float) -> tuple[Figure, list[Axes]]:
    size = (9, 0.8 + height * len(titles))
    fig, axes = plt.subplots(
        len(titles), sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    for ax, text in zip(axes[:, 0], titles, strict=True):
        ax.spines[["top", "right"]].set_visible(False)
        ax.locator_params(axis="x", integer=True)
        ax.axhline(0, color="0.7", lw=0.6)
        ax.set_title(text, loc="left", fontsize=10, parse_math=False)
    return fig, list(axes[:, 0])


def gains(gain: xr.DataArray, offset: xr.DataArray) -> Figure:
    fig, axes = _panels([f"The rule for {name}" for name in gain["control"].values], 2.2)
    terms = {f"gain on {name}": gain.sel(state=name, drop=True) for name in gain["state"].values}
    terms |= {"offset": offset} if offset.any() else {}
    for i, ax in enumerate(axes):
        if "time" not in offset.dims:
            ax.bar(list(terms), [float(term[i]) for term in terms.values()], width=0.5)
            continue
        for name, term in terms.items():
            path = term.broadcast_like(offset).isel(control=i)
            ax.plot(offset["time"], path, drawstyle="steps-post", label=name)
        axes[-1].set_xlabel("time")
        axes[0].legend(frameon=False, fontsize=9)
    return fig


def paths(states: xr.DataArray, controls: xr.DataArray, estimates: xr.DataArray | None) -> Figure:
    titles = [f"State: {name}" for name in states["state"].values]
    fig, axes = _panels(titles + [f"Control: {name}" for name in controls["control"].values], 1.5)
    for i, (ax, draws) in enumerate(zip(axes, [*states.values.T, *controls.values.T], strict=True)):
        colour = "C0" if i < len(titles) else "C1"
        if draws.shape[1] >= 40:
            low, high = np.quantile(draws, [0.025, 0.975], axis=1)
            ax.fill_between(
                range(len(draws)), low, high, color=colour, alpha=0.2, lw=0, label="95%"
            )
        ax.plot(draws[:, 0], color=colour, lw=1.2, label="one draw")
        if estimates is not None and i < len(titles):
            ax.plot(estimates.values[0, :, i], "--", color="0.2", lw=0.9, label="its estimate")
    axes[0].legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97), fontsize=9)
    axes[-1].set_xlabel("time")
    return fig
