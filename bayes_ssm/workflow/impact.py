"""The effect of an intervention, against a forecast made from before it."""

import contextlib
import dataclasses
import functools
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Generic, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.components.base import whole_number
from bayes_ssm.data import labels
from bayes_ssm.data.extension import head
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.quiet import quiet
from bayes_ssm.data.types import Label, SeriesLike, TableLike
from bayes_ssm.models.base import Model, reading
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.report import page
from bayes_ssm.results.result import conditionals_of, draws_of
from bayes_ssm.workflow.contrast import Contrast
from bayes_ssm.workflow.holdout import check_fit, fit_and_forecast, read, table_of
from bayes_ssm.workflow.types import FitT, RunOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLACEBOS = 5
FITTED_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Impact(Generic[FitT]):
    """What `impact` returns. With several series, each table has a first level for them.

    Attributes
    ----------
    fit : Fit
        It saw only the times before the intervention.
    counterfactual : Forecast
        Its forecast, over the times whose effect is counted.
    observed : Series or DataFrame
        y at those times.
    """

    fit: FitT
    counterfactual: Forecast
    observed: pd.Series | pd.DataFrame
    _data: Observations  # up to the last time that is counted
    _forecast: np.ndarray  # (draws, time, series), from the intervention on
    _options: RunOptions

    @property
    def pointwise(self) -> xr.DataArray:
        """Draws (chain, draw, time) of what happened less what would have. NaN at gaps."""
        return (-self.counterfactual.draws + self.observed.to_numpy()).rename("effect")

    @property
    def cumulative(self) -> xr.DataArray:
        """Draws of the running total of the effect. A gap adds nothing."""
        effect = self.pointwise
        return effect.copy(data=np.nancumsum(effect.values, axis=2))

    @property
    def _at(self) -> int:
        return len(self._data.y) - self._forecast.shape[1]

    def _contrasts(self, expected: np.ndarray | None = None) -> list[Contrast]:
        y, since = pd.DataFrame(table_of(self._data)), len(self._data.y) - len(self.observed)
        expected = self._forecast if expected is None else expected
        return [Contrast(y[x], expected[:, :, j], self._at, since) for j, x in enumerate(y)]

    @functools.cached_property
    def _fitted(self) -> list[Contrast]:
        """With draws of each earlier value given those before it, where the model has them."""
        form = "one_step" if draws_of(self.fit).problem.has_likelihood else "loo"
        with contextlib.suppress(ValueError), quiet(), np.errstate(all="ignore"):
            most = min(FITTED_DRAWS, max(100, 5_000_000 // self._data.y.size))
            if (law := conditionals_of(self.fit, form, most)).draw is not None:
                rng = draws_of(self.fit).rng(None, 8)
                before = np.where(np.isnan(law.logpdf), np.nan, law.draw(rng))
                before = before.reshape(len(before), self._at, -1)[:, -self._shown :]
                rows = np.arange(len(self._forecast)) % len(before)
                return self._contrasts(np.concatenate([before[rows], self._forecast], axis=1))
        return self._contrasts()

    @property
    def _shown(self) -> int:
        """How many of the times before the intervention a figure has."""
        return max(60, 3 * self._forecast.shape[1])

    def _by_series(self, make: Callable[[Contrast], pd.DataFrame]) -> pd.DataFrame:
        tables = {each.y.name: make(each) for each in self._contrasts()}
        return pd.concat(tables, names=["series"]) if self._data.series else tables.popitem()[1]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The "average" effect, its "cumulative" total, and that "relative" to what was expected.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            `p_positive` is the probability of a rise, and `p_effect` that of the likelier
            direction. A relative effect of 0.1 is 10%, and for a series named "log(x)" it is that
            on x. It is NaN if the expected total may well be zero.
        """
        return self._by_series(lambda each: each.summary(level))

    def by_time(self, level: float = 0.95) -> pd.DataFrame:
        """At each time: y, and the mean and interval of the counterfactual and both effects."""
        return self._by_series(lambda each: each.by_time(level))

    def findings(self) -> list[str]:
        """Sentences on the size of the effect, how sure it is, and what that rests on.

        Examples
        --------
        >>> print(*impact(model, y, at="1983-02").findings())
        """
        from bayes_ssm.workflow.reports.impact import findings

        return findings(self._contrasts())

    def placebo(self, count: int = PLACEBOS, level: float = 0.95) -> pd.DataFrame:
        """The same analysis at earlier times, when nothing happened, on data from before the event.

        A model that finds effects there cannot be trusted with the real one.

        Parameters
        ----------
        count : int
            The most false events. Each takes a fit. Their windows are as long as the real one, or
            a third of the earlier data if that is less, and overlap only if they must.
        level : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row a false event, by its time: the last time counted (`until`), the `average` effect
            with its interval, the `relative` effect, whether an effect was `found`, in that the
            interval leaves out zero, and whether the fit was `doubtful`. One that the model cannot
            be fitted before is left out.

        Examples
        --------
        >>> impact(model, y, at="1983-02").placebo().found.any()
        """
        tails(level)
        n, whole = self._at, self._forecast.shape[1]
        length = max(1, min(whole, n // 3))
        skipped = (whole - len(self.observed)) * length // whole
        first = max(n // 3, n - length * whole_number(count, "count", 1), 1)
        starts = np.linspace(n - length, first, min(count, max(n - length - first + 1, 0)))
        options, index = self._options | {"seed": self.fit.seed}, self._data.calendar.index
        options["progress"] = False
        rows, reason = {}, "There are too few times before the intervention."
        for at in starts.round().astype(int)[::-1].tolist():
            try:
                with quiet():
                    data = head(self._data, at + length)
                    false = _measured(self.fit.model, data, at, at + skipped, options)
            except ValueError as error:
                reason = str(error)
                continue
            for each in (x for x in false._contrasts() if x.observed.count()):  # noqa: SLF001
                table = each.summary(level)
                lower, median, upper = table[["lower", "median", "upper"]].iloc[0]
                rows[each.y.name, index[at]] = {
                    "until": index[at + length - 1],
                    "average": median,
                    "lower": lower,
                    "upper": upper,
                    "relative": table["median"]["relative"],
                    "found": lower > 0 or upper < 0,
                    "doubtful": bool(false.fit.warnings),
                }
        if not rows:
            raise ValueError(f"No placebo could be fitted. {reason}")
        found = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["series", "at"])
        if not self._data.series:
            return found.droplevel("series")
        return found.loc[[x for x in self._data.series if x in found.index]]

    def plot(self) -> "Figure":
        """The data with what was expected, the effect at each time, and its running total.

        Before the intervention, what was expected is the model's one-step forecast.
        """
        from bayes_ssm.workflow import plots

        return plots.impact(self._fitted, self._shown)

    def report(self, path: str | PathLike[str] | None = None, *, placebos: int = PLACEBOS) -> str:
        """One page of HTML: the effect in the units of the data, and the checks of the model.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. It is returned in any case.
        placebos : int
            As the `count` of `placebo`. With 0, there is no such check.
        """
        body = page_body(self, placebos_of(self, placebos))
        return page.save(page.document(f"Effect on {self._data.name}", body), path)

    def __repr__(self) -> str:
        first, last = map(labels.show, self.observed.index[[0, -1]])
        lines = [
            f"Effect on {self._data.name} from {first} to {last}, with 95% intervals",
            self.summary().to_string(float_format="{:.4g}".format),
            "\n" + textwrap.fill(" ".join(self.findings()), 100),
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.fit.warnings])


def placebos_of(result: Impact, count: int) -> pd.DataFrame | str:
    """Their table, or why there is none. That is empty if none were wanted."""
    if not whole_number(count, "placebos", 0):
        return ""
    try:
        return result.placebo(count)
    except ValueError as reason:
        return str(reason)


def page_body(
    result: Impact, placebos: pd.DataFrame | str, spell: Callable[[str], str] = str
) -> Sequence[str]:
    from bayes_ssm.workflow.reports.impact import body

    return body(result.fit, result._fitted, result._shown, placebos, spell)  # noqa: SLF001


def _measured(
    model: Model[FitT], data: Observations, at: int, since: int, options: RunOptions
) -> Impact[FitT]:
    fit, forecast = fit_and_forecast(model, data, at, options)
    counted = {"time": slice(since - at, None)}
    window = dataclasses.replace(
        forecast,
        draws=forecast.draws[counted],
        components=forecast.components.isel(counted, missing_dims="ignore"),
    )
    if (volatility := getattr(forecast, "volatility", None)) is not None:
        window = dataclasses.replace(window, volatility=volatility[counted])  # type: ignore[call-arg]
    draws = forecast.draws.values.reshape(-1, len(data.y) - at, max(1, len(data.series)))
    return Impact(fit, window, table_of(data).iloc[since:], data, draws, options)


def impact(
    model: Model[FitT],
    y: SeriesLike,
    X: TableLike | None = None,
    *,
    at: Label,
    since: Label | None = None,
    until: Label | None = None,
    absent: str = "auto",
    **options: Unpack[RunOptions],
) -> Impact[FitT]:
    """Fit to the times before `at`, and compare what followed with the forecast.

    The difference is the intervention's effect only if nothing else changed then, and if it left
    the regressors alone.

    Parameters
    ----------
    model : Model
        Of one series or several. With several, the intervention may have moved them all.
    y, X, absent
        As in `fit`. Control series are regressors.
    at : label
        The first time that the intervention can have touched.
    since, until : label, optional
        The first and last times whose effect is counted. By default, `at` and the end of y.
    **options
        For `fit`, such as `seed`.

    Returns
    -------
    Impact

    Examples
    --------
    >>> impact(StateSpace(Level() + Seasonal(12)), y, at="1983-02", since="1983-06").summary()
    """
    check_fit(model, options)
    model = reading(model, X)
    data = read([model], y, X, absent, "impact")
    n = data.calendar.position(at)
    if until is not None:
        data = head(data, data.calendar.position(until) + 1)
    first, last = map(labels.show, data.calendar.index[[0, -1]])
    if not (data.seen[:n].any() and data.seen[n:].any()):
        raise ValueError(
            f"There must be observations both before {labels.show(at)} and from then on, but the "
            f"series runs from {first} to {last}."
        )
    start = n if since is None else data.calendar.position(since)
    if start < n or not data.seen[start:].any():
        raise ValueError(
            f"since should lie from {labels.show(at)} to {last}, with observations from then on, "
            f"not at {labels.show(since)}."
        )
    return _measured(model, data, n, start, options)
