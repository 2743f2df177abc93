"""The papers' a, b and information matrix, and a check of invertibility for any filter."""

from typing import Any, NamedTuple

import numpy as np

from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.models.score_driven.moments import NODES, NotCovered, expected, moving, terms
from bayes_ssm.models.score_driven.problem import ScoreProblem
from bayes_ssm.posterior.jacobian import has_power
from bayes_ssm.posterior.problem import batches
from bayes_ssm.stats.information import Nodes, first_order_information, stability_roots

ROUNDING = 1e-6  # a gain of zero puts b at one, where nothing is wrong


class Linear(NamedTuple):
    T: np.ndarray
    Z: np.ndarray
    gains: np.ndarray  # (states, 2): on the score and on the leverage term


def _linear(problem: ScoreProblem, theta: np.ndarray) -> Linear:
    which = moving(problem)
    m = problem.sizes[which]
    T, Z, gains = np.eye(m), np.zeros(m), np.zeros((m, 2))
    placed = problem.structures[which].place(problem.space.values(theta), problem.frame)
    for component, block, place, multiplier in placed:
        T[[place[i] for i, _ in block.transition]] = 0
        for (i, j), value in block.transition.items():
            T[place[i], place[j]] = value
        for j, state in zip(place, block.states, strict=True):
            coefficient, series = state.loading or (0.0, 1.0)
            if np.ndim(series) or np.ndim(multiplier):
                raise NotCovered(f"the weight of {component.label}'s states changes with time")
            Z[j], gains[j] = coefficient * series, np.array([state.drive, state.leverage])
    return Linear(T, Z, gains)


def roots(problem: ScoreProblem, thetas: np.ndarray) -> np.ndarray:
    """a and b (draws, 2)."""
    _linear(problem, thetas[0])
    found = []
    for batch in batches(thetas, 8 * NODES):
        weights, _, slopes, _ = terms(problem, batch, [])
        slope = slopes[:, 0]
        means, squares = expected(weights, slope).T, expected(weights, slope * slope[:, None]).T
        for theta, mean, square in zip(batch, means, squares, strict=True):
            T, Z, gains = _linear(problem, theta)
            with np.errstate(invalid="ignore"):
                found.append(stability_roots(T, Z, gains @ mean, gains @ square @ gains.T))
    return np.array(found)


def information(problem: ScoreProblem, theta: np.ndarray, feedback: bool = True) -> np.ndarray:
    """The expected information of the sample.

    Without `feedback` it leaves out that u depends on the family's parameters, as the papers do.
    """
    which, space = moving(problem), problem.space
    T, Z, gains = _linear(problem, theta)
    if len(Z) > 1:
        raise NotCovered("its filter has more than one state")
    if has_power(problem):
        raise NotCovered("its Box-Cox power is estimated")
    other = problem.structures[1 - which]
    if other.components and (which == 0 or any(not p.is_fixed for p in other.parameters)):
        raise NotCovered("the information about its location changes with its scale")
    own = set(map(problem.family.full_name, problem.family.keywords))
    statics = {p.name: place.start for p, place in space if p.name in own}
    weights, drives, slopes, scores = (
        x[..., 0, :] for x in terms(problem, theta[None], [*statics])
    )
    if not np.isfinite(expected(weights, slopes[0, 0] ** 2)):
        raise NotCovered("the slope of its score has no variance, as for a GED with nu up to 1.5")

    direct, is_phi = np.zeros((len(problem.counts), space.size)), np.zeros(space.size)
    for_density, for_push = np.zeros((2, NODES, space.size))
    for_density[:, [*statics.values()]] = scores[1:].T
    # In a scale, sigma is not a shape: it moves the signal itself, which the papers do count.
    kept = [feedback or bool(which and name == "noise_sigma") for name in statics]
    for_push[:, [*statics.values()]] = np.tensordot(gains[0], slopes[:, 1:], 1).T * kept
    unmoved = problem.unmoved(theta, which)
    for parameter, place in space:
        if parameter.name not in statics:
            for i, size in enumerate(parameter.each(parameter.scale), place.start):
                moved = theta + size * np.eye(space.size)[i]  # all that follows is linear in it
                if parameter.role == "location":
                    direct[:, i] = (problem.unmoved(moved, which) - unmoved) / size
                after = _linear(problem, moved)
                is_phi[i] = (after.T - T)[0, 0] / size
                for_push[:, i] = (after.gains - gains)[0] @ drives / size
    nodes = Nodes(
        weights, scores[0], for_density, gains[0] @ drives, gains[0] @ slopes[:, 0], for_push
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return first_order_information(nodes, T[0, 0], is_phi, direct, problem.counts)


def log_growth(problem: ScoreProblem, thetas: np.ndarray) -> np.ndarray:
    """The log of the factor by which a small error in the first state grows over the sample.

    A second filter runs beside the first, and is pulled back to the same distance at each step.
    """
    units = [1e-6 * structure.units.step for structure in problem.structures]
    gaps: Any = np.repeat(units, problem.sizes).tolist()
    if not gaps:
        return np.full(len(thetas), -np.inf)
    # The gaps are inputs, so that one program serves every series.
    sizes, recursion = gaps, Recursion(problem.space.size + len(gaps))
    gaps = recursion.theta[problem.space.size :]
    y, counts = recursion.series(problem.filled), recursion.series(problem.counts)
    (one, first), (two, _) = (problem.trace(recursion, problem.frame) for _ in range(2))
    ours, theirs = one.move(y, counts).following, two.move(y, counts).following
    # The constant gives the error a direction again, should a step wipe it out.
    apart = [(b - a) / gap + 1e-9 for a, b, gap in zip(ours, theirs, gaps, strict=True)]
    distance = np.sqrt(sum(x * x for x in apart))
    beside = [a + gap * x / distance for a, x, gap in zip(ours, apart, gaps, strict=True)]
    nudged = [x + gap / len(gaps) ** 0.5 for x, gap in zip(first, gaps, strict=True)]
    program = recursion.compile(first + nudged, Step(ours + beside, np.log(distance)))
    series, results = recursion.table(), np.zeros((len(thetas), 1 + 2 * len(gaps)))
    for theta, result in zip(thetas, results, strict=True):
        program(np.r_[theta, sizes], series, None, result, None)
    return np.nan_to_num(results[:, 0], nan=np.inf)


def is_invertible(problem: ScoreProblem, theta: np.ndarray) -> bool:
    growth = log_growth(problem, theta[None])[0]
    # A trend with no gain lets an error grow in proportion to n, which does no harm.
    if not 0 < growth < np.log(10 * len(problem.counts)):
        return bool(growth <= 0)
    try:
        return bool(roots(problem, theta[None])[0, 1] <= 1 + ROUNDING)
    except NotCovered:
        return True
