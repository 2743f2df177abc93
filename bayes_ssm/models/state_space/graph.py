"""The models that keep their paths as PyMC graphs: the non-Gaussian ones, and true STARCH."""

import functools
from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.families.law import draw_observations
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.models.state_space.non_gaussian.joint import Joint
from bayes_ssm.models.state_space.non_gaussian.observer import filled
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.starch.exact import Exact, garch_draws, noise_part, shock_part
from bayes_ssm.pymc_graph.budgets import within_budgets
from bayes_ssm.pymc_graph.data import GraphData
from bayes_ssm.pymc_graph.paths import Path
from bayes_ssm.pymc_graph.traced import traced_terms
from bayes_ssm.pymc_graph.variables import add_parameters


class _Graph:
    def __init__(
        self, data: GraphData, parameterisation: Parameterisation, states: np.ndarray
    ) -> None:
        assert isinstance(data.problem, NonGaussianProblem)
        self.data, self.problem, self.first = data, data.problem, states[0]
        joint = Joint(self.problem, parameterisation)
        self.factors = joint.factors
        self.n, self.k = len(self.problem.y), self.problem.space.size
        self.theta = add_parameters(self.problem.space, "natural")
        self.start = joint.missing_data(self.problem.space.guess(), states)
        places = range(len(joint.problem.placed))
        self.paths = [Path(joint, place, data, self.factors.taps) for place in places]

    def tap(self, which: tuple[int, int]) -> TensorVariable:
        return next(path for path in self.paths if which in path.taps).tap(which, self.theta)

    def _source(
        self, shock: Source | None, rows: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Mapping[int, np.ndarray]]:
        reference, thetas = self.problem.reference, rows[:, : self.k]
        first, diffuse = reference.draw_starts(thetas, rng), reference.template.layout.diffuse
        first[:, diffuse] = self.first[diffuse]
        if shock is None or shock.state is None:
            return first, {}
        values = self.problem.space.values(thetas.T[:, :, None])
        size = np.exp(self.factors.excess(shock, values, rows[:, self.k :]))
        size = size * np.ones((len(rows), self.n))
        if shock.nu is not None:
            size *= np.sqrt(
                values[shock.nu.name] / rng.chisquare(values[shock.nu.name], size.shape)
            )
        return first, {shock.state: (size * rng.standard_normal(size.shape))[:, :-1]}

    def add_path(self, path: Path) -> None:
        """A shock that is Student-t, or has SV, makes the path's density more than Gaussian."""
        shock = next((s for s in self.problem.sources[1:] if s.state in path.states), None)
        source = functools.partial(self._source, shock)
        if shock is None or shock.state is None:
            path.register(self.theta, self.start, source)
            return
        recursion, own, ones = Recursion(self.k), (1, shock.state), np.ones(self.n)
        w, h, inner = map(recursion.series, (ones, ones, self.factors.inner))
        term = self.factors.shock(shock, self.problem.space.values(recursion.theta), w, h, inner)
        live, held = {0: ones, 1: ones}, np.zeros((self.n, 0))
        evaluate = traced_terms(recursion, [], Step([], term), live, held, self.data.floors())
        logs = self.tap((0, self.factors.logs[shock.owner])) if shock.variance else pt.zeros(self.n)

        def more(x: TensorVariable, point: TensorVariable) -> TensorVariable:
            theta = point[: self.k]
            return evaluate(theta, [path.tap(own, theta, x), point[self.k :]]).sum()

        path.register(pt.concatenate([self.theta, logs]), self.start, source, more)

    def add_y(self, signal: TensorVariable) -> None:
        problem, factors, n, k = self.problem, self.factors, self.n, self.k
        y, taps, roles = problem.y, factors.noise_taps, list(factors.columns)
        usual = [filled(y), problem.rough, *(np.ones(n) for _ in taps), *factors.columns.values()]
        recursion = Recursion(k)
        observed, *live = (recursion.series(np.nan_to_num(x)) for x in usual)
        seen = recursion.series(np.isfinite(y))
        inner = recursion.series(factors.inner) if problem.has_leverage else 1.0
        law = factors.noise(problem.space.values(recursion.theta), live, inner)
        step = Step([], seen * problem.family.logpdf(observed, *law))
        held = np.where(y == problem.data.y, np.inf, problem.data.y)[:, None]  # see `separation`
        evaluate = traced_terms(
            recursion, [], step, dict(enumerate(usual)), held, self.data.floors()
        )

        def logp(value: TensorVariable, point: TensorVariable) -> TensorVariable:
            table = point[k:].reshape((len(live), n))
            return evaluate(point[:k], [value, *(table[j] for j in range(len(live)))])

        def draw(rows: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            values = problem.space.values(rows.T[:k, :, None])
            series = np.split(rows[:, k:], len(live), axis=1)
            mean, given = factors.noise(values, series, factors.inner)
            return draw_observations(problem.family, np.asarray(mean), given, rng)

        columns = [self.data.columns.get(name, factors.columns[name]) for name in roles]
        point = pt.concatenate([self.theta, signal, *map(self.tap, taps), *columns])
        self.data.observe(point, logp, draw)


def add_model(data: GraphData, parameterisation: Parameterisation, states: np.ndarray) -> None:
    """`states` are a plausible path, from which sampling starts."""
    graph = _Graph(data, parameterisation, states)
    own, logs = graph.paths[: graph.problem.count], graph.paths[graph.problem.count :]
    for path in [*logs, *own]:
        graph.add_path(path)
    signal = sum((path.effect(graph.theta) for path in own), pt.zeros(graph.n))
    graph.add_y(data.record_signal(signal, graph.theta))


def _add_garch_path(
    path: Path, exact: Exact, theta: TensorVariable, start: np.ndarray, first: np.ndarray
) -> None:
    reference, space, n = exact.problem, exact.problem.space, exact.walker.n
    shock = next((s for s in exact.shocks if s.state in path.states), None)

    def source(
        thetas: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Mapping[int, np.ndarray]]:
        starts, diffuse = reference.draw_starts(thetas, rng), reference.template.layout.diffuse
        starts[:, diffuse] = first[diffuse]
        if shock is None or shock.state is None or shock.sigma is None:
            return starts, {}
        values = space.values(thetas.T)
        draws = garch_draws(shock, values, (len(thetas), n - 1), rng)
        return starts, {shock.state: draws / np.reshape(values[shock.sigma.name], (-1, 1))}

    if shock is None or shock.state is None:
        path.register(theta, start, source)
        return
    recursion, own = Recursion(space.size), (1, shock.state)
    w, inner = map(recursion.series, (np.ones(n), exact.inner))
    part = shock_part(recursion, shock, space.values(recursion.theta), w, inner)
    step, held = Step(part.following, part.logpdf), np.zeros((n, 0))
    evaluate = traced_terms(recursion, part.first, step, {0: np.ones(n)}, held, path.data.floors())
    path.register(theta, start, source, lambda x, at: evaluate(at, [path.tap(own, at, x)]).sum())


def add_exact_starch(data: GraphData, exact: Exact, states: np.ndarray) -> None:
    """`states` are a plausible path, from which sampling starts."""
    space, y, noise = exact.problem.space, exact.starch.data.y, exact.starch.sources[0]
    theta, k, n = add_parameters(within_budgets(space), "natural"), space.size, len(y)
    paths = [Path(exact, place, data, exact.taps) for place in range(len(exact.problem.placed))]
    for path in paths:
        _add_garch_path(path, exact, theta, exact.missing_data(space.guess(), states), states[0])
    signal = sum((path.effect(theta) for path in paths), pt.zeros(n))
    signal = data.record_signal(signal, theta)
    at_gaps = paths[-1].tap(exact.gap_taps[0], theta) if exact.gap_taps else pt.zeros(n)

    recursion, usual = Recursion(k), [np.nan_to_num(y), np.nan_to_num(y), np.ones(n)]
    observed, mean, z, seen = map(recursion.series, [*usual, np.isfinite(y)])
    part = noise_part(recursion, noise, space.values(recursion.theta), observed - mean, seen, z)
    step, held = Step(part.following, part.logpdf), np.where(np.isnan(y), y, np.inf)[:, None]
    evaluate = traced_terms(
        recursion, part.first, step, dict(enumerate(usual)), held, data.floors()
    )

    def logp(value: TensorVariable, point: TensorVariable) -> TensorVariable:
        return evaluate(point[:k], [value, point[k : k + n], point[k + n :]])

    def draw(rows: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        values, means = space.values(rows.T), rows[:, k : k + n]
        if noise.variance is None:
            return rng.normal(means, np.reshape(values["noise_sigma"], (-1, 1)))
        return means + garch_draws(noise, values, (len(rows), n), rng)

    data.observe(pt.concatenate([theta, signal, at_gaps]), logp, draw)
