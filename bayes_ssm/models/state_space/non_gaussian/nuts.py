"""NUTS on the parameters and the missing data of a non-Gaussian model."""

import functools

import numpy as np

from bayes_ssm.inference import centring, metric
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
    """theta and the states after a few Gibbs sweeps."""
    chain = Sweep(setup, rng)
    for _ in range(30):
        chain.sweep(tuning=True)
    return chain.theta, chain.states()


def _pilot(
    setup: Setup, transform: ParameterTransform, count: int, apart: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """So many draws of u and of the states, from collapsed sweeps."""
    chain, us, states = Sweep(setup, rng), [], []
    for _ in range(2):
        chain.advance(tuning := np.empty((count, transform.space.size)), tuning=True)
        chain.learn(tuning)
    for _ in range(count):
        chain.advance(np.empty((apart, transform.space.size)), tuning=False)
        us.append(transform.unconstrain(chain.theta))
        states.append(chain.states())
    return np.array(us), np.array(states)


def learnt(problem: NonGaussianProblem, sampler: str, seed: int) -> centring.Forms:
    transform, rng = ParameterTransform(problem.space), np.random.default_rng([seed, 8])
    draws = _pilot(Setup(problem, "marginal"), transform, centring.DRAWS, 3, rng)
    return centring.learn(functools.partial(Joint, problem), transform, *draws, sampler)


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

    def typical(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        u, states = _pilot(setup, transform, metric.DRAWS // 2, 2, rng)
        xs = [
            joint.missing_data(*pair) for pair in zip(transform.constrain(u), states, strict=True)
        ]
        return np.median(u, axis=0), np.array(xs)

    run = metric.sample(
        log_density, joint.previous, typical, start, request, method.target_accept, keeps_paths=True
    )
    xs, run.thetas = run.thetas[:, :, k:], transform.constrain(run.thetas[:, :, :k])
    run.groups = states_from(problem, joint, run.thetas, xs)
    return run


def states_from(
    problem: NonGaussianProblem, joint: Joint, thetas: np.ndarray, xs: np.ndarray
) -> Groups:
    """What a fit keeps of the missing data `xs` (chain, draw, element)."""
    kept, paths, last = kept_draws(len(problem.y) * problem.m, *xs.shape[:2]), [], []
    for theta, x in zip(thetas, xs, strict=True):
        paths.append(joint.states(theta[kept], x[kept], problem.m))
        last.append(
            [joint.states(theta[[i]], x[[i]], problem.m)[0, -1].copy() for i in range(len(x))]
        )
    return keep_states(np.array(paths), kept, np.array(last))
