"""The changes to a model that its residuals may call for, each with its test."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy.stats

from bayes_ssm import stats
from bayes_ssm.components import (
    AR,
    ARIMA,
    SV,
    Holiday,
    Intercept,
    Intervention,
    Level,
    Seasonal,
    Trend,
)
from bayes_ssm.components.base import Component
from bayes_ssm.data import labels
from bayes_ssm.data.seasons import cycles_spanned
from bayes_ssm.families import NegativeBinomial, Normal, Poisson, StudentT
from bayes_ssm.families.base import Family
from bayes_ssm.results.report import words
from bayes_ssm.results.report.events import OUTLIER
from bayes_ssm.results.report.story import Story

SURE = 0.01  # many things are tested, so one at 5% is often chance
MOST_EVENTS = 3


def _unnumbered(part: Component) -> Component:
    """Without the name that a model gave it, which the next model gives it again."""
    is_given = part.name in {part.distinction(place) for place in range(100)}
    return dataclasses.replace(part, name=None) if is_given else part


class Draft:
    """The model as the rules change it. Each rule gives its reason, or None."""

    def __init__(self, story: Story) -> None:
        model, self.story, self.data = story.fit.model, story, story.problem.data
        self.parts: list[Component] = [*map(_unnumbered, vars(model)["components"])]
        self.family: Family = vars(model)["family"]
        self.scale: tuple[Component, ...] | None = vars(model).get("scale")
        self.log, self._given = False, list(self.parts)
        self.errors = story.residuals.iloc[:, 0].to_numpy()
        self.seen = np.isfinite(self.errors)
        self.y = self.data.y[np.isfinite(self.data.y)]

    @property
    def added(self) -> list[Component]:
        return [part for part in self.parts if part not in self._given]

    @property
    def notable(self) -> float:
        """The least autocorrelation that is neither chance nor too small to matter."""
        return max(2 / float(np.sqrt(self.seen.sum())), 0.07)

    def has(self, *kinds: type) -> int | None:
        return next((k for k, x in enumerate(self.parts) if isinstance(x, kinds)), None)

    def correlation(self, lag: int) -> float:
        centred = np.nan_to_num(self.errors - np.nanmean(self.errors))
        return float(centred[lag:] @ centred[:-lag] / (centred @ centred))

    def fails(self, name: str) -> bool:
        tests = self.story.tests
        return not isinstance(tests, str) and bool(tests["pvalue"].get(name, 1.0) < 0.05)


def _repeats(errors: pd.Series, seasons: np.ndarray) -> float:
    """The p-value of their being alike in every season. It goes by ranks, to ignore outliers."""
    groups = [x.dropna() for _, x in errors.groupby(seasons) if x.count()]
    return float(scipy.stats.kruskal(*groups).pvalue) if len(groups) > 1 else 1.0


def _seasonal(draft: Draft) -> str | None:
    calendar, problem, found = draft.data.calendar, draft.story.problem, []
    periods = [x.steps for x in problem.components if isinstance(x, Seasonal)]
    periods += [x.seasonal_part[3] for x in draft.parts if isinstance(x, ARIMA)]
    errors, dates = pd.Series(draft.errors), words.dates_of(calendar.index)
    for name in ("day", "week", "year"):
        cycle = calendar.cycle_for(name, np.isfinite(draft.data.y))
        if not cycle or dates is None or cycles_spanned(cycle, calendar.index) < 2:
            continue
        seasons = cycle.positions(calendar.index) if cycle.seasons else dates.month.to_numpy()
        is_new = all(abs(period / cycle.period - 1) > 0.05 for period in periods)
        if is_new and _repeats(errors, seasons) < SURE:
            errors = errors - errors.groupby(seasons).transform("mean")  # lest a week echo a day
            draft.parts.append(Seasonal(name))  # type: ignore[arg-type]
            found.append(f"the {name}")
    if dates is None and not periods and draft.seen.sum() > 24:
        longest = min(60, int(draft.seen.sum()) // 4)
        pvalues = {k: _repeats(errors, np.arange(len(errors)) % k) for k in range(2, longest + 1)}
        if pvalues[lag := min(pvalues, key=pvalues.__getitem__)] < SURE / len(pvalues):
            draft.parts.append(Seasonal(lag))
            found.append(f"{lag} steps")
    return f"The errors repeat over {words.listed(found)}: add a seasonal." if found else None


def _finer_seasonal(draft: Draft) -> str | None:
    for k, bound in enumerate(draft.story.problem.components):
        part = draft.parts[k] if len(draft.parts) > k else None
        if not (isinstance(part, Seasonal) and isinstance(bound, Seasonal)):
            continue
        lag, kept = round(bound.steps), bound.kept_harmonics[-1]
        if 3 * lag > draft.seen.sum() or draft.correlation(lag) < draft.notable * 1.5:
            continue
        if kept < min(lag // 2, 24):
            draft.parts[k] = dataclasses.replace(
                part, harmonics=min(2 * kept, int(bound.steps // 2))
            )
            return f"The errors still repeat every {lag} steps: give {bound.label} more harmonics."
        if part.sigma == 0:
            draft.parts[k] = dataclasses.replace(part, sigma=None)
            return f"The errors still repeat every {lag} steps: let {bound.label} change."
    return None


def _holidays(draft: Draft) -> str | None:
    """In daily data, outliers on one date of most years, or on one weekday of a month."""
    index = draft.data.calendar.index
    table = draft.story.series[0].striking
    dates = words.dates_of(table.index[table["kind"] == OUTLIER])
    if dates is None or not 0.9 < (days := words.step_days(index) or 0) < 1.6:
        return None
    ways: dict[str, set[pd.Timestamp]] = {}
    for date in dates:
        places = [("first", "second", "third", "fourth", "last")[(date.day - 1) // 7]]
        places += ["last"] * (date.day + 7 > date.days_in_month)
        rules = [f"{x} {date.day_name()} of {date.month_name()}".lower() for x in places]
        for when in (f"{date:%m-%d}", *rules):
            ways.setdefault(when, set()).add(date)
    least, known = max(3, days * len(index) / 365 / 3), [getattr(x, "when", 0) for x in draft.parts]
    found, left = [], set(dates)
    for when in sorted(ways, key=lambda when: -len(ways[when])):
        if len(ways[when] & left) >= least and when not in known:
            found.append(when)
            left -= ways[when]
    draft.parts += map(Holiday, found)
    listed = words.listed(found)
    return f"Outliers come back each year on {listed}: add them as holidays." if found else None


def _trend(draft: Draft) -> str | None:
    k, errors = draft.has(Level), draft.errors[draft.seen]
    if not any(part.has_level for part in draft.parts) or draft.has(Intercept) is not None:
        if draft.correlation(1) > 0.8 and draft.has(AR, ARIMA) is None:
            draft.parts = [Level(), *(x for x in draft.parts if not isinstance(x, Intercept))]
            return "The errors stay on one side for long spells: let the level move."
        if draft.has(Intercept) is None and scipy.stats.ttest_1samp(errors, 0).pvalue < SURE:
            draft.parts.append(Intercept())
            return "The errors do not average zero: add an intercept."
    if k is None or getattr(draft.parts[k], "drift", False) is not False:
        return None
    if scipy.stats.ttest_1samp(errors, 0).pvalue < SURE:
        draft.parts[k] = Trend(name=draft.parts[k].name)
        side = "low" if errors.mean() > 0 else "high"
        return f"The forecasts are too {side} on average: give the level a slope."
    return None


def _units(draft: Draft) -> str | None:
    y, name = draft.y, draft.data.name
    if type(draft.family) is Poisson and np.nanstd(draft.errors) > 1 + 2 / np.sqrt(len(y)):
        draft.family = NegativeBinomial(exposure=draft.family.exposure)
        return "The counts vary more than Poisson counts do: use the negative binomial."
    if draft.family != Normal() or words.unlogged(name) or draft.scale or y.min() < 0:
        return None
    if draft.data.transformation is not None:
        return None
    if not (y % 1).any() and np.median(y) < 10 and y.max() > 1:
        draft.family = Poisson()
        return "The values are small counts, which normal noise would let go negative."
    size = pd.Series(draft.data.y).shift().rolling(12, min_periods=1).mean().to_numpy()
    both = draft.seen & np.isfinite(size)
    rise = scipy.stats.spearmanr(size[both], np.abs(draft.errors[both]), alternative="greater")
    if y.min() > 0 and y.max() > 1.5 * y.min() and rise.pvalue < SURE and rise.statistic > 0.1:
        draft.log = True
        return f"The errors are larger where {name} is higher: model its logarithm."
    return None


def _events(draft: Draft) -> str | None:
    table = draft.story.series[0].striking
    levels = {"break in level", *(f"break in {x.label}" for x in draft.parts if x.has_level)}
    breaks, outliers = table[table["kind"].isin(levels)], table[table["kind"] == OUTLIER]
    chosen = pd.concat([x for x in (breaks, outliers) if len(x) <= MOST_EVENTS] or [table[:0]])
    if len(table) > 2 * MOST_EVENTS:  # so many are a fault of the model, and not events
        return None
    # Heavy tails allow for outliers already, and missing dynamics make false ones.
    if type(draft.family) is not Normal or draft.added:
        chosen = chosen[chosen["kind"] != OUTLIER]
    index, said = draft.data.calendar.index, []
    for time, kind in chosen["kind"].items():
        at = labels.show(time) if labels.is_dated(index) else np.asarray(time).item()
        draft.parts.append(Intervention(at, "pulse" if kind == OUTLIER else "step"))
        said.append(f"the {kind} {words.at(words.time_words(index)(time), index)}")
    return f"Add an intervention for {words.listed(said)}, if it had a cause." if said else None


def _dynamics(draft: Draft) -> str | None:
    near = max(abs(draft.correlation(lag)) for lag in (1, 2, 3))
    if not draft.fails("serial correlation") or near < draft.notable:
        return None
    k = draft.has(AR, ARIMA)
    part = None if k is None else draft.parts[k]
    if k is None:
        draft.parts.append(AR(1))
    elif isinstance(part, AR) and part.phi is None:
        draft.parts[k] = dataclasses.replace(part, p=part.p + 1)
    elif isinstance(part, ARIMA) and part.phi is None:
        draft.parts[k] = dataclasses.replace(part, order=(part.order[0] + 1, *part.order[1:]))
    else:
        return None
    mend = "add an autoregression" if k is None else "raise the order of the autoregression"
    return f"One error helps to predict the next: {mend}."


def _noise(draft: Draft) -> str | None:
    family = draft.family
    if not isinstance(family, Normal | StudentT) or family.sigma is not None:
        return None
    ranks = pd.Series(np.abs(draft.errors)).rank().to_numpy()  # so that one outlier is no cluster
    if not (family.variance or draft.scale) and stats.ljung_box(ranks).pvalue < SURE:
        if draft.scale is None:
            draft.family = dataclasses.replace(family, variance=SV())
        else:
            draft.scale = (AR(1, mean=True),)
        return "Large errors come in spells: let the variance move."
    is_heavy = scipy.stats.kurtosis(draft.errors[draft.seen]) > 0 and draft.fails("normality")
    is_heavy = is_heavy and not any(isinstance(x, Intervention) for x in draft.added)
    if type(family) is Normal and is_heavy:
        draft.family = StudentT(variance=family.variance)
        return "The errors have heavy tails: use Student's t."
    return None


# A fault of one round distorts the tests of the next, so those wait for the next fit.
ROUNDS: list[list[Callable[[Draft], str | None]]] = [
    [_trend, _seasonal, _units],
    [_finer_seasonal, _holidays],
    [_dynamics, _events, _noise],
]
