"""The Beveridge-Nelson decomposition, from the filtered state (Morley 2002)."""

import numpy as np
import xarray as xr

from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.problem import GaussianProblem, plain_gaussian
from bayes_ssm.posterior.jacobian import modelled
from bayes_ssm.posterior.problem import runs
from bayes_ssm.results.draws import Draws


def _walk(problem: GaussianProblem) -> int:
    """The one state that has a unit root."""
    walks = []
    for component, block, states, _ in problem.placed:
        if not component.size:  # fixed coefficients
            continue
        loadings = [state.loading.series for state in block.states if state.loading]
        if component.multiplier or any(map(np.ndim, loadings)):
            raise ValueError(
                f"The weight of {component.label} in y changes with time, so y has no long-run "
                "forecast. Leave it out, and use a seasonally adjusted series if need be."
            )
        pairs = zip(states, block.states, strict=True)
        walks += [j if component.has_level else -1 for j, state in pairs if state.diffuse]
    if len(walks) != 1 or walks[0] < 0:
        raise ValueError(
            "The Beveridge-Nelson decomposition needs exactly one unit root, at frequency zero. "
            "Fit ARIMA((p, 1, q), mean=True) or TrendCycle() to the series itself, not to its "
            "differences."
        )
    return walks[0]


def _cycle(problem: GaussianProblem, walk: int, theta: np.ndarray) -> np.ndarray:
    values = problem.space.values(theta)
    matrices = Matrices(list(problem.structure.place(values, problem.frame)), len(problem.y))
    known, rest = matrices.known(), matrices.stationary
    Z, T, c = known["Z"][0, 0], known["T"][0], known["c"][0, 0]
    total = np.linalg.inv(np.eye(len(rest)) - T[np.ix_(rest, rest)])  # the sum of T's powers
    # y holds Z x of the stationary states' departure x, and the walk has yet to gain T total x.
    weights = Z[rest] - Z[walk] * T[walk, rest] @ total
    passes = Passes(problem.template, problem.y, theta, keep=True)
    departure = passes.filtered()[0][:, rest] - total @ c[rest]
    error, variance = passes.innovations()
    noise = values["noise_sigma"] ** 2 * np.nan_to_num(error / variance)[:, 0]
    return np.where(np.isnan(problem.data.y), np.nan, departure @ weights + noise)


def decompose(result: Draws, draws: int | None) -> xr.Dataset:
    if (problem := plain_gaussian(result.problem)) is None:
        raise ValueError(
            "The Beveridge-Nelson decomposition needs a Gaussian StateSpace of one series."
        )
    walk = _walk(problem)
    kept, thetas = result.distinct(draws)
    cycle = np.vstack([np.tile(_cycle(problem, walk, x), (count, 1)) for x, count in runs(thetas)])
    paths = {"level": modelled(problem, thetas) - cycle, "cycle": cycle}
    return result.labelled(paths, kept)
