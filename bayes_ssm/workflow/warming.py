"""Compiling every kernel ahead of any fit, from the types that it is annotated with."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterator
from typing import Any, get_args, get_origin, get_type_hints

import numba
import numpy as np

from bayes_ssm import kernels
from bayes_ssm.inference.nuts import keeper
from bayes_ssm.kernels.traced import counts
from bayes_ssm.posterior.log_density import compiled

_PLAIN = {int: 0, float: 0.0, bool: False, np.random.Generator: np.random.default_rng(0)}


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types(list(map(_numba_type, fields)), hint)
    if get_origin(hint) is tuple:
        return numba.types.BaseTuple.from_types(list(map(_numba_type, get_args(hint))))
    return numba.typeof(_PLAIN[hint]) if hint in _PLAIN else hint.__metadata__[0]


def signature(entry: Any) -> tuple[object, ...]:
    hints = get_type_hints(entry.py_func, include_extras=True)
    return tuple(_numba_type(hints[name]) for name in inspect.signature(entry.py_func).parameters)


def members() -> Iterator[tuple[str, Any]]:
    """All that the kernels' modules define."""
    for found in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}."):
        for name, value in vars(importlib.import_module(found.name)).items():
            if getattr(value, "__module__", None) == found.name:
                yield f"{found.name.removeprefix(kernels.__name__)[1:]}.{name}", value


def is_entry(value: object) -> bool:
    return bool(getattr(value, "targetoptions", {}).get("nogil"))


def jobs() -> dict[str, Callable[[], object]]:
    """By the kernel's name. Each leaves it compiled on disk."""
    found: dict[str, Callable[[], object]] = {"keeper": keeper, "count": counts.compiled}
    for name, value in members():
        if is_entry(value):
            found[name] = functools.partial(value.compile, signature(value))
        elif inspect.isfunction(value) and name.endswith("density") and "._" not in name:
            found[name] = functools.partial(compiled, value)
    return found
