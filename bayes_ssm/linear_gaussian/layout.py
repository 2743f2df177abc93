"""Where each state's missing data lie in x, and whether a model has a path form at all."""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import is_number
from bayes_ssm.kernels.gaussian.assemble import pattern
from bayes_ssm.kernels.gaussian.filled import each_filled
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.paths.form import FIRST, GROUP, IS_PATH, START, STRIDE, Form
from bayes_ssm.linear_gaussian.forms import Parameterisation, choice_for
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import Stretch
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.transform import ParameterTransform

WAY_OUT = "Use parameterisation='marginal'."


def check_form(problem: GaussianProblem, parameterisation: Parameterisation) -> None:
    """Raise unless paths can be sampled in this form."""
    labels = [each.label for each in problem.stretches if each.states]
    if isinstance(parameterisation, dict) and (unknown := set(parameterisation) - set(labels)):
        raise ValueError(f"parameterisation names {unknown}, but those with a path are {labels}.")
    for each in problem.stretches:
        for state, group in zip(each.states, _groups(each), strict=True):
            if not state.diffuse and is_number(each.states[group].drive, 0):
                raise ValueError(f"{each.label} has no shocks, so no density. {WAY_OUT}")
        weights = np.asarray(choice_for(parameterisation, each.label).weights).size
        if weights not in (1, len(problem.y)):
            raise ValueError(f"Partial needs one weight or {len(problem.y)}, not {weights}.")
    _constraints(problem)


def _groups(stretch: Stretch) -> list[int]:
    """For each state, the first that shares its sigma. One with no shock joins what feeds it."""
    states = stretch.states
    driven = [j for j, state in enumerate(states) if not is_number(state.drive, 0)]
    found = {j: next(i for i in driven if states[i].drive == states[j].drive) for j in driven}
    while fed := {i: found[j] for i, j in stretch.transition if j in found and i not in found}:
        found |= fed
    return [found.get(j, [*driven, j][0]) for j in range(len(states))]


def _system(problem: GaussianProblem, theta: np.ndarray) -> dict[str, np.ndarray]:
    return next(each_filled(problem.template, theta[None]))


def scattered(space: Space, count: int) -> np.ndarray:
    """Rows of theta near its guess, at which nothing is zero or equal by chance."""
    u = np.random.default_rng(0).uniform(0.05, 0.3, (count, space.size))
    return ParameterTransform(space, with_prior=False).constrain(u)


def signal_to_noise(problem: GaussianProblem, theta: np.ndarray) -> np.ndarray:
    """(times, states): Z[t]^2 sigma^2 over the noise variance, summed over the state's group."""
    system = _system(problem, theta)
    Z, Q, h = system["Z"], system["Q"][0], system["h"][0, 0]
    with np.errstate(all="ignore"):
        seen = np.where(Z != 0, Z * Z / h[:, None], 0.0).sum(axis=1)
    found = np.zeros(seen.shape)
    for each in problem.stretches:
        groups = each.where.start + np.array(_groups(each), int)
        for j, group in zip(each.where, groups, strict=True):
            size = Q[group, group]
            found[:, j] = size and size * seen[:, each.where][:, groups == group].sum(axis=1)
    return found


def strengths(problem: GaussianProblem, theta: np.ndarray) -> dict[str, tuple[float, float]]:
    """By component that has shocks: its largest signal-to-noise ratio, and its largest root."""
    ratios, T = (
        signal_to_noise(problem, theta).mean(axis=0),
        _system(problem, theta)["T"][0],
    )
    return {
        x.label: (
            ratios[x.where].max(),
            np.abs(np.linalg.eigvals(T[np.ix_(x.where, x.where)])).max(),
        )
        for x in problem.stretches
        if not all(is_number(state.drive, 0) for state in x.states)
    }


def lay_out(
    stretches: Sequence[Stretch],
    template: Template,
    n: int,
    parameterisation: Parameterisation,
    ratios: np.ndarray | None,
) -> tuple[Form, dict[str, slice]]:
    """The kernels' form, and each component's part of x: its start, then a row for each step."""
    m = template.layout.m
    states, power, weights = np.zeros((m, 5), np.int64), np.zeros(m), np.zeros((n, m))
    states[:, GROUP] = np.arange(m)
    driven: list[int] = []
    places, size = {}, 0
    for each in stretches:
        choice, where = choice_for(parameterisation, each.label), each.where
        moving = [j for j, x in zip(where, each.states, strict=True) if not is_number(x.drive, 0)]
        for i, (j, group) in enumerate(zip(where, _groups(each), strict=True)):
            states[j, [START, IS_PATH, GROUP]] = size + i, choice.is_path, where[group]
            ratio = 0.0 if ratios is None else ratios[:, j]
            own = 1 / (1 + choice.trust * ratio)
            weights[:, j] = own if choice.weights is None else choice.weights
            power[j] = 1 / (1 + np.mean(ratio) / 2) if choice.power is None else choice.power
        states[moving, FIRST] = size + len(where) + np.arange(len(moving))
        states[moving, STRIDE] = len(moving)
        if where:
            places[each.label] = slice(size, size := size + len(where) + (n - 1) * len(moving))
        driven += moving

    rows, cells = template.layout.forward
    changed, nonzero = np.zeros((m, m), bool), np.eye(m, dtype=bool)
    nonzero[rows] = False
    nonzero[cells[:, 2], cells[:, 3]] = True
    changed[rows] = (nonzero | np.eye(m, dtype=bool))[rows]
    nonzero &= states[:, GROUP] == states[:, [GROUP]]
    back = pattern(nonzero, changed, transposed=True)
    weights = weights[: 1 if (weights == weights[0]).all() else n]
    unconstrained = 0, np.zeros(0, np.int64), np.zeros((0, 0))
    moved = np.array(driven, np.int64)
    return Form(size, states, moved, power, weights, back, np.zeros(size), *unconstrained), places


def places_of(form: Form, j: int, n: int) -> np.ndarray:
    """Those in x of a driven state, at each time."""
    start, first, stride = form.states[j, [START, FIRST, STRIDE]]
    return np.r_[start, first + stride * np.arange(n - 1)]


def _constraints(problem: GaussianProblem) -> tuple[bool, np.ndarray]:
    """Whether shocks are correlated, and each series' pivot or -1."""
    system = _system(problem, scattered(problem.space, 1)[0])
    Z, Q, h = system["Z"], system["Q"][0], system["h"][0, 0]
    if len(system["T"]) > 1 or len(system["c"]) > 1:
        raise ValueError(f"The states of this model move differently at each time. {WAY_OUT}")
    sizes, pivots = Q.diagonal().copy(), np.full(len(h), -1)
    shocks, sd = Q[np.ix_(sizes > 0, sizes > 0)], np.sqrt(sizes[sizes > 0])
    if np.linalg.eigvalsh(shocks / np.outer(sd, sd)).min(initial=1) < 1e-9:
        raise ValueError(
            f"Some shocks are perfectly correlated, so they have no density. {WAY_OUT}"
        )
    loads = (Z != 0).any(axis=0)
    for i in np.flatnonzero(h == 0):
        seen = Z[np.isfinite(problem.y[:, i]) if len(Z) > 1 else [0], i]
        # The state whose shock moves y most, and no other such series if that can be had.
        reach = (seen * seen).min(axis=0, initial=np.inf) * sizes
        reach *= ~loads[:i][h[:i] == 0].any(axis=0)
        own = reach * (loads[h == 0].sum(axis=0) == 1)
        if not reach.any():
            raise ValueError(
                "With no noise, y must be able to set some shock of its own at each time, and here "
                f"it cannot, so a path could not move. {WAY_OUT}"
            )
        pivots[i] = (own if own.any() else reach).argmax()
    return bool((np.diag(sizes) != Q).any()), pivots


def constrained(problem: GaussianProblem, form: Form) -> tuple[Form, np.ndarray]:
    """With the model's correlations and pivots, and the places in x that those leave free."""
    (correlated, pivots), free = _constraints(problem), np.ones(form.size, bool)
    for i, j in enumerate(pivots.tolist()):
        if j >= 0:
            free[places_of(form, j, len(problem.y))[np.isfinite(problem.y[:, i])]] = False
    form = form._replace(correlated=int(correlated))
    return form if free.all() else form._replace(pivots=pivots, y=problem.y), np.flatnonzero(free)
