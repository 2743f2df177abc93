"""A non-Gaussian state space model bound to its data."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar, is_number
from bayes_ssm.components.base import Component, Frame
from bayes_ssm.components.variance import SV
from bayes_ssm.data import labels
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.law import DensityFamily, LocationScale, family_values, rough_signal
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.linear_gaussian import checks
from bayes_ssm.linear_gaussian.pseudo import Pseudo, at_one, starts_given_data
from bayes_ssm.linear_gaussian.sources import find_sources
from bayes_ssm.linear_gaussian.structure import (
    Structure,
    from_last_time,
    sample_frame,
    signal_units,
    starting_states,
)
from bayes_ssm.models.state_space.forward import Forward
from bayes_ssm.models.state_space.non_gaussian.separation import pseudo_counts
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.posterior.information import Effect
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Integrate, Paths, Problem
from bayes_ssm.posterior.space import Space

_NEEDS_STATES = "Given its parameters, this model's states have no closed form. Use the fit's own."


def _mean_size(name: str, values: Values) -> Scalar:
    return np.exp(0.5 * values[name])


class NonGaussianProblem(Problem):
    """The states are the components' and then each log variance. Fits keep their draws of them.

    `reference` is the Gaussian law of those states, in which a shock with SV has the variance
    exp(mean). The true density is that times a factor for each time.
    """

    family: DensityFamily
    has_likelihood = False

    def __init__(
        self,
        components: Sequence[Component],
        family: DensityFamily,
        data: Observations,
        integrate: Integrate | None = None,
    ) -> None:
        checks.check_size(components, len(data.y))
        family.check(data)
        if is_number(getattr(family, "sigma", None), 0):
            raise ValueError("A non-Gaussian model needs some noise. Free the family's sigma.")
        self.data, self.family, self.frame = data, family, sample_frame(data)
        self.components, self.rough = components, rough_signal(family, data)
        units = signal_units(components, family, self.rough, data)
        noise = family.parameters(units)
        sources = find_sources(Structure(components, units), family, noise, self.frame)
        logs = [s.variance.component(s.owner, s.size) for s in sources if s.variance]
        self.structure, self.count = Structure([*components, *logs], units), len(components)
        self.sources = find_sources(self.structure, family, noise, self.frame)
        self.volatile = [source for source in self.sources if isinstance(source.variance, SV)]
        replaced = [source.sigma for source in self.volatile]
        self.noise = [parameter for parameter in noise if parameter not in replaced]
        parameters = [p for p in self.structure.parameters if p not in replaced] + self.noise
        if self.sources[0].variance is not None:
            parameters += self.sources[0].variance.correlation("noise")
        self.has_leverage = any(p.name == "noise_sv_leverage" for p in parameters)
        if self.has_leverage and self.sources[0].nu is not None:
            raise ValueError("Leverage is a correlation with normal noise. Use family=Normal(...).")
        self.integrated = tuple(
            p
            for p in parameters
            if p.integrable and not p.is_fixed and integrate and integrate(p.name) and not logs
        )
        sizes = {
            s.sigma.name: functools.partial(_mean_size, f"{s.owner}_sv_mean")
            for s in self.volatile
            if s.sigma and s.state is not None
        }
        self.space = Space([p for p in parameters if p not in self.integrated], sizes)
        self.reference = Pseudo(self.structure, self.space, data)
        self.n_diffuse = self.reference.n_diffuse
        self.m = sum(len(each.states) for each in self.reference.placed)

    @functools.cached_property
    def y(self) -> np.ndarray:
        """The counts that the density is taken at: see `separation`."""
        given = {role: self.data.columns[name] for role, name in self.family.roles.items()}
        sides = np.where(self.data.seen, self.family.open_sides(self.data.y, given), np.nan)
        if not np.nansum(np.abs(sides)):
            return self.data.y
        placed = self.structure.place(self.space.values(self.space.guess()), self.frame)
        starts = [
            checks.responses(each, len(sides))[0][:, [s.diffuse for s in each.block.states]]
            for each in placed
            if each.states
        ]
        return self.data.y + pseudo_counts(np.hstack([np.zeros((len(sides), 0)), *starts]), sides)

    def remarks(self) -> list[str]:
        added = np.nan_to_num(self.y - self.data.y)
        if not added.any():
            return []
        return [
            f"The counts at {labels.show_some(self.data.calendar.index[added != 0])} bound their "
            f"rate on one side only, so its prior is {np.abs(added).sum():g} of a count among them."
        ]

    def part(self, chosen: slice, extra: Sequence[Parameter] = (), varying: str = "Zd") -> Pseudo:
        """Some of the components as a Gaussian model, with unit variances where SV sets them."""
        structure = self.structure.only(chosen)
        parameters = [
            p for p in structure.parameters if p in self.space.parameters and p.keyword != "nu"
        ]
        space = Space([*parameters, *extra], at_one(list(self.space.derived)))
        return Pseudo(structure, space, self.data, list(varying))

    def volatility(self, place: int) -> Pseudo:
        """One log variance as the signal of a Gaussian model."""
        chosen = slice(self.count + place, self.count + place + 1)
        structure = self.structure.only(chosen)
        structure.components = (dataclasses.replace(structure.components[0], is_signal=True),)  # type: ignore[call-arg]
        return Pseudo(structure, Space(structure.parameters), self.data, "Zd")

    def places(self, space: Space) -> np.ndarray:
        """Where the elements of a smaller space lie in theta."""
        return np.array([self.space.names.index(name) for name in space.names], dtype=int)

    def effects(self) -> list[Effect]:
        return checks.effects(self.structure.only(slice(self.count)), self.space, self.frame)

    def log_density(self, coordinates: Coordinates) -> LogDensity:
        raise ValueError("This model's likelihood can only be estimated, so it has no gradient.")

    def loglike(self, theta: np.ndarray) -> float:
        raise ValueError("This needs an exact likelihood, and a non-Gaussian StateSpace has none.")

    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        raise ValueError(_NEEDS_STATES)

    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        raise ValueError(_NEEDS_STATES)

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        raise ValueError(_NEEDS_STATES)

    def named(self, thetas: np.ndarray, states: np.ndarray, frame: Frame | None = None) -> Paths:
        values = self.space.values(thetas.T[:, :, None])
        return self.structure.paths(values, frame or self.frame, states)

    def _forward(self, frame: Frame) -> Forward:
        return Forward(self.structure, self.space, self.family, self.sources, frame)

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        """From draws of the last state. The step out of it is simulated too, for its leverage."""
        longer = from_last_time(frame, self.data)
        columns, noise = longer.columns, None
        if self.has_leverage:
            final = Frame(longer.steps[:1], {k: x[:1] for k, x in columns.items()}, frame.calendar)
            now = self.named(thetas, last[:, None], final)
            noise = ((self.data.y[-1] - now["signal"]) * np.exp(-now["noise_sv"] / 2))[:, 0]
        paths = self._forward(longer).paths(thetas, last, rng, noise)
        return {name: path[:, 1:] for name, path in paths.items()}

    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        first = self.reference.draw_starts(thetas, rng)
        first += starting_states(self.reference.placed, start, first.shape[1])
        return self._forward(self.frame).paths(thetas, first, rng)

    def starts(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """First states from their prior, and where that is flat, from about where y puts them."""
        rough = dataclasses.replace(self.data, y=self.rough)
        return starts_given_data(self.structure, self.space, rough, thetas, rng)

    def replicates(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._forward(self.frame).paths(thetas, self.starts(thetas, rng), rng)["y"]

    def given(self, theta: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, dict[str, Scalar]]:
        """The signal and what the family's functions take, for one draw."""
        paths, values = self.named(theta[None], states[None]), self.space.values(theta)
        signal, given = paths["signal"][0], family_values(self.family, values, self.data.columns)
        if "noise_sv" in paths:
            h = paths["noise_sv"][0]
            given["log_scale"] = log_scale = h / 2
            if self.has_leverage:  # the noise, given the log variance's next shock
                mean, phi, sigma, rho = (
                    values[f"noise_sv_{key}"] for key in ("mean", "phi", "sigma", "leverage")
                )
                signal[:-1] += (
                    np.exp(h[:-1] / 2) * rho * (h[1:] - mean - phi * (h[:-1] - mean)) / sigma
                )
                log_scale[:-1] += math.log1p(-rho * rho) / 2
        return signal, given

    def disturbances(self, theta: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The noise in one draw, on the normal scale. Under the model it is independent N(0, 1)."""
        from scipy.special import ndtri

        signal, given = self.given(theta, states)
        place = self.family.pit(self.data.y, signal, given, np.random.default_rng(0))
        return np.where(np.isfinite(self.data.y), ndtri(np.clip(place, 1e-16, 1 - 1e-16)), np.nan)

    @property
    def is_mixture(self) -> bool:
        """Whether the noise is a scale mixture of normals."""
        return isinstance(self.family, LocationScale)
