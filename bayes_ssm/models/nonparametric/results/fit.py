"""The posterior of a nonparametric regression."""

import dataclasses
import functools
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bayes_ssm.data.types import Seed
from bayes_ssm.inference.chains import Request, concrete_seed
from bayes_ssm.inference.method import Method
from bayes_ssm.models.base import Model, bind_data
from bayes_ssm.models.nonparametric.results.result import CurveResult
from bayes_ssm.models.nonparametric.samplers.quadrature import Posterior, density_of_log
from bayes_ssm.models.nonparametric.smoother import Smoother
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.results.diagnostics import warn_of
from bayes_ssm.results.fit import Fit, sampling_doubts
from bayes_ssm.results.result import ModelT


def _mean_freedom(smoother: Smoother, etas: np.ndarray) -> float:
    if etas.min() == etas.max():
        return smoother.freedom(etas[0])
    grid = np.linspace(np.log(etas.min()), np.log(etas.max()), 25)
    spline = CubicSpline(grid, [smoother.freedom(eta) for eta in np.exp(grid)])
    return float(spline(np.log(etas)).mean())


class CurveFit(CurveResult[ModelT], Fit[ModelT]):
    """What `NonparametricRegression.fit` returns."""

    @functools.cached_property
    def edf(self) -> float:  # type: ignore[override]
        """The posterior mean of the effective degrees of freedom, the trace of the hat matrix.

        Several terms add theirs, with one level between them. Beyond the normal family, they are
        those of a Gaussian approximation.
        """
        problem = self._problem
        if problem.is_conjugate:
            etas = problem.values(np.concatenate(self._draws.thetas)).eta
            return _mean_freedom(problem.smoother, etas[:, 0])
        return 1 + sum(self._term_freedom.values())

    @functools.cached_property
    def _term_freedom(self) -> dict[str, float]:  # type: ignore[override]
        problem = self._problem
        if problem.is_conjugate:
            return super()._term_freedom
        etas = problem.values(np.concatenate(self._draws.thetas)).eta.T
        alone = problem.linear[:, :0], problem.y, np.zeros((0, problem.m + 1))
        pairs = zip(problem.axes, etas, strict=True)
        found = {axis.name: _mean_freedom(Smoother(axis, *alone), eta) - 1 for axis, eta in pairs}
        return found | dict.fromkeys(problem.model.linear, 1.0)

    def selection(self, *, seed: Seed = None) -> pd.DataFrame:
        """The posterior probability that each smooth term is absent, linear or curved.

        The three are equally likely beforehand. Unless the model has `select=True`, this samples
        the one that has. A cyclic curve cannot be linear, and a monotone one is always kept.

        Parameters
        ----------
        seed : int, optional
            For that sampling. By default the fit's own.

        Returns
        -------
        DataFrame
            A row for each curve or surface, with the columns "absent", "linear" and "curved".
        """
        model = dataclasses.replace(self.model, select=True, first=None)  # type: ignore[type-var]
        assert isinstance(model, Model)
        problem = bind_data(model, self._problem.data)
        request = Request(1000, 1000, 4, concrete_seed(self.seed if seed is None else seed), False)
        fit = sample_posterior(
            model, problem, problem.choose(Method.of("auto", "auto", "auto")), request
        )
        warn_of(sampling_doubts(fit))
        assert isinstance(fit, CurveFit)
        return fit.selection()

    def variation(self, *args: object, **options: object) -> NoReturn:
        """Refused: see `NonparametricRegression.bayes_factor`."""
        raise TypeError(
            "To ask whether a curve bends at all, use selection(), or the model's "
            "bayes_factor(y, X)."
        )

    def _profile(self, logs: np.ndarray) -> tuple[str, np.ndarray]:
        problem = self._problem
        posterior = Posterior(problem.smoother, problem.eta, problem.noise["sigma"])
        prior = density_of_log(problem.eta.priors[0])(logs) - logs
        return "with this fit's priors", posterior.log_marginal(np.exp(logs)) + prior
