"""Stochastic volatility, with its parameters learnt as the data arrive."""

import math
import numbers
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import inputs, labels
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import ColumnLike, Label, Seed, SupportsArray
from bayes_ssm.inference.chains import concrete_seed
from bayes_ssm.inference.method import choice
from bayes_ssm.inference.sequential.history import summarise
from bayes_ssm.models.loading import restore
from bayes_ssm.models.online_sv.filters import NAMES, OnlineSettings, Practical, Storvik
from bayes_ssm.parameters.stored import Json
from bayes_ssm.posterior import zeros
from bayes_ssm.results import storage
from bayes_ssm.results.diagnostics import warn_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PROBABILITIES = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])
_DEFAULTS: dict[str, dict[str, int]] = {
    "practical": {"paths": 250, "iterations": 10, "lag": 50, "refresh": 250, "sweeps": 100},
    "storvik": {"particles": 10_000},
}
_UNITS_CHECKED_AT = 20


def _reals(name: str, value: object, positive: tuple[bool, ...], meaning: str) -> tuple[float, ...]:
    items = tuple(np.ravel(np.array(value, object)))
    if len(items) != len(positive) or not all(
        isinstance(x, numbers.Real) and math.isfinite(x) and (float(x) > 0 or not needed)
        for x, needed in zip(items, positive, strict=True)
    ):
        raise ValueError(f"{name} should be {meaning}, not {value!r}.")
    return tuple(map(float, items))


class OnlineSV:
    """y[t] = exp(x[t] / 2) N(0, 1), with x[t] = intercept + phi x[t - 1] + sigma N(0, 1).

    The "practical" filter keeps `paths` Gibbs chains (250). At each observation they take
    `iterations` sweeps (10) over the last `lag` log variances (50), and at every `refresh`-th (250;
    0 for never), or a return of six standard deviations, they take `sweeps` (100) over all of them.
    "storvik" keeps `particles` (10,000).

    sigma^2 is inverse gamma with `prior_shape` and `prior_scale`. Given it, intercept and phi are
    normal with `prior_mean` and variances sigma^2 / `prior_precision`. Before the first
    observation x is N(`start_mean`, `start_cov`). The defaults suit daily returns in percent.

    >>> online = OnlineSV(seed=1)
    >>> online.update(returns)
    >>> online.update(-1.2)
    """

    def __init__(
        self,
        method: str = "practical",
        *,
        paths: int | None = None,
        iterations: int | None = None,
        lag: int | None = None,
        refresh: int | None = None,
        sweeps: int | None = None,
        particles: int | None = None,
        prior_mean: Sequence[float] | SupportsArray = (0.0, 0.95),
        prior_precision: Sequence[float] | SupportsArray = (10.0, 100.0),
        prior_shape: float = 2.25,
        prior_scale: float = 0.0625,
        start_mean: float = 0.0,
        start_cov: float = 1.0,
        seed: Seed = None,
    ) -> None:
        method = choice(method, list(_DEFAULTS), "method")
        given = {"paths": paths, "iterations": iterations, "lag": lag, "refresh": refresh}
        sizes = dict(_DEFAULTS[method])
        for name, value in (given | {"sweeps": sweeps, "particles": particles}).items():
            if value is not None and name not in sizes:
                raise ValueError(f"{name} is not for method={method!r}, which takes {list(sizes)}.")
            if value is not None:
                least = {"refresh": 0, "paths": 2, "particles": 2}.get(name, 1)
                sizes[name] = whole_number(value, name, least)
        pair = "two numbers, for the intercept and phi"
        settings = OnlineSettings(
            method,
            size=sizes.get("paths") or sizes["particles"],
            **{name: sizes.get(name, 0) for name in ("iterations", "lag", "refresh", "sweeps")},
            prior_mean=_reals("prior_mean", prior_mean, (False, False), pair),
            prior_precision=_reals(
                "prior_precision", prior_precision, (True, True), pair + ", above 0"
            ),
            prior_shape=_reals("prior_shape", prior_shape, (True,), "a positive number")[0],
            prior_scale=_reals("prior_scale", prior_scale, (True,), "a positive number")[0],
            start=_reals("start_mean", start_mean, (False,), "a number")
            + _reals("start_cov", start_cov, (True,), "a positive variance"),
            seed=concrete_seed(seed),
        )
        self._begin(settings, None)

    def _begin(self, settings: OnlineSettings, arrays: Mapping[str, np.ndarray] | None) -> None:
        self._settings = settings
        self._filter = (Practical if settings.method == "practical" else Storvik)(settings, arrays)
        self._y: list[float] = []
        self._ess: list[float] = []
        self._rows: list[np.ndarray] = []
        self._labels: list[int | float] = []  # the numbers behind them, and their kind
        self._kind: dict[str, Json] | None = None
        self.warnings: list[str] = []

    def _read(
        self, y: object, time: Label | None
    ) -> tuple[np.ndarray, list[int | float], dict[str, Json] | None]:
        """The values, the numbers of their labels, and the labels' kind if they came with any."""
        if isinstance(y, numbers.Real) or y is None or y is pd.NA:
            y = [y] if time is None else pd.Series([y], pd.Index([time]))
        elif time is not None:
            raise ValueError("time labels a single number. For several, pass a Series.")
        column, _ = inputs.read_series(y)
        values, index, done = column.values, column.index, len(self._y)
        if len(bad := np.flatnonzero(np.abs(values) > 1e100)):
            raise ValueError(
                f"y is {values[bad[0]]} at {column.row(int(bad[0]))}. Correct it, or make it NaN."
            )
        if not len(values):
            return values, [], self._kind
        counted = self._kind is None or self._kind["type"] == "integer"
        if index is None or not labels.is_time(index) or (counted and labels.is_row_numbers(index)):
            if not counted:
                raise ValueError(
                    "Earlier values had labels. Pass a Series, or update(new_y, time=...)."
                )
            first = int(self._labels[-1]) + 1 if done else 0
            return values, list(range(first, first + len(values))), self._kind
        kind = self._kind or labels.describe_type(pd.Index([0]) if done else index)
        kind = kind | {"type": "integer"} if kind["type"] == "range" else kind  # steps may differ
        known = labels.build(self._labels[-1:], kind)
        if isinstance(index, pd.DatetimeIndex) and isinstance(known, pd.DatetimeIndex):
            index = index.as_unit(known.unit)
            index = index.tz_convert(known.tz) if index.tz and known.tz else index
        if index.dtype != known.dtype:
            raise ValueError(
                f"Earlier labels were {known.dtype}, but these are {index.dtype}. Use one kind."
            )
        joined = known.append(index)
        for j in np.flatnonzero(np.diff(labels.numbers(joined)) <= 0)[:1]:
            raise ValueError(
                f"{labels.show(joined[j + 1])} does not come after {labels.show(joined[j])}. Pass "
                "only new observations, in order."
            )
        return values, labels.numbers(index).tolist(), kind

    def update(
        self, new_y: float | ColumnLike | None, *, time: Label | None = None
    ) -> pd.DataFrame:
        """Take one return, with its label `time` if any, or a series of them. NaN is a gap.

        Returns the quantiles now: a row each for the log variance and the parameters.
        """
        values, stamps, self._kind = self._read(new_y, time)
        before, limit = len(self._y), self._settings.size / 100 + 1
        for value, stamp in zip(values.tolist(), stamps, strict=True):
            later = self._filter.after(len(self._y) + 1, value)
            draws, weights = later.sample()
            self._rows.append(np.array([summarise(x, weights, _PROBABILITIES)[2] for x in draws]))
            self._filter = later
            self._y.append(value)
            self._ess.append(self._filter.ess)
            self._labels.append(stamp)
        found = self._units_doubt() if before < _UNITS_CHECKED_AT <= len(self._y) else []
        if 0.0 in values and not any(zeros.OPENING in text for text in self.warnings):
            found += zeros.doubts(np.array(self._y))
        if thin := [t for t in range(before, len(self._y)) if self._ess[t] < limit]:
            found.append(
                f"The particles degenerated at {labels.show_some(self._index()[thin])}: the "
                f"effective sample size fell to {min(self._ess[before:]):.1f} of "
                f"{self._settings.size:,}. From there the parameters' intervals may be too narrow. "
                "Use method='practical'."
            )
        self.warnings += found
        warn_of(found, 2)
        return self._now()

    def _units_doubt(self) -> list[str]:
        sizes = np.abs([x for x in self._y[:_UNITS_CHECKED_AT] if abs(x) > 0])
        mean, variance = self._settings.start
        if (
            not len(sizes)
            or abs((found := 2 * np.log(np.median(sizes) / 0.6745)) - mean) < 2 + 3 * variance**0.5
        ):
            return []
        return [
            f"The first values have a log variance near {found:.1f}, but start_mean is {mean:g}. "
            "Give returns in percent, or set start_mean and prior_mean to suit their units."
        ]

    def _index(self) -> pd.Index:
        return labels.build(self._labels, self._kind) if self._kind else pd.RangeIndex(len(self._y))

    def _now(self) -> pd.DataFrame:
        latest = (
            self._rows[-1] if self._rows else np.full((len(NAMES), len(_PROBABILITIES)), np.nan)
        )
        return pd.DataFrame(latest, NAMES, _PROBABILITIES, copy=True)

    @property
    def quantiles(self) -> pd.DataFrame:
        """The quantiles after each observation, as in `quantiles["sigma"][0.5]`."""
        columns = pd.MultiIndex.from_product([NAMES, _PROBABILITIES])
        return pd.DataFrame(np.reshape(self._rows, (-1, len(columns))), self._index(), columns)

    @property
    def seed(self) -> int:
        return self._settings.seed

    @property
    def ess(self) -> pd.Series | None:
        """The effective number of Storvik's particles at each time. Paths have no weights."""
        weighted = isinstance(self._filter, Storvik)
        return pd.Series(self._ess, self._index(), float, "ess") if weighted else None

    def fit(self, *args: object, **options: object) -> NoReturn:
        """Not here: `update` takes the data."""
        raise TypeError(
            "OnlineSV takes its data by `update`. For a full posterior and forecasts, fit "
            "bs.StateSpace(family=bs.Normal(variance=bs.SV()))."
        )

    def plot(self) -> "Figure":
        """The medians so far, in 50% and 90% bands."""
        from bayes_ssm.results.sequential import plots

        found = self.quantiles
        tables = [pd.DataFrame(found.xs(p, axis=1, level=1)) for p in _PROBABILITIES[1:-1]]
        return plots.bands(tables, self.ess, "50% and 90%")

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file, from which `bs.load` resumes just as if there had been no break."""
        if not self._y:
            raise ValueError("There is nothing to save yet. Call update first.")
        arrays = self._filter.arrays()
        state = {k: ([f"{k}_{axis}" for axis in range(x.ndim)], x) for k, x in arrays.items()}
        rows = {
            "quantiles": (("time", "name", "probability"), self._rows),
            "ess": ("time", self._ess),
        }
        history = xr.Dataset(rows, {"name": list(NAMES), "probability": _PROBABILITIES})
        data = Observations(np.array(self._y), {}, Calendar.of_length(len(self._y)))
        record = {"labels": self._labels, "kind": self._kind, "warnings": self.warnings}
        groups = {"filter": xr.Dataset(state), "history": history}
        storage.write(path, storage.Saved(self._settings, data, record, groups))

    @classmethod
    def _resumed(cls, settings: OnlineSettings, saved: storage.Saved) -> Self:
        self, history = cls.__new__(cls), saved.groups["history"]
        state = saved.groups["filter"].items()
        self._begin(settings, {str(k): np.array(x.values, float, order="C") for k, x in state})
        self._y, self._rows = saved.data.y.tolist(), list(history["quantiles"].values)
        self._ess, self.warnings = history["ess"].values.tolist(), saved.record["warnings"]
        self._labels, self._kind = saved.record["labels"], saved.record["kind"]
        return self

    def __repr__(self) -> str:
        method, seed = self._settings.method, self._settings.seed
        head = f"OnlineSV({method!r}, seed={seed}) after {len(self._y):,} observations"
        table = [self._now().to_string(float_format="{:.4g}".format)] * bool(self._y)
        return "\n".join([head, *table, *(f"Warning: {text}" for text in self.warnings)])


restore.register(OnlineSettings, OnlineSV._resumed)  # noqa: SLF001
