"""The innovations form of a linear Gaussian model, which turns resampled errors into series."""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.kernels.gaussian.assemble import assemble
from bayes_ssm.kernels.gaussian.filled import Stacks, at, filled
from bayes_ssm.kernels.gaussian.forward import WEIGHT
from bayes_ssm.kernels.gaussian.moments import Passes
from bayes_ssm.kernels.gaussian.template import Template

FEWEST = 5  # innovations to draw from


class Pool:
    """Standardised innovations (n, p), NaN where there is none, to draw from with replacement.

    `centred` gives each series' mean zero and variance one, so that the estimates of a linear
    model are the true values of its new series. Else their mean would give a local level a drift.
    """

    def __init__(self, errors: np.ndarray, centred: bool = True) -> None:
        if (count := np.isfinite(errors).sum(axis=0).min()) < FEWEST:
            raise ValueError(
                f"A series has {count} innovations to resample, and the bootstrap needs {FEWEST} "
                "at the very least. Use a longer series, or a smaller `hold`."
            )
        self.errors = errors[np.isfinite(errors).any(axis=1)]
        if centred:
            self.errors = (self.errors - np.nanmean(errors, axis=0)) / np.nanstd(errors, axis=0)

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """n rows. A row is drawn whole, so that series keep their large errors together."""
        drawn = self.errors[rng.integers(len(self.errors), size=n)]
        for column, own in zip(drawn.T, self.errors.T, strict=True):
            if (holes := np.isnan(column)).any():
                column[holes] = rng.choice(own[np.isfinite(own)], holes.sum())
        return drawn


def centred_template(system: Stacks, diffuse: Sequence[int] | np.ndarray = ()) -> Template:
    """The system with no constants, whose filter is linear in y."""
    zeros = {name: np.zeros_like(system[name][:1]) for name in ("c", "d", "a1")}
    return assemble({**system, **zeros}, diffuse, ())


class _Gains(Passes):
    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's gain (n, p, m) and its error's sd (n, p). Zero where it brings no news."""
        weight = self._trace.cells[:, WEIGHT].reshape(self.n, self.p)
        M = self._trace.M[:, : self.m].reshape(self.n, self.p, self.m)
        seen = weight > 0
        gains = np.where(seen[..., None], M, 0.0) * weight[..., None]
        return gains, seen / np.sqrt(np.where(seen, weight, 1.0))


class InnovationsForm:
    """Equation (9.9), a cell at a time, for a system with a proper start and the cells `seen`."""

    def __init__(self, system: Stacks, seen: np.ndarray) -> None:
        self.system, self.seen = system, seen
        self.gains, self.sd = _Gains(centred_template(system), np.where(seen, 0.0, np.nan)).gains()

    def series(self, errors: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """The series (count, n, p) with these standardised innovations, after the rows `held`."""
        Z, d, c, T = (self.system[name] for name in ("Z", "d", "c", "T"))
        y, a = errors * self.sd, np.tile(self.system["a1"][0], (len(errors), 1))
        for t, row in enumerate(self.seen):
            for i in np.flatnonzero(row):
                mean = at(d, t)[0, i] + a @ at(Z, t)[i]
                if held is not None and t < len(held):
                    y[:, t, i] = held[t, i] - mean
                a += y[:, t, i, None] * self.gains[t, i]
                y[:, t, i] += mean
            a = at(c, t) + a @ at(T, t).T
        return np.where(self.seen, y, np.nan)


def fitted_form(template: Template, y: np.ndarray, theta: np.ndarray) -> InnovationsForm:
    """The form at `theta`, with each diffuse state started at its smoothed value.

    A diffuse coefficient is then a fixed number for the refits to estimate, as a parameter is.
    The diffuse likelihood does not depend on where such states start.
    """
    system, diffuse = filled(template, theta), template.layout.diffuse
    if len(diffuse):
        first = Passes(template, y, theta, times=(), keep=True).smoothed()[0][0]
        system["a1"][0, 0, diffuse] = first[diffuse]
    return InnovationsForm(system, np.isfinite(y))


def expected(system: Stacks, a: np.ndarray, steps: int) -> np.ndarray:
    """The mean of y (steps, p), from a first state whose mean is a."""
    means = []
    for t in range(steps):
        means.append(at(system["d"], t)[0] + at(system["Z"], t) @ a)
        a = at(system["c"], t)[0] + at(system["T"], t) @ a
    return np.array(means)


def variances(system: Stacks, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """With no data: the covariance (steps, p, m) of y with its state, and the next state's."""
    V, crossed = system["P1"][0], []
    for t in range(steps):
        crossed.append(at(system["Z"], t) @ V)
        V = at(system["T"], t) @ V @ at(system["T"], t).T + at(system["Q"], t)
    return np.array(crossed), V
