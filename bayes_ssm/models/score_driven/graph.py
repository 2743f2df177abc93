"""A score-driven model that samples its gaps, as a PyMC graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, Step
from bayes_ssm.pymc_graph.data import GraphData
from bayes_ssm.pymc_graph.traced import traced_terms
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters


def add_with_gaps(
    data: GraphData, traced: tuple[Recursion, list[Scalar], Step], name: str, coordinates: str
) -> None:
    """A missing value's density depends on the earlier y, so it is one of y's terms."""
    if data.columns:
        raise ValueError("With gaps='sample', X and offset cannot be tensors. Give numbers.")
    own, k = data.problem.data, data.problem.space.size
    theta, gaps, blank = add_parameters(data.problem.space, coordinates), ~own.seen, own.y * 0
    unknown = pm.Flat(name, dims=add_dim("missing_time", own.calendar.index[gaps]))
    held = np.where(gaps, np.nan, np.inf)[:, None]
    evaluate = traced_terms(*traced, {0: own.y, 1: blank}, held, data.floors())

    def logp(value: TensorVariable, point: TensorVariable) -> TensorVariable:
        return evaluate(point[:k], [value, pt.set_subtensor(pt.zeros(len(gaps))[gaps], point[k:])])

    data.observe(pt.concatenate([theta, unknown]), logp)
