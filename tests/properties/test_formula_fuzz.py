"""Formulas made at random from the registries give Python's model, or a message of our own."""

import inspect
import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
import bayes_ssm.components
import bayes_ssm.families
from bayes_ssm.cli import formula
from bayes_ssm.parameters.stored import decode, encode

COMPONENTS, FAMILIES, PRIORS = map(formula._classes, (bs.components, bs.families, bs.priors))
RAW = re.compile(  # the wording of Python and NumPy
    "object (is not|has no|cannot)|not supported between|unsupported operand|unhashable|has no len"
    "|could not convert|invalid literal|argument must be|real number, not|cannot convert"
    "|inhomogeneous|values to unpack|zip\\(\\)|truth value|broadcast|ufunc|math domain|can only"
)
PLAIN = [0, 1, 1, 2, 2, 3, 4, 12, -1, 0.5, 2.5, 1e300, 10**30, np.inf, True, False, None]
PLAIN += ["x", "z", "a", "", "sigma", "dummy", "pulse", "2001-03", [], [1], [0, 1, 1], [0.5, 0.2]]
PLAIN += [["x", "z"], ["a"], [[1], [2, 3]], [None], {"x": 1}]
USUAL = {"order": [1, 0, 1], "period": 4, "columns": ["x"], "at": "2001-03", "months": [1]}
USUAL |= {"when": "12-25", "maturities": [1, 5]}

X = pd.DataFrame(
    np.random.default_rng(0).uniform(1, 2, (30, 4)),
    pd.date_range("2000", periods=30, freq="MS"),
    list("abxz"),
)


def call(rng, classes, depth=0):
    """The text of a call, and a function that makes the same thing in Python."""
    name = rng.choice(sorted(classes))
    given = {}
    for key, field in inspect.signature(classes[name]).parameters.items():
        needed = field.default is field.empty
        if key == "part" and depth < 3:
            given[key] = call(rng, COMPONENTS, depth + 1)
        elif needed and rng.random() < 0.8:
            given[key] = plain(USUAL.get(key, 2))
        elif needed or rng.random() < 0.13:
            nested = depth < 2 and rng.random() < 0.25
            pool = {"SV": bs.SV, "GARCH": bs.GARCH} if key == "variance" else PRIORS
            given[key] = call(rng, pool, depth + 1) if nested else plain(rng.choice(PLAIN))
    inside = ", ".join(f"{key}={text}" for key, (text, _) in given.items())
    return (
        f"{rng.choice([name, name.lower()])}({inside})",
        lambda: classes[name](**{key: make() for key, (_, make) in given.items()}),
    )


def plain(value):
    return repr(value), lambda: value


def outcome(function, *arguments):
    """The result, or None for a refusal in our own words."""
    try:
        return function(*arguments)
    except (ValueError, TypeError) as error:
        if RAW.search(str(error)):
            raise


def checked(model, y):
    with warnings.catch_warnings(action="ignore"):
        problem = model._bind(model._prepare(y, X if model.columns else None, "auto"))
        problem.check()
    return model


def check_call(seed):
    rng = random.Random(seed)
    is_family = rng.random() < 0.2
    text, make = call(rng, FAMILIES if is_family else COMPONENTS)
    try:
        parse = formula.family if is_family else lambda text: formula.components(text)[0]
        kind = rng.choice([bs.StateSpace, bs.StateSpace, bs.ScoreDriven])
        y, first = rng.choice([X.a, X.a, X[["a", "b"]]]), [bs.Level()] * is_family
        if model := outcome(lambda: checked(kind(*first, make()), y)):
            assert kind(*first, parse(text)) == model == decode(encode(model))
        elif piece := outcome(parse, text):
            assert piece == make()
    except Exception as error:
        error.add_note(text)
        raise


def check_typo(seed):
    rng = random.Random(seed)
    letters = list(" + ".join(call(rng, COMPONENTS)[0] for _ in range(rng.randint(1, 2))))
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(letters))
        letters[at : at + rng.randint(0, 3)] = rng.choice(["", *"()[]{},=+-*/.:'#\n\0\\ 0éj\ud800"])
        letters = letters or [""]
    outcome(formula.components, "".join(letters))
    outcome(formula.family, "".join(letters))


@pytest.mark.parametrize("check", [check_call, check_typo])
def test_a_random_formula_is_right_or_clearly_refused(check):
    for seed in range(300):
        check(seed)
