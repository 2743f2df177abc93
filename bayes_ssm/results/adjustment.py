"""Seasonal adjustment: the series less its seasonal, calendar effects and sampling error."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components import ARIMA, SamplingError, Seasonal
from bayes_ssm.components.base import Component
from bayes_ssm.components.calendar_effects import CalendarEffect
from bayes_ssm.components.multivariate.each import Wrapper
from bayes_ssm.data.types import Seed
from bayes_ssm.families.law import LocationScale
from bayes_ssm.parameters.piece import Piece
from bayes_ssm.posterior.problem import Problem, batches
from bayes_ssm.results.diagnostics import FitWarning
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.intervals import by_time
from bayes_ssm.stats import canonical

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SeasonalAdjustment:
    """A seasonally adjusted series. Each draw is a whole path, so changes have intervals too."""

    draws: xr.DataArray  # (chain, draw, time), and then series if there are several
    removed: xr.Dataset  # the same draws of each part that was taken out, on the components' scale
    y: pd.Series | pd.DataFrame

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd, median and central interval at each time."""
        return by_time(self.draws, level)

    def plot(self) -> "Figure":
        """The series before and after, and each part that was taken out, with 95% bands."""
        from bayes_ssm.results import multivariate_plots, plots

        if isinstance(self.y, pd.DataFrame):
            return multivariate_plots.adjusted(self.draws, self.y)
        layout = [[0], *([name] for name in self.removed)]
        heights = [2] + [1] * len(self.removed)
        size = 9, 0.6 + 1.5 * sum(heights)
        fig, axes = plots.figure(layout, size, sharex=True, height_ratios=heights)
        for name, ax in axes.items():
            x = plots.time_axis(ax, self.y.index)
            plots.band(ax, x, self.removed[name] if name else self.draws)
            plots.title(ax, name or f"{self.y.name}, and seasonally adjusted with a 95% band")
        axes[0].plot(x, self.y.to_numpy(), color=plots.INK, lw=0.6, alpha=0.6, zorder=0.5)
        return fig

    def __repr__(self) -> str:
        less = ", ".join(map(str, self.removed))
        name = self.y.name if self.y.ndim == 1 else "Each series"
        return f"{name} less {less}, with 95% intervals\n{self.summary()}"


def _dense(polynomial: Mapping[int, Scalar], draws: int) -> np.ndarray:
    rows = np.zeros((draws, max(polynomial) + 1))
    for power, coefficient in polynomial.items():
        rows[:, power] = coefficient
    return rows


def _operators(part: ARIMA) -> canonical.Operators:
    return canonical.factorise(_dense(part.differences, 1)[0])


def unwrapped(piece: Piece) -> Piece:
    return piece.part if isinstance(piece, Wrapper) else piece


def _is_removed(component: Component) -> bool:
    part = unwrapped(component)
    if isinstance(part, ARIMA):
        return len(_operators(part).seasonal) > 1 or part.seasonal_part[0] > 0
    return isinstance(part, Seasonal | CalendarEffect | SamplingError)


def _is_mixed(part: ARIMA) -> bool:
    """Whether it holds both a seasonal and something else."""
    return _is_removed(part) and (part.is_integrated or len(_operators(part).seasonal) == 1)


def _chosen(
    model: object, problem: Problem, remove: Sequence[str], keep: Sequence[str]
) -> list[Component]:
    if problem.family is None or "components" not in vars(model):
        raise ValueError(
            f"{type(model).__name__} has no seasonal to take out. Seasonal adjustment needs a "
            "StateSpace or a ScoreDriven, made of components."
        )
    if not isinstance(unwrapped(problem.family), LocationScale):
        raise ValueError(
            f"The components of a {type(problem.family).__name__} model do not add up to y, so "
            "none can be taken from it. Use `components()`, which are on the scale of the link."
        )
    names = [part.label for part in problem.components]
    if unknown := {*remove, *keep} - set(names):
        raise ValueError(f"The model has no component {unknown.pop()!r}. It has {names}.")
    parts = [p for p in problem.components if _is_removed(p) or p.label in remove]
    if not (parts := [part for part in parts if part.label not in keep]):
        raise ValueError(
            "There is nothing to take out. Add a Seasonal, a seasonal ARIMA or a calendar effect "
            "to the model, or name components in remove=."
        )
    for part in (unwrapped(part) for part in parts if part.label not in remove):
        if isinstance(part, ARIMA) and _is_mixed(part):
            shocked = part.full_name("sigma") in (p.name for p in problem.space.parameters)
            if (
                part.seasonal_part[0]
                or part.variance is not None
                or not shocked
                or problem.data.series
            ):
                raise ValueError(
                    f"The seasonal of {part.label} can be split off only in a StateSpace of one "
                    "series, with no seasonal AR terms and a constant variance. Use a "
                    "seasonal_order such as (0, 1, 1, 12), or a Seasonal beside an ARIMA that has "
                    "none."
                )
    return parts


def _canonical_seasonal(
    result: Draws, part: ARIMA, path: xr.DataArray, rng: np.random.Generator
) -> xr.DataArray:
    problem, operators, n = result.problem, _operators(part), path.sizes["time"]
    flat, found, failures = path.values.reshape(-1, n), [], []
    thetas = result.thetas[:, path["draw"].values].reshape(len(flat), problem.space.size)
    # The mean of the differences is a polynomial trend, which is no part of the seasonal.
    trend = np.arange(n, dtype=float) ** (len(operators.trend) - 1)
    trend /= np.convolve(trend, np.convolve(*operators), "valid")[0]
    done = 0
    for batch in batches(thetas, 8 * canonical.circle(n)):
        named = problem.space.values(batch.T)
        values = {k: named[name] for k in part.keywords if (name := part.full_name(k)) in named}
        ar, ma = (_dense(each, len(batch)) for each in part.polynomials(values))
        rows = flat[done : done + len(batch)] - np.reshape(values.get("mean", 0.0), (-1, 1)) * trend
        # With no shocks the pattern is fixed, and any small sigma finds it.
        ma *= np.reshape(np.maximum(values["sigma"], 1e-12 * abs(rows).max()), (-1, 1))
        seasonal, failed = canonical.draw_seasonal(rows, ar, ma, operators, rng)
        found.append(seasonal)
        failures.append(failed)
        done += len(batch)
    if (share := np.concatenate(failures).mean()) > 0.01:
        warnings.warn(
            f"In {share:.0%} of the draws {part.label} is not the sum of a seasonal and another "
            "process, as happens when seasonal_theta is positive. A nearby model was split "
            "instead. Consider a Seasonal beside an ARIMA that has no seasonal order.",
            FitWarning,
            stacklevel=4,
        )
    return path.copy(data=np.concatenate(found).reshape(path.shape))


def in_each_series(problem: Any, paths: xr.Dataset, name: str) -> xr.DataArray:
    """What a component adds to each of several series, aggregated as that series is."""
    path = paths.get(f"{name}_effect", paths.get(name))
    if path is None or not str(path.dims[-1]).endswith("series"):
        raise ValueError(f"{name} has no one path in each series. Leave it out of remove=.")
    path = path.rename({path.dims[-1]: "series"})
    path = path.reindex(series=list(problem.data.series), fill_value=0.0).copy()
    for series, weights in problem.weights.items():
        own = path.sel(series=series)
        path.loc[{"series": series}] = sum(w * own.shift(time=j) for j, w in enumerate(weights))
    return path


def adjust(
    model: object,
    result: Draws,
    draw: Callable[[], xr.Dataset],
    remove: str | Iterable[str],
    keep: str | Iterable[str],
    seed: Seed,
) -> SeasonalAdjustment:
    remove, keep = ([names] if isinstance(names, str) else list(names) for names in (remove, keep))
    parts = _chosen(model, result.problem, remove, keep)
    paths, removed = draw(), {}
    # A stream of its own, since `seed` has also drawn the paths.
    rng = result.rng(seed, 3).spawn(1)[0]
    for part in parts:
        if result.problem.data.series:
            removed[part.label] = in_each_series(result.problem, paths, part.label)
            continue
        name, path = part.label, paths[part.label]
        if isinstance(part, ARIMA) and _is_mixed(part) and name not in remove:
            name, path = f"{name}_seasonal", _canonical_seasonal(result, part, path, rng)
        removed[name] = path * result.problem.data.columns.get(part.multiplier or "", 1.0)
    y, signal = result.problem.data.as_given.y, paths["signal"]
    if (way := result.transformation(signal)) is not None:
        y = way.forward(y)
    filled = np.where(np.isnan(y), np.concatenate(signal.values), y)
    whole = signal.copy(data=filled.reshape(signal.shape))
    adjusted = result.in_units(whole - sum(removed.values()))
    return SeasonalAdjustment(adjusted.rename("adjusted"), xr.Dataset(removed), result.y)
