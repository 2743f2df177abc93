"""The sentences that say what a fit found, in the units of the data."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_ssm.components import ARIMA, Cycle, Level, Trend, TrendCycle
from bayes_ssm.posterior.jacobian import POWER, has_power
from bayes_ssm.results.parts import values_of
from bayes_ssm.results.report import checks, words
from bayes_ssm.results.report.story import OneSeries, Story
from bayes_ssm.results.report.words import Scale

MOST_SERIES, MOST_EFFECTS = 3, 5
KEY = "Brackets hold 95% intervals."


def findings(story: Story, forecast: pd.DataFrame | None, sampling: Sequence[str]) -> list[str]:
    """`forecast` is a forecast's summary, and `sampling` the doubts about the draws."""
    found = []
    for one in story.series[:MOST_SERIES]:
        found += [*_trend(one), *_seasons(one), *_effects(one)]
        found += one.scale.caveat if one.patterns or one.effects else []
        found += [*_swings(one), *_power(one), *_events(one)]
        if forecast is not None:
            rows = forecast if one.key is None else pd.DataFrame(forecast.loc[one.key])
            found.append(say_forecast(rows, one.parts.y))
    if (more := len(story.series) - MOST_SERIES) > 0:
        found.append(f"The tables and figures have {more:,} more series.")
    return [*found, trust(story, sampling)]


def _moves(one: OneSeries) -> bool:
    return any(
        isinstance(part, Level | Trend | TrendCycle)
        or (isinstance(part, ARIMA) and part.is_integrated)
        for part in one.parts.components.values()
    )


def _trend(one: OneSeries) -> Iterator[str]:
    scale, index = one.scale, one.parts.y.index
    if one.level is None:
        return
    level = one.level[:, np.isfinite(one.level[0])]
    if not _moves(one):
        mean = words.number(float(scale.value(level.mean())), float(scale.observed.std()))
        yield f"The model has no trend: {scale.name} varies about a level of {mean}."
        return
    when, change = words.time_words(index), level[:, -1] - level[:, 0]
    ends = scale.value(level[:, [0, -1]])
    first, last = np.median(ends, axis=0).tolist()
    within = min(max(4 * float(ends.std(axis=0).min()), abs(last - first) / 10), abs(first) or 1)
    verb = ("rose" if last > first else "fell") if words.is_clear(change) else "went"
    aside = "Apart from the effects below, the" if one.effects else "The"
    of = f" in {scale.changing}" * (scale.link == "odds")
    yield (
        f"{aside} level of {scale.name} {verb} from {words.number(first, within)} "
        f"{words.at(when(index[0]), index)} to {words.number(last, within)} "
        f"{words.at(when(index[-1]), index)}, {'a' if verb != 'went' else 'which is no clear'} "
        f"change{of}{' of' if verb != 'went' else ':'} {scale.say_move(level[:, 0], level[:, -1])}."
    ) + _slope(one, level[:, -1])


def _slope(one: OneSeries, last: np.ndarray) -> str:
    steps, unit = words.pace(one.parts.y.index)
    for label, part in one.parts.components.items():
        if isinstance(part, Trend) and not part.multiplier:
            slope = one.parts.paths.get(part.full_name("slope"))
            if slope is not None:
                rate = one.scale.say_move(last, last + steps * slope[:, -1])
                return f" At the end its pace is {rate} a {unit}."
        thetas = one.draws.thinned(None)[1]
        if (drift := values_of(one.draws, thetas, f"{label}_drift", one.key)) is not None:
            return f" It drifts by {one.scale.say_change(steps * drift[:, 0])} a {unit}."
    return ""


def _seasons(one: OneSeries) -> Iterator[str]:
    for pattern in one.patterns:
        middle = np.median(pattern.draws, axis=0)
        ends = [
            f"{pattern.preposition} {pattern.seasons[k]}, at "
            + one.scale.say_change(pattern.draws[:, k])
            for k in (middle.argmax(), middle.argmin())
        ]
        # The highest of many seasons is above the lowest by chance alone.
        t = np.abs(middle) / np.maximum(pattern.draws.std(axis=0), 1e-300)
        if t.max() > 2 + 0.3 * np.log(len(middle)):
            yield (
                f"Over {pattern.period}, the peak of {one.scale.changing} is {ends[0]} against "
                f"its level, and the trough is {ends[1]}."
            )
        else:
            yield f"There is no clear pattern in {one.scale.name} over {pattern.period}."


def _effects(one: OneSeries) -> Iterator[str]:
    effects = [each for each in one.effects if not each.is_minor]
    if len(effects) > MOST_EFFECTS:
        effects.sort(key=lambda each: -abs(each.draws.mean()) / (each.draws.std() or np.inf))
    for each in effects[:MOST_EFFECTS]:
        # A column's name keeps its case.
        cause = each.cause[0].upper() + each.cause[1:]
        cause = f"Having {each.cause}" if each.cause.startswith(f"{each.name} at 1") else cause
        change = one.scale.say_change(each.draws)
        if words.is_clear(each.draws):
            yield f"{cause} goes with a change of {change} in {one.scale.changing}."
        else:
            yield f"{cause} has no clear effect on {one.scale.changing}: {change}."
    if (more := len(effects) - MOST_EFFECTS) > 0:
        yield f"The table of effects has {more:,} more, which are less clear."


def _swings(one: OneSeries) -> Iterator[str]:
    """Cycles, volatility and regimes."""
    parts, name, index = one.parts, one.scale.name, one.parts.y.index
    when, thetas = words.time_words(index), one.draws.thinned(None)[1]
    for label, part in parts.components.items():
        period = values_of(one.draws, thetas, f"{label}_period", one.key)
        if isinstance(part, Cycle) and period is not None:
            steps, unit = words.pace(index)
            steps, unit = (steps, unit) if np.median(period) > steps else (1.0, "step")
            yield f"A cycle of {name} lasts {words.interval(period / steps)} {unit}s."
    for label, path in parts.paths.items():
        if label == "scale" or label.rpartition("_")[2] in ("sv", "garch", "arch"):
            middle = np.median(path, axis=0)
            high, low = (
                words.at(when(index[int(k)]), index) for k in (middle.argmax(), middle.argmin())
            )
            yield (
                f"The volatility of {name} was highest {high} and lowest {low}. It ends higher "
                f"than it was {np.mean(middle < middle[-1]):.0%} of the time."
            )
    regimes = [x.mean(axis=0) for k, x in parts.paths.items() if k.startswith("probability_")]
    if len(regimes) > 1:
        shares = [f"{x.mean():.0%} in regime {k}" for k, x in enumerate(regimes)]
        now = int(np.argmax([x[-1] for x in regimes]))
        yield (
            f"Of its time, {name} spends {words.listed(shares)}. It ends in regime {now}, with a "
            f"probability of {regimes[now][-1]:.0%}."
        )


def _power(one: OneSeries) -> Iterator[str]:
    if has_power(one.draws.problem):
        power = values_of(one.draws, one.draws.thinned(None)[1], POWER, one.key)
        assert power is not None
        yield (
            f"The Box-Cox power of {one.scale.name} is {words.interval(power)}, where 0 is the "
            "log, 0.5 the square root, and 1 no transform."
        )


def _events(one: OneSeries) -> Iterator[str]:
    table, index = one.striking, one.parts.y.index
    when, largest = words.time_words(index), np.sort(np.argsort(-table["t"].abs().to_numpy())[:3])
    said = [
        f"{'an' if kind == 'outlier' else 'a'} {kind} {words.at(when(time), index)}"
        for time, kind in table["kind"].iloc[largest].items()
    ]
    if said:
        more = [f"{len(table) - 3:,} more"] * (len(table) > 3)
        yield f"The model leaves unexplained in {one.scale.name}: {words.listed(said + more)}."


def say_forecast(table: pd.DataFrame, y: pd.Series) -> str:
    scale, when, ends = Scale.of(y), words.time_words(y.index), []
    for k in dict.fromkeys((0, len(table) - 1)):
        middle, lower, upper = scale.value(table[["median", "lower", "upper"]].to_numpy()[k])
        time = words.at(when(table.index[k]), y.index)
        ends.append(f"{words.between(middle, lower, upper)} {time}")
    return f"The forecast of {scale.name} is {', and '.join(ends)}."


def trust(story: Story, sampling: Sequence[str]) -> str:
    if sampling:
        return "This fit is doubtful, so do not rely on these numbers yet: see its warnings."
    if story.fit.warnings:
        return "The model may not suit these data, so read its warnings before you rely on it."
    if isinstance(story.tests, str):
        return "The sampling went well, but the model's errors could not be tested."
    if faults := checks.faults(story.tests):
        return (
            f"Take the intervals as rough. The sampling went well, but the model's errors "
            f"{words.listed(faults)}."
        )
    return "No check found a fault: the sampling went well, and the model's errors pass each test."
