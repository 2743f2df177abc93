"""NUTS on the parameters and the missing data of a non-Gaussian model."""

import numpy as np

from bayes_ssm.graph.chart import Chart
from bayes_ssm.graph.latent.joint import Joint
from bayes_ssm.graph.latent.problem import LatentProblem
from bayes_ssm.samplers import nuts
from bayes_ssm.samplers.chains import Chains, Request
from bayes_ssm.samplers.laplace import plain
from bayes_ssm.samplers.latent.gibbs import Sweep
from bayes_ssm.samplers.latent.keeping import keep_states, kept_draws
from bayes_ssm.samplers.latent.setup import Setup
from bayes_ssm.samplers.method import Method


def warm_start(setup: Setup, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """theta and the states after a few Gibbs sweeps, which take any leverage to be zero."""
    chain = Sweep(setup, rng)
    for _ in range(30):
        chain.sweep(tuning=True)
    return chain.theta, chain.states()


def sample(problem: LatentProblem, method: Method, request: Request) -> Chains:
    chart, joint, k = (
        Chart(problem.space),
        Joint(problem, method.parameterisation),
        problem.space.size,
    )
    setup, target = Setup(problem, "marginal"), joint.target(plain(chart))

    def start(rng: np.random.Generator) -> np.ndarray:
        theta, states = warm_start(setup, rng)
        return np.concatenate([chart.unconstrain(theta), joint.missing_data(theta, states)])

    start(np.random.default_rng(0))  # compiles, off the clock
    run = nuts.sample(target, target.size, start, request, method.target_accept or 0.85)
    xs, run.thetas = run.thetas[:, :, k:], chart.constrain(run.thetas[:, :, :k])
    kept, paths, last = kept_draws(problem, *xs.shape[:2]), [], []
    for thetas, x in zip(run.thetas, xs, strict=True):
        paths.append(joint.states(thetas[kept], x[kept], problem.m))
        last.append(
            [joint.states(thetas[[i]], x[[i]], problem.m)[0, -1].copy() for i in range(len(x))]
        )
    run.groups = keep_states(np.array(paths), kept, np.array(last))
    return run
