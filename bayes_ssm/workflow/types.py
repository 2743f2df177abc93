"""Names for what the workflows take and return."""

from collections.abc import Hashable
from typing import TypedDict

from typing_extensions import TypeVar

from bayes_ssm.data.types import Seed
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.base import Model
from bayes_ssm.results.fit import Fit

FitT = TypeVar("FitT", bound=Fit[Model], default=Fit[Model], covariant=True)
# The keys of a user's dict. A Mapping[Hashable, ...] would refuse a dict[str, ...].
NameT = TypeVar("NameT", bound=Hashable)


class SamplerOptions(TypedDict, total=False):
    """The keywords of `Model.fit` that every workflow passes on."""

    sampler: str
    parameterisation: Parameterisation
    draws: int
    tune: int
    chains: int
    coordinates: str
    target_accept: float | None


class SeriesOptions(SamplerOptions, total=False):
    """With `absent`, for a workflow that leaves the calendar to `fit`."""

    absent: str


class RunOptions(SamplerOptions, total=False):
    """With `seed` and `progress`, for a single fit."""

    seed: Seed
    progress: bool


class FitOptions(SeriesOptions, RunOptions, total=False):
    """All the keywords of `Model.fit`."""
