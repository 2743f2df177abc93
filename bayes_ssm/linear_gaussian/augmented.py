"""A Gaussian model together with the missing data of one parameterisation."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayes_ssm.autodiff.expression import is_number
from bayes_ssm.components.base import KnownSeries, State
from bayes_ssm.kernels.gaussian.assemble import pattern
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.paths import entries
from bayes_ssm.kernels.paths.form import FIRST, GROUP, IS_PATH, START, STRIDE, Form
from bayes_ssm.linear_gaussian.forms import Parameterisation, choice_for
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import Placed
from bayes_ssm.posterior.log_density import LogDensity

_NOTHING = np.zeros(0)


def check_form(problem: GaussianProblem, parameterisation: Parameterisation) -> None:
    """Raise unless paths can be sampled in this form."""
    labels = [each.component.label for each in problem.placed if each.states]
    if isinstance(parameterisation, dict) and (unknown := set(parameterisation) - set(labels)):
        raise ValueError(f"parameterisation names {unknown}, but those with a path are {labels}.")
    way_out = "Use parameterisation='marginal'"
    if is_number(problem.space.values(problem.recorder.inputs)["noise_sigma"], 0):
        raise ValueError(f"With no noise the data fix the path, so it cannot move. {way_out}.")
    for component, block, *_ in problem.placed:
        for state, group in zip(block.states, _groups(block.states), strict=True):
            if not state.diffuse and is_number(block.states[group].drive, 0):
                raise ValueError(f"{component.label} has no shocks, so no density. {way_out}.")
        weights = np.asarray(choice_for(parameterisation, component.label).weights).size
        if weights not in (1, len(problem.y)):
            raise ValueError(f"Partial needs one weight or {len(problem.y)}, not {weights}.")


def _groups(states: Sequence[State]) -> list[int]:
    """For each state, the first that shares its sigma. One with no shock joins the first with."""
    driven = [j for j, state in enumerate(states) if not is_number(state.drive, 0)]
    return [
        next(i for i in driven if states[i].drive == state.drive)
        if j in driven
        else [*driven, j][0]
        for j, state in enumerate(states)
    ]


def _signal_to_noise(problem: GaussianProblem, theta: np.ndarray) -> dict[str, list[KnownSeries]]:
    """By component and state: Z[t]^2 sigma^2 over the noise variance, summed over its group."""
    values, found = problem.space.values(theta), {}
    for component, block, _, multiplier in problem.structure.place(values, problem.frame):
        loadings = [
            s.loading.coefficient * s.loading.series if s.loading else 0.0 for s in block.states
        ]
        groups = _groups(block.states)
        found[component.label] = [
            sum(
                np.nan_to_num(z * multiplier) ** 2
                for z, g in zip(loadings, groups, strict=True)
                if g == group
            )
            * (block.states[group].drive / values["noise_sigma"]) ** 2
            for group in groups
        ]
    return found


def lay_out(
    placed: Sequence[Placed],
    template: Template,
    n: int,
    parameterisation: Parameterisation,
    ratios: dict[str, list[KnownSeries]],
) -> tuple[Form, dict[str, slice]]:
    """The kernels' form, and each component's part of x: its start, then a row for each step."""
    m = template.layout.m
    states, power, weights = np.zeros((m, 5), np.int64), np.zeros(m), np.zeros((n, m))
    driven: list[int] = []
    places, size = {}, 0
    for component, block, where, _ in placed:
        choice = choice_for(parameterisation, component.label)
        moving = [
            j for j, state in zip(where, block.states, strict=True) if not is_number(state.drive, 0)
        ]
        for i, (j, group) in enumerate(zip(where, _groups(block.states), strict=True)):
            states[j, [START, IS_PATH, GROUP]] = size + i, choice.is_path, where[group]
            ratio = ratios[component.label][i] if ratios else 0.0
            weights[:, j] = 1 / (1 + ratio) if choice.weights is None else choice.weights
            power[j] = 1 / (1 + np.mean(ratio) / 2) if choice.power is None else choice.power
        states[moving, FIRST] = size + len(where) + np.arange(len(moving))
        states[moving, STRIDE] = len(moving)
        if where:
            places[component.label] = slice(size, size := size + len(where) + (n - 1) * len(moving))
        driven += moving

    rows, cells = template.layout.forward
    changed, nonzero = np.zeros((m, m), bool), np.eye(m, dtype=bool)
    nonzero[rows] = False
    nonzero[cells[:, 2], cells[:, 3]] = True
    changed[rows] = (nonzero | np.eye(m, dtype=bool))[rows]
    nonzero &= states[:, GROUP] == states[:, [GROUP]]
    own = pattern(nonzero, changed, transposed=True)
    constant = (weights == weights[0]).all()
    weights = weights[: 1 if constant else n]
    moved = np.array(driven, np.int64)
    return Form(size, states, moved, power, weights, own, np.zeros(size)), places


def _expected_part(problem: GaussianProblem, form: Form, theta: np.ndarray) -> np.ndarray:
    """(1 - W) times a typical expected path. Left in x, over sigma^A, it would pin sigma."""
    theta, parts = np.array(theta), np.zeros((2, form.size))
    states = problem.draw_states(theta[None], np.random.default_rng(0))[0]
    for x, weights in zip(parts, (form.weights, np.ones_like(form.weights)), strict=True):
        unscaled = form._replace(weights=weights, power=0 * form.power)
        packed = pack(entries.Walker(len(states), problem.template, unscaled))
        entries.missing_data(packed, theta, x, states)
    return parts[0] - parts[1]


class Augmented:
    """`typical` gives the theta at which a partial form's weights and power are set."""

    def __init__(
        self,
        problem: GaussianProblem,
        parameterisation: Parameterisation,
        typical: Callable[[], np.ndarray],
    ) -> None:
        self.problem, self.parameterisation, n = problem, parameterisation, len(problem.y)
        choices = [choice_for(parameterisation, each.component.label) for each in problem.placed]
        wanted = any(None in (choice.weights, choice.power) for choice in choices)
        theta = typical() if wanted else _NOTHING
        self.ratios = _signal_to_noise(problem, theta) if wanted else {}
        self.form, self.places = lay_out(
            problem.placed, problem.template, n, parameterisation, self.ratios
        )
        if problem.is_plain and any(each.weights is None for each in choices):
            origin = _expected_part(problem, self.form, theta)
            for each, choice in zip(problem.placed, choices, strict=True):
                if choice.weights is None and each.states:
                    place = self.places[each.component.label]
                    self.form.origin[place] = origin[place]
        self.walker = entries.Walker(n, problem.template, self.form)
        self.packed = pack(self.walker)

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        record = entries.Joint(coordinates, self.walker, self.problem.y)
        return LogDensity(entries.density, record, self.problem.space.size + self.form.size)

    def missing_data(self, theta: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The x that stands for these states (n, W)."""
        x = np.zeros(self.form.size)
        entries.missing_data(self.packed, np.array(theta), x, states)
        return x

    def draw(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of x given theta and the data."""
        return self.missing_data(theta, self.problem.draw_states(np.array(theta, ndmin=2), rng)[0])

    def states(self, thetas: np.ndarray, xs: np.ndarray, m: int) -> np.ndarray:
        """(draws, n, m): those that each row of missing data stands for."""
        out = np.zeros((len(thetas), self.walker.n, m))
        entries.states_of(self.packed, np.array(thetas, order="C"), np.array(xs, order="C"), out)
        return out

    @functools.cached_property
    def _by_shocks(self) -> "Augmented":
        return Augmented(self.problem, "disturbance", self.problem.space.guess)

    def draw_prior(
        self,
        thetas: np.ndarray,
        first: np.ndarray,
        sizes: Mapping[int, np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Rows of x that start at the states `first`. `sizes` multiply some states' shocks."""
        plain, n, m = self._by_shocks, self.walker.n, self.problem.template.layout.m
        pairs = zip(thetas, first, strict=True)
        xs = np.array([plain.missing_data(theta, np.tile(a, (n, 1))) for theta, a in pairs])
        for j in plain.form.driven.tolist():
            places = plain.form.states[j, FIRST] + plain.form.states[j, STRIDE] * np.arange(n - 1)
            xs[:, places] = sizes.get(j, 1.0) * rng.standard_normal((len(xs), n - 1))
        pairs = zip(thetas, plain.states(thetas, xs, m), strict=True)
        return np.array([self.missing_data(*pair) for pair in pairs])
