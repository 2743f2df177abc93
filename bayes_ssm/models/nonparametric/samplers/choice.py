"""One value for eta: by empirical Bayes, maximum likelihood or cross-validation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from bayes_ssm.models.nonparametric.problem import CurveProblem
from bayes_ssm.models.nonparametric.samplers.conjugate import Conjugate
from bayes_ssm.models.nonparametric.samplers.quadrature import density_of_log, within
from bayes_ssm.models.nonparametric.smoother import Smoother
from bayes_ssm.parameters.prior import Prior
from bayes_ssm.results.draws import Record

EMPIRICAL_BAYES, LIKELIHOOD = "empirical Bayes", "maximum likelihood"
CRITERIA = {"loo": "leave-one-out cross-validation", "gcv": "generalised cross-validation"}
Objective = Callable[[float], float]  # of log eta


class Peak(NamedTuple):
    log_eta: float
    edge: int  # -1 or 1 at an end of the range, and else 0


def highest(objective: Objective, low: float, high: float, step: float) -> Peak:
    """The best local maximum. An end where the objective is still rising is a last resort.

    A gamma prior with a shape below one, as in Koop and Poirier, is infinite at zero.
    """
    grid = np.linspace(low, high, max(9, math.ceil((high - low) / step)))
    with np.errstate(all="ignore"):
        values = np.array([objective(x) for x in grid])
    grid, values = grid[np.isfinite(values)], values[np.isfinite(values)]
    if len(grid) < 3:
        raise ValueError("No eta gives a finite fit. Check that y is not free of noise.")
    noise = 1e-11 * np.abs(values).min() + 1e-7
    around = np.maximum(values[:-2], values[2:]), np.minimum(values[:-2], values[2:])
    peaks = 1 + np.flatnonzero((values[1:-1] >= around[0]) & (values[1:-1] > around[1] + noise))
    ends = [end for end, next_ in ((0, 1), (-1, -2)) if abs(values[end] - values[next_]) < 0.01]
    best = max(
        [*peaks, *ends] if len(peaks) else [0, -1], key=lambda i: values[i] + noise * (i < 1)
    )
    if best < 1:
        return Peak(grid[best], 1 if best else -1)
    bracket, options = (grid[best - 1], grid[best + 1]), {"xatol": 1e-5}
    x = minimize_scalar(lambda x: -objective(x), bounds=bracket, options=options).x
    # A flat top hides the last digits from comparisons, but not from differences.
    slope, bend = _derivatives(objective, x)
    return Peak(x - slope / bend if abs(slope) < -1e-3 * bend else x, 0)


def _derivatives(objective: Objective, x: float, h: float = 0.02) -> tuple[float, float]:
    a, b, c, d, e = (objective(x + k * h) for k in range(-2, 3))
    return (a - e + 8 * (d - b)) / (12 * h), (16 * (b + d) - a - e - 30 * c) / (12 * h * h)


def search(smoother: Smoother, objective: Objective, prior: Prior | None = None) -> Peak:
    low, high = smoother.axis.limits()
    low, high = low + 16 * smoother.m, high - 5  # the likelihood is flat long before
    if prior is None:
        return highest(objective, low, high, step=smoother.m / 2 + 0.5)
    density, (start, end) = density_of_log(prior), within(prior, low, high)

    def posterior(x: float) -> float:
        return objective(x) + float(density(np.array(x))) - x

    peak = highest(posterior, start, end, step=smoother.m / 2 + 0.5)
    bounds = [bound for bound, free in ((start, low), (end, high)) if bound != free]
    return Peak(max([peak.log_eta, *bounds], key=posterior), peak.edge)


def objective_for(problem: CurveProblem, method: str) -> Objective:
    """What the method maximises, before any prior on eta."""
    smoother, sigma = problem.smoother, problem.noise["sigma"]
    if method == EMPIRICAL_BAYES:
        conjugate = Conjugate.of(problem)
        return lambda x: conjugate.log_marginal(math.exp(x))

    def profile(x: float) -> float:
        found = smoother.regress(math.exp(x))
        best = sigma.fixed_values[0] if sigma.is_fixed else np.sqrt(found.squares / smoother.count)
        return smoother.loglike(found, best) if best > 0 else math.nan

    def left_out(x: float) -> float:
        residuals, rest, _ = smoother.errors(math.exp(x))
        scaled = residuals / (rest.mean() if method == CRITERIA["gcv"] else rest)
        return float(-smoother.n / 2 * np.log(np.mean(scaled**2)))

    if method == CRITERIA["loo"] and smoother.errors(0.0)[1].min() < 1e-9:
        raise ValueError(
            "One row alone settles a linear term, so it cannot be predicted from the others. Use "
            "criterion='gcv'."
        )
    return profile if method == LIKELIHOOD else left_out


def stated_prior(problem: CurveProblem, method: str) -> Prior | None:
    given = problem.eta.given
    return given if method == EMPIRICAL_BAYES and isinstance(given, Prior) else None


def estimate(problem: CurveProblem, method: str) -> tuple[np.ndarray, Record]:
    """Estimates and standard errors (2, size) of the free parameters, and the result's record."""
    smoother, prior = problem.smoother, stated_prior(problem, method)
    objective = objective_for(problem, method)
    if problem.eta.is_fixed:
        eta, edge, variance = problem.eta.fixed_values[0], 0, 0.0
    else:
        x, edge = search(smoother, objective, prior)
        eta, variance = math.exp(x), math.nan
        if not edge and method not in CRITERIA.values():
            bend = _derivatives(objective, x)[1]
            bend += (
                _derivatives(lambda x: float(density_of_log(prior)(np.array(x))), x)[1]
                if prior
                else 0
            )
            variance = -1 / bend if bend < 0 else math.nan
    found, noise = smoother.regress(eta), problem.noise["sigma"]
    nu, squares = float(smoother.count), found.squares
    if method == EMPIRICAL_BAYES:
        conjugate = Conjugate.of(problem)
        nu, squares = conjugate.nu + smoother.n, conjugate.squares + squares
    sigma = noise.fixed_values[0] if noise.is_fixed else math.sqrt(squares / nu)
    rows = [] if problem.eta.is_fixed else [(eta, eta * math.sqrt(variance))]
    if not noise.is_fixed:  # its error given eta, and what it inherits from eta's
        less, more = (smoother.regress(eta * math.exp(h)).squares for h in (-0.01, 0.01))
        inherited = ((more - less) / (0.04 * squares)) ** 2 * np.nan_to_num(variance)
        rows.append((sigma, sigma * math.sqrt(0.5 / nu + inherited)))
    is_posterior = method == EMPIRICAL_BAYES and not noise.is_fixed
    mean, root = (part[smoother.m :] for part in found.coefficients())
    sd = sigma * np.linalg.norm(root, axis=1) * math.sqrt(nu / (nu - 2) if is_posterior else 1)
    record = {
        "seed": 0,
        "method": method,
        "nu": nu if is_posterior else None,
        "loglike": smoother.loglike(found, sigma),
        "converged": True,
        "notes": _doubts(smoother, eta, edge, prior),
    }
    return np.reshape([*rows, *zip(mean, sd, strict=True)], (-1, 2)).T, record


def _doubts(smoother: Smoother, eta: float, edge: int, prior: Prior | None) -> list[str]:
    if prior is not None and np.isclose(eta, prior.support, rtol=1e-9, atol=0).any():
        return ["eta is at a bound of its prior, so the prior and not the data chose it."]
    if edge < 0 and prior is not None:
        return [
            "p(eta | y) has no interior mode, so the curve is the polynomial that its order leaves "
            "free. If the prior on eta is infinite at zero, try another of the three priors."
        ]
    if edge > 0:
        return [
            "eta has no interior maximum: the curve passes through every distinct point, and "
            "leaves the noise unmeasured. Try a higher order, a firmer prior, or `fit`."
        ]
    return []
