"""Priors that arrive as PyMC objects. PyMC is imported only once the user has done so."""

from collections.abc import Sequence
from typing import Protocol, TypeGuard

from bayes_ssm.parameters.prior import Prior


class Symbolic(Protocol):
    """A PyTensor variable: a PyMC `.dist`, or a variable of the user's own model."""

    def get_parents(self) -> Sequence[object]: ...


def is_symbolic(value: object) -> TypeGuard[Symbolic]:
    return any(kind.__module__ == "pytensor.graph.basic" for kind in type(value).__mro__)


def from_pymc(variable: Symbolic) -> Prior | tuple[Prior, ...] | Symbolic:
    """A prior, a tuple of priors, or the variable itself if it belongs to the user's model."""
    from bayes_ssm.pymc_graph.priors import convert

    return convert(variable)


def to_prior(value: Prior | Symbolic) -> Prior:
    prior = from_pymc(value) if is_symbolic(value) else value
    if is_symbolic(prior):
        raise TypeError(
            f"{value} is a variable of your own PyMC model, and no prior. Write the function "
            "yourself, as in sigma=variance**0.5, and call `build` inside that model."
        )
    if not isinstance(prior, Prior):
        raise TypeError(f"Expected a prior for one number, such as Gamma(2, 1), not {value!r}.")
    return prior
