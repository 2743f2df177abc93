"""NUTS on the parameters and the missing data of a non-Gaussian model."""

import numpy as np

from bayes_ssm.inference import nuts
from bayes_ssm.inference.chains import Chains, Groups, Request
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.method import Method
from bayes_ssm.models.state_space.non_gaussian.gibbs import Sweep
from bayes_ssm.models.state_space.non_gaussian.joint import Joint
from bayes_ssm.models.state_space.non_gaussian.keeping import keep_states, kept_draws
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.models.state_space.non_gaussian.setup import Setup
from bayes_ssm.posterior.transform import ParameterTransform


def warm_start(setup: Setup, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """theta and the states after a few Gibbs sweeps, which take any leverage to be zero."""
    chain = Sweep(setup, rng)
    for _ in range(30):
        chain.sweep(tuning=True)
    return chain.theta, chain.states()


def sample(problem: NonGaussianProblem, method: Method, request: Request) -> Chains:
    transform, joint, k = (
        ParameterTransform(problem.space),
        Joint(problem, method.parameterisation),
        problem.space.size,
    )
    setup, log_density = Setup(problem, "marginal"), joint.log_density(plain(transform))

    def start(rng: np.random.Generator) -> np.ndarray:
        theta, states = warm_start(setup, rng)
        return np.concatenate([transform.unconstrain(theta), joint.missing_data(theta, states)])

    start(np.random.default_rng(0))  # compiles, off the clock
    run = nuts.sample(log_density, log_density.size, start, request, method.target_accept or 0.85)
    xs, run.thetas = run.thetas[:, :, k:], transform.constrain(run.thetas[:, :, :k])
    run.groups = states_from(problem, joint, run.thetas, xs)
    return run


def states_from(
    problem: NonGaussianProblem, joint: Joint, thetas: np.ndarray, xs: np.ndarray
) -> Groups:
    """What a fit keeps of the missing data `xs` (chain, draw, element)."""
    kept, paths, last = kept_draws(problem, *xs.shape[:2]), [], []
    for theta, x in zip(thetas, xs, strict=True):
        paths.append(joint.states(theta[kept], x[kept], problem.m))
        last.append(
            [joint.states(theta[[i]], x[[i]], problem.m)[0, -1].copy() for i in range(len(x))]
        )
    return keep_states(np.array(paths), kept, np.array(last))
