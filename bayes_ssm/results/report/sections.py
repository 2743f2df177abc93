"""The sections of a fit's page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import pandas as pd
from matplotlib.figure import Figure

from bayes_ssm.results import component_plots
from bayes_ssm.results.diagnostics import R_HAT_LIMIT
from bayes_ssm.results.report import checks, figures, page, words
from bayes_ssm.results.report.advice import Advice, advise
from bayes_ssm.results.report.findings import KEY, findings
from bayes_ssm.results.report.page import section, tag
from bayes_ssm.results.report.pictures import picture
from bayes_ssm.results.report.story import OneSeries, Story
from bayes_ssm.results.result import Result, heading_of

_ENDS = {"lower": "2.5%", "upper": "97.5%"}


class Posterior(Protocol):
    """What a page needs of a `Fit`, beyond what every result has."""

    @property
    def priors(self) -> pd.Series: ...
    @property
    def sampler(self) -> str: ...
    def summary(self) -> pd.DataFrame: ...
    def plot_priors(self) -> Figure: ...


@dataclass
class FitPage:
    """`sampling` has the doubts about the draws, and `spell` rewrites warnings for a shell."""

    story: Story
    fit: Posterior
    sampling: Sequence[str]
    forecast: pd.DataFrame | None = None  # summaries, by series if there are several
    nowcast: pd.DataFrame | None = None
    warnings: Sequence[str] = ()
    spell: Callable[[str], str] | None = None
    checks: Sequence[str] = ()  # sentences to use in place of the usual ones on the residuals

    @property
    def title(self) -> str:
        name = self.story.problem.data.name
        return words.unlogged(name) or name

    def _alerts(self, texts: Sequence[str]) -> list[str]:
        return page.alerts(map(self.spell or str, texts))

    def opening(self) -> list[str]:
        key = tag("p", KEY) * bool(self.story.series)
        return [
            page.findings(self.findings),
            key,
            *self._alerts([*self.story.fit.warnings, *self.warnings]),
        ]

    def body(self) -> list[str]:
        model, *about = heading_of(self.story.fit)
        series = self.story.series
        return [
            tag("h1", self.title),
            *self.opening(),
            picture(figures.levels(series), "The data and their level") if series else "",
            *self._nowcast(),
            *self._forecast(),
            *self._effects(),
            *self._seasons(),
            *self._events(),
            *section("What to try next", *self.advice()),
            *section(
                "Data and components",
                tag("pre", model),
                tag("p", " ".join(about)),
                picture(self.components, "The data, and each component with its 95% band"),
            ),
            *section("Parameters and priors", *self.parameters(), self._priors()),
            *section("Convergence", *self.convergence()),
            *self._residuals(),
        ]

    def brief(self) -> list[str]:
        """What a notebook shows."""
        model, *about = heading_of(self.story.fit)
        series = self.story.series
        return [
            tag("pre", model),
            tag("p", " ".join(about)),
            *self.opening(),
            picture(figures.levels(series), "The data", for_phone=False) if series else "",
            *self.parameters(),
        ]

    @cached_property
    def components(self) -> Figure:
        fit, problem = self.story.fit, self.story.problem
        # A kind's own figure is used, unless it would lump regressors together.
        is_usual = type(fit).plot is Result.plot or any(x.needs for x in problem.components)
        if is_usual and self.story.series:
            return component_plots.components(self.story.draws, self.story.paths)
        return fit.plot()

    @cached_property
    def residuals(self) -> Figure:
        return self.story.fit.plot_residuals()

    @cached_property
    def findings(self) -> list[str]:
        return findings(self.story, self.forecast, self.sampling)

    @cached_property
    def next(self) -> Advice:
        return advise(self.story, self.story.fit.model)

    def _each(self, make: Callable[[OneSeries], str]) -> list[str]:
        """A table for each series that has one."""
        tables = ((one, make(one)) for one in self.story.series)
        return [tag("h3", one.scale.name) * bool(one.key) + x for one, x in tables if x]

    def _ahead(self, table: pd.DataFrame, one: OneSeries) -> pd.DataFrame | None:
        if one.key is None:
            return table
        return pd.DataFrame(table.loc[one.key]) if one.key in table.index else None

    def _ahead_table(self, table: pd.DataFrame, one: OneSeries) -> str:
        if (rows := self._ahead(table, one)) is None:
            return ""
        rows = rows[["median", "lower", "upper"]]
        values = words.Scale.of(one.parts.y).value(rows.to_numpy(dtype=float))
        shown = pd.DataFrame(values, rows.index, rows.columns).rename(columns=_ENDS)
        return page.table(shown, "time")

    def _nowcast(self) -> list[str]:
        if (table := self.nowcast) is None:
            return []
        tables = self._each(lambda one: self._ahead_table(table, one))
        return section("Nowcast", tag("p", "These values are not out yet."), *tables)

    def _forecast(self) -> list[str]:
        if (table := self.forecast) is None:
            return []
        pairs = [(words.Scale.of(x.parts.y), self._ahead(table, x)) for x in self.story.series]
        return section(
            "Forecast",
            picture(figures.forecasts(pairs), "The recent data and the forecast"),
            tag("p", "The intervals allow for the parameters being uncertain."),
            *self._each(lambda one: self._ahead_table(table, one)),
        )

    def _effects(self) -> list[str]:
        def table(one: OneSeries) -> str:
            found = one.effects_table(0.95)
            shown = found[["median", "lower", "upper", "of"]].rename(columns=_ENDS)
            shown = shown.rename(columns={"median": "change"})
            form = "{:+.3g}%" if one.scale.unit else "{:+,.4g}"
            for name in shown.columns[:3]:
                shown[name] = shown[name].map(form.format)
            return page.table(shown, "effect") if len(shown) else ""

        return section("Effects", *self._each(table))

    def _seasons(self) -> list[str]:
        series = self.story.series
        patterns = [(x, one.scale) for one in series[: figures.MOST_PANELS] for x in one.patterns]
        found = []
        if patterns:
            found += section(
                "Seasonal pattern",
                tag("p", "A pattern may change slowly. This is its last period."),
                picture(figures.seasonal(patterns), "The seasonal pattern over one period"),
            )
        if series and self.story.adjusted:
            less = words.listed([*map(str, self.story.adjusted.removed)])
            found += section(
                "Seasonally adjusted",
                tag("p", f"These are the data with {less} taken out."),
                picture(figures.adjusted(series), "The seasonally adjusted series"),
            )
        return found

    def _events(self) -> list[str]:
        def table(one: OneSeries) -> str:
            found = one.events()
            found = found.sort_values("t", key=abs).tail(30).sort_index()
            shown = found.set_axis(found.index.map(words.time_words(one.parts.y.index)))
            more = tag("p", "These are the 30 largest.") * (len(one.events()) > 30)
            return page.table(shown, "time", formats={"t": "+.1f"}) + more if len(found) else ""

        if not self.story.series:
            return []
        text = "An outlier is one odd value, and a break a jump that lasts. t is its size over "
        text += "its standard error. Chance alone gives about one such t in a series."
        tables = self._each(table)
        return section(
            "Outliers and breaks", tag("p", text if tables else "None stands out."), *tables
        )

    def advice(self) -> list[str]:
        found = self.next
        if found.reasons:
            python = f"{found.model!r}{', on the logarithm' * found.log}"
            step = tag("pre", found.options if self.spell else python, 'id="advice"')
            return [page.bullets(found.reasons), step]
        tests = self.story.tests
        if isinstance(tests, str) or checks.faults(tests):
            text = "No one change stands out. Look at the residuals, below, for a period or a "
            return [tag("p", text + "regressor that the model lacks.")]
        return [tag("p", "The residuals suggest no change. A backtest would check the forecasts.")]

    def parameters(self) -> list[str]:
        summary, priors = self.fit.summary(), self.fit.priors
        table = summary[["mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]].assign(prior=priors)
        table = table.rename(columns=_ENDS | {"ess_bulk": "ESS", "r_hat": "R-hat"})
        fixed = [f"{name} is {text}." for name, text in priors.items() if name not in table.index]
        shown = page.table(table, "parameter", formats={"ESS": ".0f", "R-hat": ".3f"})
        return [shown, tag("p", " ".join(fixed)) * bool(fixed)]

    def _priors(self) -> str:
        try:
            figure = self.fit.plot_priors()
        except ValueError as reason:
            return tag("p", reason)
        text = "Where a posterior looks like its prior, the data said little about that parameter."
        return tag("p", text) + picture(figure, "Each parameter's prior and posterior")

    def convergence(self) -> list[str]:
        (chains, draws, _), summary = self.story.draws.thetas.shape, self.fit.summary()
        verdict = (
            f"There is no sign of trouble. The chains agree (R-hat is at most "
            f"{summary.r_hat.max():.3f}, and should be under {R_HAT_LIMIT}), they are worth at "
            f"least {summary.ess_bulk.min():,.0f} independent draws, and none diverged."
        )
        if summary.empty:
            verdict = "Every parameter is fixed, so there was nothing to sample."
        how = f"{words.counted(chains, 'chain')} of {draws:,} draws, by the sampler "
        how += f"{self.fit.sampler!r}."
        return [tag("p", how), *(self._alerts(self.sampling) or [tag("p", verdict)])]

    def _residuals(self) -> list[str]:
        return section(
            "Residuals",
            tag("p", "These are the model's errors. A good model leaves no pattern in them."),
            page.bullets(self.checks or checks.sentences(self.story.tests)),
            picture(self.residuals, "The residuals, their autocorrelation and outliers"),
        )
