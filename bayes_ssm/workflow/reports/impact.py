"""What an intervention did."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.results.fit import Fit, sampling_doubts
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import by_time
from bayes_ssm.results.report import checks, page, words
from bayes_ssm.results.report.findings import KEY, trust
from bayes_ssm.results.report.page import section, tag
from bayes_ssm.results.report.pictures import picture
from bayes_ssm.results.report.views import page_of
from bayes_ssm.results.result import heading_of
from bayes_ssm.workflow import plots


def _findings(counterfactual: Forecast, observed: pd.Series) -> Iterator[str]:
    scale, seen = words.Scale.of(observed), observed.notna().to_numpy()
    draws = counterfactual.draws.values.reshape(-1, len(observed))[:, seen]
    average = (observed.to_numpy()[seen] - draws).mean(axis=1)
    when = words.time_words(counterfactual.history.index)
    first, last = map(when, observed.index[[0, -1]])
    once = words.at(first, observed.index)
    span = f"From {first} to {last}" if first != last else once[0].upper() + once[1:]
    yield (
        f"{span}, {scale.name} differed by {scale.say_change(average)} on average from what the "
        "model expected without the intervention."
    )
    total, expected = float(scale.observed.sum()), scale.value(draws).sum(axis=1)
    spread = float(np.ptp(np.percentile(expected, [10, 90])))
    yield (
        f"It added up to {words.number(total, spread)} "
        f"against an expected {words.interval(expected)}, a difference of "
        f"{words.interval(total - expected, signed=True)}."
    )
    share = max(np.mean(average > 0), np.mean(average < 0))
    chance = "over 99%" if share > 0.99 else f"{share:.0%}"
    verdict = "The effect is clear" if words.is_clear(average) else "There is no clear effect"
    side = "rise" if np.median(average) > 0 else "fall"
    yield f"{verdict}: the probability of a {side} is {chance}."
    yield (
        "The intervention is the cause only if nothing else changed then, and if it left any "
        "regressors alone."
    )


def body(
    fit: Fit, counterfactual: Forecast, observed: pd.Series, spell: Callable[[str], str] = str
) -> Sequence[str]:
    scale, before = words.Scale.of(observed), page_of(fit)
    before.spell = None if spell is str else spell
    draws = counterfactual.draws.copy(data=scale.value(counterfactual.draws.values))
    history = words.Scale.of(pd.DataFrame(counterfactual.history).iloc[:, 0]).observed
    effect = -draws + scale.observed.to_numpy()
    total = effect.copy(data=np.nancumsum(effect.values, axis=-1))
    in_units = Forecast(draws, xr.Dataset(), history)
    table = by_time(effect, 0.95)[["median", "lower", "upper"]]
    table = table.set_axis(["effect", "2.5%", "97.5%"], axis=1)
    table.insert(0, "expected", by_time(draws, 0.95)["median"])
    table.insert(0, "observed", scale.observed)
    model, *about = heading_of(fit)
    return [
        tag("h1", f"Effect on {scale.name}"),
        page.findings(
            [*_findings(counterfactual, observed), trust(before.story, sampling_doubts(fit))]
        ),
        tag("p", KEY),
        *page.alerts(map(spell, fit.warnings)),
        picture(
            plots.impact(in_units, scale.observed.rename(scale.name), effect, total),
            "The data with what was expected, the effect at each time, and its running total",
        ),
        *section("At each time", page.table(table, "time")),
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
