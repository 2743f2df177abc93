"""A score-driven model bound to its data."""

import functools
from collections.abc import Sequence
from typing import Self, cast

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar, is_number
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.components.base import Component, Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.ged import GED
from bayes_ssm.families.law import (
    DensityFamily,
    LocationScale,
    draw_observations,
    family_values,
    rough_signal,
)
from bayes_ssm.linear_gaussian import checks
from bayes_ssm.linear_gaussian.structure import Structure, sample_frame
from bayes_ssm.models.score_driven.dynamics import Dynamics
from bayes_ssm.models.score_driven.starts import find_starts, interpolate, known_part
from bayes_ssm.models.score_driven.units import location_units, scale_units
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.conditional import Conditional, Pointwise, driven_by_data
from bayes_ssm.posterior.information import Effect, check_settled, left_to_priors
from bayes_ssm.posterior.problem import Cdf, Paths, batches, joined
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.traced import Compiled, TracedProblem

FILTERED = ("signal", "log_scale", "logpdf", "score", "scale_score")


class ScoreProblem(TracedProblem):
    """With `from_first`, the location starts so as to fit the first few observations exactly.

    Those then count for nothing in the likelihood.
    """

    family: DensityFamily

    def __init__(
        self,
        location: Sequence[Component],
        scale: Sequence[Component],
        family: DensityFamily,
        scaling: str,
        from_first: bool,
        data: Observations,
    ) -> None:
        checks.check_size([*location, *scale], len(data.y))
        family.check(data)
        self.data, self.family, self.scaling, self.frame = data, family, scaling, sample_frame(data)
        self.components, self.rough = location, rough_signal(family, data)
        units = location_units(location, family, scaling, self.rough, data)
        self.structures = (
            Structure(location, units),
            Structure(scale, scale_units(scale, location, units), "scale_"),
        )
        own = family.parameters(units)
        if self.structures[1].units.centred:  # that component's mean is then the mean log scale
            if getattr(family, "sigma", None) is not None:
                raise ValueError("`scale` has a mean of its own, so the family takes no sigma.")
            own = [parameter for parameter in own if parameter.keyword != "sigma"]
        elif is_number(getattr(family, "sigma", None), 0):
            raise ValueError("A score-driven model's only randomness is its noise. Free sigma.")
        self.starts = [
            find_starts(s, self.frame, x)
            for s, x in zip(self.structures, (self.rough, None), strict=True)
        ]
        self.counts = np.isfinite(data.y)
        self.used = np.flatnonzero(self.counts)[: self.starts[0].design.shape[1] * from_first]
        self.counts[self.used] = False
        self.from_first = from_first
        if from_first and any(p.given is not None for p in self.starts[0].parameters):
            raise ValueError(
                "start='first' sets the starts from the data. Drop the component's own."
            )
        starts = [p for each in self.starts[from_first:] for p in each.parameters]
        self.space = Space([p for s in self.structures for p in s.parameters] + own + starts)

    @property
    def every_component(self) -> Sequence[Component]:
        return [part for structure in self.structures for part in structure.components]

    def with_family(self, family: DensityFamily) -> Self:
        location, scale = (structure.components for structure in self.structures)
        return type(self)(location, scale, family, self.scaling, self.from_first, self.data)

    @property
    def has_volatility(self) -> bool:
        return bool(self.sizes[1])

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        if not isinstance(self.family, LocationScale):
            return {}
        given = self.given(thetas)
        scale = paths.get("scale", np.ones(paths["signal"].shape) * np.exp(given["log_scale"]))
        return {"noise": scale * np.sqrt(self.family.standard_variance(given))}

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        if not isinstance(self.family, LocationScale):
            return super().one_step_cdf(theta)
        family, found = self.family, self.filtered(theta[None], ("signal", "log_scale"))
        given = self.given(theta[None]) | {"log_scale": found["log_scale"]}
        signal = np.where(self.counts | ~self.data.seen, found["signal"], np.nan)
        return lambda x: family.cdf(x, signal, given)[0]

    @property
    def _starts(self) -> int:
        return len(self.used)

    def effects(self) -> list[Effect]:
        """A start is a parameter, unless the first observations set it."""
        return self._effects(0, self.from_first)

    def _effects(self, which: int, diffuse: bool = False) -> list[Effect]:
        structure = self.structures[which]
        found = checks.effects(structure, Space(structure.parameters), self.frame)
        return [each._replace(is_diffuse=diffuse and each.is_diffuse) for each in found]

    def check_identified(self) -> None:
        super().check_identified()
        check_settled(self._effects(1), self.data.y)

    def uninformed(self) -> list[str]:
        return super().uninformed() + left_to_priors(self._effects(1), self.data.y)

    def _start_values(self, values: Values, which: int) -> list[Scalar]:
        if which == 0 and self.from_first and np.isfinite(self.data.y).any():
            return interpolate(
                self.structures[0], self.starts[0], self.frame, self.used, self.rough, values
            )
        found = (
            values.get(p.name, [0.0] * p.size if p.dim else 0.0)
            for p in self.starts[which].parameters
        )
        return [x for value in found for x in (value if isinstance(value, list) else [value])]

    def unmoved(self, theta: np.ndarray, which: int) -> np.ndarray:
        """The path of the location (0) or the log scale (1), were there no scores."""
        values = self.space.values(theta)
        starts = self.starts[which].design @ np.array(self._start_values(values, which))
        return starts + known_part(self.structures[which], values, self.frame)

    def trace(self, recursion: Recursion, frame: Frame) -> tuple[Dynamics, list[Scalar]]:
        values = self.space.values(recursion.theta[: self.space.size])
        dynamics = Dynamics(recursion, self.structures, self.family, self.scaling, values, frame)
        first = dynamics.location.first(self._start_values(values, 0))
        return dynamics, first + dynamics.scale.first(self._start_values(values, 1))

    @property
    def filled(self) -> np.ndarray:
        """y, with a value at each gap that the family allows."""
        y = self.data.y
        least = np.nanmin(y) if np.isfinite(y).any() else 1.0
        return np.nan_to_num(y, nan=0.0 if self.family.is_discrete else least)

    def _over_sample(self, recursion: Recursion) -> tuple[list[Scalar], Step]:
        """Its outputs are FILTERED and the states."""
        observed, counts = recursion.series(self.filled), recursion.series(self.counts)
        dynamics, first = self.trace(recursion, self.frame)
        following, scores = dynamics.move(observed, 1.0 if self.counts.all() else counts)
        outputs = [dynamics.signal, dynamics.given["log_scale"], *scores, *dynamics.states]
        return first, Step(following, scores.logpdf, outputs)

    @property
    def sizes(self) -> list[int]:
        return [sum(part.size for part in s.components) for s in self.structures]

    def has_cusps(self, thetas: np.ndarray) -> bool:
        """Whether the likelihood's gradient is infinite wherever an error passes through zero."""
        if not (isinstance(self.family, GED) and self.sizes[0]):
            return False
        return bool(np.min(self.given(thetas)["nu"]) < 1.5)

    def _given(self, compiled: Compiled, theta: np.ndarray) -> Compiled:
        """The filter on whatever data a row of `thetas` holds after theta."""
        return compiled

    def _kept(self, thetas: np.ndarray) -> np.ndarray:
        program, series, _ = self.run
        out = np.empty((len(thetas), len(series), program.width))
        for theta, work in zip(thetas, out, strict=True):
            self._given(self.run, theta)(theta, work)
        return out

    def filtered(self, thetas: np.ndarray, names: Sequence[str] = FILTERED) -> Paths:
        """Those of FILTERED that are named, (draws, time). The last three are zero at gaps."""
        parts = map(self._kept, batches(thetas, len(self.counts) * self.run.program.width))
        return joined(
            ({name: kept[:, :, FILTERED.index(name)] for name in names} for kept in parts),
            len(thetas),
        )

    def given(self, thetas: np.ndarray, frame: Frame | None = None) -> dict[str, Scalar]:
        """What the family's functions take, as columns (draws, 1), but for a dynamic log scale."""
        values = self.space.values(thetas.T[:, :, None])
        return family_values(self.family, values, (frame or self.frame).columns)

    def _named(
        self, thetas: np.ndarray, frame: Frame, log_scale: np.ndarray, states: np.ndarray
    ) -> Paths:
        values, (location, scale) = self.space.values(thetas.T[:, :, None]), self.structures
        found = location.paths(values, frame, states)
        if scale.components:
            found |= scale.paths(values, frame, states[:, :, self.sizes[0] :])
            del found["scale_signal"]
            found["scale"] = np.exp(log_scale)
        return found

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        def named(batch: np.ndarray) -> Paths:
            kept = self._kept(batch)
            return self._named(batch, self.frame, kept[:, :, 1], kept[:, :, len(FILTERED) :])

        return joined(
            map(named, batches(thetas, len(self.counts) * self.run.program.width)), len(thetas)
        )

    def _draw(
        self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator, after: bool
    ) -> Paths:
        """Run disturbances through the filter, from its start or from `after` the sample."""
        steps, k = len(frame.steps), self.space.size
        recursion = Recursion(k + after * sum(self.sizes))
        kinds = len(
            self.family.disturbances(
                np.random.default_rng(0), self.given(thetas[:1], frame), (1, 1)
            )
        )
        shocks = [recursion.series(np.zeros(steps)) for _ in range(kinds)]
        dynamics, first = self.trace(recursion, frame)
        y = self.family.observe(shocks, dynamics.signal, dynamics.given)
        step = Step(
            dynamics.move(cast(Expression, y), 1.0).following,
            0.0,
            [y, dynamics.given["log_scale"], *dynamics.states],
        )
        program, series = (
            recursion.compile(recursion.theta[k:] if after else first, step),
            recursion.table(),
        )

        def named(batch: np.ndarray) -> Paths:
            noise = self.family.disturbances(rng, self.given(batch, frame), (len(batch), steps))
            out, last = np.empty((len(batch), steps, program.width)), np.zeros(0)
            for i, theta in enumerate(batch):
                series[:, :kinds] = np.column_stack([each[i] for each in noise])
                if after and (i == 0 or (theta != batch[i - 1]).any()):
                    last = self._given(self.likelihood, theta)(theta)[0][1:]
                Compiled(program, series, sum(self.sizes))(np.r_[theta[:k], last], out[i])
            return {"y": out[:, :, 0]} | self._named(batch, frame, out[:, :, 1], out[:, :, 2:])

        return joined(map(named, batches(thetas, steps * program.width)), len(thetas))

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        return self._draw(thetas, frame, rng, after=True)

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        """The starts are among the parameters here."""
        return self._draw(thetas, self.frame, rng, after=False)

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        found = self.filtered(thetas, FILTERED[:3])
        found["logpdf"][:, ~self.counts] = np.nan
        given = {k: np.nan_to_num(x, nan=1.0) for k, x in self.given(thetas).items()}
        given["log_scale"] = found["log_scale"]
        draw = functools.partial(draw_observations, self.family, found["signal"], given)
        return driven_by_data(Conditional(found["logpdf"], draw, "one_step"))

    def pit(self, thetas: np.ndarray) -> np.ndarray:
        """Each y's place in its one-step law (draws, time), drawn within the step for a count."""
        found, y = self.filtered(thetas, FILTERED[:2]), np.where(self.counts, self.data.y, np.nan)
        given = self.given(thetas) | {"log_scale": found["log_scale"]}
        return self.family.pit(y, found["signal"], given, np.random.default_rng([0, 4]))

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return ndtri(np.clip(self.pit(theta[None])[0], 1e-16, 1 - 1e-16))
