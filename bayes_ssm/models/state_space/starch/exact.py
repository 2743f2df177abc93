"""The true STARCH model, whose variances follow the disturbances themselves.

Its density is that of a Gaussian model with the unconditional variances, times a traced factor.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.autodiff.special import LOG_ROOT_2PI
from bayes_ssm.components.base import Block, Component, Frame, State
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.paths import entries, non_gaussian
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.garch import Memory
from bayes_ssm.linear_gaussian.pseudo import Pseudo
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.models.state_space.starch.problem import StarchProblem
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.parameters.piece import Units
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.traced import Compiled


@dataclass(frozen=True, repr=False)
class GapNoise(Component):
    """Standard normal numbers. At a gap one stands for the noise, which moves later variances."""

    default_name = "gap_noise"

    def parameters(self, units: Units) -> list[Parameter]:
        return []

    def block(self, values: Values, frame: Frame) -> Block:
        return Block([State(drive=1.0)], {(0, 0): 0.0})


class Part(NamedTuple):
    """One disturbance's share of a step."""

    first: list[Scalar]
    following: list[Scalar]
    logpdf: Scalar
    variance: Scalar
    standardised: Scalar


def shock_part(
    recursion: Recursion, source: Source, values: Values, w: Scalar, inner: Scalar
) -> Part:
    """`w` leaves this time, over its unconditional sd. The density is over the Gaussian one."""
    memory = Memory(recursion, source, values)
    ratio, first = memory.variance / memory.unconditional, memory.first()
    later = zip(memory.following(np.sqrt(memory.unconditional) * w), memory.state, strict=True)
    following = [inner * new + (1 - inner) * old for new, old in later]
    logpdf = inner * (-0.5 * (np.log(ratio) + w * w * (1 / ratio - 1)))
    return Part(first, following, logpdf, memory.variance, w / np.sqrt(ratio))


def noise_part(
    recursion: Recursion, source: Source, values: Values, error: Scalar, seen: Scalar, z: Scalar
) -> Part:
    """`z` is the standardised noise at a gap."""
    memory = source.variance and Memory(recursion, source, values)
    variance = memory.variance if memory else values["noise_sigma"] ** 2
    noise = seen * error + (1 - seen) * np.sqrt(variance) * z
    logpdf = seen * (-LOG_ROOT_2PI - 0.5 * (np.log(variance) + error * error / variance))
    first, following = (memory.first(), memory.following(noise)) if memory else ([], [])
    return Part(first, following, logpdf, variance, error / np.sqrt(variance))


def garch_draws(
    source: Source, values: Values, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """New disturbances (draws, time), for `values` that are numbers or have one value a draw."""
    memory, found = Memory(Recursion(0), source, values), rng.standard_normal(shape[::-1])
    state = memory.first()
    for row in found:
        row *= np.sqrt(state[0])
        state = memory.following(row, state)
    return found.T


def reference_of(problem: StarchProblem) -> Pseudo:
    structure = problem.structure.only(slice(None))
    if problem.sources[0].variance is not None and not problem.data.seen.all():
        structure.components += (GapNoise(),)
        structure.owned.append([])
    return Pseudo(structure, problem.space, problem.data)


class Exact(Augmented):
    """The true model's density in one form."""

    def __init__(
        self,
        problem: StarchProblem,
        reference: Pseudo,
        parameterisation: Parameterisation,
        typical: Callable[[], np.ndarray],
    ) -> None:
        super().__init__(reference, parameterisation, typical)
        self.starch, n = problem, len(problem.data.y)
        self.shocks: Sequence[Source] = [s for s in problem.garch if s.state is not None]
        self.gap_taps = [(0, problem.m)] * (len(reference.placed) > len(problem.components))
        self.taps = [(1, s.state) for s in self.shocks if s.state is not None] + self.gap_taps
        self.inner = 1.0 * (np.arange(n) < n - 1)  # whether a shock leaves this time
        self.tapped = entries.Tapped(np.array(self.taps, np.int64).reshape(-1, 2), self.walker)

    def _compiled(self, gradient: bool) -> Compiled:
        """Its outputs are each variance, what they remember after this time, and the residual."""
        problem, y = self.starch, self.starch.data.y
        recursion = Recursion(problem.space.size)
        signal, *taps = (recursion.series(np.zeros(len(y))) for _ in range(1 + len(self.taps)))
        observed, seen, inner = map(
            recursion.series, (np.nan_to_num(y), np.isfinite(y), self.inner)
        )
        values, z = problem.space.values(recursion.theta), taps[-1] if self.gap_taps else 0.0
        noise = noise_part(recursion, problem.sources[0], values, observed - signal, seen, z)
        pairs = zip(self.shocks, taps, strict=False)
        parts = [noise, *(shock_part(recursion, s, values, w, inner) for s, w in pairs)]
        first = [x for part in parts for x in part.first]
        following = [x for part in parts for x in part.following]
        outputs = [*(part.variance for part in parts if part.first), *following, noise.standardised]
        step = Step(following, sum(part.logpdf for part in parts), () if gradient else outputs)
        program = recursion.compile(first, step, gradient=gradient, series=range(1 + len(taps)))
        return Compiled(program, recursion.table(), len(first))

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        program, series, states = self._compiled(gradient=True)
        factor = non_gaussian.Factor(program.address, program.width, states, series, self.tapped)
        record = non_gaussian.Posterior(coordinates, factor)
        return LogDensity(non_gaussian.density, record, self.problem.space.size + self.form.size)

    @functools.cached_property
    def _reader(self) -> tuple[Compiled, np.ndarray]:
        return self._compiled(gradient=False), pack(self.tapped)

    def described(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        """For each time, the components' states and then the step's outputs."""
        (run, packed), theta, x = self._reader, np.array(theta), np.array(x)
        live = np.zeros((self.walker.n, 1 + len(self.taps)))
        entries.tapped(packed, theta, x, live, 0.0, np.zeros(0))
        run.series[:, : live.shape[1]] = live
        return np.hstack([self.states(theta[None], x[None], self.starch.m)[0], run(theta)[1].T])
