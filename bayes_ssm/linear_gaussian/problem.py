"""A linear Gaussian model bound to its data."""

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from bayes_ssm.autodiff.expression import Recorder, is_number
from bayes_ssm.components.base import Component, Frame
from bayes_ssm.components.compact import CompactBlock
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.base import Family
from bayes_ssm.kernels.gaussian import entries, posterior
from bayes_ssm.kernels.gaussian.moments import Passes, check
from bayes_ssm.kernels.gaussian.scalar import is_scalar
from bayes_ssm.kernels.gaussian.template import Template
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.linear_gaussian import checks
from bayes_ssm.linear_gaussian.compact import compacted
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.structure import (
    Placed,
    Stretch,
    Structure,
    from_last_time,
    sample_frame,
    starting_states,
    units_for,
)
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.posterior.conditional import Conditional, Pointwise, normal
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Integrate, Paths, Problem, batches, joined
from bayes_ssm.posterior.space import Space

_NO_PAST = np.zeros((0, 1))  # only its length is read


def _require(succeeded: bool) -> None:
    if not succeeded:
        raise ValueError("The filter failed: the data are impossible at these parameter values.")


class Traced(NamedTuple):
    recorder: Recorder
    placed: list[Placed]
    template: Template
    packed: np.ndarray


class GaussianProblem(Problem):
    """`integrate` picks, by name, the regression coefficients that become diffuse states."""

    family: Family | Each
    is_plain = True  # one series, whose components and normal noise say all
    drawn: tuple[str, ...] = ()  # columns whose values a row of `thetas` may hold, after theta

    def __init__(
        self,
        components: Sequence[Component],
        family: Family,
        data: Observations,
        integrate: Integrate | None = None,
    ) -> None:
        checks.check_streamed_size(components, len(data.y))
        units = units_for(components, data.y, data.columns)
        self.data, self.y, self.frame = data, data.y.reshape(-1, 1), sample_frame(data)
        self.components, self.family = components, family
        self.structure = Structure(components, units)
        self._assemble(self.structure.parameters + family.parameters(units), integrate)

    def _assemble(self, parameters: list[Parameter], integrate: Integrate | None) -> None:
        self._divide(parameters, integrate)
        self.recorder, self.placed, matrices = self.record(self.frame)
        self.template = matrices.template(self.recorder)
        self.n_diffuse = len(matrices.diffuse)

    def _divide(self, parameters: list[Parameter], integrate: Integrate | None) -> None:
        """Into those that become diffuse states, and the space of the rest."""
        self.integrated = tuple(
            p
            for p in parameters
            if p.integrable and not p.is_fixed and integrate and integrate(p.title)
        )
        self.space = Space([p for p in parameters if p not in self.integrated])

    def record(self, frame: Frame) -> tuple[Recorder, list[Placed], Matrices]:
        """The system over `frame`, as expressions in theta."""
        recorder = self._recorder(frame)
        values = self.space.values(recorder.inputs)
        placed = list(self.structure.place(values, frame))
        matrices = Matrices(placed, len(frame.steps))
        matrices.put("h", 0, 0, values["noise_sigma"] * values["noise_sigma"])
        for each in placed:
            if isinstance(each.block, CompactBlock):
                for matrix, i, j, coefficient, series in each.block.cells:
                    matrices.put(matrix, each.states[i], each.states[j], coefficient, series)
        return recorder, placed, matrices

    def _recorder(self, frame: Frame) -> Recorder:
        traced = [x[0].recorder for x in frame.columns.values() if x.dtype == object]
        return traced[0] if traced else Recorder(self.space.size)

    @property
    def stretches(self) -> list[Stretch]:
        return list(map(Stretch.of, self.placed))

    def with_drawn(self, names: Sequence[str]) -> Self:
        twin = copy.copy(self)
        twin.drawn = tuple(names)
        vars(twin).pop("traced", None)
        return twin

    def _frame_at(self, thetas: np.ndarray) -> Frame:
        """The sample's, with any columns that `thetas` hold."""
        if thetas.shape[-1] == self.space.size:
            return self.frame
        values = np.split(thetas[..., self.space.size :], len(self.drawn), axis=-1)
        columns = {**self.frame.columns, **dict(zip(self.drawn, values, strict=True))}
        return self.frame._replace(columns=columns)

    @functools.cached_property
    def traced(self) -> Traced:
        """The system as a function of theta and of the `drawn` columns."""
        inputs = Recorder(self.space.size + len(self.drawn) * len(self.y)).inputs
        recorder, placed, matrices = self.record(self._frame_at(np.array(inputs, object)))
        template = matrices.template(recorder)
        return Traced(recorder, placed, template, pack(template))

    def _packed_for(self, thetas: np.ndarray) -> np.ndarray:
        return self.packed if thetas.shape[-1] == self.space.size else self.traced.packed

    def _to_filter(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A packed template, its data and its inputs, under which the states have their law."""
        return self._packed_for(thetas), np.ascontiguousarray(self.y), np.ascontiguousarray(thetas)

    @functools.cached_property
    def packed(self) -> np.ndarray:
        return pack(self.template)

    @property
    def compact(self) -> Self | None:
        """One that records the same likelihood with fewer states, if a component can spare some."""
        if not self.is_plain or (structure := compacted(self.structure)) is None:
            return None
        twin = copy.copy(self)
        twin.structure = structure
        return twin

    @functools.cached_property
    def _compact(self) -> Template | None:
        if (twin := self.compact) is None:
            return None
        recorder, _, matrices = twin.record(self.frame)
        return matrices.template(recorder)

    def effects(self) -> list[Effect]:
        return checks.effects(self.structure, self.space, self.frame)

    def check(self) -> None:
        super().check()
        self._check_shocks()

    def _check_shocks(self) -> None:
        scales = [p for p in self.space.parameters if p.role == "scale"]
        if all(p.is_fixed and not any(p.each(p.given)) for p in scales):
            raise ValueError(
                "Every sigma is fixed at zero, so nothing is random. Free one of them."
            )

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        template = self._compact or self.template
        density = posterior.scalar_density if is_scalar(template.layout) else posterior.density
        return LogDensity(
            density, posterior.Marginal(coordinates, template, self.y), self.space.size
        )

    def loglike(self, theta: np.ndarray) -> float:
        return check(entries.likelihood(self.packed, self.y, theta, np.zeros(0)))

    def _room(self, draws: int, steps: int) -> np.ndarray:
        return np.zeros((draws, steps, self.y.shape[1]))

    def _shaped(self, cells: np.ndarray) -> np.ndarray:
        """The kernels' axis of series, dropped where the data have none."""
        return cells if self.data.series else cells[..., 0]

    def _starting_states(self, start: Params) -> np.ndarray:
        return starting_states(self.placed, start, self.template.layout.width)

    def named(self, thetas: np.ndarray, frame: Frame, states: np.ndarray) -> Paths:
        return self.structure.paths(self.space.values(thetas.T[:, :, None]), frame, states)

    def draw_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        states = np.zeros((len(thetas), len(self.y), self.template.layout.width))
        _require(entries.smoothed_draws(*self._to_filter(thetas), states, rng))
        return states

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        each = len(self.y) * (self.template.layout.width + self.y.shape[1] - 1)
        rows = batches(thetas, each)
        parts = (self.named(b, self._frame_at(b), self.draw_states(b, rng)) for b in rows)
        return joined(parts, len(thetas))

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        each = 16 * len(self.y) * self.template.layout.width  # small batches stay in the cache
        return np.vstack([self.draw_states(b, rng)[:, -1].copy() for b in batches(thetas, each)])

    def _run(
        self,
        template: Template,
        frame: Frame,
        thetas: np.ndarray,
        first: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> Iterator[Paths]:
        """Run `template` forward, from its own start plus `first(batch)`."""
        packed, steps, width = pack(template), len(frame.steps), template.layout.width
        for batch in batches(thetas, steps * width):
            states, y = np.zeros((len(batch), steps, width)), self._room(len(batch), steps)
            states[:, 0] = first(batch)
            _require(entries.forward_draws(packed, _NO_PAST, batch, states, y, rng))
            yield {"y": self._shaped(y)} | self.named(batch, frame, states)

    def next_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of the state that follows the sample."""
        states = np.zeros((len(thetas), 1, self.template.layout.width))
        _require(entries.forward_draws(*self._to_filter(thetas), states, states[:0], rng))
        return states[:, 0]

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        after_sample = functools.partial(self.next_states, rng=rng)
        return joined(self._run(self._ahead(frame), frame, thetas, after_sample, rng), len(thetas))

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        longer, done = from_last_time(frame, self.data), 0

        def first(batch: np.ndarray) -> np.ndarray:
            nonlocal done
            done += len(batch)
            return last[done - len(batch) : done]

        parts = self._run(self._ahead(longer), longer, thetas, first, rng)
        return joined(({k: x[:, 1:] for k, x in part.items()} for part in parts), len(thetas))

    def _ahead(self, frame: Frame) -> Template:
        recorder, _, matrices = self.record(frame)
        matrices.stationary = []  # the start is given
        return matrices.template(recorder)

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        first = self._starting_states(start)
        return joined(
            self._run(self.template, self.frame, thetas, lambda _: first, rng), len(thetas)
        )

    def draw_starts(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """First states (draws, W): from the stationary law, and zero where they are diffuse."""
        states, y = (
            np.zeros((len(thetas), 1, self.template.layout.width)),
            self._room(len(thetas), 1),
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
        states, y = self.draw_states(thetas, rng), self._room(len(thetas), len(self.y))
        states[:, 0, self.template.layout.stationary] = 0
        _require(entries.forward_draws(self._packed_for(thetas), _NO_PAST, thetas, states, y, rng))
        return self._shaped(y), states

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        error, variance = Passes(self.template, self.y, theta).innovations()
        return self._shaped(error / np.sqrt(variance))

    def replicates(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        each = len(self.y) * self.template.layout.width
        return np.concatenate([self.replicate(x, rng)[0] for x in batches(thetas, each)])

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        template = self.template if thetas.shape[1] == self.space.size else self.traced.template

        def moments(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if form == "one_step":
                return Passes(template, self.y, theta).innovations()
            return Passes(template, self.y, theta, times=("d", "h")).deletions()

        error, variance = self._shaped(np.array([moments(x) for x in thetas])).swapaxes(0, 1)
        return normal(self.data.y, error, variance, form)

    def _t_values(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For an outlier in each series (p, n), and for a jump in each state (m, n)."""
        grad = Passes(self.template, self.y, theta, times=("d", "h", "c", "Q")).gradient

        def standardised(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
            variance = mean * mean - 2 * spread
            return (mean / np.sqrt(np.where(variance > 1e-9 * variance.max(0), variance, np.nan))).T

        jumps = standardised(grad["c"][:, 0], np.einsum("tjj->tj", grad["Q"]))
        dated = np.pad(jumps[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        return standardised(grad["d"][:, 0], grad["h"][:, 0]), dated

    def auxiliary_residuals(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        outliers, jumps = self._t_values(theta)
        found = {"noise": outliers[0]}
        for component, block, states, _ in self.placed:
            for j, state in zip(states, block.states, strict=True):
                whole = state.loading is not None and is_number(state.loading.series, 1)
                if state.path or (whole and j == states[0]):
                    found[state.path or component.label] = jumps[j]
        return found

    def integrated_values(self, theta: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        if not self.integrated:
            return {}
        mean, covariance = Passes(self.template, self.y, theta).last()
        return {
            parameter.name: (mean[each.states], np.sqrt(np.diag(covariance))[each.states])
            for each, owned in zip(self.placed, self.structure.owned, strict=True)
            for parameter in owned
            if parameter in self.integrated
        }


def plain_gaussian(problem: Problem) -> GaussianProblem | None:
    """The problem, for methods that hold only for one Gaussian series. None for any other."""
    return problem if isinstance(problem, GaussianProblem) and problem.is_plain else None
