"""A traced likelihood as an Op, and a model that has one as a PyMC graph."""

from collections.abc import Callable

import numpy as np
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_ssm.kernels.traced.entries import likelihood as filter_likelihood
from bayes_ssm.kernels.traced.machine import Program, linked_address
from bayes_ssm.posterior.traced import TracedProblem
from bayes_ssm.pymc_graph.budgets import within_budgets
from bayes_ssm.pymc_graph.ops import Likelihood, shared_record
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


class TracedLikelihood(Likelihood):
    """It carries the program's source, because an address means nothing in another process."""

    __props__ = (*Likelihood.__props__, "program")  # type: ignore[assignment]

    def __init__(self, program: Program, kernel: Callable[..., float] = filter_likelihood) -> None:
        super().__init__(kernel)
        self.program = program

    def __str__(self) -> str:
        return "TracedLikelihood"

    def wrap(
        self, kernel: Callable[..., float], address: Callable[[], int] | None = None
    ) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        address = address or (lambda: self.program.address)

        def likelihood(
            packed: np.ndarray, y: np.ndarray, theta: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            gradient, record = np.zeros(len(theta)), packed.copy()
            record[0] = address()
            return np.array(kernel(record, y.copy(), theta.copy(), gradient)), gradient

        return likelihood


@register_funcify_default_op_cache_key(TracedLikelihood)
def _compile(op: TracedLikelihood, **_: object) -> Callable[..., object]:
    return numba_njit(op.wrap(op.kernel, linked_address(op.program)))
