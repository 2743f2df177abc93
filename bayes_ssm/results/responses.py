"""Impulse responses."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.linear_gaussian.multivariate.problem import MultivariateProblem
from bayes_ssm.linear_gaussian.problem import plain_gaussian
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.results.intervals import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponse:
    """Each series' response to each shock of one standard deviation. Step 0 is the impact."""

    draws: xr.DataArray  # (chain, draw, step, series, shock)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd, median and central interval, by shock, series and step."""
        cells = self.draws.stack(cell=("shock", "series", "step"))
        return describe(cells.values, cells.indexes["cell"], level)

    def plot(self) -> "Figure":
        """A panel for each series and shock."""
        from bayes_ssm.results import multivariate_plots

        return multivariate_plots.responses(self.draws)

    def __repr__(self) -> str:
        if self.draws.sizes["chain"] * self.draws.sizes["draw"] == 1:
            table = self.draws[0, 0].stack(cell=("shock", "series")).to_pandas()
            return f"Impulse responses, with the parameters held still\n{table}"
        return f"Impulse responses, with 95% intervals\n{self.summary()}"


def as_multivariate(problem: Problem, verb: str) -> MultivariateProblem:
    """One series as a panel of one. Its parameters keep their order."""
    if isinstance(problem, MultivariateProblem):
        return problem
    if (one := plain_gaussian(problem)) is None:
        raise ValueError(f"{verb} needs a StateSpace with normal noise and shocks of one variance.")
    data, integrated = one.data, {parameter.name for parameter in one.integrated}
    panel = dataclasses.replace(data, y=np.array(data.y[:, None]), series=(data.name,))
    return MultivariateProblem(one.components, one.family, panel, integrated.__contains__)
