"""A non-Gaussian model as a PyMC graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_ssm.autodiff.expression import Expression, Scalar
from bayes_ssm.autodiff.recursion import pointwise
from bayes_ssm.kernels.paths.non_gaussian import likelihood
from bayes_ssm.linear_gaussian.forms import Parameterisation
from bayes_ssm.models.state_space.non_gaussian.joint import Joint
from bayes_ssm.models.state_space.non_gaussian.problem import NonGaussianProblem
from bayes_ssm.pymc_graph.gaussian import add_component
from bayes_ssm.pymc_graph.ops import shared_record
from bayes_ssm.pymc_graph.traced import TracedLikelihood
from bayes_ssm.pymc_graph.variables import add_dim, add_parameters, add_series


def add_model(
    problem: NonGaussianProblem, parameterisation: Parameterisation, states: np.ndarray
) -> None:
    """`states` are a plausible path, from which sampling starts.

    Each path variable has its Gaussian density. What t shocks or SV make of that is part of y's.
    """
    joint, k, family = Joint(problem, parameterisation), problem.space.size, problem.family
    theta, time = (
        add_parameters(problem.space, "natural"),
        add_dim("time", problem.data.calendar.index),
    )
    start = joint.missing_data(problem.space.guess(), states)

    def replicate(thetas: np.ndarray, rng: np.random.Generator) -> tuple[None, np.ndarray]:
        return None, problem.prior_states(thetas, states[0], rng)

    def observe(point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signal, given = problem.given(
            point[:k], joint.states(point[None, :k], point[None, k:], problem.m)[0]
        )
        noise = family.disturbances(rng, given, len(signal))

        def traced(signal: Expression, *rest: Expression) -> list[Scalar]:
            return [
                family.observe(
                    list(rest[len(given) :]), signal, dict(zip(given, rest, strict=False))
                )
            ]

        return pointwise(traced, signal, *given.values(), *noise)[0]

    parts = [
        add_component(joint, placed, theta, start, replicate) for placed in joint.problem.placed
    ]
    shape, added = problem.y.shape, np.nan_to_num(problem.y - problem.data.y)
    signal = sum((effect for _, effect in parts[: problem.count]), pt.zeros(shape))
    pm.Deterministic("signal", pt.specify_shape(signal, shape), dims=time)
    packed, factor = (
        shared_record(joint.record(), "factor"),
        TracedLikelihood(joint.program, likelihood),
    )
    add_series(
        "y",
        pt.concatenate([theta, *(x for x, _ in parts if x is not None)]),
        shape,
        lambda value, point: factor(packed, (value + added)[:, None], point)[0],
        lambda points, rng: np.array([observe(point, rng) for point in points]),
        problem.data.y,
        dims=time,
    )
