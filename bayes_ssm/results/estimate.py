"""A maximum likelihood fit."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.graph.problem import Problem
from bayes_ssm.graph.space import Space
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.result import Result
from bayes_ssm.samplers.likelihood import Maximum

PATH_DRAWS = 4000


def reported(problem: Problem) -> Space:
    """The parameters that an estimate lists: the free ones, then those integrated out."""
    return Space([*problem.space.free, *problem.integrated])


def estimate_groups(problem: Problem, maximum: Maximum) -> dict[str, xr.Dataset]:
    smoothed = problem.integrated_values(maximum.theta).values()
    columns = {
        "estimate": ("parameter", np.concatenate([maximum.theta, *(mean for mean, _ in smoothed)])),
        "se": ("parameter", np.concatenate([maximum.se, *(sd for _, sd in smoothed)])),
    }
    names = np.array(reported(problem).names, dtype=str)
    return {"estimates": xr.Dataset(columns, {"parameter": names})}


class Estimate(Result):
    """What `mle` returns. Its paths and forecasts hold the parameters at their estimates."""

    def __init__(
        self, model: Any, problem: Problem, groups: dict[str, xr.Dataset], record: Mapping[str, Any]
    ) -> None:
        self._table = groups["estimates"].sel(parameter=reported(problem).names)
        theta = self._table["estimate"].values[: problem.space.size]
        super().__init__(model, problem, np.tile(theta, (1, PATH_DRAWS, 1)), record)

    def _by_name(self, column: str) -> dict[str, Any]:
        split = reported(self._problem).split(self._table[column].values.copy())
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
        return [*self._record["notes"], *([] if self.converged else [failed])]

    @property
    def _point(self) -> np.ndarray:
        return self._thetas[0, 0]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter: the estimate, its standard error and a Wald interval."""
        table = self._table.to_dataframe().rename_axis(None)
        reach = NormalDist().inv_cdf(tails(level)[1]) * table["se"]
        return table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)

    def _groups(self) -> dict[str, xr.Dataset]:
        return {"estimates": self._table}

    def __repr__(self) -> str:
        fit = f"Log likelihood {self.loglike:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}."
        table = self.summary().to_string(float_format="{:.5g}".format)
        return "\n".join(
            [*self._heading(), fit, "", table, *(f"Warning: {w}" for w in self.warnings)]
        )
