"""Sampling the parameters alone, for a model whose likelihood a filter gives."""

from bayes_ssm.components.several.pooling import Scatter
from bayes_ssm.components.several.var import Stationary
from bayes_ssm.graph.problem import Problem
from bayes_ssm.samplers import collapsed, nuts
from bayes_ssm.samplers.chains import Chains, Request
from bayes_ssm.samplers.laplace import approximate
from bayes_ssm.samplers.method import Method


def choose(problem: Problem, method: Method) -> Method:
    # In a few dimensions independent proposals beat gradients several times over.
    few = problem.space.size <= 8 and method.target_accept is None
    return method.tried().settled("gibbs" if few else "nuts", "marginal")


def sample(problem: Problem, method: Method, request: Request) -> Chains:
    return (_by_nuts if method.sampler == "nuts" else collapsed.sample)(problem, method, request)


def _by_nuts(problem: Problem, method: Method, request: Request) -> Chains:
    laplace = approximate(problem, method.coordinates, soft=True, signed=method.signed)
    target = problem.target(laplace.coordinates)
    kinds = {type(parameter.through) for parameter in problem.space.free}
    # A VAR's mean has a funnel near a unit root. A hierarchy's peak says little of its shape.
    accept = method.target_accept or (0.95 if Stationary in kinds else 0.85)
    run = nuts.sample(target, target.size, laplace.scatter, request, accept, Scatter in kinds)
    return laplace.finish(run)
