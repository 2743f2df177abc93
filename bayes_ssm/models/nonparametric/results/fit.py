"""The posterior of a nonparametric regression."""

import functools
from typing import NoReturn

import numpy as np
from scipy.interpolate import CubicSpline

from bayes_ssm.models.nonparametric.results.result import CurveResult
from bayes_ssm.models.nonparametric.samplers.quadrature import Posterior, density_of_log
from bayes_ssm.models.nonparametric.smoother import Smoother
from bayes_ssm.results.fit import Fit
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

        Several curves add theirs, with one level between them. For a family other than the normal,
        they are those of smoothing Gaussian data with the same eta.
        """
        problem = self._problem
        etas = problem.values(np.concatenate(self._draws.thetas)).eta
        if problem.is_conjugate:
            return _mean_freedom(problem.smoother, etas[:, 0])
        alone = problem.linear[:, :0], problem.y, np.zeros((0, problem.m + 1))
        each = [_mean_freedom(Smoother(x, *alone), etas[:, j]) for j, x in enumerate(problem.axes)]
        return sum(each) - len(each) + 1 + len(problem.model.linear)

    def variation(self, *args: object, **options: object) -> NoReturn:
        """Refused: see `NonparametricRegression.bayes_factor`."""
        raise TypeError(
            "To ask whether the curve bends at all, use the model's bayes_factor(y, X)."
        )

    def _profile(self, logs: np.ndarray) -> tuple[str, np.ndarray]:
        problem = self._problem
        posterior = Posterior(problem.smoother, problem.eta, problem.noise["sigma"])
        prior = density_of_log(problem.eta.priors[0])(logs) - logs
        return "with this fit's priors", posterior.log_marginal(np.exp(logs)) + prior
