"""From draws of a graph, the values of a model's parameters and of its data."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from pytensor.tensor import TensorVariable

from bayes_ssm.parameters.foreign import is_symbolic
from bayes_ssm.parameters.prior import Described, Prior
from bayes_ssm.posterior.space import Space

T = TypeVar("T")


def read_thetas(
    space: Space,
    shape: tuple[int, int],
    by_name: Callable[[str], np.ndarray],
    of_tensor: Callable[[TensorVariable], np.ndarray],
) -> np.ndarray:
    """(chain, draw, parameter). Both functions give arrays (chain, draw, ...)."""
    owners, arrays = {p.title: p for p in space.free}, {}
    for name, layout in space.layouts.items():
        p, size = owners[name], layout.places.size
        is_users = p.is_borrowed and not (p.table or p.through)
        values = (of_tensor(p.given) if is_users else by_name(name)).reshape(*shape, -1)
        if values.shape[2] not in (1, size):
            raise ValueError(
                f"{name} has {values.shape[2]} elements in these draws, and {size} in this model. "
                "Use the model, y and X that the graph was built from."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                f"Some draws of {name} are NaN or infinite. Sample again, or drop them."
            )
        arrays[name] = np.broadcast_to(values, (*shape, size))
    thetas = space.join(arrays, shape)
    for p, place in space:
        low, high = p.bounds
        if ((thetas[..., place] < low) | (thetas[..., place] > high)).any():
            raise ValueError(f"Some draws of {p.name} lie outside its range, [{low:g}, {high:g}].")
    return thetas


def _replaced(value: Any, stand_ins: Mapping[int, Prior]) -> Any:
    if is_symbolic(value):
        return stand_ins[id(value)]
    if isinstance(value, tuple):
        items = [_replaced(item, stand_ins) for item in value]
        return value if all(a is b for a, b in zip(items, value, strict=True)) else tuple(items)
    if not dataclasses.is_dataclass(value) or isinstance(value, Prior | type):
        return value
    old = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    new = {k: y for k, x in old.items() if (y := _replaced(x, stand_ins)) is not x}
    return dataclasses.replace(value, **new) if new else value


def without_tensors(model: T, space: Space) -> T:
    """With a prior in words for each of the user's variables, so that it can be saved."""
    stand_ins: dict[int, Described] = {}
    for p in space.free:
        if p.is_borrowed:
            name = getattr(p.given, "name", None)
            words = (
                f"the PyMC model's {name}" if name else "a function of the PyMC model's variables"
            )
            low, high = stand_ins.get(id(p.given), Described(words, -np.inf, np.inf)).support
            stand_ins[id(p.given)] = Described(words, max(low, p.bounds[0]), min(high, p.bounds[1]))
    return _replaced(model, stand_ins)
