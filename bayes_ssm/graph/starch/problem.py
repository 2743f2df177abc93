"""A structural ARCH model bound to its data."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_ssm.components.base import Component, Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.normal import Normal
from bayes_ssm.graph import checks
from bayes_ssm.graph.forward import IN_MEAN, Forward, memory_size
from bayes_ssm.graph.gaussian.matrices import Matrices
from bayes_ssm.graph.gaussian.pseudo import Pseudo, at_one
from bayes_ssm.graph.problem import Paths, Problem, joined
from bayes_ssm.graph.sources import find_sources
from bayes_ssm.graph.space import Space
from bayes_ssm.graph.starch.filter import KEPT, trace
from bayes_ssm.graph.structure import Structure, starting_states, units_for
from bayes_ssm.graph.target import Target
from bayes_ssm.kernels.gaussian import entries as linear
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.target import Coordinates
from bayes_ssm.kernels.traced import entries
from bayes_ssm.kernels.traced.program import Program
from bayes_ssm.parameters.expression import Recorder
from bayes_ssm.parameters.recursion import Recursion

MOST_STATES, MOST_STATIONARY = 20, 4  # the traced step grows as their square and their cube


def _unconditional_sd(prefix: str, values: Mapping[str, Any]) -> Any:
    spent = (
        sum(x) if isinstance(x := values.get(f"{prefix}_{key}", 0.0), list) else x
        for key in ("alpha", "beta")
    )
    return np.sqrt(values[f"{prefix}_omega"] / (1 - sum(spent)))


class StarchProblem(Problem):
    """Its likelihood is a quasi-likelihood, unless the noise is the only disturbance."""

    def __init__(
        self,
        components: Sequence[Component],
        family: Normal,
        data: Observations,
        integrate: Callable[[str], bool] | None = None,
    ) -> None:
        self.data, self.family, n = data, family, len(data.y)
        self.in_mean = family.variance is not None and any(
            IN_MEAN in part.needs for part in components
        )
        variance = float(np.nanvar(data.y)) if np.isfinite(data.y).any() else 1.0
        self.frame = self._with_variance(Frame(np.arange(n), data.columns, data.calendar), variance)
        if (m := sum(part.size for part in components)) > MOST_STATES:
            raise ValueError(f"A GARCH variance allows {MOST_STATES} states, not {m}. Use SV().")
        units = units_for(components, data.y, self.frame.columns)
        self.structure, noise = Structure(components, units), family.parameters(units)
        self.sources = find_sources(self.structure, family, noise, self.frame)
        self.garch = [source for source in self.sources if source.variance is not None]
        replaced = {
            source.sigma.name: source.variance.prefix(source.owner)
            for source in self.garch
            if source.sigma
        }
        parameters = [p for p in (*self.structure.parameters, *noise) if p.name not in replaced]
        parameters += [p for s in self.garch for p in s.variance.parameters(s.owner, s.size)]
        self.space = Space(
            parameters,
            {
                name: functools.partial(_unconditional_sd, prefix)
                for name, prefix in replaced.items()
            },
        )
        self._replaced, self.m = list(replaced), m

        placed = list(self.structure.place(self.space.values(self.space.guess()), self.frame))
        flags = [state.diffuse for each in placed for state in each.block.states]
        if flags.count(False) > MOST_STATIONARY:
            raise ValueError(
                f"A GARCH variance allows {MOST_STATIONARY} stationary states. Use SV()."
            )
        design = np.hstack([np.zeros((n, 0)), *(checks.responses(each, n)[0] for each in placed)])
        self.diffuse, self.n_diffuse = (
            _first_sights(design[:, np.array(flags, bool)], data.y),
            sum(flags),
        )

    def _with_variance(self, frame: Frame, size: float = 1.0) -> Frame:
        """With a stand-in for the variance in the mean, of its size and like no other column."""
        stand_in = size * np.random.default_rng(0).lognormal(0, 0.5, len(frame.steps))
        return (
            frame._replace(columns={**frame.columns, IN_MEAN: stand_in}) if self.in_mean else frame
        )

    def check(self) -> None:
        checks.check_length(self.data.y, self.n_diffuse, self.space)
        checks.check_collinearity(
            checks.mean_columns(self.structure, self.space, self.frame), self.data.y
        )

    def _compile(self, keeping: bool) -> tuple[Program, np.ndarray, int]:
        recursion = Recursion(self.space.size)
        values = self.space.values(recursion.theta)
        first, step = trace(
            recursion, self.structure, self.sources, values, self.frame, self.data.y, self.diffuse
        )
        step = step if keeping else step._replace(outputs=())
        return recursion.compile(first, step, gradient=not keeping), recursion.table(), len(first)

    likelihood = functools.cached_property(lambda self: self._compile(keeping=False))
    _filter = functools.cached_property(lambda self: self._compile(keeping=True))

    def record(self) -> entries.Filter:
        program, series, states = self.likelihood
        return entries.Filter(program.address, program.width, states, series)

    def target(self, coordinates: Coordinates) -> Target:
        return Target(
            entries.density, entries.Posterior(coordinates, self.record()), self.space.size
        )

    def run(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood and last state, and by time KEPT and each source's variance."""
        program, series, states = self._filter
        result, out = np.zeros(1 + states), np.empty((len(series), program.width))
        program(np.array(theta, dtype=float), series, out, result, None)
        return result, out.T

    def loglike(self, theta: np.ndarray) -> float:
        value = self.run(theta)[0][0]
        return float(value) if np.isfinite(value) else -np.inf

    @property
    def regular(self) -> np.ndarray:
        return np.isfinite(self.data.y) & ~self.diffuse

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        error, variance = self.run(theta)[1][:2]
        return np.where(self.regular, error / np.sqrt(np.abs(variance) + ~self.regular), np.nan)

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        """Given the variances, which are functions of the past data, the model is Gaussian."""
        y, space = self.data.y[:, None].copy(), Space(self.space.parameters, at_one(self._replaced))

        def one(theta: np.ndarray, count: int) -> Paths:
            variances = dict(zip(self.garch, self.run(theta)[1][len(KEPT) :], strict=True))
            named = {f"{source.owner}_variance": x for source, x in variances.items()}
            frame = self.frame._replace(columns={**self.frame.columns, **named})
            values = space.values(theta) | {s.sigma.name: 0.0 for s in self.garch if s.sigma}
            matrices = Matrices(list(self.structure.place(values, frame)), len(y))
            matrices.put("h", 0, 0, values["noise_sigma"] ** 2)
            for source, x in variances.items():
                j = source.state or 0
                matrices.put("h" if source.state is None else "Q", j, j, 1.0, x)
            plan = matrices.plan(Recorder(0))
            states = np.zeros((count, len(y), plan.layout.width))
            if not linear.smoothed_draws(pack(plan), y, np.zeros((count, 0)), states, rng):
                raise ValueError("The filter failed at these parameter values.")
            return self.structure.paths(values, frame, states) | {
                k: np.tile(x, (count, 1)) for k, x in named.items()
            }

        changes = np.flatnonzero(np.r_[True, np.diff(thetas, axis=0).any(axis=1), True])
        return joined(map(one, thetas[changes[:-1]], np.diff(changes)), len(thetas))

    def _forward(self, frame: Frame) -> Forward:
        return Forward(self.structure, self.space, self.family, self.sources, frame)

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        m, starts, (rows, columns) = self.m, [], np.tril_indices(self.m)
        for theta, normals in zip(thetas, rng.standard_normal((len(thetas), m)), strict=True):
            sizes = [memory_size(source.variance) for source in self.garch]
            *memories, a, cells = np.split(self.run(theta)[0][1:], np.cumsum([*sizes, m]))
            P = np.zeros((m, m))
            P[rows, columns] = cells[: len(rows)]
            values, vectors = np.linalg.eigh(P)
            state = a + vectors @ (np.sqrt(np.maximum(values, 0)) * normals)
            starts.append(
                np.concatenate(
                    [state, *map(self._next_memory, self.garch, memories, [theta] * len(sizes))]
                )
            )
        return self._forward(self._with_variance(frame)).paths(thetas, np.array(starts), rng)

    def _next_memory(self, source: Any, memory: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The filter's memory of a shock stops at the one into the first future time, so step on."""
        if source.state is None:
            return memory
        values, prefix, held = (
            self.space.values(theta),
            source.variance.prefix(source.owner),
            max(1, source.variance.q),
        )
        alpha, beta = (np.ravel(values.get(f"{prefix}_{key}", [0.0])) for key in ("alpha", "beta"))
        squares = np.r_[memory[0], memory[held:]]
        return np.r_[
            values[f"{prefix}_omega"] + alpha @ squares + beta @ memory[:held],
            memory[: held - 1],
            squares[:-1],
        ]

    def simulate(
        self, thetas: np.ndarray, start: Mapping[str, Any], rng: np.random.Generator
    ) -> Paths:
        data = dataclasses.replace(self.data, columns=dict(self.frame.columns))
        usual = Pseudo(self.structure, self.space, data)
        first = usual.draw_starts(thetas, rng)
        first += starting_states(usual.placed, start, first.shape[1])
        values = self.space.values(thetas.T[:, :, None])
        memories = [
            np.ones((len(thetas), memory_size(s.variance)))
            * _unconditional_sd(s.variance.prefix(s.owner), values) ** 2
            for s in self.garch
        ]
        return self._forward(self.frame).paths(
            thetas, np.hstack([first[:, : self.m], *memories]), rng
        )


def _first_sights(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The observed times at which `design` gains a rank."""
    found, basis = np.zeros(len(y), bool), np.zeros((0, design.shape[1]))
    scaled = design / np.maximum(np.abs(np.nan_to_num(design)).max(axis=0), 1e-300)
    for t in np.flatnonzero(np.isfinite(y)):
        if len(basis) == design.shape[1]:
            break
        rest = scaled[t] - basis.T @ (basis @ scaled[t])
        if (size := np.linalg.norm(rest)) > 1e-9:
            if size < 1e-5 * np.linalg.norm(scaled[t]):
                raise ValueError(
                    "The first observations barely tell the diffuse states apart, as with a slow harmonic, which a GARCH filter cannot bear. Use SV()."
                )
            found[t], basis = True, np.vstack([basis, rest / size])
    return found
