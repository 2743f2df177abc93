"""What an intervention did."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from bayes_ssm.results.fit import Fit, sampling_doubts
from bayes_ssm.results.intervals import describe
from bayes_ssm.results.report import checks, page, words
from bayes_ssm.results.report.findings import KEY, MOST_SERIES, trust
from bayes_ssm.results.report.page import section, tag
from bayes_ssm.results.report.views import page_of
from bayes_ssm.results.result import heading_of
from bayes_ssm.workflow.contrast import Contrast

_ENDS = {"lower": "2.5%", "upper": "97.5%"}


def _effect(one: Contrast) -> Iterator[str]:
    scale, observed, own = words.Scale.of(one.y), one.observed, one.unlogged()
    if not observed.count():
        yield f"{scale.name} has no values at those times."
        return
    first, last = map(words.time_words(one.y.index), observed.index[[0, -1]])
    once = words.at(first, observed.index)
    span = f"From {first} to {last}" if first != last else once[0].upper() + once[1:]
    yield (
        f"{span}, {scale.name} differed by {scale.say_change(one.average)} on average from what "
        "the model expected without the intervention."
    )
    total, expected = float(own.observed.sum()), own.expected_total
    spread = float(np.ptp(np.percentile(expected, [10, 90], method="nearest")))
    share = ". The expected total may be zero, so that is no share of it"
    if not np.isnan(one.relative).all():
        share = f", or {words.interval(100 * one.relative, '%', signed=True)}"
    yield (
        f"It added up to {words.number(total, spread)} against an expected "
        f"{words.interval(expected)}, a difference of "
        f"{words.interval(total - expected, signed=True)}{share}."
    )
    side, sign = ("rise", 1) if np.median(one.average) > 0 else ("fall", -1)
    sure = np.mean(sign * one.average > 0)
    verdict = "The effect is clear" if words.is_clear(one.average) else "There is no clear effect"
    chance = "over 99%" if sure > 0.99 else f"{sure:.0%}"
    yield f"{verdict}: the probability of a {side} is {chance}."


def findings(series: Sequence[Contrast]) -> list[str]:
    found = [text for one in series[:MOST_SERIES] for text in _effect(one)]
    if (more := len(series) - MOST_SERIES) > 0:
        found.append(f"The tables have {more:,} more series.")
    return [
        *found,
        "The intervention is the cause only if nothing else changed then, and if it left any "
        "regressors alone.",
    ]


def say_placebos(table: pd.DataFrame | str) -> list[str]:
    """For 95% intervals, or from the reason why there is no table."""
    if isinstance(table, str):
        return [table] if table else []
    found, count = int(table["found"].sum()), len(table)
    said = f"Of {words.counted(count, 'placebo')} at earlier times, when nothing happened, "
    if not found:
        return [f"{said}none showed an effect."]
    if stats.binom.sf(found - 1, count, 0.05) > 0.05:
        return [f"{said}{found} showed an effect, which chance can explain."]
    return [
        f"{said}{found} showed an effect. That is more than chance should give, so the intervals "
        "may be too narrow: improve the model before you rely on them."
    ]


def _at_each_time(one: Contrast) -> str:
    effect, expected = (
        describe(x[None], one.observed.index, 0.95) for x in (one.pointwise, one.counterfactual)
    )
    table = effect[["median", "lower", "upper"]].rename(columns=_ENDS | {"median": "effect"})
    table.insert(0, "expected", expected["median"])
    table.insert(0, "observed", one.observed)
    return page.table(table, "time")


def _placebos(table: pd.DataFrame | str) -> list[str]:
    if isinstance(table, str):
        return []
    shown = table.reset_index("series") if table.index.nlevels > 1 else table
    for name in ("found", "doubtful"):
        shown = shown.assign(**{name: shown[name].map({True: "yes", False: "no"})})
    return section(
        "Placebos",
        tag("p", "Each repeats the analysis at an earlier time. It should find no effect."),
        page.table(shown.rename(columns=_ENDS), "at", formats={"relative": "+.1%"}),
    )


def body(
    fit: Fit,
    series: Sequence[Contrast],
    shown: int,
    placebos: pd.DataFrame | str,
    spell: Callable[[str], str] = str,
) -> Sequence[str]:
    """`shown` is the number of earlier times in the figure."""
    from bayes_ssm.results.report.pictures import picture
    from bayes_ssm.workflow import plots

    before, in_units = page_of(fit), [one.unlogged() for one in series]
    before.spell = None if spell is str else spell
    model, *about = heading_of(fit)
    said = [*findings(series), *say_placebos(placebos), trust(before.story, sampling_doubts(fit))]
    return [
        tag("h1", f"Effect on {words.listed([str(one.y.name) for one in in_units[:6]])}"),
        page.findings(said),
        tag("p", KEY),
        *page.alerts(map(spell, fit.warnings)),
        *(
            picture(
                plots.impact([one], shown),
                "The data with what was expected, the effect at each time, and its running total",
            )
            for one in in_units[: plots.MOST_SERIES]
        ),
        *section(
            "At each time",
            *(tag("h3", one.y.name) * (len(series) > 1) + _at_each_time(one) for one in in_units),
        ),
        *_placebos(placebos),
        *section(
            "The model, fitted to the times before",
            tag("pre", model),
            tag("p", " ".join(about)),
            *before.parameters(),
            tag("p", "Its errors should have no pattern."),
            page.bullets(checks.sentences(before.story.tests)),
        ),
        *section("What to try next", *before.advice()),
    ]
