"""What a result is made of. Code that works on fits takes this, and users never see it."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.transforms import ScaledBoxCox, Transformation
from bayes_ssm.data.types import Seed
from bayes_ssm.inference.chains import Groups
from bayes_ssm.inference.predictive import Predictive
from bayes_ssm.posterior.jacobian import POWER, POWER_TERM, has_power, powers
from bayes_ssm.posterior.problem import Paths, Problem
from bayes_ssm.results import diagnostics

Record = dict[str, Any]  # what is saved beside the draws and the data: plain JSON
# Whether forecasts continue the components' draws. A file without it keeps the draws it had.
CONTINUES = "continues_paths"
FOREIGN = "pymc"  # the sampler of a fit that `from_idata` made
DRAWN = "columns"  # the group of those columns of X that differ from draw to draw
MISSING = "missing"  # the group of values at gaps, where those were sampled


class AtMost(int):
    """A number of draws that the user did not ask for, so that fewer will do."""


USUAL_DRAWS = AtMost(1000)
PATH_NUMBERS = 20_000_000  # 160 MB: what `components` holds unless it is asked for more


def spread_over(length: int, chains: int, draws: int | None) -> np.ndarray:
    """Evenly spaced places in a chain of `length`, which repeat if `draws` needs more."""
    each = length if draws is None else math.ceil(whole_number(draws, "draws", 1) / chains)
    if each > length and not isinstance(draws, AtMost):
        return np.arange(each) * length // each
    return np.linspace(0, length - 1, min(each, length)).round().astype(int)


def stored_slots(stored: int, chains: int, draws: int | None) -> np.ndarray:
    """As `spread_over`, among paths that cannot be drawn again."""
    if len(slots := spread_over(stored, chains, draws)) > stored:
        warnings.warn(
            f"This fit stored {chains * stored} paths and cannot draw more, so some of the {draws} "
            "are repeats, which add no precision.",
            stacklevel=4,
        )
    return slots


def stored_states(states: xr.DataArray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Of an array (chain, kept, ...), at most so many: their draws, and a row of states each."""
    slots = spread_over(states.sizes["kept"], len(states), AtMost(most))
    return states["kept"].values[slots], np.concatenate(states.values[:, slots])


def draw_labels(kept: np.ndarray) -> np.ndarray:
    """Those of the parameters' draws, unless some repeat."""
    return kept if np.diff(kept).all() else np.arange(len(kept))


class Particles(NamedTuple):
    """The draws last sampled. Weights multiply up on them, so that resampling errors do not."""

    predictive: Predictive
    log_weights: np.ndarray
    ess: float  # as they were sampled
    stats: xr.Dataset


class Draws:
    """Draws of theta (chain, draw, parameter), with the problem that they are for.

    `groups` makes the Datasets that are saved, when they are first wanted. A maximum likelihood
    fit has an `estimate`, which its draws repeat.
    """

    def __init__(
        self,
        problem: Problem,
        thetas: np.ndarray,
        groups: Callable[[], Groups],
        record: Mapping[str, object],
        estimate: np.ndarray | None = None,
    ) -> None:
        self.problem, self.thetas, self._groups, self.estimate = problem, thetas, groups, estimate
        self.record: Record = dict(record)
        self.columns: np.ndarray | None = None  # (chain, draw, value): DRAWN, or MISSING
        self.particles: Particles | None = None  # where `update` left each weight and filter

    @functools.cached_property
    def groups(self) -> Groups:
        return self._groups()

    @functools.cached_property
    def for_paths(self) -> Problem:
        """An older file keeps the numbers that each seed gave it."""
        is_new = self.record.get(CONTINUES) and self.columns is None
        return self.problem.for_paths() if is_new else self.problem

    @property
    def count(self) -> int:
        return math.prod(self.thetas.shape[:2])

    def rng(self, seed: Seed, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.record["seed"], stream] if seed is None else seed)

    def at(self, kept: np.ndarray) -> np.ndarray:
        """The parameters of these draws of each chain, a row a draw, and then their `columns`."""
        rows = self.thetas[:, kept]
        if self.columns is not None:
            rows = np.concatenate([rows, self.columns[:, kept]], axis=2)
        return rows.reshape(len(rows) * len(kept), rows.shape[2])

    def require_one_dataset(self, what: str) -> None:
        if self.columns is not None and DRAWN in self.groups:
            raise ValueError(
                f"{what} needs the whole posterior, and part of this one is in your PyMC model, "
                "which gave X or the offset. Do it in that model."
            )

    def require_one_scale(self, what: str) -> None:
        if has_power(self.problem):
            raise ValueError(
                f"{what} needs one scale for all the draws. Fit again with the power as a number, "
                f"such as the median of {POWER}."
            )

    def chosen(self, draws: int | None) -> tuple[np.ndarray, np.ndarray]:
        """`draws` in all, rounded up to as many from each chain, and their parameters."""
        kept = spread_over(self.thetas.shape[1], len(self.thetas), draws)
        return kept, self.at(kept)

    def thinned(self, draws: int | None) -> tuple[np.ndarray, np.ndarray]:
        """As `chosen`, with none twice."""
        return self.chosen(None if draws is None else AtMost(whole_number(draws, "draws", 1)))

    def distinct(self, draws: int | None) -> tuple[np.ndarray, np.ndarray]:
        """As `chosen`, for what the parameters settle. Unasked, an estimate gives one."""
        unasked = draws is None or isinstance(draws, AtMost)
        return self.chosen(1 if unasked and self.estimate is not None else draws)

    @functools.cached_property
    def point(self) -> np.ndarray:
        """The parameters at which residuals are taken."""
        if self.estimate is not None:
            return self.estimate
        thetas = np.concatenate(self.thetas)
        median = np.median(thetas, axis=0)
        if all(p.size < 3 for p in self.problem.space.free if p.is_polynomial):
            return median
        # From order three the stationary region is not convex, so take the most central draw.
        return thetas[np.square((thetas - median) / thetas.std(axis=0)).sum(axis=1).argmin()]

    @functools.cached_property
    def convergence(self) -> pd.DataFrame:
        return diagnostics.convergence(self.thetas, self.problem.space.names)

    @functools.cached_property
    def efficiency(self) -> float:
        """The smallest effective sample size, as a share of the draws."""
        ess = self.convergence[["ess_bulk", "ess_tail"]].to_numpy().min(initial=np.inf)
        return float(ess) / self.count

    @property
    def mixed_badly(self) -> bool:
        return self.efficiency < 0.12

    @property
    def divergences(self) -> int:
        return int(self.groups["sample_stats"].get("diverging", np.zeros(1)).sum())

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """Before any transformation."""
        return self.like_y(self.problem.data.as_given.y, self.problem.data.name)

    def transformation(self, path: xr.DataArray) -> Transformation | None:
        """That of each draw of a path that `labelled` made, with chains and draws on one axis."""
        found = self.problem.data.transformation
        if not isinstance(found, ScaledBoxCox):
            return found
        return ScaledBoxCox(found.centre, np.concatenate(path[POWER].values)[:, None])

    def in_units(self, path: xr.DataArray) -> xr.DataArray:
        """Such a path, from the scale of the components to the units of y."""
        if (way := self.transformation(path)) is None:
            return path
        found = way.inverse(np.concatenate(path.values)).reshape(path.shape)
        return path.copy(data=found).drop_vars(POWER, errors="ignore")

    def series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self.problem.data.calendar.index, name=name, copy=True)

    def like_y(self, values: np.ndarray, name: str) -> pd.Series | pd.DataFrame:
        data = self.problem.data
        if data.series:
            return pd.DataFrame(values, data.calendar.index, list(data.series), copy=True)
        return self.series(values, name)

    def labelled(self, paths: Paths, kept: np.ndarray, index: pd.Index | None = None) -> xr.Dataset:
        """The paths of the draws `kept`, over the sample unless another `index` is given."""
        chains = len(self.thetas)
        time = (self.problem.data.calendar.index if index is None else index).rename("time")
        coords: dict[str, object] = {
            "chain": np.arange(chains),
            "draw": draw_labels(kept),
            "time": time,
        }
        arrays = {}
        if POWER_TERM in paths and has_power(self.problem):  # each draw has a scale of its own
            paths, found = dict(paths), powers(self.problem, self.at(kept))
            paths["signal"] = paths["signal"] - paths.pop(POWER_TERM)
            dims = ("chain", "draw", "series")[: found.ndim + 1]
            coords[POWER] = dims, found.reshape(chains, len(kept), *found.shape[1:])
        for name, path in paths.items():
            more = self.problem.path_coords(name)
            coords |= {dim: list(labels) for dim, labels in more.items()}
            shape = chains, len(kept), *path.shape[1:]
            arrays[name] = ("chain", "draw", "time", *more), path.reshape(shape)
        return xr.Dataset(arrays, coords)
