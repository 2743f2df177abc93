"""A linear Gaussian model bound to its data."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_ssm.components.base import Component, Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.base import Family
from bayes_ssm.graph import checks
from bayes_ssm.graph.gaussian.matrices import Matrices
from bayes_ssm.graph.problem import Paths, Problem, batches, joined
from bayes_ssm.graph.space import Space
from bayes_ssm.graph.structure import Placed, Structure, sample_frame, starting_states, units_for
from bayes_ssm.graph.target import Target
from bayes_ssm.kernels.gaussian import entries, posterior
from bayes_ssm.kernels.gaussian.moments import Passes, check
from bayes_ssm.kernels.gaussian.plan import Plan
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.target import Coordinates
from bayes_ssm.parameters.expression import Recorder, is_number

_NO_PAST = np.zeros((0, 1))


def _require(succeeded: bool) -> None:
    if not succeeded:
        raise ValueError("The filter failed: the data are impossible at these parameter values.")


class GaussianProblem(Problem):
    """`integrate` picks, by name, the regression coefficients that become diffuse states."""

    def __init__(
        self,
        components: Sequence[Component],
        family: Family,
        data: Observations,
        integrate: Callable[[str], bool] | None = None,
    ) -> None:
        checks.check_size(components, len(data.y))
        units = units_for(components, data.y, data.columns)
        self.data, self.y, self.frame = data, data.y.reshape(-1, 1), sample_frame(data)
        self.structure = Structure(components, units)
        parameters = self.structure.parameters + family.parameters(units)
        self.integrated = tuple(
            p
            for p in parameters
            if p.integrable and not p.is_fixed and integrate and integrate(p.name)
        )
        self.space = Space([p for p in parameters if p not in self.integrated])
        self.recorder, self.placed, matrices = self.record(self.frame)
        self.plan = matrices.plan(self.recorder)
        self.n_diffuse = len(matrices.diffuse)

    def record(self, frame: Frame) -> tuple[Recorder, list[Placed], Matrices]:
        """The system over `frame`, as expressions in theta."""
        recorder = Recorder(self.space.size)
        values = self.space.values(recorder.inputs)
        placed = list(self.structure.place(values, frame))
        matrices = Matrices(placed, len(frame.steps))
        matrices.put("h", 0, 0, values["noise_sigma"] * values["noise_sigma"])
        return recorder, placed, matrices

    @functools.cached_property
    def packed(self) -> np.ndarray:
        return pack(self.plan)

    def check(self) -> None:
        checks.check_length(self.data.y, self.n_diffuse, self.space)
        columns = checks.mean_columns(self.structure, self.space, self.frame)
        checks.check_collinearity(columns, self.data.y)
        scales = [p for p in self.space.parameters if p.role == "scale"]
        if all(p.is_fixed and not any(p.each(p.given)) for p in scales):
            raise ValueError(
                "Every sigma is fixed at zero, so nothing is random. Free one of them."
            )

    def target(self, coordinates: Coordinates) -> Target:
        record = posterior.Marginal(coordinates, self.plan, self.y)
        return Target(posterior.density, record, self.space.size)

    def loglike(self, theta: np.ndarray) -> float:
        return check(entries.likelihood(self.packed, self.y, theta, np.zeros(0)))

    def _named(self, thetas: np.ndarray, frame: Frame, states: np.ndarray) -> Paths:
        return self.structure.paths(self.space.values(thetas.T[:, :, None]), frame, states)

    def draw_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        states = np.zeros((len(thetas), len(self.y), self.plan.layout.width))
        _require(entries.smoothed_draws(self.packed, self.y, thetas, states, rng))
        return states

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        each = len(self.y) * self.plan.layout.width
        parts = (
            self._named(b, self.frame, self.draw_states(b, rng)) for b in batches(thetas, each)
        )
        return joined(parts, len(thetas))

    def _run(
        self,
        plan: Plan,
        frame: Frame,
        thetas: np.ndarray,
        first: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> Iterator[Paths]:
        """Run `plan` forward, from its own start plus `first(batch)`."""
        packed, steps, width = pack(plan), len(frame.steps), plan.layout.width
        for batch in batches(thetas, steps * width):
            states, y = np.zeros((len(batch), steps, width)), np.zeros((len(batch), steps, 1))
            states[:, 0] = first(batch)
            _require(entries.forward_draws(packed, _NO_PAST, batch, states, y, rng))
            yield {"y": y[:, :, 0]} | self._named(batch, frame, states)

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        def after_sample(batch: np.ndarray) -> np.ndarray:
            states = np.zeros((len(batch), 1, self.plan.layout.width))
            _require(entries.forward_draws(self.packed, self.y, batch, states, states[:0], rng))
            return states[:, 0]

        recorder, _, matrices = self.record(frame)
        matrices.stationary = []  # the start is given
        return joined(
            self._run(matrices.plan(recorder), frame, thetas, after_sample, rng), len(thetas)
        )

    def simulate(
        self, thetas: np.ndarray, start: Mapping[str, Any], rng: np.random.Generator
    ) -> Paths:
        first = starting_states(self.placed, start, self.plan.layout.width)
        return joined(self._run(self.plan, self.frame, thetas, lambda _: first, rng), len(thetas))

    def draw_starts(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """First states (draws, W): from the stationary law, and zero where they are diffuse."""
        states, y = (
            np.zeros((len(thetas), 1, self.plan.layout.width)),
            np.zeros((len(thetas), 1, 1)),
        )
        _require(
            entries.forward_draws(
                self.packed, _NO_PAST, np.array(thetas, order="C"), states, y, rng
            )
        )
        return states[:, 0]

    def replicate(
        self, thetas: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """New series and their states. Diffuse states have no prior, and start as the data's do."""
        states, y = self.draw_states(thetas, rng), np.zeros((len(thetas), len(self.y), 1))
        states[:, 0, self.plan.layout.stationary] = 0
        _require(entries.forward_draws(self.packed, _NO_PAST, thetas, states, y, rng))
        return y[:, :, 0], states

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        error, variance = Passes(self.plan, self.y, theta).innovations()
        return (error / np.sqrt(variance))[:, 0]

    def pointwise(self, thetas: np.ndarray) -> np.ndarray:
        pairs = (Passes(self.plan, self.y, theta).innovations() for theta in thetas)
        return np.array([-0.5 * (np.log(2 * np.pi * f) + v * v / f)[:, 0] for v, f in pairs])

    def auxiliary_residuals(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        grad = Passes(self.plan, self.y, theta, times=("d", "h", "c", "Q")).gradient

        def standardised(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
            variance = mean * mean - 2 * spread
            return mean / np.sqrt(np.where(variance > 1e-9 * variance.max(), variance, np.nan))

        found = {"noise": standardised(grad["d"][:, 0, 0], grad["h"][:, 0, 0])}
        for component, block, states, _ in self.placed:
            for j, state in zip(states, block.states, strict=True):
                whole = state.loading is not None and is_number(state.loading.series, 1)
                if state.path or (whole and j == states[0]):
                    jump = standardised(grad["c"][:, 0, j], grad["Q"][:, j, j])
                    found[state.path or component.label] = np.r_[np.nan, jump[:-1]]
        return found

    def integrated_values(self, theta: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        if not self.integrated:
            return {}
        mean, covariance = Passes(self.plan, self.y, theta).last()
        return {
            parameter.name: (mean[each.states], np.sqrt(np.diag(covariance))[each.states])
            for each, owned in zip(self.placed, self.structure.owned, strict=True)
            for parameter in owned
            if parameter in self.integrated
        }
