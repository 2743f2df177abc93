"""The methods by which a posterior says what it found. Their code is loaded when it is needed."""

from abc import abstractmethod
from collections.abc import Callable
from os import PathLike
from typing import TYPE_CHECKING, cast

import pandas as pd

from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.report import page
from bayes_ssm.results.result import ModelT, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_ssm.results.report.advice import Advice
    from bayes_ssm.results.report.seasons import Pattern
    from bayes_ssm.results.report.sections import FitPage, Posterior
    from bayes_ssm.results.report.story import OneSeries, Story


class Views(Result[ModelT]):
    """A series named "log(x)" is described in the units of x, with changes in per cent."""

    @property
    @abstractmethod
    def _sampling_doubts(self) -> list[str]:
        """Those of its warnings that question the draws, and not the model's fitness."""

    def _story(self) -> "Story":
        from bayes_ssm.results.report.story import Story

        return Story(self)

    def _by_series(self, make: Callable[["OneSeries"], pd.DataFrame]) -> pd.DataFrame:
        if not (series := self._story().series):
            raise ValueError(
                f"A {type(self.model).__name__} has no times. Use `plot` and `summary`."
            )
        if series[0].key is None:
            return make(series[0])
        return pd.concat({one.key: make(one) for one in series}, names=["series"])

    def findings(self, forecast: Forecast | None = None) -> list[str]:
        """Sentences on the trend, the seasons, each effect, and whether to trust them.

        A series named "log(x)" is described in the units of x, with changes in per cent. Brackets
        hold 95% intervals.

        Parameters
        ----------
        forecast : Forecast, optional
            One from this fit, to be described too.

        Examples
        --------
        >>> print(*fit.findings(fit.forecast(12)), sep="\\n")
        """
        from bayes_ssm.results.report.findings import findings

        return findings(self._story(), self._summary_of(forecast), self._sampling_doubts)

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """The change that goes with each regressor, intervention and holiday.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            A row an effect. `of` says what brings the change, such as a 10% rise in a logged
            regressor. `unit` is "%" after a log or a link, and else empty.
        """
        return self._by_series(lambda one: one.effects_table(level))

    def _patterns(self, one: "OneSeries", name: str | None) -> list["Pattern"]:
        found = [each for each in one.patterns if name in (None, each.name)]
        if not one.patterns:
            raise ValueError("The model has no seasonal pattern. Add a Seasonal to it.")
        if not found:
            raise ValueError(f"It has no seasonal {name!r}, only {[x.name for x in one.patterns]}.")
        return found

    def seasonal_pattern(self, name: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """A seasonal's effect in each month, weekday or hour of its last period.

        Parameters
        ----------
        name : str, optional
            The component. By default, the first seasonal. A week's pattern includes the day's.
        level : float
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            A row a season. `unit` is "%" after a log or a link, and else empty.
        """
        return self._by_series(lambda one: one.pattern_table(self._patterns(one, name)[0], level))

    def plot_seasonal(self, name: str | None = None) -> "Figure":
        """Each seasonal pattern over its last period, with 95% intervals.

        Parameters
        ----------
        name : str, optional
            One component. By default, every seasonal.
        """
        from bayes_ssm.results.report import figures

        series = [one for one in self._story().series if one.patterns]
        if not series:
            raise ValueError("The model has no seasonal pattern. Add a Seasonal to it.")
        return figures.seasonal(
            [(x, one.scale) for one in series for x in self._patterns(one, name)]
        )

    def outliers_and_breaks(self, *, threshold: float | None = None) -> pd.DataFrame:
        """The odd values, and the jumps in a component, that the model does not explain.

        Parameters
        ----------
        threshold : float, optional
            The least size of a t-value. By default 3, and more in a series of over 185 values.

        Returns
        -------
        pandas.DataFrame
            A row a time: its `kind`, its `t` and the value `observed`. Of neighbours that one
            event would explain, only the largest is listed.
        """
        return self._by_series(lambda one: one.events(threshold))

    def advice(self) -> "Advice[ModelT]":
        """The model to try next, from what this one's residuals show.

        Returns
        -------
        Advice
            Its `reasons`, the new `model`, whether to take the `log` of y, and the same as
            `options` of the command line. Only a model of one series, made of components, gets any.

        Examples
        --------
        >>> better = fit.advice().model.fit(y)
        """
        from bayes_ssm.results.report.advice import advise

        return advise(self._story(), self.model)

    def _summary_of(self, forecast: Forecast | None) -> pd.DataFrame | None:
        if not isinstance(forecast, Forecast | None):
            raise TypeError(f"forecast should be like fit.forecast(12), not {forecast!r:.40}.")
        if forecast is not None and not forecast.history.equals(self.y):  # type: ignore[arg-type]
            raise ValueError("That forecast is of other data. Make it with this fit's `forecast`.")
        return None if forecast is None else forecast.summary()

    def _page(self, forecast: pd.DataFrame | None = None) -> "FitPage":
        from bayes_ssm.results.report.sections import FitPage

        return FitPage(self._story(), cast("Posterior", self), self._sampling_doubts, forecast)

    def report(
        self, path: str | PathLike[str] | None = None, *, forecast: Forecast | None = None
    ) -> str:
        """One page of HTML with all these views, the priors and the checks.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to.
        forecast : Forecast, optional
            One from this fit, to be shown too.

        Returns
        -------
        str
            The page, which needs no other file.
        """
        found = self._page(self._summary_of(forecast))
        return page.save(page.document(found.title, found.body()), path)

    def _repr_html_(self) -> str:
        return page.fragment(self._page().brief())


def page_of(fit: Views, forecast: pd.DataFrame | None = None) -> "FitPage":
    """The package's way to a fit's page. `forecast` is a forecast's summary."""
    return fit._page(forecast)  # noqa: SLF001
