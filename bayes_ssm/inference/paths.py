"""Gibbs and NUTS with a path among the unknowns."""

import numpy as np

from bayes_ssm.inference import nuts
from bayes_ssm.inference.chains import Chains, Request
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import approximate, plain
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.schemes import packed_sweep
from bayes_ssm.kernels.paths import gibbs
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.problem import GaussianProblem


class Gibbs:
    """One chain. With rows in `states`, it leaves its last path there."""

    def __init__(self, packed: np.ndarray, y: np.ndarray, u: np.ndarray, rng: np.random.Generator):
        self.packed, self.y, self.point, self.rng = packed, y, u, rng
        self.widths, self.states = np.ones((2, len(u))), np.zeros((0, 0))

    def advance(self, out: np.ndarray, tuning: bool) -> bool:
        tuned = self.widths, 0.05 * tuning
        return gibbs.sweeps(self.packed, self.y, self.point, *tuned, out, self.states, self.rng)

    def learn(self, draws: np.ndarray) -> None:
        """The slices adapt as they go."""


def sample_gibbs(problem: GaussianProblem, method: Method, request: Request) -> Chains:
    laplace = approximate(problem, method.coordinates)
    packed = packed_sweep(problem, method.parameterisation, laplace.transform, laplace.mode)

    def new_chain(rng: np.random.Generator) -> Gibbs:
        return Gibbs(packed, problem.y, laplace.unwhiten(laplace.scatter(rng)), rng)

    run = run_chains(new_chain, problem.space.size, request)
    return laplace._replace(coordinates=plain(laplace.transform)).finish(run)


def sample_nuts(problem: GaussianProblem, method: Method, request: Request) -> Chains:
    laplace = approximate(problem, method.coordinates)
    # Not whitened: that would hide the differences between coordinates, which are under study.
    unwhitened = laplace._replace(coordinates=plain(laplace.transform))
    augmented = Augmented(problem, method.parameterisation, laplace.mode)

    def start(rng: np.random.Generator) -> np.ndarray:
        u = laplace.unwhiten(laplace.scatter(rng))
        return np.concatenate([u, augmented.draw(laplace.transform.constrain(u), rng)])

    start(np.random.default_rng(0))  # compiles, off the clock
    log_density = augmented.log_density(unwhitened.coordinates)
    return unwhitened.finish(
        nuts.sample(log_density, problem.space.size, start, request, method.target_accept or 0.85)
    )
