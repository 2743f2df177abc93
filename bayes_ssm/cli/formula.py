"""Models written as text. Python's parser reads the syntax, and nothing is evaluated.

Names are looked up among the registered components, families and priors, and their keywords in
those classes' signatures, so a new class needs no change here.
"""

import ast
import difflib
import inspect
import itertools
import math
import types
import typing
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any

import bayes_ssm
import bayes_ssm.components
import bayes_ssm.families
import bayes_ssm.priors
from bayes_ssm.components.base import Component
from bayes_ssm.data.quiet import quiet
from bayes_ssm.parameters.stored import Stored

MAX_LENGTH = 10_000
MAX_DEPTH = 20
MAX_TERMS = 100

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf}
_QUOTE = "Put quotes around a date, or a column name that is not a plain word: '1983-02'."


def components(text: str) -> list[Component]:
    """The components of "level + seasonal(12)". "none" has none."""
    return [] if text.strip().lower() == "none" else _components(_terms(text))


def besides_auto(text: str) -> list[Component] | None:
    """The components of "auto + regression(price)". None if it has no "auto"."""
    terms = _terms(text)
    rest = [x for x in terms if not _is_auto(x)]
    return _components(rest) if len(rest) < len(terms) else None


def _is_auto(node: ast.expr) -> bool:
    if isinstance(node, ast.Call) and not (node.args or node.keywords):
        node = node.func
    return isinstance(node, ast.Name) and node.id.lower() == "auto"


def _terms(text: str) -> list[ast.expr]:
    node, terms = _parse(text), []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        terms.append(node.right)
        node = node.left
    if len(terms) >= MAX_TERMS:
        raise ValueError(f"The formula has {len(terms) + 1} terms, and the limit is {MAX_TERMS}.")
    return [node, *reversed(terms)]


def _components(terms: Iterable[ast.expr]) -> list[Component]:
    known = _classes(bayes_ssm.components)
    return [_build(term, known, "component") for term in terms]


def family(text: str) -> Any:
    """The family of "normal(sigma=0)"."""
    word = text.strip().replace("-", "_")
    node = _parse(word if word.isidentifier() else text)
    known = _classes(bayes_ssm.families)
    if "StudentT" in known:
        known["t"] = known["StudentT"]
    return _build(node, known | {"Each": bayes_ssm.components.Each}, "family")


def ready_made(text: str, known: dict[str, type]) -> Any:
    """The model of "hidden-markov(3)", which is one of the `known` classes."""
    name, bracket, rest = text.partition("(")
    return _build(_parse(name.replace("-", "_") + bracket + rest), known, "ready-made model")


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    if not text.strip():
        raise ValueError('The formula is empty. Write one such as "level + seasonal(12)".')
    too_deep = f"The formula is too long or too deeply nested: the limit is {MAX_DEPTH} levels."
    if max(itertools.accumulate((c in "([{") - (c in ")]}") for c in text)) > MAX_DEPTH:
        raise ValueError(too_deep)
    line = " ".join(text.strip().splitlines())
    try:
        with quiet():
            return ast.parse(line, mode="eval").body
    except (RecursionError, MemoryError):
        raise ValueError(too_deep) from None
    except SyntaxError as error:
        at = (error.offset or len(line)) - 1
        raise ValueError(
            f"The formula cannot be read near {line[max(0, at - 20) : at + 20]!r}. Join components "
            f"with +, and close every bracket. {_QUOTE}"
        ) from None


def _classes(module: ModuleType) -> dict[str, type]:
    return {name: getattr(module, name) for name in dir(module) if name[0].isupper()}


def _nested_classes(priors: bool = True) -> dict[str, type]:
    """What may be a keyword's value: a prior, or else any other piece of a model."""
    found = _classes(bayes_ssm.components) | _classes(bayes_ssm.families)
    pieces = {k: v for k, v in found.items() if issubclass(v, Stored)}
    return pieces | (_classes(bayes_ssm.priors) if priors else {})


def _folded(name: str) -> str:
    return name.lower().replace("_", "")


def _find(name: str, known: Iterable[str], what: str) -> str:
    table = {_folded(each): each for each in known}
    if _folded(name) in table:
        return table[_folded(name)]
    near = difflib.get_close_matches(_folded(name), table, n=1)
    hint = f" Did you mean {table[near[0]].lower()}?" if near else ""
    choices = ", ".join(sorted(each.lower() for each in table.values())) or "none"
    raise ValueError(f"{name[:60]!r} is not a {what}.{hint} The choices are: {choices}.")


def _shown(node: ast.AST) -> str:
    try:
        return repr(ast.unparse(node)[:60])
    except (RecursionError, ValueError):
        return "a very long expression"


def _build(node: ast.expr, known: dict[str, type], what: str) -> Any:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if not isinstance(call.func, ast.Name):
        raise ValueError(
            f"The formula has {_shown(node)} where a {what} should be. Write a name, with any "
            "arguments in brackets."
        )
    name = call.func.id
    cls = known[_find(name, known, what)]
    signature = inspect.signature(cls)
    fields = signature.parameters
    nodes = list(call.args)
    first = next((field.annotation for field in fields.values()), None)
    is_union = typing.get_origin(first) in (typing.Union, types.UnionType)
    usual = typing.get_args(first)[0] if is_union else first
    is_list = typing.get_origin(usual) in (tuple, Sequence)
    if is_list and nodes and not isinstance(nodes[0], ast.List | ast.Tuple):
        nodes = [ast.Tuple(nodes)]  # regression(a, b) and arima(0, 1, 1) spell out one argument
    wraps = int("part" in fields)  # as each(level) does, where a bare name is no column
    positional = [_build(x, _nested_classes(priors=False), "component") for x in nodes[:wraps]]
    positional, named = positional + [_value(each) for each in nodes[wraps:]], {}
    for keyword in call.keywords:
        field = _find(keyword.arg or "**", fields, f"keyword of {name}")
        if field in named:
            raise ValueError(f"In {_shown(node)}, {field} is given twice.")
        named[field] = _value(keyword.value)
        if field in (*getattr(cls, "keywords", ()), "variance") and isinstance(named[field], str):
            named[field] = _build(keyword.value, _nested_classes(), "prior")  # it had no brackets
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        raise ValueError(f"In {_shown(node)}: {error}. It takes {', '.join(fields)}.") from None
    try:
        return cls(*positional, **named)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"In {_shown(node)}: {error}") from None


def _value(node: ast.expr) -> object:
    match node:
        case ast.Constant(value=str() | int() | float() | None as constant):
            return constant
        case ast.Name(id=word):
            return _WORDS.get(word.lower(), word)
        case ast.Attribute(value=ast.Name(id=first), attr=second):  # as R names columns
            return f"{first}.{second}"
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() | ast.Name() as operand):
            if isinstance(number := _value(operand), int | float):
                return -number
        case ast.BinOp(
            left=ast.Constant(value=int() | float() as top),
            op=ast.Div(),
            right=ast.Constant(value=int() | float() as bottom),
        ) if bottom and max(top, bottom) < 1e300:
            return top / bottom
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item) for item in items]
        case ast.Dict(keys=keys, values=values) if all(keys):
            return {str(_value(k)): _value(v) for k, v in zip(keys, values, strict=True) if k}
        case ast.Call(func=ast.Name(id=word), args=[column], keywords=[]) if word.lower() == "log":
            if isinstance(name := _value(column), str):
                return f"log({name})"  # see `inputs.read_columns`
        case ast.Call():
            return _build(node, _nested_classes(), "prior")
    raise ValueError(
        f"The formula has {_shown(node)} where a number, a name, a list or a prior should be. "
        + _QUOTE
    )
