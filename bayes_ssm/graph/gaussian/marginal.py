"""The marginal form: the states are integrated out by the filter."""

from bayes_ssm.graph.gaussian.problem import GaussianProblem
from bayes_ssm.graph.ops import Likelihood, shared_record
from bayes_ssm.graph.variables import add_dim, add_parameters, add_series
from bayes_ssm.kernels.gaussian import entries


def add_marginal(problem: GaussianProblem, coordinates: str) -> None:
    theta, y = add_parameters(problem.space, coordinates), problem.data.y
    plan = shared_record(problem.plan, "plan")
    add_series(
        "y",
        theta,
        y.shape,
        lambda value, theta: Likelihood(entries.likelihood)(plan, value[:, None], theta)[0],
        problem.replicate,
        y,
        dims=add_dim("time", problem.data.calendar.index),
    )
