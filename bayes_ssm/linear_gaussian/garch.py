"""A GARCH variance inside a traced step, and the conditions for it to be stationary."""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion
from bayes_ssm.components.autoregression import coefficients
from bayes_ssm.components.variance import GARCH
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.parameters.parameter import Values


class Memory:
    """What a GARCH variance remembers: its last values, the newest first, and squared shocks."""

    def __init__(self, recursion: Recursion, source: Source, values: Values) -> None:
        prefix = source.variance.prefix(source.owner)
        self.omega = values[f"{prefix}_omega"]
        self.alpha, self.beta = (
            coefficients(values, f"{prefix}_{key}") for key in ("alpha", "beta")
        )
        self.state = recursion.state(memory_size(source.variance))
        self.variance: Scalar = self.state[0]

    @property
    def unconditional(self) -> Scalar:
        return self.omega / (1 - sum(self.alpha) - sum(self.beta))

    def first(self) -> list[Scalar]:
        # The square of a root is NaN, which fails a filter, if borrowed coefficients sum above one.
        return [np.sqrt(self.unconditional) ** 2 for _ in self.state]

    def following(self, square: Scalar, state: Sequence[Scalar] = ()) -> list[Scalar]:
        """The memory after `square`, from the current one unless another `state` is given."""
        held, state = max(1, len(self.beta)), state or self.state
        variances, squares = state[:held], [square, *state[held:]]
        terms = zip([*self.alpha, *self.beta], [*squares, *variances], strict=False)
        return [self.omega + sum(a * x for a, x in terms), *variances[:-1], *squares[:-1]]


def memory_size(variance: GARCH) -> int:
    return max(1, variance.q) + variance.p - 1


def _persistence(prefix: str, values: Values) -> Scalar:
    return sum(x for key in ("alpha", "beta") for x in coefficients(values, f"{prefix}_{key}"))


def check_persistence(prefix: str, values: Values) -> None:
    if np.any(np.asarray(_persistence(prefix, values)) >= 1):
        raise ValueError(f"The alpha and beta of {prefix} should sum to less than one.")


def unconditional_sd(prefix: str, values: Values) -> Scalar:
    return np.sqrt(values[f"{prefix}_omega"] / (1 - _persistence(prefix, values)))
