"""A figure with a panel for each term."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.additive import questions
from bayes_ssm.models.nonparametric.additive.categories import decoded
from bayes_ssm.models.nonparametric.additive.sample import Sample
from bayes_ssm.models.nonparametric.additive.smooths import Smoothed
from bayes_ssm.models.nonparametric.additive.specification import by_of
from bayes_ssm.models.nonparametric.results import plots
from bayes_ssm.models.nonparametric.results.regression import Fitted
from bayes_ssm.results.intervals import describe

_MOST_PANELS, _MOST_ROWS = 24, 5000


class _Panels:
    def __init__(self, sample: Sample, fit: Fitted) -> None:
        self.sample, self.design, self.rng = sample, sample.design, np.random.default_rng(0)
        design = self.design
        shown = np.sort(self.rng.permutation(len(design.y))[:_MOST_ROWS])
        self.rows = {name: x[shown] for name, x in design.columns.items()}
        self.few = sample[:: max(1, len(sample.beta) // 100)]
        left = noise.working_residuals(design.specification.family, design.y, fit.signal, fit.given)
        self.left = left[shown]

    def _show(
        self,
        ax: Axes,
        heading: str,
        grid: Mapping[str, np.ndarray],
        draws: np.ndarray,
        seen: plots.Seen | None,
    ) -> None:
        X = decoded(grid, self.design.levels)
        bands = {"95% pointwise": describe(draws[None], pd.RangeIndex(len(X)), 0.95)}
        plots.prediction(heading, X, bands, seen, ax, legend=False)

    def curve(self, ax: Axes, block: Smoothed, freedom: float) -> None:
        term, sample = block.slot.term, self.sample
        grid = questions.grid(self.design, term.axes, term.axes)
        own = block.slot.carrier(self.rows) != 0
        rows = {name: self.rows[name][own] for name in term.axes}
        x, heading = rows[term.axes[0]], f"{block.slot.label}, edf {freedom:.1f}"
        draws = sample.curve(block, grid, self.rng)
        partial = np.full(len(x), np.nan)
        if len(term.axes) > 1:
            partial = rows[term.axes[1]]
        elif (
            block not in sample.layout.scales
            and (by_of(term) is None or block.slot.level is not None)
            and len(x)
        ):
            partial = self.few.curve(block, rows, self.rng).mean(axis=0) + self.left[own]
        if period := getattr(term, "period", None):
            start = grid[term.axes[0]][0]
            x = np.where((x < start) | (x > start + period), start + (x - start) % period, x)
        if block in sample.layout.scales:
            sigma = np.reshape(sample.values["noise_sigma"], (-1, 1))
            draws, heading = sigma * np.exp(draws), f"The noise's scale in {heading}"
        elif by_of(term) and block.slot.level is None:
            heading = f"The coefficient of {by_of(term)}, edf {freedom:.1f}"
        self._show(ax, heading, grid, draws, (x, partial))

    def column(self, ax: Axes, name: str, freedom: float) -> None:
        """A linear term or a grouping."""
        grid, seen = questions.grid(self.design, [name], [name]), None
        x = self.design.columns[name]
        if name not in self.design.levels:
            grid = {name: np.unique(x)} if len(np.unique(x)) == 2 else grid
        draws = questions.answer(self.sample, grid, "curve", name, self.rng)["signal"]
        if name not in self.design.levels:
            slope = self.few.effect(name, {name: np.ones(1)}).mean()
            draws = draws - self.sample.effect(name, {name: x.mean(keepdims=True)})
            seen = self.rows[name], slope * (self.rows[name] - x.mean()) + self.left
        elif name in self.design.specification.groups:
            order = np.argsort(draws.mean(axis=0))
            grid, draws = {name: grid[name][order]}, draws[:, order]
        self._show(ax, f"{name}, edf {freedom:.1f}", grid, draws, seen)


def draw(sample: Sample, fit: Fitted, freedom: Mapping[str, float]) -> Figure:
    layout, specification, panels = sample.layout, sample.design.specification, _Panels(sample, fit)
    terms: list[Smoothed | str] = [
        *layout.curves,
        *layout.scales,
        *specification.linear,
        *specification.groups,
    ]
    fig, axes = plots.panels(min(len(terms), _MOST_PANELS))
    for ax, term in zip(axes, terms, strict=False):
        if isinstance(term, str):
            panels.column(ax, term, freedom[term])
        else:
            panels.curve(ax, term, freedom["scale: " * (term in layout.scales) + term.slot.label])
    more = f" These are {_MOST_PANELS} of the {len(terms)} terms." * (len(terms) > _MOST_PANELS)
    fig.suptitle(
        f"Terms of {sample.design.data.name}, with 95% bands.{more}", fontsize=11, parse_math=False
    )
    return fig
