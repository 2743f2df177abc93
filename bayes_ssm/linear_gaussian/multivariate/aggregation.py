"""Series that are seen as sums over several steps, such as a quarterly one beside monthly ones."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.data import labels
from bayes_ssm.data.inputs import suggest
from bayes_ssm.data.layout import warn_user
from bayes_ssm.data.observations import Observations

RULES = ("sum", "mean", "growth")
# For each series, one of RULES or weights.
RuleLike: TypeAlias = str | Iterable[SupportsFloat]
AggregateLike: TypeAlias = Mapping[str, RuleLike] | Iterable[tuple[str, RuleLike]] | None
Rules: TypeAlias = tuple[tuple[str, str | tuple[float, ...]], ...]


def normalise(given: AggregateLike) -> Rules | None:
    """The immutable form of `StateSpace`'s `aggregate`."""
    if given is None:
        return None
    form = f"aggregate maps a series' name to one of {RULES}, or to weights with the newest first"
    try:
        found = tuple(
            (str(name), str(rule) if isinstance(rule, str) else tuple(map(float, rule)))
            for name, rule in (given.items() if isinstance(given, Mapping) else given)
        )
    except (TypeError, ValueError):
        raise TypeError(f"{form}, not {given!r}.") from None
    for _, rule in found:
        if not (rule in RULES if isinstance(rule, str) else np.isfinite(rule).all() and any(rule)):
            raise ValueError(f"{form}, not {rule!r}.")
    return found or None


def _span(name: str, y: np.ndarray, index: pd.Index) -> int:
    """The steps that one observation covers, from how far apart they lie."""
    seen = np.flatnonzero(np.isfinite(y))
    span = int(np.gcd.reduce(np.diff(seen)))
    if span < 2:
        raise ValueError(
            f"aggregate reads the period of {name!r} from its gaps, and it has no regular ones. "
            "Leave it empty between observations, or give weights such as [1/3, 1/3, 1/3]."
        )
    dates: Any = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if labels.is_dated(index):
        months = np.asarray(12 * dates.year + dates.month - 1)
        apart = int(months[seen[1]] - months[seen[0]]) * span // int(seen[1] - seen[0])
        if apart in (3, 12) and apart % span == 0 and months[seen[0]] % apart == 0:
            raise ValueError(
                f"{name!r} is dated at the start of each period ({labels.show(index[seen[0]])}), "
                f"but an aggregate belongs at its end. Pass y as a dict of Series, or use "
                f".shift({span - 1}). If the periods do end there, give aggregate the weights."
            )
    return span


def weights(aggregate: Rules | None, data: Observations) -> dict[str, np.ndarray]:
    """By series, the weights of this step's signal and of those before it."""
    found = {}
    for name, rule in aggregate or ():
        if name not in data.series:
            raise ValueError(f"aggregate names {name!r}, not in y. {suggest(name, data.series)}")
        if isinstance(rule, str):
            ones = np.ones(_span(name, data.y[:, data.series.index(name)], data.calendar.index))
            mean = ones / len(ones)
            # Mariano and Murasawa (2003): the change in a mean of logs, from the steps' changes.
            found[name] = {"sum": ones, "mean": mean, "growth": np.convolve(ones, mean)}[rule]
        else:
            found[name] = np.array(rule)
    return found


def without_early(data: Observations, found: Mapping[str, np.ndarray]) -> Observations:
    """The model begins with the sample, so it cannot explain a sum that reaches back before it."""
    y = data.y.copy()
    for name, each in found.items():
        early = y[: len(each) - 1, data.series.index(name)]
        if np.isfinite(early).any():
            warn_user(
                f"The first value of {name!r} covers steps before the sample, and is left out. To "
                f"use it, put {len(each) - 1 - np.isfinite(early).argmax()} empty rows first.",
            )
        early[:] = np.nan
    return dataclasses.replace(data, y=y)
