"""Fitted models side by side, on their predictive densities."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import cast, overload

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_ssm.components.base import whole_number
from bayes_ssm.inference.method import choice
from bayes_ssm.models.bound import problem_of
from bayes_ssm.posterior.conditional import Pointwise
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.result import Result, conditionals_of, draws_of
from bayes_ssm.workflow.auto.fit import AutoFit
from bayes_ssm.workflow.types import NameT

LARGEST_PENALTY = 2.0  # of one observation: beyond this, WAIC's expansion is poor


def _named(fits: Mapping[NameT, Result] | Iterable[Result]) -> dict[Hashable, Result]:
    listed = list(fits.values() if isinstance(fits, Mapping) else fits) if np.iterable(fits) else []
    if not listed or not all(isinstance(fit, Result) for fit in listed):
        raise TypeError("compare_models takes a dict or a list of what `fit` or `mle` returns.")
    names: list[Hashable] = (
        list(fits) if isinstance(fits, Mapping) else [repr(fit.model) for fit in listed]
    )
    if len(set(names)) < len(names):
        raise ValueError("Two of the fits have the same model. Name them, in a dict.")
    return dict(zip(names, listed, strict=True))


def _pointwise(name: Hashable, fit: Result, form: str, draws: int) -> pd.DataFrame:
    if isinstance(fit, AutoFit):
        raise ValueError(
            f"{name} is an average, whose weights have seen these values. Compare it by "
            "`backtest`, or pass its `fits`."
        )
    problem, most = problem_of(fit), whole_number(draws, "draws", 1)
    try:
        law = conditionals_of(
            fit, form, min(most, problem.affordable_conditionals(cast(Pointwise, form)))
        )
    except ValueError as reason:
        raise ValueError(f"{name} cannot be compared. {reason}") from None
    if law.form != form:
        raise ValueError(f"{name} has only one-step densities. Use pointwise='one_step'.")
    values = law.logpdf
    if values.ndim > 2:  # a time counts only if every value seen then was predicted
        values = np.where(np.isnan(problem.data.y), 0.0, values).sum(axis=2)
        values[:, ~problem.data.seen] = np.nan
    density = logsumexp(values, axis=0) - math.log(len(values))
    penalty = values.var(axis=0, ddof=min(1, len(values) - 1))
    table = pd.DataFrame({"density": density, "penalty": penalty}, fit.y.index)
    return table.dropna(subset="density")


def _same_values(one: Result, other: Result, times: pd.Index) -> bool:
    a, b = (pd.DataFrame(fit.y).loc[times] for fit in (one, other))
    if set(a) == set(b):
        b = b[a.columns]
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)


def _shared(fits: Mapping[Hashable, Result], tables: Mapping[Hashable, pd.DataFrame]) -> pd.Index:
    (first, table), *others = tables.items()
    times = table.index
    for name, other in others:
        times = times[times.isin(other.index)]
        if len(times) < 2:
            raise ValueError(
                f"{name} shares too few times with the others. Fit them to one series."
            )
        if not _same_values(fits[first], fits[name], times):
            raise ValueError(
                f"{first} and {name} were fitted to different values, so their densities cannot "
                "be compared. Fit them to one series, in the same units, and leave any logarithm "
                "to the model's `transform`."
            )
    return times


# Under one union, mypy would read a dict display as an iterable of its keys.
@overload
def compare_models(
    fits: Mapping[NameT, Result], *, draws: int = 1000, pointwise: str = "auto"
) -> pd.DataFrame: ...
@overload
def compare_models(
    fits: Iterable[Result], *, draws: int = 1000, pointwise: str = "auto"
) -> pd.DataFrame: ...
def compare_models(
    fits: Mapping[NameT, Result] | Iterable[Result], *, draws: int = 1000, pointwise: str = "auto"
) -> pd.DataFrame:
    """A row for each fit or estimate, best first, over the observations that all of them predict.

    `log_score` sums the one-step log densities, each averaged over `draws` of a posterior. The
    parameters have seen those observations, so `elpd` takes off a `penalty`: WAIC's for a
    posterior, and the number of parameters for an estimate. `se` is that of the `difference` in
    `elpd` from the best. `aic` and `bic` are for estimates, over the same observations.
    Of several series, an observation is all the values at one time. With `pointwise="loo"`, which
    is the default for smooths, each density is given all the other values, as in `to_arviz`.

    >>> compare_models({"normal": StateSpace(Level()).fit(y), "t": robust.fit(y)})
    """
    named = _named(fits)
    families = [getattr(fit.model, "family", None) for fit in named.values()]
    if len({getattr(family, "is_discrete", False) for family in families}) > 1:
        raise ValueError(
            "A count's probability cannot be compared with a density. Compare such models on "
            "their forecasts, with `backtest`."
        )
    if choice(pointwise, ("auto", "loo", "one_step"), "pointwise") == "auto":
        in_time = all(problem_of(fit).plotted_against is None for fit in named.values())
        pointwise = "one_step" if in_time else "loo"
    tables = {name: _pointwise(name, fit, pointwise, draws) for name, fit in named.items()}
    times = _shared(named, tables)
    n, rows, each, doubts = len(times), {}, {}, []
    for name, fit in named.items():
        density, penalty = tables[name]["density"][times], tables[name]["penalty"][times]
        score, aic, bic = density.sum(), np.nan, np.nan
        if draws_of(fit).estimate is not None:
            # Diffuse states are not counted: the observations that settled them are left out.
            k = problem_of(fit).space.size
            penalty, aic, bic = penalty + k / n, 2 * (k - score), k * math.log(n) - 2 * score
        elif penalty.max() > LARGEST_PENALTY:
            doubts.append(
                f"The posterior of {name} rests heavily on the observation at {penalty.idxmax()}, "
                "so its penalty is rough. `backtest` compares models without one."
            )
        each[name] = density - penalty
        rows[name] = [n, score, penalty.sum(), each[name].sum(), aic, bic]
    warn_of(doubts)
    columns = ["observations", "log_score", "penalty", "elpd", "aic", "bic"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    table = table.sort_values("elpd", ascending=False)
    behind = pd.DataFrame(each).sub(each[table.index[0]], axis=0)
    table.insert(4, "difference", behind.sum())
    table.insert(5, "se", behind.std() * math.sqrt(n))
    return table
