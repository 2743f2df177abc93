"""The figure of one series' components, which stays legible however long the series is."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_ssm.components import Seasonal
from bayes_ssm.data import labels
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, rough_signal
from bayes_ssm.results import multivariate_plots
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.parts import Parts, parts_of
from bayes_ssm.results.plots import INK, band, figure, time_axis, title
from bayes_ssm.results.volatility_plots import as_deviations, envelope

MOST_POINTS = 700  # beyond this, a panel is a smear
MOST_CYCLES = 45


def block_size(calendar: Calendar) -> int:
    """How many steps to average. Whole days or weeks, so that their patterns cancel."""
    n = len(calendar)
    if n <= MOST_POINTS:
        return 1
    size = math.ceil(n / 400)
    for name in ("day", "week"):
        cycle = calendar.cycle_for(name, np.ones(n, dtype=bool))
        if cycle and cycle.period % 1 == 0 and n / cycle.period > 28 and cycle.period > size / 3:
            size = math.ceil(size / cycle.period) * int(cycle.period)
            if n / size < 400:
                break
    return size


def _blocks(values: np.ndarray, size: int) -> np.ndarray:
    """The last axis as (blocks, size). The steps left over are the oldest."""
    kept = values[..., values.shape[-1] % size :]
    return kept.reshape(*values.shape[:-1], -1, size)


def path(ax: Axes, index: pd.Index, draws: np.ndarray, size: int = 1) -> None:
    """The median and 95% band of draws (draws, time), averaged over `size` steps."""
    x = _blocks(time_axis(ax, index), size)[:, size // 2]
    band(ax, x, xr.DataArray(_blocks(draws, size).mean(axis=-1)))


def data(ax: Axes, y: pd.Series, size: int = 1, *, joined: bool = False) -> None:
    """The values, or the range and the mean of each `size` of them."""
    x = time_axis(ax, y.index)
    if size == 1:
        style = {"ls": "-", "lw": 0.7, "alpha": 0.55} if joined else {"ls": ""}
        ax.plot(x, y.to_numpy(), marker=".", color=INK, ms=2 if joined else 3, zorder=1.5, **style)  # type: ignore[arg-type]
        return
    x, table = _blocks(x, size)[:, size // 2], pd.DataFrame(_blocks(y.to_numpy(), size).T)
    ax.fill_between(x, table.min(), table.max(), color=INK, alpha=0.13, lw=0, step="mid")
    ax.plot(x, table.mean().to_numpy(), ".", color=INK, ms=2, zorder=1.5)


def averaged(size: int) -> str:
    return f" (means of {size:,} steps, in their range)" if size > 1 else ""


def close_up(ax: Axes, index: pd.Index) -> str:
    """The words that date a short stretch. The axis would give only the month of its last tick."""
    ax.xaxis.get_offset_text().set_visible(not labels.is_dated(index))
    return f", from {labels.show(index[0])}"


def on_scale(data: Observations) -> str:
    """What a component's title says of a transformation."""
    return f", in {data.transformation.of(data.name)}" if data.transformation else ""


def _heading(name: str, parts: Parts) -> str:
    if name == parts.level and parts.centres:
        return f"{name}, with the regressors at their means"
    centre = parts.centres.get(name.removeprefix("effect of ")) if name.startswith("eff") else None
    return name if centre is None else f"{name}, against its mean of {centre:,.5g}"


def _periods(parts: Parts) -> dict[str, float]:
    return {k: x.steps for k, x in parts.components.items() if isinstance(x, Seasonal)}


def _returns(y: pd.Series, paths: xr.Dataset, sd: xr.DataArray) -> Figure:
    fig, axes = figure([["y"], ["sd"]], (9, 5.2), sharex=True, height_ratios=[1.4, 1])
    envelope(axes["y"], y, paths["signal"], sd)
    band(axes["sd"], time_axis(axes["sd"], y.index), sd)
    axes["sd"].set_ylim(bottom=0)
    title(axes["sd"], "Its standard deviation, with a 95% band")
    return fig


def components(draws: Draws, paths: xr.Dataset) -> Figure:
    paths, sd = as_deviations(draws, paths)
    if sd is not None and isinstance(returns := draws.y, pd.Series):
        return _returns(returns, paths, sd)
    problem, paths = draws.problem, paths.assign(signal=draws.in_units(paths["signal"]))
    if problem.data.series:
        return multivariate_plots.components(paths, pd.DataFrame(draws.y))
    parts, size = parts_of(draws, paths), block_size(problem.data.calendar)
    y, index, n = parts.y, parts.y.index, len(parts.y)
    top = f"{y.name} and its signal, with 95% bands"
    if isinstance(problem.family, DensityFamily) and not problem.data.transformation:
        linked = pd.Series(rough_signal(problem.family, problem.data), index)
        if not linked.equals(y):
            y, top = linked, f"{y.name} on the scale of its signal, with 95% bands"
    quick = {k: period for k, period in _periods(parts).items() if n > MOST_CYCLES * period}
    quick = quick if size > 1 or n > 400 else {}
    count = 1 + (size > 1) + len(parts.paths)
    fig, found = figure([[k] for k in range(count)], (9, 1 + 1.7 * count))
    whole, *axes = found.values()
    path(whole, index, parts.signal, size)
    data(whole, y, size)
    title(whole, top + averaged(size))
    if size > 1:
        ax, last = axes.pop(0), min(max([120, *(round(2 * x) for x in quick.values())]), 400)
        path(ax, index[-last:], parts.signal[:, -last:])
        data(ax, y.iloc[-last:])
        title(ax, f"The last {last} steps{close_up(ax, index[-last:])}")
    for ax, (name, values) in zip(axes, parts.paths.items(), strict=True):
        if name in quick:
            last = round(3 * quick[name])
            path(ax, index[-last:], values[:, -last:])
            title(ax, f"{name}, in its last three periods{close_up(ax, index[-last:])}")
            continue
        ax.sharex(whole)
        # An average would hide an effect that lasts a day.
        is_brief = np.mean(values[0] == 0) > 0.8
        path(ax, index, values, 1 if is_brief else size)
        title(ax, _heading(name, parts) + on_scale(problem.data))
    return fig
