"""A regression's terms, laid over its rows."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from bayes_ssm.data.observations import Observations
from bayes_ssm.families.base import Family
from bayes_ssm.models.nonparametric.axis import Axis, degree
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


class Terms(Protocol):
    """What a `NonparametricRegression` says, once it has been checked."""

    smooth: tuple[str, ...]
    linear: tuple[str, ...]
    order: int | str
    family: Family
    eta: PriorLike
    first: tuple[float, float] | None
    columns: tuple[str, ...]


class Design:
    """`rows` lists the observed rows, sorted by every column, so that their given order is moot."""

    def __init__(self, model: Terms, data: Observations) -> None:
        self.model, self.data, self.m = model, data, degree(model.order)
        seen = np.flatnonzero(np.isfinite(data.y))
        seen = seen if len(seen) else np.arange(len(data.y))  # as when simulating
        keys = [data.y, *(data.columns[name] for name in reversed(model.columns))]
        self.rows = seen[np.argsort(keys[-1][seen])]
        if not np.diff(keys[-1][self.rows]).all():
            self.rows = seen[np.lexsort([key[seen] for key in keys])]
        self.y, self.linear = data.y[self.rows], self.linear_terms(data.columns)[self.rows]
        self.axes = [Axis(x, data.columns[x][self.rows], model.order) for x in model.smooth]
        self.eta, noise = self._eta(), model.family.parameters(Units.of(self.y, {}))
        self.noise = {parameter.keyword: parameter for parameter in noise}

    def _eta(self) -> Parameter:
        priors = tuple(axis.default_prior() for axis in self.axes)
        guesses = tuple(math.exp(prior.mu) for prior in priors)
        given, names = self.model.eta, self.model.smooth
        if len(names) > 1:
            return Parameter(
                "eta", "eta", given, priors, guesses, POSITIVE, dim="curve", labels=names
            )
        starts = tuple(guesses[0] * k ** (2 * self.m) for k in (4, 16))
        return Parameter("eta", "eta", given, priors[0], guesses[0], POSITIVE, starts=starts)

    def linear_terms(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        n = len(columns[self.model.smooth[0]])
        return np.column_stack([np.zeros((n, 0)), *(columns[z] for z in self.model.linear)])

    @property
    def noise_is_unknown(self) -> bool:
        return "sigma" in self.noise and self.noise["sigma"].given is None
