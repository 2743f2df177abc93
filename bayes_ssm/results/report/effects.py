"""The effect of each regressor, intervention and holiday."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_ssm.components import Intervention, LengthOfMonth, Regression, TradingDay
from bayes_ssm.components.calendar_effects import CalendarEffect
from bayes_ssm.data.holidays import WEEKDAYS
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.parts import Parts, is_switch, values_of
from bayes_ssm.results.report import words


class Effect(NamedTuple):
    """`draws` are of the change in the signal that goes with `cause`."""

    name: str
    cause: str
    draws: np.ndarray
    is_minor: bool = False  # for the table only


def _rise(column: str, x: np.ndarray) -> tuple[str, float]:
    """A change in a regressor that is easy to picture, in words and as a number."""
    if is_switch(x):
        return f"{column} at 1 rather than 0", 1.0
    if raw := words.unlogged(column):
        return f"a 10% rise in {raw}", math.log(1.1)
    step = 10.0 ** round(math.log10(np.std(x) or np.abs(x).max() or 1.0) - 0.2)
    return f"a rise of {step:,.15g} in {column}", step


def effects(draws: Draws, parts: Parts) -> Iterator[Effect]:
    data, thetas = draws.problem.data, draws.thinned(None)[1]
    series, when = str(parts.y.name), words.time_words(data.calendar.index)
    for label, part in parts.components.items():
        if part.multiplier or not isinstance(part, Regression | Intervention | CalendarEffect):
            continue
        beta = values_of(draws, thetas, f"{label}_beta", series)
        if isinstance(part, Regression):
            for j, column in enumerate(part.columns):
                cause, step = _rise(column, data.columns[column][np.isfinite(parts.y)])
                own = parts.coefficients[label, column][:, -1] if beta is None else beta[:, j]
                is_minor = bool(part.shrink) and np.quantile(own, 0.05) < 0 < np.quantile(own, 0.95)
                yield Effect(column, "at the end, " * part.varying + cause, step * own, is_minor)
        elif isinstance(part, TradingDay):
            if part.varying:
                beta = np.column_stack([parts.paths[f"{label}_{x}"][:, -1] for x in WEEKDAYS[:6]])
            if beta is not None:
                for day, own in zip(WEEKDAYS, [*beta.T, -beta.sum(axis=1)], strict=True):
                    cause = f"a {day.title()} in place of an average day"
                    yield Effect(f"{label}[{day}]", cause, own, is_minor=True)
        elif beta is None:
            continue
        elif isinstance(part, Intervention):
            time = data.calendar.at(np.array([data.calendar.position(part.at)]))[0]
            what = f"the {part.kind} {words.at(when(time), data.calendar.index)}"
            what += f" ({label})" * (not label.startswith("intervention"))
            yield Effect(label, "each step of " * (part.kind == "slope") + what, beta[:, 0])
        elif country := getattr(part, "country", None):
            for (day, offset), own in zip(country.effects, beta.T, strict=True):
                side = f"day {abs(offset)} {'after' if offset > 0 else 'before'} " * bool(offset)
                yield Effect(day + f" {offset:+d}" * bool(offset), side + day, own, is_minor=True)
        else:
            name = getattr(part, "when", None) if label.startswith("holiday") else None
            cause = f"the holiday {name}" if isinstance(name, str) else f"the effect {label}"
            cause = {"easter": "Easter"}.get(label, cause)
            cause = "one more day in the month" if isinstance(part, LengthOfMonth) else cause
            for j, own in enumerate(beta.T):
                several = beta.shape[1] > 1
                yield Effect(label + f"[{j}]" * several, cause, own, is_minor=several)
