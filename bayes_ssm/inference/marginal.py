"""Sampling the parameters alone, for a model whose likelihood a filter gives."""

from bayes_ssm.components.multivariate.pooling import Scatter
from bayes_ssm.components.multivariate.var import Stationary
from bayes_ssm.inference import collapsed, nuts
from bayes_ssm.inference.chains import INTERRUPTED, Chains, Request
from bayes_ssm.inference.laplace import Laplace, approximate
from bayes_ssm.inference.method import Method
from bayes_ssm.posterior.problem import Problem


def choose(problem: Problem, method: Method) -> Method:
    # In a few dimensions independent proposals beat gradients several times over.
    few = problem.space.size <= 8 and method.target_accept is None
    return method.tried().settled("gibbs" if few else "nuts", "marginal")


def acceptances(problem: Problem) -> tuple[float, float]:
    """NUTS's target at first, and after divergences. A VAR's coordinates bend near a unit root."""
    bends = any(isinstance(parameter.through, Stationary) for parameter in problem.space.free)
    return (0.95, 0.995) if bends else (0.85, 0.98)


def sample(problem: Problem, method: Method, request: Request) -> Chains:
    laplace = approximate(problem, method.coordinates, soft=True, signed=method.signed)
    return sample_about(laplace, problem, method, request)


def sample_about(laplace: Laplace, problem: Problem, method: Method, request: Request) -> Chains:
    log_density = problem.log_density(laplace.coordinates)
    if method.sampler != "nuts":
        return collapsed.sample(laplace, log_density, method.sweeps, request)
    accept = method.target_accept or acceptances(problem)[0]
    # A hierarchy's peak says little of its shape.
    is_pooled = any(isinstance(parameter.through, Scatter) for parameter in problem.space.free)
    run = nuts.sample(log_density, log_density.size, laplace.scatter, request, accept, is_pooled)
    if INTERRUPTED in run.notes:
        return laplace._replace(peaks=None).finish(run)
    laplace = collapsed.explored(laplace, log_density, request.seed)
    if laplace.peaks is not None:
        run = collapsed.jumped(run, laplace.peaks, log_density, request.seed)
    return laplace.finish(run)
