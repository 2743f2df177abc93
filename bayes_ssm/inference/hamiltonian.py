"""The collapsed sampler for many parameters: Hamiltonian moves of a quarter turn (Neal 2011).

The coordinates are whitened already, so there is only a step size to tune, and no need to look for
the turn as NUTS does. Where the posterior is far from normal it mixes badly, and NUTS takes over.
"""

import dataclasses

import numpy as np

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import Laplace
from bayes_ssm.kernels.hamiltonian import STATS, moves
from bayes_ssm.posterior.log_density import LogDensity

FEWEST_PARAMETERS = 17
ACCEPTED = 0.8
NOISE = 1.3  # how far the largest of many sds of one is apt to be overestimated in tuning


class Hamiltonian:
    """One chain. A row is its point and then its statistics."""

    def __init__(
        self, log_density: LogDensity, x: np.ndarray, sweeps: int, rng: np.random.Generator
    ) -> None:
        self.log_density, self.point, self.sweeps, self.rng = log_density, x, sweeps, rng
        self.step, self.length = np.array([len(x) ** -0.25, 0.0]), 1.0

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        address, data = self.log_density.function.address, self.log_density.data
        every, size = np.empty((len(out), self.sweeps, out.shape[1])), len(self.point)
        rate, rows = ACCEPTED * tuning, every.reshape(-1, out.shape[1])
        is_possible = moves(address, data, self.point, self.step, rate, self.length, rows, self.rng)
        out[:] = every[:, -1]
        out[:, size] = every[:, :, size].max(axis=1)  # thinning must not hide a divergence
        return is_possible

    def learn(self, draws: np.ndarray) -> None:
        """A trajectory should cross the widest coordinate, which the peak may have misjudged."""
        if len(draws) >= 50:
            widest = draws[:, : len(self.point)].std(axis=0).max() / NOISE
            self.length = float(np.clip(widest, 1.0, 8.0))


def sample(laplace: Laplace, log_density: LogDensity, sweeps: int, request: Request) -> Chains:
    """Draws in the coordinates of `laplace`."""
    size, tune = log_density.size, max(min(request.tune, 100), request.tune // 8)
    run = run_chains(
        lambda rng: Hamiltonian(log_density, laplace.scatter(rng), sweeps, rng),
        size + len(STATS),
        dataclasses.replace(request, tune=tune),
    )
    run.thetas, stats = np.split(run.thetas, [size], axis=2)
    run.stats = dict(zip(STATS, np.moveaxis(stats, 2, 0), strict=True))
    run.stats["diverging"] = run.stats["diverging"] > 0
    run.stats["n_steps"] = run.stats["n_steps"].astype(int)
    run.stats["sweeps"] = np.full(stats.shape[:2], sweeps)
    return run
