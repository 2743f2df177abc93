"""What `Nonlinear.fit` and `Nonlinear.mle` return."""

import functools
import textwrap
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssm.data.observations import future_columns
from bayes_ssm.data.types import Seed, TableLike
from bayes_ssm.inference.chains import Chains
from bayes_ssm.models.nonlinear.filters import Bound
from bayes_ssm.models.nonlinear.likelihood import Unknown
from bayes_ssm.models.nonlinear.samplers import NOISY, Maximum
from bayes_ssm.results import diagnostics
from bayes_ssm.results.arviz_groups import DRAWS, container, dated_data
from bayes_ssm.results.fit import draw_groups
from bayes_ssm.results.forecast import Forecast
from bayes_ssm.results.intervals import describe, tails

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rebind = Callable[[np.ndarray, Mapping[str, np.ndarray]], Bound]  # on other y and columns


def _shown(heading: str, table: pd.DataFrame, warnings: list[str]) -> str:
    doubts = ("\n" + textwrap.fill(f"Warning: {text}", 100) for text in warnings)
    return "\n".join([heading, "", table.to_string(float_format="{:.4g}".format), *doubts])


class NonlinearFit:
    """The joint posterior of a `Nonlinear` model's parameters and states."""

    def __init__(
        self,
        model: Unknown,
        rebind: Rebind,
        run: Chains,
        paths: np.ndarray,
        particles: int,
        seed: int,
    ) -> None:
        self._model, self._rebind, self._run, self._paths = model, rebind, run, paths
        self.particles, self.seed = particles, seed

    @functools.cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.convergence(self._run.thetas, self._model.space.names)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt this fit, in plain words. Empty for a good one."""
        return [*self._run.notes, *diagnostics.doubts(self._convergence, 0, len(self._paths))]

    @functools.cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ's own container: a DataTree from ArviZ 1 on, and an InferenceData before."""
        groups = draw_groups(self._model.space, self._run.thetas, self._run.stats)
        return container(groups | dated_data(self._model.data))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter: mean, sd, central interval, Monte Carlo error, ESS and R-hat."""
        return describe(self._run.thetas, self._model.space.names, level).join(self._convergence)

    def _labelled(self, paths: np.ndarray, index: pd.Index) -> xr.Dataset:
        coords = {"chain": range(paths.shape[0]), "draw": range(paths.shape[1])}
        states = zip(self._model.bound.names, np.moveaxis(paths, 3, 0), strict=True)
        found = {name: ((*DRAWS, "time"), path.copy()) for name, path in states}
        return xr.Dataset(found, {**coords, "time": index.rename("time")})

    def components(self) -> xr.Dataset:
        """Each state's path (chain, draw, time), drawn jointly with the parameters."""
        return self._labelled(self._paths, self._model.data.calendar.index)

    def forecast(self, steps: int, X: TableLike | None = None, *, seed: Seed = None) -> Forecast:
        """Joint draws of the next `steps` observations, which go on from `components`."""
        model, data = self._model, self._model.data
        if model.bound.H is None:
            raise ValueError("A density cannot be drawn from. A forecast needs observation.")
        index, later = future_columns(data, steps, X)
        columns = {name: np.r_[data.columns[name][-1], x] for name, x in later.items()}
        columns["t"] = len(data.y) - 1.0 + np.arange(steps + 1)
        ahead = self._rebind(np.zeros((steps + 1, 0)), columns)
        rng = np.random.default_rng([self.seed, 2] if seed is None else seed)
        pairs = zip(
            np.concatenate(self._run.thetas), np.concatenate(self._paths[:, :, -1]), strict=True
        )
        drawn = zip(*(model.continued(ahead, *pair).simulate(rng) for pair in pairs), strict=True)
        y, x = (
            np.reshape(each, (*self._paths.shape[:2], steps + 1, -1))[:, :, 1:] for each in drawn
        )
        states, past = self._labelled(x, index), data.calendar.index
        draws = xr.DataArray(y, states.coords, (*DRAWS, "time", "series"), name="y")
        if not data.series:
            return Forecast(draws[..., 0], states, pd.Series(data.y, past, name=data.name))
        history = pd.DataFrame(data.y, past, list(data.series))
        return Forecast(draws.assign_coords(series=list(data.series)), states, history)

    def plot(self) -> "Figure":
        """Each state's median, with a 95% band."""
        from bayes_ssm.results import plots

        names, states = self._model.bound.names, self.components()
        fig, axes = plots.figure([[x] for x in names], (9, 1 + 2 * len(names)), sharex=True)
        for name, ax in axes.items():
            plots.band(ax, plots.time_axis(ax, self._model.data.calendar.index), states[name])
            plots.title(ax, name)
        return fig

    def __repr__(self) -> str:
        chains, draws = self._paths.shape[:2]
        heading = f"Particle MCMC with {self.particles:,} correlated particles; {chains} "
        heading += f"chain{'s' * (chains > 1)} of {draws} draws in {self._run.seconds:.2f} s"
        table = self.summary().drop(columns=["median", "mcse_mean", "ess_tail"])
        table = table.rename(columns={"lower": "2.5%", "upper": "97.5%"})
        return _shown(f"{heading}; seed {self.seed}.", table, self.warnings)


class NonlinearEstimate:
    """The peak of a `Nonlinear` model's likelihood. `params` has the fixed values too."""

    def __init__(self, model: Unknown, maximum: Maximum) -> None:
        self._space, self._maximum = model.space, maximum
        self.params: dict[str, float] = model.space.values(maximum.theta.tolist())
        self.se: dict[str, float] = dict(zip(model.space.names, maximum.se.tolist(), strict=True))
        self.loglike, self.converged = maximum.loglike, maximum.converged
        self.particles = maximum.particles

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt this estimate, in plain words. Empty for a good one."""
        failed = (
            "The likelihood has no clear peak here, so the estimates and their standard errors are "
            "doubtful. Fix a parameter, or use `fit`, whose priors settle such cases."
        )
        noise = self._maximum.loglike_sd
        noisy = NOISY.format(self.particles, noise, "its peak is found only roughly")
        return [noisy] * (noise > 1) + [failed] * (not self.converged)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter: the estimate, its standard error and a Wald interval in its range."""
        theta, se = self._maximum[:2]
        reach = NormalDist().inv_cdf(tails(level)[1]) * se
        low, high = np.transpose([p.bounds for p in self._space.free])
        ends = {"lower": np.maximum(theta - reach, low), "upper": np.minimum(theta + reach, high)}
        return pd.DataFrame({"estimate": theta, "se": se, **ends}, self._space.names)

    def __repr__(self) -> str:
        heading = f"Log likelihood {self.loglike:.2f}, with a simulation error of "
        heading += f"{self._maximum.loglike_sd:.2f} from {self.particles:,} particles."
        return _shown(heading, self.summary(), self.warnings)
