"""How the empirical Bayes estimate of eta moves with each of the three minimal priors."""

import math

import numpy as np
import pandas as pd

from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.samplers.choice import search
from bayes_ssm.models.nonparametric.samplers.conjugate import Conjugate
from bayes_ssm.models.nonparametric.smoother import Smoother
from bayes_ssm.parameters.prior import Gamma, Prior


def with_first(problem: CurveProblem, first: tuple[float, float] | None) -> Smoother:
    """The problem's smoother with another prior on the first value, or none."""
    dummies = np.zeros((0 if first is None else 1, problem.dummies.shape[1]))
    if first is not None:
        dummies[0, [0, -1]] = np.array([1, first[0]]) / math.sqrt(first[1])
    return Smoother(problem.axes[0], problem.linear, problem.y, dummies)


def sensitivity(problem: CurveProblem, eta: float, sigma: float) -> pd.DataFrame:
    """Each prior stands alone, and is centred away from the estimates `eta` and `sigma`."""
    flat = with_first(problem, None)
    start = flat.moments(eta, flat.axis.x[:1], None, 0)[0][0]
    cases: dict[tuple[str, float], tuple[Conjugate, Prior | None]] = {}
    for nu in np.geomspace(0.01, 10, 7):
        cases["eta", nu] = Conjugate(flat), Gamma(nu / 2, nu / 2 / (3 * eta))
    for ratio in np.geomspace(1e-3, 1e6, 10):
        cases["first value", ratio] = Conjugate(with_first(problem, (start + sigma, ratio))), None
    for nu in np.geomspace(0.01, 10, 7):
        cases["noise variance", nu] = Conjugate(flat, nu, nu * 2 * sigma**2), None

    def estimate(case: Conjugate, prior: Prior | None) -> tuple[float, float]:
        peak = search(case.smoother, lambda x: case.log_marginal(math.exp(x)), prior)
        return math.exp(peak.log_eta), case.smoother.freedom(math.exp(peak.log_eta))

    index = pd.MultiIndex.from_tuples(cases, names=["prior", "setting"])
    return pd.DataFrame([estimate(*case) for case in cases.values()], index, ["eta", "edf"])
