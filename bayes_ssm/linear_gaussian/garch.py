"""A GARCH variance inside a traced step, and the conditions for it to be stationary."""

from collections.abc import Sequence

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.autodiff.recursion import Recursion, sign
from bayes_ssm.components.autoregression import coefficients
from bayes_ssm.components.base import is_on
from bayes_ssm.components.variance import GARCH, too_persistent
from bayes_ssm.linear_gaussian.sources import Source
from bayes_ssm.parameters.parameter import Values


class Memory:
    """What a GARCH variance remembers: its last values, the newest first, and squared shocks.

    With leverage it also holds their falls: twice the square of a negative shock, and else zero.
    """

    def __init__(self, recursion: Recursion, source: Source, values: Values) -> None:
        prefix = source.variance.prefix(source.owner)
        self.omega, self.persistence = values[f"{prefix}_omega"], _persistence(prefix, values)
        self.alpha, self.beta, self.leverage = _coefficients(prefix, values)
        self.state = recursion.state(memory_size(source.variance))
        self.variance: Scalar = self.state[0]

    @property
    def unconditional(self) -> Scalar:
        return self.omega / (1 - self.persistence)

    def first(self) -> list[Scalar]:
        # The square of a root is NaN, which fails a filter, if borrowed coefficients sum above one.
        return [np.sqrt(self.unconditional) ** 2 for _ in self.state]

    def following(
        self, shock: Scalar, state: Sequence[Scalar] = (), *, spread: Scalar = 0.0
    ) -> list[Scalar]:
        """The memory after `shock`, from the current one unless another `state` is given.

        `spread` is the shock's variance, if it is only estimated. Half of that counts as a fall.
        """
        held, state = max(1, len(self.beta)), state or self.state
        square, end = shock * shock + spread, held + len(self.alpha) - 1
        variances, squares = state[:held], [square, *state[held:end]]
        falls = [square - shock * shock * sign(shock), *state[end:]] if self.leverage else []
        terms = zip([*self.alpha, *self.beta], [*squares, *variances], strict=False)
        variance = self.omega + sum(a * x for a, x in terms)
        variance += sum(0.5 * g * x for g, x in zip(self.leverage, falls, strict=True))
        return [variance, *variances[:-1], *squares[:-1], *falls[:-1]]


def memory_size(variance: GARCH) -> int:
    return max(1, variance.q) + (variance.p - 1) * (1 + is_on(variance.leverage))


def _coefficients(prefix: str, values: Values) -> list[list[Scalar]]:
    return [coefficients(values, f"{prefix}_{key}") for key in ("alpha", "beta", "leverage")]


def _persistence(prefix: str, values: Values) -> Scalar:
    alpha, beta, leverage = _coefficients(prefix, values)
    return sum([*alpha, *beta, *(0.5 * x for x in leverage)])


def check_persistence(prefix: str, values: Values) -> None:
    alpha, _, leverage = _coefficients(prefix, values)
    if np.any(np.asarray(_persistence(prefix, values)) >= 1):
        raise too_persistent(prefix, bool(leverage))
    if any(np.any(np.asarray(a + g) < 0) for a, g in zip(alpha, leverage, strict=False)):
        raise ValueError(f"{prefix}_leverage should be at least minus {prefix}_alpha.")


def unconditional_sd(prefix: str, values: Values) -> Scalar:
    return np.sqrt(values[f"{prefix}_omega"] / (1 - _persistence(prefix, values)))
