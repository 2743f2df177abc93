"""A hidden chain's likelihood for the user's own PyMC model."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.tensor import TensorLike, TensorVariable

from bayes_ssm.autodiff.matrices import long_run
from bayes_ssm.kernels.markov.likelihood import likelihood
from bayes_ssm.pymc_graph.compat import Variables
from bayes_ssm.pymc_graph.ops import Density, Shape, as_doubles
from bayes_ssm.stats.markov.moves import probabilities, stationary, transition_matrix


class MarkovLikelihood(Density):
    """(log emissions, transition, start) to the log likelihood and its three gradients."""

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), *(x.type() for x in inputs)])

    def wrap(
        self, kernel: Callable[..., tuple[float, np.ndarray, np.ndarray, np.ndarray]]
    ) -> Callable[..., tuple[np.ndarray, ...]]:
        def run(
            table: np.ndarray, transition: np.ndarray, start: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            k = len(start)
            if table.shape[1] != k or transition.shape[0] != k or transition.shape[1] != k:
                raise ValueError(
                    "The arguments of markov_loglike differ in their number of states."
                )
            value, first, second, third = kernel(table.copy(), transition.copy(), start.copy())
            return np.array(value), first, second, third

        return run

    def shapes(self, given: Sequence[Shape]) -> list[Shape]:
        return [(), *given]

    def sizes(self, inputs: Variables) -> Variables:
        return pt.ones(()), inputs[1] + 1e-6, inputs[2] + 1e-6


def markov_loglike(
    log_emissions: TensorLike, transition: TensorLike, start: TensorLike | None = None
) -> TensorVariable:
    """The log likelihood with the states summed out, as a tensor for `pm.Potential`.

    `log_emissions[t, k]` is the log density of observation t in state k, and zero at a gap.
    `transition[i, j]` is the probability of a move from i to j. `start` is the law of the first
    state, by default the stationary one. Values that are not probabilities give -inf.
    """
    table, matrix = as_doubles(log_emissions, transition)
    if table.ndim != 2 or matrix.ndim != 2:
        raise ValueError(
            "log_emissions should have the axes (time, state), and transition (from, to), but they "
            f"have {table.ndim} and {matrix.ndim} axes."
        )
    if isinstance(matrix, Constant):
        known = transition_matrix(matrix.data)
        start = stationary(known) if start is None else start
    sizes = {table.type.shape[1], *matrix.type.shape} - {None}
    if start is None:
        if not sizes:
            raise ValueError(
                "The number of states is not known yet. Give start=, or wrap transition in "
                "pt.specify_shape."
            )
        states = range(min(sizes))
        start = pt.stack(long_run([[matrix[i, j] for j in states] for i in states]))
    (first,) = as_doubles(start)
    if isinstance(first, Constant):
        probabilities(first.data, "start")
    if first.ndim != 1 or len(sizes | set(first.type.shape) - {None}) > 1:
        raise ValueError(
            f"The shapes of log_emissions {table.type.shape}, transition {matrix.type.shape} and "
            f"start {first.type.shape} should be (n, k), (k, k) and (k,)."
        )
    return MarkovLikelihood(likelihood)(table, matrix, first)[0]
