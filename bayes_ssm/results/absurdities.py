"""Results that are absurd however well they were sampled, each with its cause and its mend."""

import math

import numpy as np

from bayes_ssm.data import labels
from bayes_ssm.families.binomial import Binomial
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.parameters.derived import OnLog
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.prior import HalfNormal, LogNormal, Normal, Prior, Uniform
from bayes_ssm.posterior.problem import Problem
from bayes_ssm.posterior.space import Space
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import quantiles

FAR = 3.0  # the prior's standard deviations, from its centre to the posterior's
PULL = 0.25  # the posterior's standard deviations, by which the prior has moved it
EDGE = 0.03  # of a uniform prior's width
# As these grow the family only nears a simpler one, such as the Poisson, so little is held back.
TOWARDS_A_LIMIT = ("shape", "nu", "xi", "zeta")
WIDEST = 20.0  # a forecast's standard deviation, over the range of the data


def _is_pressed(parameter: Parameter, prior: Prior, draws: np.ndarray) -> bool:
    """Priors with heavy tails give way to the data, and are never pressed."""
    if isinstance(prior, OnLog) and isinstance(prior.prior, Prior):
        prior, draws = prior.prior, np.log(draws)
        if isinstance(prior, Uniform) and math.exp(prior.upper) < parameter.bounds[1]:
            return bool(prior.upper - np.median(draws) < EDGE * (prior.upper - prior.lower))
    if not isinstance(prior, Normal | HalfNormal | LogNormal):
        return False
    draws = np.log(draws) if isinstance(prior, LogNormal) else draws
    distance = (draws.mean() - getattr(prior, "mu", 0.0)) / prior.sigma
    if parameter.keyword in TOWARDS_A_LIMIT and distance > 0:
        return False
    distance = abs(distance)
    # The prior's slope there, times the posterior's variance, is how far it has been moved.
    return bool(distance > FAR and distance * draws.std() / prior.sigma > PULL)


def pressed(space: Space, thetas: np.ndarray) -> list[str]:
    """The doubt about parameters that the data push far into a default prior's tail."""
    found = []
    for parameter, place in space if math.prod(thetas.shape[:2]) >= 20 else ():
        if parameter.through or parameter.is_polynomial:  # the prior is on something else
            continue
        rows = zip(parameter.each(parameter.given), parameter.priors, strict=True)
        for i, (given, prior) in enumerate(rows, place.start):
            if given is None and _is_pressed(parameter, prior, draws := thetas[..., i].ravel()):
                found.append(f"{space.names[i]} (near {np.median(draws):.3g}, under {prior})")
    if not found:
        return []
    more = f" and {len(found) - 3} more" * (len(found) > 3)
    return [
        f"The posterior is pressed against the default prior of {', '.join(found[:3])}{more}. The "
        "data ask for more than that prior allows, so it holds the estimate back. Give a wider "
        "prior, or check whether the model lacks a component."
    ]


def _cause(problem: Problem, forecast: Forecast) -> str:
    family = problem.family
    if isinstance(family, DensityFamily) and not isinstance(family, LocationScale):
        return (
            f"{type(family).__name__} has a log link, so a wide or growing signal multiplies y. "
            "Forecast fewer steps, or use a damped Trend or an AR"
        )
    if (transformation := problem.data.transformation) is not None:
        return (
            f"Undoing {transformation.of('y')} stretches the upper tail. Forecast fewer steps, "
            "use a damped Trend, or use a milder transform such as 'sqrt'"
        )
    widths = {}
    for part in problem.components:
        path = forecast.components.get(f"{part.label}_effect", forecast.components.get(part.label))
        if path is not None:
            widths[part.label] = _spread(path.values)
    widest = max(widths, key=widths.__getitem__, default=None)
    is_noise = not widest or widths[widest] < _spread(forecast.draws.values) / 3
    moves = any(getattr(part, "variance", None) for part in problem.components)
    if problem.has_volatility and (is_noise or moves):
        return (
            "The volatility is near a unit root, or has large shocks, so it grows without bound "
            "along some paths. Forecast fewer steps, or give it tighter priors"
        )
    if is_noise:
        return "The noise has very heavy tails. Give nu a prior that keeps it above 2"
    return (
        f"The data do not pin down {widest} that far ahead. Forecast fewer steps, give it tighter "
        "priors, or use a simpler or damped component"
    )


def _deviations(draws: np.ndarray) -> np.ndarray:
    """Over chains and draws. Infinite where any draw is not finite."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(draws.std(axis=(0, 1)), nan=np.inf, posinf=np.inf)


def _spread(draws: np.ndarray) -> float:
    return float(_deviations(draws).max())


def explosion(problem: Problem, forecast: Forecast) -> list[str]:
    """The doubt about a forecast that overflows, or whose spread dwarfs the data."""
    y, values = problem.data.as_given.y.reshape(len(problem.data.y), -1), forecast.draws.values
    values = values.reshape(*values.shape[:3], -1)
    if isinstance(problem.family, Binomial):  # the trials bound it
        return []
    reach = np.nanmax(y, axis=0) - np.nanmin(y, axis=0)
    if getattr(problem.family, "is_discrete", False):
        reach = np.maximum(reach, 1.0)
    if ((deviations := _deviations(values)) <= WIDEST * reach).all():
        return []
    # The first step stands in where the data are too few or too still to show the usual spread.
    lower, upper = quantiles(values[:, :, 0].reshape(-1, y.shape[1]), [0.1, 0.9])
    with np.errstate(invalid="ignore"):
        usual = np.fmax(reach, upper - lower)
    wild = (deviations > WIDEST * usual) | np.isinf(deviations)
    if not wild.any():
        return []
    step, j = np.argwhere(wild)[0]
    worst, overflows = deviations[:, j].max(), ~np.isfinite(values[..., j]).all(axis=2)
    size = f"its standard deviation reaches {worst:.2g}, where the data span {reach[j]:.3g}"
    if overflows.any():
        size = f"{overflows.sum()} of its {overflows.size} paths overflow"
    name = f" of {problem.data.series[j]}" if problem.data.series else ""
    return [
        f"The forecast{name} explodes from {labels.show(forecast.draws.indexes['time'][step])} on: "
        f"{size}. {_cause(problem, forecast)}. The median and the intervals say more than the mean."
    ]
