"""A traced likelihood as an Op."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_ssm.kernels.traced.entries import likelihood as filter_likelihood
from bayes_ssm.kernels.traced.program import Program, linked_address
from bayes_ssm.pymc_graph.ops import Likelihood


class TracedLikelihood(Likelihood):
    """It carries the program's source, because an address means nothing in another process."""

    __props__ = (*Likelihood.__props__, "program")  # type: ignore[assignment]

    def __init__(self, program: Program, kernel: Any = filter_likelihood) -> None:
        super().__init__(kernel)
        self.program = program

    def __str__(self) -> str:
        return "TracedLikelihood"

    def wrap(self, kernel: Any, address: Any = None) -> Callable[..., Any]:
        address = address or (lambda: self.program.address)

        def likelihood(packed: Any, y: Any, theta: Any) -> Any:
            gradient, record = np.zeros(len(theta)), packed.copy()
            record[0] = address()
            return np.array(kernel(record, y.copy(), theta.copy(), gradient)), gradient

        return likelihood


@register_funcify_default_op_cache_key(TracedLikelihood)
def _compile(op: TracedLikelihood, **_: Any) -> Any:
    return numba_njit(op.wrap(op.kernel, linked_address(op.program)))
