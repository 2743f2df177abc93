"""What a backtest found."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from bayes_ssm.results.plots import BLUE, INK, figure, time_axis, title
from bayes_ssm.results.report import page, words
from bayes_ssm.results.report.findings import MOST_SERIES
from bayes_ssm.results.report.page import section, tag
from bayes_ssm.results.report.pictures import picture
from bayes_ssm.workflow.scores import by_horizon, rows_of

_HEADINGS = {
    "crps": "CRPS",
    "relative_crps": "CRPS / naive",
    "mase": "MASE",
    "log_score": "log score",
    "n": "forecasts",
}


class Scored(Protocol):
    @property
    def scores(self) -> pd.DataFrame: ...
    @property
    def level(self) -> float: ...
    @property
    def name(self) -> str: ...
    @property
    def warnings(self) -> list[str]: ...
    def overall(self) -> pd.DataFrame: ...
    def summary(self) -> pd.DataFrame: ...
    def plot(self) -> Figure: ...


def _rows(result: Scored, model: Hashable) -> pd.DataFrame:
    return rows_of(result.scores, model)


def _margin(result: Scored, better: Hashable, worse: Hashable) -> str:
    """Origins whose forecasts overlap share their luck, so they count as fewer."""
    first, second = (_rows(result, model) for model in (better, worse))
    gains = (second["crps"] - first["crps"]).groupby("origin").mean().dropna()
    apart = min(len(gains), first["time"].nunique() / first.index.unique("horizon").size)
    wins = f"It did better from {(gains > 0).sum()} of {words.counted(len(gains), 'origin')}"
    if apart < 3:
        return f"{wins}, but those cover too short a time to rule out luck."
    t = gains.mean() / (gains.std() or np.inf) * np.sqrt(apart)
    is_clear = t > stats.t.ppf(0.975, apart - 1)
    return f"{wins}, which {'is more than luck would give' if is_clear else 'could be luck'}."


def findings(result: Scored, naive: str) -> Iterator[str]:
    overall = result.overall().to_dict()
    best, *others = (name for name in overall["crps"] if name != naive)
    rows, ratio = _rows(result, best), overall["relative_crps"][best]
    name = words.unlogged(result.name) or result.name
    who = f"The best model, {best}," if others else "The model"
    if np.isfinite(ratio):
        pair = (best, naive) if ratio < 1 else (naive, best)
        margin = _margin(result, *pair).replace("It", "It" if ratio < 1 else "The naive one", 1)
        yield (
            f"{who} forecasts {name} {'better' if ratio < 1 else 'no better'} than the {naive} "
            f"forecast: its score (CRPS) is {abs(ratio - 1):.0%} "
            f"{'lower' if ratio < 1 else 'higher'}. {margin}"
        )
    else:
        yield f"{who} cannot be set against the {naive} forecast, which has no score or no error."
    if others:
        gap = 1 - overall["crps"][best] / overall["crps"][others[0]]
        yield f"It scores {gap:.0%} lower than {others[0]}. {_margin(result, best, others[0])}"
    misses = rows["observed"] - rows["forecast"]
    is_log = words.unlogged(result.name) is not None
    typical = (100 * np.expm1(-misses) if is_log else misses).abs().groupby("horizon").mean()
    said = [
        f"{words.number(typical[h], typical[h], '%' * is_log)} at {words.counted(h, 'step')}"
        for h in dict.fromkeys(typical.index[[0, -1]])
    ]
    yield f"On average its forecasts miss by {words.listed(said)} ahead."
    held = overall["coverage"][best]
    slack = 2 * np.sqrt(result.level * (1 - result.level) / rows["time"].nunique())
    verdict = "so they are too narrow" if held < result.level else "so they are wider than need be"
    verdict = verdict if abs(held - result.level) > slack else "which chance can explain"
    yield f"Its {result.level:.0%} intervals held {held:.0%} of the outcomes, {verdict}."


def _against_outcomes(result: Scored, model: Hashable) -> Figure:
    rows = _rows(result, model)
    observed = rows.groupby("time")["observed"].first().rename(result.name)
    scale, (fig, axes) = words.Scale.of(observed), figure([["y"]], (9, 3.4))
    x = time_axis(axes["y"], observed.index)
    for _, each in rows.groupby("origin"):
        places = x[observed.index.get_indexer(pd.Index(each["time"]))]
        path = scale.value(each["forecast"].to_numpy())
        axes["y"].plot(places, path, color=BLUE, lw=1, alpha=0.6, marker="o" * (len(each) == 1))
    axes["y"].plot(x, scale.observed.to_numpy(), ".-", color=INK, lw=1.2, ms=4)
    title(axes["y"], f"{scale.name} (black), and the forecast from each origin (blue)")
    return fig


def _best(result: Scored, naive: str) -> Hashable:
    return next(name for name in result.overall().index if name != naive)


def _across(result: Scored, series: Sequence[Scored], naive: str) -> Iterator[str]:
    best, ratios = _best(result, naive), result.overall()["relative_crps"].to_dict()
    wins = sum(one.overall()["relative_crps"].to_dict()[best] < 1 for one in series)
    yield (
        f"{f'The best model, {best},' if len(ratios) > 2 else 'The model'} beats the {naive} "
        f"forecast in {wins} of the {len(series)} series. On average its score (CRPS) is "
        f"{abs(ratios[best] - 1):.0%} {'lower' if ratios[best] < 1 else 'higher'}."
    )
    for one in series[:MOST_SERIES]:
        yield from findings(one, naive)


def _scores(result: Scored) -> str:
    shown = result.overall()[["crps", "relative_crps", "mase", "log_score", "coverage", "n"]]
    return page.table(shown.rename(columns=_HEADINGS), "model", formats={"coverage": ".0%"})


def body(
    result: Scored, series: Sequence[Scored], naive: str, spell: Callable[[str], str] = str
) -> Sequence[str]:
    """`series` has the result for each series alone."""
    several = len(series) > 1
    said = [*(_across(result, series, naive) if several else findings(series[0], naive))]
    if result.warnings:
        said.append(
            "Some fits were doubtful or failed, so read the warnings before you rely on this."
        )
    return [
        tag(
            "h1",
            f"Backtest of {words.listed([words.unlogged(x.name) or x.name for x in series[:6]])}",
        ),
        page.findings(said),
        *page.alerts(map(spell, result.warnings)),
        *(
            picture(
                _against_outcomes(one, _best(one, naive)),
                "The outcomes, and the best model's forecasts",
            )
            for one in series[:MOST_SERIES]
        ),
        *section(
            "Scores",
            tag(
                "p",
                f"Each model was fitted to the data up to each origin, and scored on {result.name} "
                "after it. Smaller is better. CRPS is the mean error of a whole distribution, and "
                "MASE the mean error over that of the naive forecast in the sample.",
            ),
            *(tag("h3", one.name) * several + _scores(one) for one in series),
            picture(result.plot(), "Each score against the horizon"),
        ),
        *section(
            "CRPS by horizon",
            *(
                tag("h3", x.name) * several + page.table(by_horizon(x.summary()), "horizon")
                for x in series
            ),
        ),
    ]
