"""The parameterisations in which a path is sampled, each a choice of missing data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np

from bayes_ssm.data.types import Numeric
from bayes_ssm.parameters.parameter import normalise


@dataclass(frozen=True)
class Partial:
    """The partially noncentred form: x[t] = (state[t] - weights[t] * mean) / sigma ** power.

    `weights` is a number or one for each time. Left as None, the weights follow (7.17) and the
    power (7.28) of Fruehwirth-Schnatter (2004), at the posterior mode. With such weights the mean
    is also measured from its value there.
    """

    weights: Numeric | None = None
    power: float | None = None

    def __post_init__(self) -> None:
        for name in ("weights", "power"):
            if (value := getattr(self, name)) is not None:
                array = np.asarray(value, dtype=float)
                if array.ndim > (name == "weights") or not ((array >= 0) & (array <= 1)).all():
                    raise ValueError(f"Partial's {name} should lie between 0 (centred) and 1.")
                object.__setattr__(self, name, normalise(array, name))


# One form, or one for each component.
Parameterisation: TypeAlias = str | Partial | Mapping[str, "str | Partial | Choice"]


@dataclass(frozen=True)
class Choice:
    """See `kernels.paths.form`."""

    weights: float | tuple[float, ...] | None
    power: float | None
    is_path: bool  # else x holds the shocks
    trust: float = 1.0  # multiplies the signal-to-noise ratios from which weights of None are set


FORMS = {
    "centred": Choice(0.0, 0.0, is_path=True),
    "noncentred_location": Choice(1.0, 0.0, is_path=True),
    "partial": Choice(None, None, is_path=True),
    "noncentred": Choice(1.0, 1.0, is_path=True),
    "centred_disturbance": Choice(0.0, 0.0, is_path=False),
    "disturbance": Choice(1.0, 1.0, is_path=False),
}

# Gibbs samplers that use two forms: the one that suits a strong signal, and a weak one.
HYBRIDS = {"random": ("centred", "disturbance"), "interweave": ("centred", "disturbance")}
LEARNT = "learnt"  # a `Choice` for each component, made during tuning


def choice_for(parameterisation: Parameterisation, component: str) -> Choice:
    """The form of one component. Those that a dict leaves out are noncentred."""
    if isinstance(parameterisation, dict):
        if isinstance(own := parameterisation.get(component, "noncentred"), Choice):
            return own
        parameterisation = own
    if isinstance(parameterisation, Partial):
        weights = cast("float | tuple[float, ...] | None", parameterisation.weights)  # normalised
        return Choice(weights, parameterisation.power, is_path=True)
    return FORMS[cast(str, parameterisation)]


def form_name(parameterisation: Parameterisation, component: str) -> str:
    """That of one component's form. A `Partial` with settings of its own is "custom"."""
    choice = choice_for(parameterisation, component)
    return next((name for name, form in FORMS.items() if form == choice), "custom")


def path_name(parameterisation: Parameterisation, component: str) -> str:
    """That of its missing data, in a graph."""
    return f"{component}_{'path' if choice_for(parameterisation, component).is_path else 'shocks'}"
