"""A model whose likelihood is a traced filter, as a PyMC graph."""

from bayes_ssm.posterior.traced import TracedProblem
from bayes_ssm.pymc_graph.budgets import within_budgets
from bayes_ssm.pymc_graph.ops import shared_record
from bayes_ssm.pymc_graph.traced_ops import TracedLikelihood
from bayes_ssm.pymc_graph.variables import add_parameters, add_series, data_dims


def add_model(problem: TracedProblem, coordinates: str) -> None:
    theta, y = add_parameters(within_budgets(problem.space), coordinates), problem.data.y
    packed, likelihood = (
        shared_record(problem.record(), "filter"),
        TracedLikelihood(problem.likelihood[0]),
    )
    add_series(
        "y",
        theta,
        y.shape,
        lambda value, theta: likelihood(packed, value.reshape((len(y), -1)), theta)[0],
        lambda thetas, rng: problem.simulate(thetas, {}, rng)["y"],
        y,
        dims=data_dims(problem.data),
    )
