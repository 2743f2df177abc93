"""The arguments of `NonparametricRegression`: checked, in one form, and in words."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from bayes_ssm.components.autoregression import AR
from bayes_ssm.families.law import DensityFamily
from bayes_ssm.families.normal import Normal
from bayes_ssm.models.nonparametric.additive.specification import Specification, Term, spelt_out
from bayes_ssm.models.nonparametric.noise import FAMILIES
from bayes_ssm.models.nonparametric.terms import Smooth, Surface, check_name, checked_order
from bayes_ssm.parameters.parameter import PriorLike, normalise
from bayes_ssm.parameters.plain import by_name

Names: TypeAlias = str | Sequence[str] | pd.Index | np.ndarray
Smooths: TypeAlias = Names | Term | Sequence[str | Term | AR]
Fields: TypeAlias = Mapping[str, object]

_GENERAL = "groups", "offset", "scale", "errors", "select"


def _items(given: object, what: str, *also: type) -> tuple:
    items = given if isinstance(given, tuple) else () if given is None else (given,)
    if not all(isinstance(item, (str, *also)) for item in items):
        terms = ", or terms such as bs.Smooth('hour', period=24)" * bool(also)
        raise TypeError(
            f"{what} takes names of columns of X, such as 'age' or ['age', 'income']{terms}."
        )
    if not also and len(set(items)) < len(items):
        raise ValueError(f"{what} names a column twice: {list(items)}.")
    return items


def _label(term: str | Term) -> str:
    return term if isinstance(term, str) else term.label


def _simplest(terms: Sequence[str | Term], order: int | str) -> tuple[str | Term, ...]:
    """A `Smooth` that says nothing more is its column's name."""
    return tuple(
        x.column
        if isinstance(x, Smooth) and x in (Smooth(x.column), Smooth(x.column, order))
        else x
        for x in terms
    )


def _eta(given: object, labels: list[str]) -> PriorLike:
    eta = by_name(given)
    if isinstance(eta, Mapping):
        if unknown := set(eta) - set(labels):
            raise ValueError(f"eta names {unknown}, which is not in {labels}.")
        eta = [eta.get(name) for name in labels]
    eta = normalise(eta, "eta")
    return eta[0] if isinstance(eta, tuple) and len(eta) == len(labels) == 1 else eta


def _first(given: object, curves: int, plain: bool) -> tuple[float, ...]:
    pair = given if isinstance(given, tuple) else ()
    finite = all(isinstance(x, numbers.Real) and math.isfinite(x) for x in pair)
    if not (len(pair) == 2 and finite and pair[1] > 0):
        raise ValueError(
            "first should be (mean, ratio): the prior mean of the curve's first value, and its "
            f"positive variance over the noise's, such as (0, 10). It is {given!r}."
        )
    if curves > 1:
        raise ValueError("Several curves share one level, so none has a `first` of its own.")
    if not plain:
        raise ValueError("first= is for one plain curve, with at most linear terms. Leave it out.")
    return tuple(map(float, pair))


def settled(given: Fields) -> Fields:
    order = checked_order(given["order"])
    items = _items(given["smooth"], "smooth", Smooth, Surface, AR)
    errors = [x for x in (*items, given["errors"]) if isinstance(x, AR)]
    if len(errors) > 1:
        raise ValueError("A regression takes one AR for its errors. Raise that one's order.")
    if not (terms := [x for x in items if not isinstance(x, AR)]):
        raise ValueError("smooth should name at least one column of X.")
    if not isinstance(family := given["family"] or Normal(), (DensityFamily, *FAMILIES)):
        raise TypeError(
            "family should be one such as bs.Normal(), bs.Poisson() or bs.Binomial(), not "
            f"{family!r}."
        )
    if getattr(family, "variance", None) is not None:
        raise ValueError("Leave out variance=. For a regression's noise to move, use scale=.")
    if given["offset"] is not None:
        check_name(given["offset"], "offset")
    if not isinstance(given["select"], bool):
        raise TypeError(f"select should be True or False, not {given['select']!r}.")
    scale = _items(given["scale"], "scale", Smooth, Surface)
    own = getattr(terms[0], "order", None)
    if (
        own
        and not scale
        and all(isinstance(x, Smooth) and x == Smooth(x.column, own) for x in terms)
    ):
        order = own
    found = {
        **given,
        "smooth": _simplest(terms, order),
        "order": order,
        "linear": _items(given["linear"], "linear"),
        "family": family,
        "eta": _eta(given["eta"], [_label(term) for term in terms]),
        "groups": _items(given["groups"], "groups"),
        "scale": _simplest(scale, order),
        "errors": errors[0] if errors and given["errors"] is None else given["errors"],
    }
    if given["first"] is not None:
        found["first"] = _first(given["first"], len(terms), is_plain(found))
    return found


def is_plain(fields: Fields) -> bool:
    """Whether it is only curves and linear terms, in noise that is normal given latent values."""
    named = all(isinstance(term, str) for term in cast(tuple, fields["smooth"]))
    return named and type(fields["family"]) in FAMILIES and not any(fields[x] for x in _GENERAL)


def specification(fields: Fields) -> Specification:
    order = cast("int | str", fields["order"])
    terms, scale = (
        tuple(spelt_out(term, order) for term in cast(tuple, fields[x]))
        for x in ("smooth", "scale")
    )
    rest: dict = {x: fields[x] for x in ("linear", "family", "eta", *_GENERAL) if x != "scale"}
    return Specification(terms=terms, scale=scale, **rest)


def in_words(fields: Fields) -> str:
    smooth = cast(tuple, fields["smooth"])
    shown = [repr(smooth[0] if len(smooth) == 1 else list(smooth))]
    for name in ("order", "linear", "family", "eta", "first", *_GENERAL):
        value = fields[name]
        if name in ("linear", "groups", "scale"):
            value = list(cast(tuple, value)) or None
        if not (value is None or value is False or (name == "family" and value == Normal())):
            shown.append(f"{name}={value!r}")
    return ", ".join(shown)
