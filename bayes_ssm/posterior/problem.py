"""A model bound to data: the one thing that samplers and results need to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from bayes_ssm.components.base import Component, Frame
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.data import labels
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.base import Family
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.piece import MovingVariance
from bayes_ssm.parameters.table import Labels
from bayes_ssm.posterior import constant, information, priors, zeros
from bayes_ssm.posterior.conditional import Conditional, Pointwise
from bayes_ssm.posterior.log_density import Differentiable, LogDensity
from bayes_ssm.posterior.space import Space

Paths = dict[str, np.ndarray]  # (draws, time) by name, or with one more axis: see `path_coords`
Cdf = Callable[[np.ndarray], np.ndarray]  # at values in the shape of y, each by its own law
Integrate = Callable[[str], bool]  # picks, by name, the coefficients to integrate out


def batches(thetas: np.ndarray, numbers_each: int) -> Iterator[np.ndarray]:
    """The rows of `thetas`, few enough at a time that their states take about 16 MB."""
    size = max(1, 2_000_000 // numbers_each)
    for start in range(0, len(thetas), size):
        yield np.array(thetas[start : start + size], dtype=float, order="C")


def runs(thetas: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Each row with the number of times that it repeats, so that an estimate is filtered once."""
    changes = np.flatnonzero(np.r_[True, np.diff(thetas, axis=0).any(axis=1), True])
    return zip(thetas[changes[:-1]], np.diff(changes).tolist(), strict=True)


def joined(parts: Iterator[Paths], draws: int) -> Paths:
    """Batches of paths as whole arrays, without holding two copies."""
    whole: Paths = {}
    done = 0
    for part in parts:
        for name, path in part.items():
            if name not in whole:
                whole[name] = np.empty((draws, *path.shape[1:]))
            whole[name][done : done + len(path)] = path
        done += len(path)
    return whole


class Searchable(Protocol):
    """What the search for a posterior's peaks needs of a problem."""

    data: Observations
    space: Space

    def log_density(self, coordinates: Coordinates) -> Differentiable: ...

    def residuals(self, theta: np.ndarray) -> np.ndarray: ...


class Compiled(Searchable, Protocol):
    """What a sampler needs of a problem."""

    def log_density(self, coordinates: Coordinates) -> LogDensity: ...


class Reduced(Compiled, Protocol):
    """A posterior with fewer parameters than its model has."""

    def completed(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws (chain, draw, parameter) of the whole model, from its own."""


class Problem(ABC):
    """`thetas` are rows of free parameters, in the order of `space`."""

    data: Observations
    space: Space
    components: Sequence[Component] = ()  # those that add up to the signal
    family: Family | Each | None = None
    integrated: tuple[Parameter, ...] = ()  # parameters that are diffuse states instead
    n_diffuse: int = 0
    has_likelihood = True  # else it can only be estimated, and samplers carry the states along
    hides_volatility = False  # whether a moving variance is unknown even given the parameters
    gaps_are_unknown = False  # whether its filter takes a gap for a value that was not seen

    def effects(self) -> list[information.Effect]:
        """How each diffuse start, and then each location parameter, moves the mean of y."""
        return []

    def check(self) -> None:
        """Raise if the posterior is improper. Whatever has a proper prior needs no data."""
        self._check_constant(with_priors=True)
        if self._starts:
            diffuse = [effect for effect in self.effects() if effect.is_diffuse]
            information.check_settled(diffuse, self._modelled)

    def check_identified(self) -> None:
        """Raise also if the likelihood alone, as `mle` has it, cannot settle every parameter."""
        information.check_length(self._modelled, self._starts, self.space.size)
        self._check_constant(with_priors=False)
        self.check()
        information.check_settled(self.effects(), self._modelled)

    def uninformed(self) -> list[str]:
        """Which parameters the data leave to their priors, in words."""
        y, free = self._modelled, self.space.free
        effects = self.effects() if any(p.role == "location" for p in free) else []
        found = information.left_to_priors(effects, y)
        if np.isfinite(y).sum() >= len(effects):  # else that has been said
            names = [name for p in free if p.role != "pooled" for name in p.element_names]
            found += information.too_few(y, self._starts, names)
        scaled = [p.name for p in free if p.given is None and p.role in ("scale", "location")]
        if scaled and self._constant and len(self._constant) >= len(self.data.series):
            found.append(
                f"y is constant, so it gives no units to the default priors of "
                f"{labels.show_some(scaled, 6)}, which take 1. Give priors of your own."
            )
        return found

    @property
    def _modelled(self) -> np.ndarray:
        """y, with NaN at whatever the likelihood leaves out."""
        return self.data.y

    @property
    def _starts(self) -> int:
        """The number of observations that go to settle the start."""
        return self.n_diffuse

    def predicted(self) -> np.ndarray:
        """Which values of y have a density in the likelihood. The others are gaps, or its start."""
        seen = np.isfinite(self._modelled)
        return seen & (seen.cumsum().reshape(seen.shape) > self._starts)

    @property
    def _constant(self) -> list[float]:
        """The value of each constant series. Counts may well be constant, and are left out."""
        if getattr(self.family, "is_discrete", False):
            return []
        return [value for _, value, _ in constant.constant_series(self.data)]

    def _check_constant(self, *, with_priors: bool) -> None:
        values, parameters = self._constant, self.space.parameters
        if not values or not (self.every_component or any(map(constant.sets_spread, parameters))):
            return
        if isinstance(self.family, LocationScale):
            has_mean = any("location" in (p.role, p.keyword) for p in parameters)
            if all(values) and not (self.components or has_mean):
                return  # nothing but the noise can explain it
        elif isinstance(self.family, DensityFamily) and not self.family.keywords:
            return  # the signal sets the spread
        constant.check_noise(self.data, parameters, self._starts, with_priors=with_priors)

    @abstractmethod
    def log_density(self, coordinates: Coordinates) -> LogDensity:
        """The log likelihood plus the log density of `coordinates`."""

    @abstractmethod
    def loglike(self, theta: np.ndarray) -> float: ...

    @abstractmethod
    def paths(self, thetas: np.ndarray, rng: np.random.Generator) -> Paths:
        """The components and the "signal" over the sample."""

    @abstractmethod
    def forecast(self, thetas: np.ndarray, frame: Frame, rng: np.random.Generator) -> Paths:
        """The same with "y", over a frame that follows the sample."""

    def for_paths(self) -> "Problem":
        """One whose `paths` and forecasts have the same law, and are quicker to draw."""
        return self

    def last_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """Where the `paths` of a like `rng` end. None if a forecast owes nothing to their draw."""
        return None

    def forecast_from(
        self, thetas: np.ndarray, last: np.ndarray, frame: Frame, rng: np.random.Generator
    ) -> Paths:
        """As `forecast`, going on from `last_states`."""
        raise NotImplementedError

    @abstractmethod
    def simulate(self, thetas: np.ndarray, start: Params, rng: np.random.Generator) -> Paths:
        """The same for new series over the sample's times. `start` is by component."""

    @abstractmethod
    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """One-step errors that are standard normal under the model, NaN where undefined."""

    @property
    def every_component(self) -> Sequence[Component]:
        """Those of a scale too."""
        return self.components

    def doubts(self) -> list[str]:
        """Reasons why any fit of this model to these data may mislead, each with its mend."""
        found = [text for part in self.every_component for text in part.doubts(self.data)]
        return found + (zeros.doubts(self.data.y, self.data.series) if self.has_volatility else [])

    @property
    def has_volatility(self) -> bool:
        """Whether the variance of y moves with time."""
        moving = (getattr(piece, "variance", None) for piece in (self.family, *self.components))
        discrete = getattr(self.family, "is_discrete", False)
        return not discrete and any(isinstance(each, MovingVariance) for each in moving)

    def volatilities(self, thetas: np.ndarray, paths: Paths) -> Paths:
        """By owner, the standard deviation of each disturbance that moves along these paths."""
        return {}

    def one_step_cdf(self, theta: np.ndarray) -> Cdf:
        """Of each y given the past. It is NaN where there is no such law."""
        raise ValueError(
            "This model has no risk over its sample, which needs returns whose law given the past "
            "is known. For the steps after it, use forecast(steps).risk()."
        )

    def remarks(self) -> list[str]:
        """What was assumed for these data in particular. A result prints it, and does not warn."""
        return []

    def path_coords(self, name: str) -> Mapping[str, Labels]:
        """The name and labels of a path's axis after time, if it has one."""
        return {"series": self.data.series} if self.data.series else {}

    def is_regular(self, theta: np.ndarray) -> bool:
        """Whether a peak of the likelihood here would mean anything."""
        return True

    def conditionals(
        self,
        thetas: np.ndarray,
        form: Pointwise,
        rng: np.random.Generator,
        states: np.ndarray | None = None,
    ) -> Conditional:
        """Each y's law given the others, or the past. `states` are a fit's, if it keeps any."""
        raise NotImplementedError("It has no density for each observation. Use `backtest`.")

    def affordable_conditionals(self, form: Pointwise) -> int:
        """For how many draws `conditionals` takes only seconds, and some hundreds of MB."""
        return max(500, 10_000_000 // self.data.y.size)

    def prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return priors.draw_prior(self.space, count, rng)

    def replicates(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New series over the sample. What has a flat prior starts where the data do."""
        return self.simulate(thetas, {}, rng)["y"]

    def auxiliary_residuals(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """For each time, the t-value of an outlier there ("noise"), and of a break in a state."""
        return {}

    def integrated_values(self, theta: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The smoothed mean and standard deviation of each of `integrated`."""
        return {}
