"""Gibbs and NUTS with a path among the unknowns."""

import numpy as np

from bayes_ssm.inference import centring, metric
from bayes_ssm.inference.chains import Chains, Request, Stopwatch
from bayes_ssm.inference.collapsed import Collapsed
from bayes_ssm.inference.driver import run_chains
from bayes_ssm.inference.laplace import Laplace, approximate, plain
from bayes_ssm.inference.method import Method
from bayes_ssm.inference.schemes import packed_sweep
from bayes_ssm.kernels.paths import gibbs
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.posterior.problem import Problem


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


def _sample_gibbs(
    problem: GaussianProblem, laplace: Laplace, form: Parameterisation, request: Request
) -> Chains:
    packed = packed_sweep(problem, form, laplace.transform, laplace.mode)

    def new_chain(rng: np.random.Generator) -> Gibbs:
        return Gibbs(packed, problem.y, laplace.unwhiten(laplace.scatter(rng)), rng)

    run = run_chains(new_chain, problem.space.size, request)
    return laplace._replace(coordinates=plain(laplace.transform)).finish(run)


def _sample_nuts(
    augmented: Augmented, laplace: Laplace, target_accept: float | None, request: Request
) -> Chains:
    # Not whitened: that would hide the differences between coordinates, which are under study.
    unwhitened = laplace._replace(coordinates=plain(laplace.transform))

    def start(rng: np.random.Generator) -> np.ndarray:
        u = laplace.unwhiten(laplace.scatter(rng))
        return np.r_[u, augmented.draw(laplace.transform.constrain(u), rng)[augmented.free]]

    def typical(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        xs = np.array([augmented.draw(laplace.mode(), rng) for _ in range(metric.DRAWS)])
        return laplace.coordinates.origin, xs[:, augmented.free]

    log_density = augmented.log_density(unwhitened.coordinates)
    run = metric.sample(
        log_density, augmented.previous, typical, start, request, target_accept, keeps_paths=False
    )
    return unwhitened.finish(run)


def pilot(problem: Problem, laplace: Laplace, rng: np.random.Generator) -> np.ndarray:
    """Draws of u from which to learn a form, by the collapsed sampler."""
    chain = Collapsed(problem.log_density(laplace.coordinates), laplace.scatter(rng) / 2, rng)
    chain.learn(chain.run(centring.DRAWS, tuning=True))
    return laplace.unwhiten(chain.run(2 * centring.DRAWS)[::2])


def _learnt(problem: GaussianProblem, laplace: Laplace, sampler: str, seed: int) -> centring.Forms:
    u = pilot(problem, laplace, rng := np.random.default_rng([seed, 8]))
    states = problem.draw_states(laplace.transform.constrain(u), rng)
    return centring.learn(
        lambda forms: Augmented(problem, forms, laplace.mode), laplace.transform, u, states, sampler
    )


def sample(problem: GaussianProblem, method: Method, request: Request) -> Chains:
    laplace, form = approximate(problem, method.coordinates), method.parameterisation
    with Stopwatch() as learning:
        if method.is_learnt:
            form = _learnt(problem, laplace, method.sampler, request.seed)
    if method.sampler == "nuts":
        augmented = Augmented(problem, form, laplace.mode)
        run = _sample_nuts(augmented, laplace, method.target_accept, request)
    else:
        run = _sample_gibbs(problem, laplace, form, request)
    return centring.noted(run, form, learning.seconds) if method.is_learnt else run
