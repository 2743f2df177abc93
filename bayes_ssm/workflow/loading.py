"""Opening a saved fit."""

import importlib
from os import PathLike
from typing import TypeVar, overload

from bayes_ssm import models
from bayes_ssm.models.base import Model
from bayes_ssm.models.loading import restore
from bayes_ssm.results import storage
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.fit import Fit

T = TypeVar("T")


@overload
def load(path: str | PathLike[str]) -> "Fit[Model] | Estimate[Model]": ...
@overload
def load(path: str | PathLike[str], expect: type[T]) -> T: ...
def load(path: str | PathLike[str], expect: type = object) -> object:
    """The fit that `save` wrote, on whichever PyMC it was made. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path
        The file.
    expect : type, optional
        The class that the file should hold, such as `Fit` or `OnlineSV`. It is checked, and it
        tells a type checker, which else assumes a `Fit` or an `Estimate`.
    """
    for name in dir(models):  # a stored class is known once it has been imported
        getattr(models, name)
    importlib.import_module("bayes_ssm.workflow.auto.model")
    saved = storage.read(path)
    with storage.blaming_damage(path):
        found = restore(saved.model, saved)
    if not isinstance(found, expect):
        raise TypeError(f"{path} holds a {type(found).__name__}, not a {expect.__name__}.")
    return found
