"""The joint prior of theta: draws from it, and each element's log density."""

import numpy as np

from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.polynomials import from_partials, to_partials
from bayes_ssm.posterior.space import Space

MOST_TRIES = 10_000_000


def unknown(space: Space) -> list[Parameter]:
    """The parameters whose prior is known by name only."""
    return [p for p in space.free if p.is_borrowed or not all(x.is_known for x in p.priors)]


def _candidates(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    theta, skipped = np.full((space.size, count), np.nan), unknown(space)
    for parameter, place in space:
        if parameter in skipped:
            continue
        theta[place] = [prior.draw(rng, count) for prior in parameter.priors]
        if parameter.on_partials:
            theta[place] = parameter.sign * np.array(from_partials(list(theta[place])))
    space.apply_transforms(theta)
    return theta.T


def _allowed(space: Space, thetas: np.ndarray) -> np.ndarray:
    """Priors are cut to stable roots, and to sums below one."""
    kept, spent = np.ones(len(thetas), bool), dict[str, np.ndarray]()
    values = space.values(thetas.T)
    for p in sorted(space.parameters, key=lambda p: not p.is_fixed):
        if p.budget:
            cells = values[p.name] if p.dim else [values[p.name]]
            for cell, floor in zip(cells, p.floors(values), strict=True):
                spent[p.budget] = spent.get(p.budget, np.zeros(len(thetas))) + p.cost * cell
                kept &= p.is_fixed | ~((spent[p.budget] >= 1) | (cell < floor))
    for p, place in space:
        if np.isnan(thetas[:, place]).all():
            continue
        if p.is_polynomial and not (p.on_partials or p.through):
            kept &= (np.abs(to_partials(list(p.sign * thetas.T[place]))) < 1).all(axis=0)
        if p.region:
            kept &= p.region(thetas[:, place])
    return kept


def draw_prior(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of theta. An element whose prior is flat, or is `unknown`, is NaN."""
    found, tried, size = np.zeros((0, space.size)), 0, count
    while len(found) < count:
        if tried * max(1, space.size) > MOST_TRIES + count * space.size:
            raise ValueError("Almost no draw from these priors is stationary. Give narrower ones.")
        with np.errstate(all="ignore"):
            thetas = _candidates(space, size, rng)
            found = np.vstack([found, thetas[_allowed(space, thetas)]])
        tried, size = tried + size, min(2 * size, 100_000)
    return found[:count]


def log_prior(space: Space, thetas: np.ndarray) -> np.ndarray:
    """For each element, the density of what its prior is stated on. NaN where that is unknown."""
    found, values, skipped = np.full(thetas.shape, np.nan), space.values(thetas.T), unknown(space)
    for p, place in space:
        if p in skipped:
            continue
        stated = thetas.T[place]
        if p.through:
            stated = p.through.inverse(stated, values)
        elif p.on_partials:
            stated = np.array(to_partials(list(p.sign * stated)))
        for i, (prior, x) in enumerate(zip(p.priors, stated, strict=True), place.start):
            found[:, i] = prior.logpdf(x)
    return found
