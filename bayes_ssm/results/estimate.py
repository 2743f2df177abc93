"""A maximum likelihood fit."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.inference.chains import Groups
from bayes_ssm.inference.likelihood import Maximum
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.results.draws import CONTINUES, Draws, Record
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.result import ModelT, Result

PATH_DRAWS = 4000
Smoother = Callable[[np.ndarray], dict[str, tuple[np.ndarray, np.ndarray]]]


def reported(problem: Problem) -> Space:
    """The parameters that an estimate lists: the free ones, then those integrated out."""
    return Space([*problem.space.parameters, *problem.integrated])


def _integrated(problem: Problem, maximum: Maximum, smoother: Smoother) -> np.ndarray:
    """The estimates and standard errors (2, size) of the parameters that were integrated out.

    The smoother takes an intercept, mean or drift as known, so the errors of those are added.
    """

    def smoothed(theta: np.ndarray) -> np.ndarray:
        return np.hstack([np.zeros((2, 0)), *smoother(theta).values()])

    mean, sd = smoothed(maximum.theta)
    moved = np.zeros((len(mean), problem.space.size))
    for parameter, place in problem.space:
        if parameter.role == "location":
            for i in range(place.start, place.stop):
                step = maximum.se[i] * np.eye(problem.space.size)[i]
                slope = (smoothed(maximum.theta + step)[0] - mean) / step[i]
                moved += np.outer(slope, maximum.root[i])
    return np.array([mean, np.hypot(sd, np.linalg.norm(moved, axis=1))])


def estimate_groups(
    problem: Problem, maximum: Maximum, smoother: Smoother | None = None
) -> dict[str, xr.Dataset]:
    """`smoother` stands in for the problem's `integrated_values`."""
    integrated = _integrated(problem, maximum, smoother or problem.integrated_values)
    estimate, se = np.hstack([[maximum.theta, maximum.se], integrated])
    columns = {"estimate": ("parameter", estimate), "se": ("parameter", se)}
    names = np.array(reported(problem).names, dtype=str)
    return {"estimates": xr.Dataset(columns, {"parameter": names})}


def estimate_draws(problem: Problem, groups: Groups, record: Record) -> Draws:
    table = groups["estimates"].sel(parameter=reported(problem).names)
    theta = table["estimate"].values[: problem.space.size]
    thetas = np.tile(theta, (1, PATH_DRAWS, 1))
    return Draws(problem, thetas, (groups | {"estimates": table}).copy, record, theta)


class Estimate(Result[ModelT]):
    """What `mle` returns. Its paths and forecasts hold the parameters at their estimates."""

    @property
    def _table(self) -> xr.Dataset:
        return self._draws.groups["estimates"]

    def _by_name(self, column: str) -> dict[str, Any]:
        fixed = 0.0 if column == "se" else None
        split = reported(self._problem).split(self._table[column].values, fixed)
        return {name: value if value.ndim else float(value) for name, value in split.items()}

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name: numbers, and arrays for vectors."""
        return self._by_name("estimate")

    @property
    def se(self) -> dict[str, Any]:
        """Standard errors from the observed information. NaN at the edge of a parameter's range."""
        return self._by_name("se")

    @property
    def loglike(self) -> float:
        return self._record["loglike"]

    @property
    def converged(self) -> bool:
        return self._record["converged"]

    @property
    def _count(self) -> int:
        return self._problem.space.size + self._problem.n_diffuse

    @property
    def aic(self) -> float:
        """Akaike's criterion. As in Durbin and Koopman, diffuse states count as parameters."""
        return 2 * self._count - 2 * self.loglike

    @property
    def bic(self) -> float:
        return self._count * math.log(np.isfinite(self._problem.data.y).sum()) - 2 * self.loglike

    @property
    def warnings(self) -> list[str]:
        failed = (
            "The likelihood has no clear peak here, so the estimates and their standard errors are "
            "doubtful. Fix or drop a parameter, or use `fit`, whose priors settle such cases."
        )
        return [*self._record["notes"], *self._problem.doubts(), *[failed] * (not self.converged)]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter: the estimate, its standard error and a Wald interval in its range."""
        table = self._table.to_dataframe().rename_axis(None)
        reach = NormalDist().inv_cdf(tails(level)[1]) * table["se"]
        bounds = [p.bounds for p in reported(self._problem).free for _ in range(p.size)]
        low, high = np.reshape(bounds, (-1, 2)).T
        return table.assign(
            lower=np.maximum(table["estimate"] - reach, low),
            upper=np.minimum(table["estimate"] + reach, high),
        )

    def update(self, *args: object, **options: object) -> NoReturn:
        """Only a `Fit` has this."""
        raise TypeError("An estimate has no posterior to update. Use `mle` on all of y, or `fit`.")

    def variation(self, *args: object, **options: object) -> NoReturn:
        """Only a `Fit` has this."""
        raise TypeError("A Bayes factor needs a posterior. Use `fit` in place of `mle`.")

    def __repr__(self) -> str:
        fit = f"Log likelihood {self.loglike:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}."
        table = self.summary().to_string(float_format="{:.5g}".format)
        return "\n".join(
            [*self._heading(), fit, "", table, *(f"Warning: {w}" for w in self.warnings)]
        )


def estimate_record(maximum: Maximum) -> Record:
    found = {"loglike": maximum.loglike, "converged": maximum.converged}
    return {"seed": 0, **found, "notes": [], CONTINUES: True}
