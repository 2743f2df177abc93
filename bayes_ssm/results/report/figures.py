"""The figures of a report, in the units of the data."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayes_ssm.results.component_plots import averaged, block_size, close_up, data, path
from bayes_ssm.results.intervals import quantiles
from bayes_ssm.results.plots import BLUE, INK, LARGEST, RED, figure, time_axis, title
from bayes_ssm.results.report.seasons import Pattern
from bayes_ssm.results.report.story import OneSeries
from bayes_ssm.results.report.words import Scale

MOST_PANELS = 8
AMBER = "#c77700"


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    count = min(count, MOST_PANELS)
    fig, axes = figure([[k] for k in range(count)], (9, 1.1 + 2.1 * count))
    return fig, list(axes.values())


def levels(series: Sequence[OneSeries]) -> Figure:
    """The data, their level, and a ring round each outlier or break."""
    fig, axes = _panels(len(series))
    for ax, one in zip(axes, series, strict=False):
        y, size = one.scale.observed, block_size(one.draws.problem.data.calendar)
        data(ax, y, size, joined=True)
        heading = one.scale.name
        if one.level is not None and one.explained is not None:
            path(ax, y.index, one.scale.value(one.level + one.explained), size)
            alone = one.scale.value(np.median(one.level, axis=0))
            smooth = pd.Series(alone).rolling(size, center=True).mean().to_numpy()
            ax.plot(time_axis(ax, y.index)[::size], smooth[::size], "--", color=AMBER, lw=1.2)
            heading += " and its level, with the effects and without (dashed)"
        elif one.level is not None:
            path(ax, y.index, one.scale.value(one.level), size)
            heading += " and its level"
        if 0 < len(steps := y.index.get_indexer(one.events().index)) <= 30:
            ax.plot(time_axis(ax, y.index)[steps], y.iloc[steps], "o", mfc="none", color=RED)
            heading += ". Rings mark outliers and breaks"
        title(ax, heading + averaged(size).replace(" ", "\n", 1))
    return fig


def adjusted(series: Sequence[OneSeries]) -> Figure:
    fig, axes = _panels(len(series))
    for ax, one in zip(axes, series, strict=False):
        assert one.story.adjusted
        draws, y = one.story.adjusted.draws, one.scale.observed
        draws = draws if one.key is None else draws.sel(series=one.key)
        last = len(y) if block_size(one.draws.problem.data.calendar) == 1 else 365
        data(ax, y.iloc[-last:], joined=True)
        values = Scale.of(one.parts.y).value(draws.values.reshape(-1, len(y))[:, -last:])
        path(ax, y.index[-last:], values)
        part = close_up(ax, y.index[-last:]) if last < len(y) else ""
        title(ax, f"{one.scale.name}, as observed (grey) and seasonally adjusted (blue){part}")
    return fig


def _ticks(pattern: Pattern) -> tuple[list[int], list[str]]:
    """Few and short enough for a phone."""
    names, n = pattern.seasons, len(pattern.seasons)
    word = -1 if pattern.preposition == "around" else 0  # the month of a day, or the day of an hour
    groups = [name.split()[word] for name in names]
    if n > 12 and groups[0].istitle() and len(set(groups)) > 1:
        steps = [k for k in range(n) if k == 0 or groups[k] != groups[k - 1]]
        return steps, [groups[k][:3] for k in steps]
    every = 1 if n <= 12 and names[0].istitle() else math.ceil(n / 6)
    steps = list(range(0, n, every))
    return steps, [names[k][:3] if names[k].isalpha() else names[k] for k in steps]


def seasonal(patterns: Sequence[tuple[Pattern, Scale]]) -> Figure:
    fig, axes = _panels(len(patterns))
    for ax, (pattern, scale) in zip(axes, patterns, strict=False):
        x = np.arange(len(pattern.seasons))
        lower, middle, upper = quantiles(scale.change(pattern.draws), [0.025, 0.5, 0.975])
        if len(x) <= 31:
            ax.bar(x, middle, color=BLUE, alpha=0.6)
            ax.vlines(x, lower, upper, color=INK, lw=1)
        else:
            ax.fill_between(x, lower, upper, color=BLUE, alpha=0.2, lw=0)
            ax.plot(x, middle, color=BLUE, lw=1.2)
        ax.axhline(0, color=INK, lw=0.6)
        ax.set_xticks(*_ticks(pattern))
        if scale.unit:
            ax.yaxis.set_major_formatter(PercentFormatter())
        title(ax, f"{scale.changing} over {pattern.period}, against its level, with 95% intervals")
    return fig


def forecasts(series: Sequence[tuple[Scale, pd.DataFrame | None]]) -> Figure:
    """Each series' recent values, and the summary of its forecast."""
    fig, axes = _panels(len(series))
    for ax, (scale, table) in zip(axes, series, strict=False):
        if table is None:
            data(ax, scale.observed.tail(400), joined=True)
            title(ax, scale.name + close_up(ax, scale.observed.index[-400:]))
            continue
        y = scale.observed.tail(max(40, min(4 * len(table), 400), len(table)))
        data(ax, y, joined=True)
        x = time_axis(ax, y.index.append(table.index))[len(y) :]
        ends = table[["lower", "median", "upper"]].to_numpy(dtype=float).T
        lower, middle, upper = scale.value(ends).clip(-LARGEST, LARGEST)
        if len(x) > 1:
            ax.fill_between(x, lower, upper, color=BLUE, alpha=0.2, lw=0)
        else:
            ax.vlines(x, lower, upper, color=BLUE, alpha=0.2, lw=8)
        ax.plot(x, middle, color=BLUE, lw=1.2, marker="o" if len(x) == 1 else "")
        title(ax, f"{scale.name} and its forecast, with a 95% interval")
    return fig
