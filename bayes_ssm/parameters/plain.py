"""Arguments in one form, so that a model does not depend on the containers it was given."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayes_ssm.parameters.foreign import is_symbolic

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T")
Ordered: TypeAlias = Sequence[T] | np.ndarray | pd.Series | pd.Index  # all are kept as tuples


def plain(value: object) -> object:
    """Tuples for lists, ranges and arrays of any library, and Python's scalars for NumPy's."""
    if isinstance(value, np.generic):
        return value if value.dtype.kind in "mM" else value.item()
    if isinstance(value, list | tuple | range | pd.Series | pd.Index):
        return tuple(map(plain, value))
    if hasattr(value, "__array__") and not is_symbolic(value):
        array = np.asarray(value)
        return tuple(map(plain, array)) if array.ndim else plain(array[()])
    return value


def make_plain(specification: "DataclassInstance", besides: Collection[str] = ()) -> None:
    """For the fields of a frozen dataclass, as it is made."""
    for field in dataclasses.fields(specification):
        if field.name not in besides:
            object.__setattr__(specification, field.name, plain(getattr(specification, field.name)))


def is_named(value: object) -> bool:
    """Whether it is a Series whose labels are names, which say more than its order does."""
    return isinstance(value, pd.Series) and any(isinstance(label, str) for label in value.index)


def by_name(value: object) -> object:
    """Such a Series as a dict, and anything else as it is."""
    return value.to_dict() if isinstance(value, pd.Series) and is_named(value) else value
