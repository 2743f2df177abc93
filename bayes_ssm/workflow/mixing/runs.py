"""Which pairs of sampler and form to run."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ssm.components.base import whole_number
from bayes_ssm.data.types import SeriesLike, TableLike
from bayes_ssm.inference.chains import FEWEST_DRAWS
from bayes_ssm.inference.method import PARAMETERISATIONS, SAMPLERS, Method
from bayes_ssm.linear_gaussian.forms import Parameterisation, Partial
from bayes_ssm.models.base import Model, bind_data, read_data
from bayes_ssm.models.bound import BoundModel

Samplers: TypeAlias = str | Iterable[str] | None
Forms: TypeAlias = Parameterisation | Iterable[Parameterisation] | None
Pair = tuple[str, str]
PAIR = ["sampler", "parameterisation"]


def label(form: object) -> str:
    """A short name that tells this form from others."""
    if isinstance(form, Mapping):
        return ", ".join(f"{name}: {label(each)}" for name, each in form.items())
    if not isinstance(form, Partial):
        return str(form)
    given = [
        f"{name}={np.mean(value):g}" + " on average" * np.ndim(value)
        for name, value in vars(form).items()
        if value is not None
    ]
    return f"partial({', '.join(given)})" if given else "partial"


def bind(model: Model, y: SeriesLike, X: TableLike | None, absent: str = "auto") -> BoundModel:
    if not isinstance(model, Model):
        raise TypeError(f"model should be one such as bs.StateSpace(bs.Level()), not {model!r}.")
    problem = bind_data(model, read_data(model, y, X, absent))
    problem.space.check_own()
    problem.check()
    if not problem.space.size:
        raise ValueError("Every parameter is fixed, so there is no mixing to compare. Free one.")
    return problem


def budget_for(draws: int | None, budget: float | None, usual: float) -> float | None:
    """The seconds in all, or None where `draws` fixes each run's length."""
    if draws is not None:
        if budget is not None:
            raise ValueError("draws fixes each run's length, and budget the time. Give only one.")
        if whole_number(draws, "draws", 1) < FEWEST_DRAWS:
            raise ValueError(f"draws should be {FEWEST_DRAWS} or more to measure mixing.")
        return None
    if budget is not None and not (isinstance(budget, numbers.Real) and 0 < budget < math.inf):
        raise ValueError(f"budget should be a positive number of seconds, not {budget!r}.")
    return usual if budget is None else float(budget)


def _listed(given: Any, usual: tuple[str, ...], what: str) -> list[Any]:
    if given is None:
        return list(usual)
    found = [given] if isinstance(given, Mapping) or not pd.api.types.is_list_like(given) else given
    if not (found := list(found)):
        raise ValueError(f"{what} is empty. Name some, or leave it out to try them all.")
    return found


def choose(
    problem: BoundModel,
    samplers: Samplers,
    forms: Forms,
    coordinates: str,
    target_accept: float | None = None,
) -> dict[Pair, Method]:
    """The pairs that the model accepts. A refusal is an error if it loses something named."""
    asked: dict[Pair, Method] = {}
    for sampler in _listed(samplers, SAMPLERS, "samplers"):
        for form in _listed(forms, PARAMETERISATIONS, "parameterisations"):
            method = Method.of(sampler, form, coordinates, target_accept)
            pair = method.sampler, label(method.parameterisation)
            if asked.setdefault(pair, method) != method:
                raise ValueError(f"Two forms are both called {pair[1]}. Compare them in two calls.")
    chosen, refused = {}, {}
    for pair, method in asked.items():
        try:
            chosen[pair] = problem.choose(method)
        except ValueError as error:
            refused[pair] = error
    named = [i for i, given in enumerate((samplers, forms)) if given is not None]
    for pair, reason in refused.items():
        if not any(all(other[i] == pair[i] for i in named) for other in chosen):
            raise ValueError(f"{pair[0]} cannot run {pair[1]} for this model. {reason}")
    return chosen


def _is_close(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.abs(x - y).max(initial=0) <= 1e-10 * np.abs(x).max(initial=0))


def same_chains(problem: BoundModel, methods: Mapping[Pair, Method]) -> dict[Pair, Pair]:
    """For each pair that makes the same chain as an earlier one, that one."""
    found, known = {}, dict[Pair, np.ndarray]()
    # So that a group goes by the name that is best known.
    for pair in sorted(methods, key=lambda x: x[1] not in ("centred", "noncentred")):
        if (own := problem.chain_signature(methods[pair])) is None:
            continue
        for other, x in known.items():
            if other[0] == pair[0] and x.shape == own.shape and _is_close(x, own):
                found[pair] = other
                break
        else:
            known[pair] = own
    return found
