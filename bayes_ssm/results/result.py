"""The verbs that a posterior and a maximum likelihood fit share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from os import PathLike
from typing import TYPE_CHECKING, Generic, cast

import numpy as np
import pandas as pd
import xarray as xr
from typing_extensions import TypeVar

from bayes_ssm import stats
from bayes_ssm.components.base import Frame, whole_number
from bayes_ssm.data.observations import Observations, future_columns
from bayes_ssm.data.types import Seed, SeriesLike, TableLike
from bayes_ssm.inference.chains import Groups
from bayes_ssm.inference.method import choice
from bayes_ssm.parameters.stored import Stored
from bayes_ssm.posterior import jacobian
from bayes_ssm.posterior.conditional import Conditional, Pointwise
from bayes_ssm.posterior.problem import Integrate, Paths, Problem
from bayes_ssm.results import absurdities, adjustment, beveridge_nelson, continuation, storage
from bayes_ssm.results.diagnostics import ForecastWarning, warn_of
from bayes_ssm.results.draws import PATH_NUMBERS, AtMost, Draws, Record
from bayes_ssm.results.forecast import Forecast, plotter
from bayes_ssm.results.responses import as_multivariate
from bayes_ssm.results.structural import Structural
from bayes_ssm.results.volatility import Volatile, volatilities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_ssm.stats.cycles.setup import NullModel


def _tests(residuals: np.ndarray, lags: int | None, fitted: int) -> pd.DataFrame:
    tests = {
        "serial correlation": stats.ljung_box(residuals, lags, fitted=fitted),
        "normality": stats.normality(residuals),
        "changing variance": stats.changing_variance(residuals),
    }
    rows = {name: [t.name, t.statistic, t.pvalue] for name, t in tests.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "pvalue"])


class Specification(Stored, ABC):
    """What a result knows of the model that made it."""

    _kind = "model"

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of X that the model reads."""

    @abstractmethod
    def _bind(self, data: Observations, integrate: Integrate | None = None) -> Problem: ...

    @abstractmethod
    def _update(
        self, fit: "Result", new_y: SeriesLike, X: TableLike | None, seed: Seed, progress: bool
    ) -> "Result": ...

    @abstractmethod
    def _restore(self, data: Observations, record: Record, groups: Groups) -> "Result": ...


ModelT = TypeVar("ModelT", bound=Specification, default=Specification, covariant=True)


class Result(Structural, Volatile, ABC, Generic[ModelT]):
    """A fitted model. Draws made on demand use the fit's own seed unless given another."""

    def __init__(self, model: ModelT, draws: Draws) -> None:
        self.model = model
        self._draws, self._problem, self._record = draws, draws.problem, draws.record

    def __reduce__(self) -> tuple[object, ...]:
        """As it is saved, since a problem holds closures and the addresses of compiled code."""
        kept = {key: x for key, x in vars(self).items() if key == "idata"}  # users add to it
        parts = self._problem.data, self._record, self._draws.groups
        return self.model._restore, parts, kept  # noqa: SLF001

    @property
    def seed(self) -> int:
        return self._record["seed"]

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """The series before any `transform`, with NaN at gaps. Several are a DataFrame."""
        return self._draws.y

    @property
    def calendar(self) -> str:
        """What was assumed about the dates."""
        return self._problem.data.calendar.note

    @property
    def pareto_k(self) -> float | None:
        """The tail shape of the importance weights, if any were used. Under 0.7 is good."""
        return None

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """Reasons to doubt this fit, in plain words. Empty for a good one."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter."""

    @property
    def _path_count(self) -> int:
        return len(self._problem.components) + 1

    @property
    def _affordable(self) -> int:
        return AtMost(max(20, PATH_NUMBERS // (self._problem.data.y.size * self._path_count)))

    def _paths(self, draws: int | None, seed: Seed, *, quietly: bool = False) -> xr.Dataset:
        affordable, total = self._affordable, self._draws.count
        if quietly:
            draws = AtMost(min(draws or total, affordable))
        elif draws is None and affordable < total:
            draws = affordable
            warnings.warn(
                f"To save memory, paths are drawn for about {draws} of the {total} draws. Ask "
                "for more with draws=.",
                stacklevel=3,
            )
        kept, thetas = self._draws.chosen(draws)
        paths = self._draws.for_paths.paths(thetas, self._draws.rng(seed, 1))
        return self._draws.labelled(paths, kept)

    def _stored_states(self, most: int) -> tuple[np.ndarray, np.ndarray | None]:
        """At most so many draws, and their states if those cannot be drawn again."""
        return self._draws.distinct(AtMost(most))[0], None

    def _conditionals(
        self, form: str, draws: int | None, seed: Seed
    ) -> tuple[np.ndarray, Conditional]:
        """Each y's law in at most `draws`, and the draws of each chain that those are."""
        chosen = cast(Pointwise, choice(form, ("loo", "one_step"), "pointwise"))
        most = (
            self._problem.affordable_conditionals(chosen)
            if draws is None
            else whole_number(draws, "draws", 1)
        )
        kept, states = self._stored_states(most)
        thetas = self._draws.at(kept)
        try:
            law = self._problem.conditionals(thetas, chosen, self._draws.rng(seed, 6), states)
        except NotImplementedError as reason:
            raise ValueError(str(reason)) from None
        return kept, jacobian.law_of_y(self._problem, thetas, law)

    def _future(
        self, source: Draws, draws: int | None, frame: Frame, seed: Seed
    ) -> tuple[Paths, np.ndarray]:
        """The paths, and the draws of each chain that they are for."""
        kept, shown = (source.chosen(count)[0] for count in (draws, draws or self._affordable))
        return continuation.future(source, kept, shown, frame, seed), kept

    def components(self, *, draws: int | None = None, seed: Seed = None) -> xr.Dataset:
        """Joint draws of each component's path, with dims (chain, draw, time). They bridge gaps.

        Here and elsewhere, `draws` is rounded up to a multiple of the number of chains. Beyond
        those sampled, the parameters repeat and the paths are drawn afresh. A non-Gaussian
        `StateSpace` has only the paths that it stored, so it repeats those, and warns. With a
        `transform`, the paths are on its scale.
        """
        return self._paths(draws, seed).drop_vars("signal")

    def signal(self, *, draws: int | None = None, seed: Seed = None) -> xr.DataArray:
        """The sum of the components in the same draws: the series without its noise."""
        return self._paths(draws, seed)["signal"]

    def seasonally_adjusted(
        self,
        *,
        remove: str | Iterable[str] = (),
        keep: str | Iterable[str] = (),
        draws: int | None = None,
        seed: Seed = None,
    ) -> adjustment.SeasonalAdjustment:
        """Joint draws of y less its seasonal, its calendar effects and its sampling error.

        `remove` names more components to take out, and `keep` some to leave in. A seasonal ARIMA
        gives up its canonical seasonal. At a gap the signal stands in for y.
        """
        return adjustment.adjust(
            self.model, self._draws, lambda: self._paths(draws, seed), remove, keep, seed
        )

    def beveridge_nelson(self, *, draws: int | None = None) -> xr.Dataset:
        """`level`, the long-run forecast from the data up to each time, and `cycle`, the rest of y.

        The dims are (chain, draw, time), and an estimate has one draw unless asked for more.
        """
        return beveridge_nelson.decompose(self._draws, draws)

    def forecast(
        self, steps: int, X: TableLike | None = None, *, draws: int | None = None, seed: Seed = None
    ) -> Forecast:
        """Joint draws of the next `steps` observations. X holds their regressors.

        Forecasts with one seed share their starting states and shocks, so the difference between
        two scenarios for X is the effect of X alone. With the same `seed` and `draws`, each draw
        goes on from that of `components`, which says how `draws` is read.
        """
        return self._forecast(self._draws, steps, X, draws, seed)

    def _forecast(
        self, source: Draws, steps: int, X: TableLike | None, draws: int | None, seed: Seed
    ) -> Forecast:
        data = self._problem.data
        index, columns = future_columns(data, steps, X)
        frame = Frame(len(data.y) + np.arange(steps), columns, data.calendar.followed_by(index))
        for part in self._problem.every_component:
            warn_of(part.forecast_doubts(frame), 3, ForecastWarning)
        with np.errstate(over="ignore", invalid="ignore"):  # `explosion` says it better
            future, kept = self._future(source, draws, frame, seed)
        future["y"] = jacobian.back_transformed(self._problem, future["y"], source.at(kept))
        paths = source.labelled(future, kept, index)
        volatility = next(iter(volatilities(source, paths, kept).values()), None)
        y = paths["y"].reset_coords(drop=True)
        found = Forecast(y, paths.drop_vars(["y", "signal"]), self.y, volatility)
        warn_of(absurdities.explosion(self._problem, found), 3, ForecastWarning)
        return found

    def imputed(self, *, draws: int | None = None, seed: Seed = None) -> xr.DataArray:
        """Joint draws of y with its gaps filled, noise included: at a ragged edge, a nowcast."""
        problem = as_multivariate(self._problem, "imputed")
        affordable = AtMost(max(20, PATH_NUMBERS // problem.y.size))
        kept, thetas = self._draws.chosen(affordable if draws is None else draws)
        y = problem.completed(thetas, self._draws.rng(seed, 5)).reshape(
            -1, *self._problem.data.y.shape
        )
        return self._draws.labelled({"y": jacobian.filled(self._problem, y, thetas)}, kept)["y"]

    def residuals(self) -> pd.Series | pd.DataFrame:
        """Standardised one-step errors. NaN at gaps and where a diffuse state was first seen.

        Of several series, each is predicted from the past and from the columns before it.
        """
        return self._draws.like_y(self._problem.residuals(self._draws.point), "residual")

    def auxiliary_residuals(self) -> pd.DataFrame:
        """t-values for an outlier ("noise") or a component's break, dated when it first shows."""
        found = self._problem.auxiliary_residuals(self._draws.point)
        return pd.DataFrame(found, self._problem.data.calendar.index)

    def residual_tests(self, lags: int | None = None) -> pd.DataFrame:
        """Tests of the residuals for serial correlation, normality and changing variance."""
        residuals = self.residuals()
        if isinstance(residuals, pd.DataFrame):  # no parameter is any one series' own
            tables = {name: _tests(each.to_numpy(), lags, 0) for name, each in residuals.items()}
            return pd.concat(tables, names=["series", None])
        dynamic = sum(
            p.size for p in self._problem.space.free if p.role not in ("location", "pooled")
        )
        return _tests(residuals.to_numpy(), lags, max(0, dynamic - 1))

    def _without_cycles(self, frequencies: np.ndarray, against: str) -> "NullModel":
        """What `stats.cycle_test` and its special cases need of a fit."""
        from bayes_ssm.linear_gaussian.cycle_null import null_model

        return null_model(self._problem, self._draws.point, frequencies, against)

    def plot(self) -> "Figure":
        """The data with the signal, and each component and regressor, with 95% bands.

        The level is shown with the regressors at their means, and those of 0 and 1 at 0.
        """
        from bayes_ssm.results.component_plots import components

        return components(self._draws, paths_of(self, 1000))

    def plot_residuals(self) -> "Figure":
        """The residuals over time, their correlogram and normal plot, and auxiliary residuals."""
        return plotter(self.y).residuals(self.residuals(), self.auxiliary_residuals())

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file for `bayes_ssm.load`. An old file is replaced whole, or kept."""
        storage.write(
            path, storage.Saved(self.model, self._problem.data, self._record, self._draws.groups)
        )

    def _heading(self) -> list[str]:
        y = self._problem.data.y
        seen = int(np.isfinite(y).sum())
        gaps = f" and {y.size - seen} missing" if seen < y.size else ""
        shape = f"{y.shape[1]} series over {len(y)} times, with " if y.ndim > 1 else ""
        return [
            repr(self.model),
            f"{self._problem.data.name}: {shape}{seen} observations{gaps}. {self.calendar}",
            *self._problem.remarks(),
        ]


def draws_of(result: Result) -> Draws:
    """The package's way into a result. It is no attribute, since that would be public for ever."""
    return result._draws  # noqa: SLF001


def paths_of(result: Result, most: int) -> xr.Dataset:
    """The components and the signal, in as many draws up to `most` as memory allows."""
    return result._paths(most, None, quietly=True)  # noqa: SLF001


def heading_of(result: Result) -> list[str]:
    """The lines with which it prints: the model, the data, and how it was made."""
    return result._heading()  # noqa: SLF001


def conditionals_of(result: Result, form: str, draws: int | None) -> Conditional:
    return result._conditionals(form, draws, None)[1]  # noqa: SLF001
