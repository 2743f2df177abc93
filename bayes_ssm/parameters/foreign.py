"""Priors that arrive as PyMC objects. PyMC is imported only once the user has done so."""

from typing import Any

from bayes_ssm.parameters.prior import Prior


def is_symbolic(value: Any) -> bool:
    return any(kind.__module__ == "pytensor.graph.basic" for kind in type(value).__mro__)


def from_pymc(variable: Any) -> Any:
    """A prior, a tuple of priors, or the variable itself if it belongs to the user's model."""
    from bayes_ssm.pymc_graph.priors import convert

    return convert(variable)


def to_prior(value: Any) -> Prior:
    prior = from_pymc(value) if is_symbolic(value) else value
    if not isinstance(prior, Prior):
        raise TypeError(f"Expected a prior for one number, such as Gamma(2, 1), not {value!r}.")
    return prior
