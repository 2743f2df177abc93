"""NUTS on the parameters alone, for a model whose likelihood a filter gives."""

from bayes_ssm.graph.problem import Problem
from bayes_ssm.samplers import nuts
from bayes_ssm.samplers.chains import Chains, Request
from bayes_ssm.samplers.laplace import approximate
from bayes_ssm.samplers.method import Method


def sample(problem: Problem, method: Method, request: Request) -> Chains:
    laplace = approximate(problem, method.coordinates, soft=True, signed=method.signed)
    target = problem.target(laplace.coordinates)
    run = nuts.sample(target, target.size, laplace.scatter, request, method.target_accept or 0.85)
    return laplace.finish(run)
