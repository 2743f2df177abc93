"""A model bound to data: the one thing that samplers and results need to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from bayes_ssm.components.base import Component, Frame
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.data.observations import Observations
from bayes_ssm.data.types import Params
from bayes_ssm.families.base import Family
from bayes_ssm.kernels.log_density import Coordinates
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.table import Labels
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.space import Space

Paths = dict[str, np.ndarray]  # (draws, time) by name, or with one more axis: see `path_coords`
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


class Problem(ABC):
    """`thetas` are rows of free parameters, in the order of `space`."""

    data: Observations
    space: Space
    components: Sequence[Component] = ()  # those that add up to the signal
    family: Family | Each | None = None
    integrated: tuple[Parameter, ...] = ()  # parameters that are diffuse states instead
    n_diffuse: int = 0
    has_likelihood = True  # else it can only be estimated, and samplers carry the states along
    gaps_are_unknown = False  # whether its filter takes a gap for a value that was not seen

    @abstractmethod
    def check(self) -> None:
        """Raise if the model cannot be estimated from these data."""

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
        return [text for part in self.every_component for text in part.doubts(self.data)]

    def path_coords(self, name: str) -> Mapping[str, Labels]:
        """The name and labels of a path's axis after time, if it has one."""
        return {"series": self.data.series} if self.data.series else {}

    def is_regular(self, theta: np.ndarray) -> bool:
        """Whether a peak of the likelihood here would mean anything."""
        return True

    def pointwise(self, thetas: np.ndarray) -> np.ndarray:
        """Each y's log density given those before it (draws, time), NaN where it has none."""
        raise NotImplementedError("No exact filter gives its one-step densities. Use `backtest`.")

    def auxiliary_residuals(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """For each time, the t-value of an outlier there ("noise"), and of a break in a state."""
        return {}

    def integrated_values(self, theta: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The smoothed mean and standard deviation of each of `integrated`."""
        return {}
