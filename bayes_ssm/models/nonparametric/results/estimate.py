"""A nonparametric regression at one value of eta."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayes_ssm.models.nonparametric.results.prediction import Exact
from bayes_ssm.models.nonparametric.results.result import CurveResult
from bayes_ssm.models.nonparametric.samplers import choice
from bayes_ssm.models.nonparametric.samplers.quadrature import density_of_log
from bayes_ssm.results.draws import Draws
from bayes_ssm.results.estimate import PATH_DRAWS, Estimate
from bayes_ssm.results.intervals import tails
from bayes_ssm.results.result import ModelT


class CurveEstimate(CurveResult[ModelT], Estimate[ModelT]):
    """What `empirical_bayes`, `mle` and `cross_validate` return. Its pointwise bands are exact.

    After `empirical_bayes` it is the normal-gamma posterior given eta, with `nu` degrees of freedom
    and `noise_sigma` as its scale. The other two hold sigma at its estimate as well.
    """

    def __init__(self, model: ModelT, draws: Draws) -> None:
        super().__init__(model, draws)
        if self.nu is not None:
            self._draws.thetas[0, :, -1] *= np.sqrt(
                self.nu / self._draws.rng(None, 4).chisquare(self.nu, PATH_DRAWS)
            )

    @property
    def eta(self) -> float:
        return self._typical()[0]

    @property
    def nu(self) -> float | None:
        """The posterior's degrees of freedom, or None where sigma is held at one value."""
        return self._record["nu"]

    @property
    def penalty(self) -> float:
        """The weight on the integrated squared derivative, in the units of x: SciPy's `lam`."""
        axis = self._problem.axes[0]
        return axis.unit ** (2 * axis.m - 1) / self.eta if self.eta else np.inf

    @functools.cached_property
    def edf(self) -> float:  # type: ignore[override]
        """The effective degrees of freedom: the trace of the hat matrix."""
        return self._problem.smoother.freedom(self.eta)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each estimate, its standard error and an interval, which for a scale is on its log."""
        table, z = super().summary(level), special.ndtri(tails(level)[1])
        size, nu = self._problem.space.size, self.nu
        estimate, se = table["estimate"].to_numpy(), table["se"].to_numpy()
        t = z if nu is None else special.stdtrit(nu, tails(level)[1]) * np.sqrt(1 - 2 / nu)
        with np.errstate(over="ignore"):
            factor = np.exp(z * se[:size] / estimate[:size])
        return table.assign(
            lower=np.r_[estimate[:size] / factor, (estimate - t * se)[size:]],
            upper=np.r_[estimate[:size] * factor, (estimate + t * se)[size:]],
        )

    def _exact(self, columns: Mapping[str, np.ndarray], of: str) -> Exact:
        problem, (eta, sigma) = self._problem, self._typical()
        linear = problem.linear_terms(columns) if len(columns) > 1 else None
        x = columns[problem.model.smooth[0]]
        mean, variance = problem.smoother.moments(eta, x, linear, int(of == "derivative"))
        return Exact(mean, sigma * np.sqrt(variance + (of == "observation")), self.nu)

    def _profile(self, logs: np.ndarray) -> tuple[str, np.ndarray]:
        method = self._record["method"]
        values = np.array([*map(choice.objective_for(self._problem, method), logs)])
        if prior := choice.stated_prior(self._problem, method):
            values += density_of_log(prior)(logs) - logs
        return f"by {method}", values

    def _heading(self) -> list[str]:
        fixed = self._problem.eta.is_fixed
        how = (
            f"eta is fixed at {self.eta:g}."
            if fixed
            else f"eta is chosen by {self._record['method']}."
        )
        return [*super()._heading(), how]
