"""Simulating a `StateSpace` of any family and any variances, from one traced step."""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar, is_number
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.components.base import Frame
from bayes_ssm.components.variance import GARCH, SV
from bayes_ssm.families.law import DensityFamily, family_values
from bayes_ssm.families.student_t import t_scale
from bayes_ssm.linear_gaussian.garch import Memory, memory_size
from bayes_ssm.linear_gaussian.signal import Signal
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.linear_gaussian.structure import Structure
from bayes_ssm.posterior.problem import Paths, batches, joined
from bayes_ssm.posterior.space import Space

IN_MEAN = "noise_variance"  # the column that stands for the noise's GARCH variance (ARCH-M)


def _first_state(
    start: Sequence[Scalar], m: int, memories: dict[int | None, Memory], at_rest: bool
) -> list[Scalar]:
    rest = iter(start[m:])
    held = {j: [next(rest) for _ in memory.state] for j, memory in memories.items()}
    for j, memory in memories.items():
        if j is not None and not at_rest:
            held[j] = memory.following(next(rest), held[j])
    return [*(x for state in held.values() for x in state), *start[:m]]


class Forward:
    """A start is the components' states, the `Memory` of each GARCH source, and the GARCH shocks.

    Those are the shocks that led to the starting states, and a component's memory starts with the
    variance of its own, as in the filter. From then on it holds that of the shock to come. A start
    that is `at_rest` has the unconditional variances, and no shock led to it.
    """

    def __init__(
        self,
        structure: Structure,
        space: Space,
        family: DensityFamily,
        sources: Sequence[Source],
        frame: Frame,
        at_rest: bool = False,
    ) -> None:
        self.structure, self.space, self.family = structure, space, family
        self.sources, self.frame = sources, frame
        garch = [source for source in sources if isinstance(source.variance, GARCH)]
        m = sum(part.size for part in structure.components)
        if len(space.parameters) < len(structure.parameters):  # coefficients may be states
            m = sum(
                len(each.states) for each in structure.place(space.values(space.guess()), frame)
            )
        remembered = sum(memory_size(s.variance) + (s.state is not None) for s in garch)
        recursion = Recursion(space.size + m + remembered)
        values, blank = space.values(recursion.theta), np.zeros(len(frame.steps))
        self.kinds = len(self._noise(space.guess()[None], np.random.default_rng(0)))
        noise, shocks = (
            [recursion.series(blank) for _ in range(count)] for count in (self.kinds, m)
        )
        memories = {source.state: Memory(recursion, source, values) for source in garch}
        traced = (
            {IN_MEAN: memories[None].variance}
            if IN_MEAN in frame.columns and None in memories
            else {}
        )
        signal = Signal(recursion, structure, values, frame, traced)
        columns = {name: signal.series(frame.columns[name]) for name in family.roles.values()}
        logs: dict[str | None, Scalar]
        given, logs = (
            family_values(family, values, columns),
            {s.path: x for s, x in zip(signal.specs, signal.states, strict=True)},
        )
        sizes: dict[int | None, Scalar] = {j: spec.drive for j, spec in enumerate(signal.specs)}
        for source in sources:
            if isinstance(source.variance, SV):
                sizes[source.state] = np.exp(0.5 * logs[f"{source.owner}_sv"])
            elif source.variance is not None:
                nu = values[source.nu.name] if source.nu else None
                sizes[source.state] = t_scale(memories[source.state].variance, nu)
        if None in sizes:
            given["log_scale"] = np.log(sizes[None])
        if "noise_sv_leverage" in values:
            rho, j = (
                values["noise_sv_leverage"],
                [spec.path for spec in signal.specs].index("noise_sv"),
            )
            shocks[j] = rho * noise[0] + np.sqrt(1 - rho * rho) * shocks[j]
        y = family.observe(noise, signal.value + 0 * noise[0], given)
        moves = {j: 0.0 if is_number(sizes[j], 0) else sizes[j] * shocks[j] for j in range(m)}
        following = [
            x
            for state, memory in memories.items()
            for x in memory.following(y - signal.value if state is None else moves[state])
        ]
        following += [x + moves[j] for j, x in enumerate(signal.predict(signal.states))]
        self.reported = [f"{source.owner}_variance" for source in garch]
        step = Step(
            following, 0.0, [y, *(memory.variance for memory in memories.values()), *signal.states]
        )
        first = _first_state(recursion.theta[space.size :], m, memories, at_rest)
        self.program, self.series = recursion.compile(first, step), recursion.table()
        self.m, self.size = m, m + remembered

    def _noise(self, thetas: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        given = family_values(
            self.family, self.space.values(thetas.T[:, :, None]), self.frame.columns
        )
        return self.family.disturbances(rng, given, (len(thetas), len(self.frame.steps)))

    def run(
        self,
        thetas: np.ndarray,
        starts: np.ndarray,
        rng: np.random.Generator,
        first_noise: np.ndarray | None = None,
    ) -> np.ndarray:
        """(draws, time, outputs): y, the GARCH variances and the states."""
        n, values = len(self.frame.steps), self.space.values(thetas.T[:, :, None])
        draws = np.stack(
            [*self._noise(thetas, rng), *rng.standard_normal((self.m, len(thetas), n))], axis=2
        )
        for source in self.sources[1:]:
            if source.nu is not None and source.state is not None:
                draws[:, :, self.kinds + source.state] = rng.standard_t(
                    values[source.nu.name], (len(thetas), n)
                )
        if first_noise is not None:
            draws[:, 0, 0] = np.where(np.isnan(first_noise), draws[:, 0, 0], first_noise)
        out, result = np.empty((len(thetas), n, self.program.width)), np.zeros(1 + self.size)
        for i, inputs in enumerate(np.hstack([thetas, starts[:, : self.size]])):
            self.series[:, : draws.shape[2]] = draws[i]
            self.program(inputs, self.series, out[i], result, None)
        return out

    def paths(
        self,
        thetas: np.ndarray,
        starts: np.ndarray,
        rng: np.random.Generator,
        first_noise: np.ndarray | None = None,
    ) -> Paths:
        def named(rows: np.ndarray) -> Paths:
            rows = rows.astype(int)
            out = self.run(
                thetas[rows], starts[rows], rng, None if first_noise is None else first_noise[rows]
            )
            found = {name: out[:, :, j] for j, name in enumerate(self.reported, 1)}
            frame = self.frame._replace(columns={**self.frame.columns, **found})
            values = self.space.values(thetas[rows].T[:, :, None])
            return (
                {"y": out[:, :, 0]}
                | self.structure.paths(values, frame, out[:, :, 1 + len(found) :])
                | found
            )

        each = len(self.frame.steps) * self.program.width
        return joined(map(named, batches(np.arange(len(thetas)), each)), len(thetas))
