"""A structural ARCH model bound to its data."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from bayes_ssm.autodiff.expression import Recorder, Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.components.base import Component, Frame
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.law import Known
from bayes_ssm.families.normal import Normal
from bayes_ssm.families.student_t import StudentT, t_scale
from bayes_ssm.kernels.gaussian import entries as linear
from bayes_ssm.kernels.native import pack
from bayes_ssm.linear_gaussian import checks
from bayes_ssm.linear_gaussian.garch import check_persistence, memory_size, unconditional_sd
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.pseudo import Pseudo, at_one, starts_given_data
from bayes_ssm.linear_gaussian.sources import find_sources
from bayes_ssm.linear_gaussian.structure import Structure, starting_states, units_for
from bayes_ssm.models.state_space.forward import IN_MEAN, Forward
from bayes_ssm.models.state_space.starch.filter import KEPT, trace
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.posterior.conditional import Conditional, Pointwise, driven_by_data
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.problem import Cdf, Integrate, Paths, batches, joined, runs
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.traced import TracedProblem

MOST_STATES, MOST_STATIONARY = 20, 4  # the traced step grows as their square and their cube


class StarchProblem(TracedProblem):
    """Its likelihood is a quasi-likelihood, unless the noise is the only disturbance."""

    family: Normal | StudentT

    def __init__(
        self,
        components: Sequence[Component],
        family: Normal | StudentT,
        data: Observations,
        integrate: Integrate | None = None,
    ) -> None:
        self.data, self.components, self.family, n = data, components, family, len(data.y)
        self.in_mean = family.variance is not None and any(
            IN_MEAN in part.needs for part in components
        )
        variance = float(np.nanvar(data.y)) if np.isfinite(data.y).any() else 1.0
        self.frame = self._with_variance(Frame(np.arange(n), data.columns, data.calendar), variance)
        if (m := sum(part.size for part in components)) > MOST_STATES:
            raise ValueError(f"A GARCH variance allows {MOST_STATES} states, not {m}. Use SV().")
        units = units_for(components, data.y, self.frame.columns)
        self.structure, noise = Structure(components, units), family.parameters(units)
        if isinstance(family, StudentT):
            noise = [noise[0], nu := family.nu_above_two()]
            if nu.is_fixed and nu.given == 2:
                raise ValueError("With nu=2 the noise has no variance for GARCH to move. Raise it.")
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
                name: functools.partial(unconditional_sd, prefix)
                for name, prefix in replaced.items()
            },
        )
        self._unit_space, self.m = Space(parameters, at_one(list(replaced))), m

        placed = list(self.structure.place(self.space.values(self.space.guess()), self.frame))
        flags = [state.diffuse for each in placed for state in each.block.states]
        if flags.count(False) > MOST_STATIONARY:
            raise ValueError(
                f"A GARCH variance allows {MOST_STATIONARY} stationary states. Use SV()."
            )
        self.diffuse, self.n_diffuse = self._first_sights(self.frame), sum(flags)
        if self.in_mean:  # the variance cannot move until the diffuse states are settled
            still = self.frame._replace(columns={**self.frame.columns, IN_MEAN: np.ones(n)})
            if (self._first_sights(still) != self.diffuse).any():
                raise ValueError(
                    f"{IN_MEAN} starts out constant, so a diffuse coefficient on it cannot be told "
                    "from a level. Make one of them an AR, an Intercept or a Regression."
                )

    def _first_sights(self, frame: Frame) -> np.ndarray:
        n, values = len(frame.steps), self.space.values(self.space.guess())
        placed = list(self.structure.place(values, frame))
        flags = np.array([state.diffuse for each in placed for state in each.block.states], bool)
        design = np.hstack([np.zeros((n, 0)), *(checks.responses(each, n)[0] for each in placed)])
        return _new_ranks(design[:, flags], self.data.y)

    def _with_variance(self, frame: Frame, size: float = 1.0) -> Frame:
        """With a stand-in for the variance in the mean, of its size and like no other column."""
        stand_in = size * np.random.default_rng(0).lognormal(0, 0.5, len(frame.steps))
        return (
            frame._replace(columns={**frame.columns, IN_MEAN: stand_in}) if self.in_mean else frame
        )

    def effects(self) -> list[Effect]:
        return checks.effects(self.structure, self.space, self.frame)

    def _over_sample(self, recursion: Recursion) -> tuple[list[Scalar], Step]:
        """Its outputs are KEPT and each source's variance."""
        values = self.space.values(recursion.theta)
        return trace(
            recursion, self.structure, self.sources, values, self.frame, self.data.y, self.diffuse
        )

    def check_persistence(self, thetas: np.ndarray) -> None:
        values = Space(self.space.parameters).values(thetas.T)
        for source in self.garch:
            check_persistence(source.variance.prefix(source.owner), values)

    def _shapes(self, theta: np.ndarray) -> Known:
        values = self.space.values(theta)
        return {"nu": values["noise_nu"]} if "noise_nu" in values else {}

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        kept = np.array([self.run(theta)[1][:2].copy() for theta in thetas])
        error, variance = np.where(self.regular, kept, np.nan).swapaxes(0, 1)
        given = self._shapes(thetas.T[:, :, None])
        scale = t_scale(variance, given.get("nu"))

        def draw(rng: np.random.Generator) -> np.ndarray:
            return self.data.y - error + scale * self.family.standard_draws(rng, given, error.shape)

        logpdf = self.family.standard_logpdf(error / scale, given) - np.log(scale)
        return driven_by_data(Conditional(np.asarray(logpdf), draw, "one_step"))

    def loglike(self, theta: np.ndarray) -> float:
        self.check_persistence(theta)
        return super().loglike(theta)

    @property
    def regular(self) -> np.ndarray:
        return np.isfinite(self.data.y) & ~self.diffuse

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """Under t noise, the normal quantile of each error's place in its law."""
        (error, variance), nu = self.run(theta)[1][:2], self._shapes(theta).get("nu")
        z = np.where(self.regular, error / t_scale(np.abs(variance) + ~self.regular, nu), np.nan)
        return z if nu is None else -np.sign(z) * special.ndtri(special.stdtr(nu, -abs(z)))

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        return {source.owner: np.sqrt(paths[f"{source.owner}_variance"]) for source in self.garch}

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        error, variance = np.where(self.diffuse, np.nan, self.run(theta)[1][:2])
        mean, given = np.nan_to_num(self.data.y) - error, self._shapes(theta)
        scale = t_scale(variance - ~self.data.seen, given.get("nu"))  # a gap's has one added
        return lambda x: self.family.standard_cdf((x - mean) / scale, given)

    def _values(self, theta: np.ndarray) -> Values:
        """With no size for the shocks that have a GARCH variance."""
        return self._unit_space.values(theta) | {s.sigma.name: 0.0 for s in self.garch if s.sigma}

    def _smoothed(
        self, theta: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Frame, Paths]:
        """Given the variances, which are functions of the past data, the model is Gaussian."""
        y, values = self.data.y[:, None].copy(), self._values(theta)
        variances = dict(zip(self.garch, self.run(theta)[1][len(KEPT) :], strict=True))
        named = {f"{source.owner}_variance": x for source, x in variances.items()}
        frame = self.frame._replace(columns={**self.frame.columns, **named})
        matrices = Matrices(list(self.structure.place(values, frame)), len(y))
        matrices.put("h", 0, 0, values["noise_sigma"] ** 2)
        for source, x in variances.items():
            j = source.state or 0
            matrices.put("h" if source.state is None else "Q", j, j, 1.0, x)
        template = matrices.template(Recorder(0))
        states = np.zeros((count, len(y), template.layout.width))
        if not linear.smoothed_draws(pack(template), y, np.zeros((count, 0)), states, rng):
            raise ValueError("The filter failed at these parameter values.")
        return states, frame, named

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        def one(theta: np.ndarray, count: int) -> Paths:
            states, frame, variances = self._smoothed(theta, count, rng)
            return self.structure.paths(self._values(theta), frame, states) | {
                k: np.tile(x, (count, 1)) for k, x in variances.items()
            }

        return joined((one(*run) for run in runs(thetas)), len(thetas))

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        if not self.m:
            return None
        each = (run for batch in batches(thetas, len(self.data.y) * self.m) for run in runs(batch))
        try:
            return np.vstack([self._smoothed(*x, rng)[0][:, -1, : self.m].copy() for x in each])
        except ValueError:  # at a unit root there are no paths, but there is still a forecast
            return None

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        size = sum(memory_size(source.variance) for source in self.garch)
        memory = [np.tile(self.run(x)[0][1 : 1 + size], (count, 1)) for x, count in runs(thetas)]
        return self._go_on(thetas, last, np.vstack(memory), frame, rng)

    def _go_on(
        self,
        thetas: np.ndarray,
        last: np.ndarray,
        memory: np.ndarray,
        frame: Frame,
        rng: np.random.Generator,
    ) -> Paths:
        """From the last states, and what each variance remembers after the sample."""
        ends = np.cumsum([0, *(memory_size(source.variance) for source in self.garch)])
        driven = [s.state for s in self.garch if s.state is not None]
        newest = ends[:-1][[s.state is not None for s in self.garch]]
        states = rng.standard_normal(last.shape)
        shocks = np.sqrt(memory[:, newest]) * states[:, driven]
        for _, block, place, _ in self.structure.place(self._values(thetas.T), self.frame):
            moved = {i for i, _ in block.transition}
            for i, (j, state) in enumerate(zip(place, block.states, strict=True)):
                kept = 0.0 if i in moved else last[:, j]
                states[:, j] = kept + state.constant + state.drive * states[:, j]
            for (i, j), weight in block.transition.items():
                states[:, place[i]] += weight * last[:, place[j]]
        states[:, driven] += shocks
        starts = np.hstack([states, memory, shocks])
        return self._forward(self._with_variance(frame)).paths(thetas, starts, rng)

    def _forward(self, frame: Frame, at_rest: bool = False) -> Forward:
        return Forward(self.structure, self.space, self.family, self.sources, frame, at_rest)

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        m, starts, (rows, columns) = self.m, [], np.tril_indices(self.m)
        ends = np.cumsum([0, *(memory_size(source.variance) for source in self.garch)])
        driven = [s.state for s in self.garch if s.state is not None]
        newest = ends[:-1][[s.state is not None for s in self.garch]]
        for theta, count in runs(thetas):
            memory, a, cells = np.split(self.run(theta)[0][1:], [ends[-1], ends[-1] + m])
            # The shocks into the first future time are drawn apart, as they move later variances.
            P = np.zeros((m, m))
            P[rows, columns] = cells[: len(rows)]
            P[driven, driven] -= memory[newest]
            values, vectors = np.linalg.eigh(P)
            normals = rng.standard_normal((count, m + len(driven)))
            states = a + (np.sqrt(np.maximum(values, 0)) * normals[:, :m]) @ vectors.T
            shocks = np.sqrt(memory[newest]) * normals[:, m:]
            states[:, driven] += shocks
            starts.append(np.hstack([states, np.tile(memory, (count, 1)), shocks]))
        return self._forward(self._with_variance(frame)).paths(thetas, np.vstack(starts), rng)

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        self.check_persistence(thetas)
        usual = Pseudo(self.structure, self.space, self._with_stand_in)
        first = usual.draw_starts(thetas, rng)
        first += starting_states(usual.placed, start, first.shape[1])
        return self._from(first, thetas, rng)

    def replicates(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        first = starts_given_data(self.structure, self.space, self._with_stand_in, thetas, rng)
        return self._from(first, thetas, rng)["y"]

    @property
    def _with_stand_in(self) -> Observations:
        return dataclasses.replace(self.data, columns=dict(self.frame.columns))

    def _from(self, first: np.ndarray, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        values = self.space.values(thetas.T[:, :, None])
        ones = np.ones((len(thetas), 1))
        sizes = {s: ones * unconditional_sd(s.variance.prefix(s.owner), values) for s in self.garch}
        memories = [np.tile(x * x, memory_size(s.variance)) for s, x in sizes.items()]
        shocks = [x for s, x in sizes.items() if s.state is not None]
        starts = np.hstack([first[:, : self.m], *memories, *shocks])
        return self._forward(self.frame, at_rest=True).paths(thetas, starts, rng)


def _new_ranks(design: np.ndarray, y: np.ndarray) -> np.ndarray:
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
                    "The first observations barely tell the diffuse states apart, as with a slow "
                    "harmonic, which a GARCH filter cannot bear. Use SV()."
                )
            found[t], basis = True, np.vstack([basis, rest / size])
    return found
