"""The collapsed Gibbs sampler: parameters with the states integrated out, and paths on demand."""

import numpy as np

from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import approximate
from bayes_ssm.inference.method import Method
from bayes_ssm.kernels import metropolis
from bayes_ssm.posterior.log_density import LogDensity
from bayes_ssm.posterior.problem import Problem


class Collapsed:
    """One chain, in coordinates where the posterior is roughly a standard normal."""

    def __init__(
        self, log_density: LogDensity, x: np.ndarray, rng: np.random.Generator, jumps: int = 3
    ):
        self.log_density, self.point, self.rng, self.jumps = log_density, x, rng, jumps
        self.centre, self.root = np.zeros(len(x)), np.eye(len(x))
        self.walks, self.steps = len(x), np.full(len(x), 2.4)
        self.taken = self.offered = 0
        self.sweeps = 1  # for each draw

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        every = np.empty((len(out) * self.sweeps, out.shape[1]))
        address, data = self.log_density.function.address, self.log_density.data
        proposals = self.centre, self.root, self.jumps, self.walks, self.steps, 0.05 * tuning
        taken = metropolis.sweeps(address, data, self.point, *proposals, every, self.rng)
        out[:] = every[self.sweeps - 1 :: self.sweeps]
        self.taken, self.offered = self.taken + taken, self.offered + self.jumps * len(every)
        return taken >= 0 or tuning

    def learn(self, draws: np.ndarray) -> None:
        if len(draws) > 10 * len(self.point):
            self.centre = draws.mean(axis=0)
            covariance = np.atleast_2d(np.cov(draws.T)) + 0.02 * np.eye(len(self.point))
            self.root = np.ascontiguousarray(np.linalg.cholesky(covariance))
            rate = (self.taken + 1) / self.offered
            self.jumps = min(10, round(1.6 / rate))
            self.walks = 1 if rate > 0.5 else len(self.point)
            self.taken = self.offered = 0


def sample(problem: Problem, method: Method, request: Request) -> Chains:
    laplace = approximate(problem, method.coordinates, soft=True)
    log_density = problem.log_density(laplace.coordinates)

    def new_chain(rng: np.random.Generator) -> Collapsed:
        chain = Collapsed(log_density, laplace.scatter(rng), rng)
        chain.sweeps = method.sweeps
        return chain

    run = run_chains(new_chain, log_density.size, request)
    run.stats = {"sweeps": np.full(run.thetas.shape[:2], method.sweeps)}
    return laplace.finish(run)
