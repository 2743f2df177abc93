"""A Gaussian model together with the missing data of one parameterisation."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.paths import entries
from bayes_ssm.kernels.paths.form import Form
from bayes_ssm.linear_gaussian.forms import Parameterisation, choice_for
from bayes_ssm.linear_gaussian.layout import (
    constrained,
    lay_out,
    places_of,
    scattered,
    signal_to_noise,
)
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.log_density import LogDensity

_NOTHING = np.zeros(0)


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
        choices = {x.label: choice_for(parameterisation, x.label) for x in problem.stretches}
        wanted = any(None in (choice.weights, choice.power) for choice in choices.values())
        theta = typical() if wanted else _NOTHING
        self.ratios = signal_to_noise(problem, theta) if wanted else None
        form, self.places = lay_out(
            problem.stretches, problem.template, n, parameterisation, self.ratios
        )
        self.form, self.free = constrained(problem, form)
        moved = [x for x in self.places if choices[x].weights is None]
        if problem.is_plain and moved:
            origin = _expected_part(problem, self.form, theta)
            for label in moved:
                self.form.origin[self.places[label]] = origin[self.places[label]]
        self.walker = entries.Walker(n, problem.template, self.form)
        self.packed = pack(self.walker)

    @property
    def is_simple(self) -> bool:
        """Whether it is one series in noise, with independent shocks."""
        return not (self.problem.data.series or len(self.form.pivots))

    @property
    def previous(self) -> np.ndarray:
        """For each element of x[free], the place there of its state's last value, or its own."""
        before, rank = np.arange(self.form.size), np.full(self.form.size, -1)
        for j in self.form.driven.tolist():
            places = places_of(self.form, j, self.walker.n)
            before[places[1:]] = places[:-1]
        rank[self.free] = own = np.arange(len(self.free))
        return np.where(rank[before[self.free]] < 0, own, rank[before[self.free]])

    def record(self, coordinates: Coordinates) -> entries.Joint:
        return entries.Joint(coordinates, self.walker, self.problem.y, self.free)

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        """Of the parameters and then of x[free]."""
        size = self.problem.space.size + len(self.free)
        return LogDensity(entries.density, self.record(coordinates), size)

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
        shocks: Mapping[int, np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Rows of x that start at the states `first`. Standardised `shocks` may be given."""
        plain, n, m = self._by_shocks, self.walker.n, self.problem.template.layout.m
        pairs = zip(thetas, first, strict=True)
        xs = np.array([plain.missing_data(theta, np.tile(a, (n, 1))) for theta, a in pairs])
        for j in plain.form.driven.tolist():
            places = places_of(plain.form, j, n)[1:]
            xs[:, places] = shocks[j] if j in shocks else rng.standard_normal((len(xs), n - 1))
        pairs = zip(thetas, plain.states(thetas, xs, m), strict=True)
        return np.array([self.missing_data(*pair) for pair in pairs])


def chain_signature(problem: GaussianProblem, form: Parameterisation, sampler: str) -> np.ndarray:
    """Numbers that two forms share only if the sampler makes the same chain of them.

    NUTS sees x itself. Gibbs sees only how the states move with the parameters while x is held.
    """
    rng, m = np.random.default_rng(0), problem.template.layout.m
    thetas = scattered(problem.space, 2)
    own, plain = (Augmented(problem, x, problem.space.guess) for x in (form, "disturbance"))
    states = plain.states(thetas[:1], rng.standard_normal((1, plain.form.size)), m)[0]
    xs = np.array([own.missing_data(theta, states) for theta in thetas])
    return xs[:, own.free] if sampler == "nuts" else own.states(thetas[1:], xs[:1], m)
