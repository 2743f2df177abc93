"""Sampling the parameters alone, for a model whose likelihood a filter gives."""

import time

import numpy as np

from bayes_ssm.components.multivariate.pooling import Scatter
from bayes_ssm.components.multivariate.var import Stationary
from bayes_ssm.inference import collapsed, hamiltonian, nuts
from bayes_ssm.inference.chains import INTERRUPTED, Chains, Request, ignore, threads
from bayes_ssm.inference.laplace import Laplace, approximate, plain
from bayes_ssm.inference.method import Method
from bayes_ssm.parameters.hierarchy import GivenOthers
from bayes_ssm.posterior.problem import Compiled
from bayes_ssm.posterior.transform import ParameterTransform


def choose(problem: Compiled, method: Method) -> Method:
    # In a few dimensions independent proposals beat gradients several times over.
    few = problem.space.size <= 8 and method.target_accept is None
    return method.tried().settled("gibbs" if few else "nuts", "marginal")


def acceptances(problem: Compiled) -> tuple[float, float]:
    """NUTS's target at first, and after divergences. A VAR's coordinates bend near a unit root."""
    bends = any(isinstance(parameter.through, Stationary) for parameter in problem.space.free)
    return (0.95, 0.995) if bends else (0.85, 0.98)


def _estimate(problem: Compiled, method: Method, request: Request) -> float:
    """The least that the run is likely to take, from the seconds of one gradient."""
    log_density = problem.log_density(plain(ParameterTransform(problem.space)))
    began = time.perf_counter()
    log_density(np.zeros(log_density.size))
    each = 10 if method.sampler == "nuts" else 3 * method.sweeps
    moves = (request.tune + request.draws) * request.chains / threads(request)
    return (time.perf_counter() - began) * (100 + 20 * log_density.size + each * moves)


def sample(problem: Compiled, method: Method, request: Request) -> Chains:
    if request.expect is not ignore:
        request.expect(_estimate(problem, method, request))
    laplace = approximate(problem, method.coordinates, soft=True, signed=method.signed)
    return sample_about(laplace, problem, method, request)


def is_pooled(problem: Compiled) -> bool:
    """A hierarchy's peak says little of its shape."""
    return any(isinstance(p.through, Scatter | GivenOthers) for p in problem.space.free)


def sample_about(laplace: Laplace, problem: Compiled, method: Method, request: Request) -> Chains:
    log_density = problem.log_density(laplace.coordinates)
    if method.sampler == "nuts":
        accept, size = method.target_accept or acceptances(problem)[0], log_density.size
        run = nuts.sample(log_density, size, laplace.scatter, request, accept, is_pooled(problem))
    elif log_density.size >= hamiltonian.FEWEST_PARAMETERS:
        run = hamiltonian.sample(laplace, log_density, method.sweeps, request)
    else:
        return collapsed.sample(laplace, log_density, method.sweeps, request)
    if INTERRUPTED in run.notes:
        return laplace._replace(peaks=None).finish(run)
    laplace = collapsed.explored(laplace, log_density, request.seed)
    if laplace.peaks is not None:
        run = collapsed.jumped(run, laplace.peaks, log_density, request.seed)
    return laplace.finish(run)
