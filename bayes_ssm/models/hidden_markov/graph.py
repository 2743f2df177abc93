"""A switching model as a PyMC graph, with its regimes in order."""

import dataclasses

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.models.hidden_markov.problem import MarkovProblem
from bayes_ssm.models.hidden_markov.regimes import Regimes
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.prior import Standard
from bayes_ssm.posterior.space import Space
from bayes_ssm.pymc_graph.data import GraphData
from bayes_ssm.pymc_graph.traced import add_likelihood
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters, register_prior, started_at


def _in_order(key: Parameter, regimes: Regimes) -> TensorVariable:
    """Sorting exchangeable variables gives the same law as constraining them, for any prior."""
    dim, prior = add_dim("regime", key.labels), key.priors[0]
    (low, high), first = prior.support, np.array(key.guess)
    whole = len(regimes.groups[0]) == regimes.k
    if whole and isinstance(prior, Standard) and low < first[0] and first[-1] < high == np.inf:
        ordered = pm.distributions.transforms.ordered
        return started_at(first, key.name, key.priors, dim, ordered)
    values = register_prior(f"{key.name}_unsorted", key.priors, dim)
    for group in regimes.groups:
        values = pt.set_subtensor(values[group], pt.sort(values[group]))
    return pm.Deterministic(key.name, values, dims=dim)


def add_model(problem: MarkovProblem, data: GraphData) -> None:
    space, key = problem.space, problem.regimes.key
    if key is not None and problem.regimes.groups:
        ordered = dataclasses.replace(key, given=_in_order(key, problem.regimes))
        space = Space([ordered if p is key else p for p in space.parameters])
    add_likelihood(data, add_parameters(space, "natural"))
