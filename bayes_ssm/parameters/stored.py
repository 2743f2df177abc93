"""Specifications as JSON. A stored name is looked up in a table, and nothing is evaluated."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Json: TypeAlias = "str | float | list[Json] | dict[str, Json] | None"

_CLASSES: dict[str, type] = {}


class Stored:
    """A frozen dataclass that can be saved. Its class name and fields are the stored format."""

    _kind = "prior"  # families and priors share some class names

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _CLASSES[f"{cls._kind}.{cls.__name__}"] = cls

    def stand_in(self) -> "Stored":
        """What is saved in this object's place."""
        return self


def kind_of(cls: type[Stored]) -> str:
    """What comes before a class's name in the stored format."""
    return cls._kind


def encode(value: object) -> Json:
    if isinstance(value, Stored):
        saved: Any = value.stand_in()  # a dataclass, which Stored itself is not
        fields = {field.name: getattr(saved, field.name) for field in dataclasses.fields(saved)}
        cls = type(saved)
        return {"class": f"{kind_of(cls)}.{cls.__name__}", "fields": encode_all(fields)}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"{value!r} cannot be saved as part of a model.")


def encode_all(fields: Mapping[str, object]) -> dict[str, Json]:
    return {name: encode(value) for name, value in fields.items()}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "float" in value:
        return float(value["float"])
    if value["class"] not in _CLASSES:
        raise ValueError(
            f"The model uses {value['class']}, which is not defined here. Upgrade bayes_ssm or, "
            "if the class is your own, import it before loading."
        )
    fields = {name: decode(item) for name, item in value["fields"].items()}
    return _CLASSES[value["class"]](**fields)
