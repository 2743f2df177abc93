"""The free parameters of a model, as one vector theta."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_ssm.parameters.parameter import Parameter


class Space:
    """Translates between theta and values by name. `derived` are functions of the other values."""

    def __init__(self, parameters: Sequence[Parameter], derived: Mapping[str, Any] | None = None):
        self.parameters, self.derived = tuple(parameters), dict(derived or {})
        self.free = tuple(parameter for parameter in parameters if not parameter.is_fixed)
        names = [parameter.name for parameter in parameters]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Two parameters are called {repeated[0]}. Rename a component.")
        self.names = [name for parameter in self.free for name in parameter.element_names]
        self.size = len(self.names)

    def __iter__(self) -> Iterator[tuple[Parameter, slice]]:
        """Each free parameter, with its place in theta."""
        start = 0
        for parameter in self.free:
            yield parameter, slice(start, start + parameter.size)
            start += parameter.size

    def values(self, theta: Any) -> dict[str, Any]:
        """Every parameter by name, a list if it is a vector. theta is indexed on its first axis."""
        found = {p.name: list(p.each(p.given)) for p in self.parameters if p.is_fixed}
        found |= {parameter.name: list(theta[place]) for parameter, place in self}
        values = {p.name: found[p.name] if p.dim else found[p.name][0] for p in self.parameters}
        return values | {name: function(values) for name, function in self.derived.items()}

    def split(self, thetas: np.ndarray) -> dict[str, np.ndarray]:
        """The free parameters by name, from an array whose last axis is theta."""
        return {p.name: thetas[..., place if p.dim else place.start] for p, place in self}

    def theta(self, params: Mapping[str, Any]) -> np.ndarray:
        """The vector for values that a user gave by name, checked."""
        wanted = [parameter.name for parameter in self.free]
        if not hasattr(params, "keys"):
            raise ValueError(f"params should be a dict that gives each of {wanted} by name.")
        for name in set(params.keys()) - set(wanted):
            if any(parameter.name == name for parameter in self.parameters):
                raise ValueError(f"{name} is fixed in the model, so params should leave it out.")
            near = difflib.get_close_matches(str(name), wanted, n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise ValueError(f"Unknown parameter {name!r}.{hint} The model's are {wanted}.")
        if missing := [name for name in wanted if name not in params]:
            raise ValueError(f"params lacks {missing}. It needs a value for each of {wanted}.")
        theta = np.empty(self.size)
        for parameter, place in self:
            given = params[parameter.name]
            if hasattr(given, "keys") and set(given.keys()) == set(parameter.labels):
                given = [given[label] for label in parameter.labels]
            try:
                values = np.ravel(np.asarray(given, dtype=float))
            except (TypeError, ValueError):
                raise ValueError(f"{parameter.name} should be numbers, not {given!r}.") from None
            if len(values) != parameter.size:
                raise ValueError(f"{parameter.name} needs {parameter.size} values, not {given}.")
            parameter.check(values)
            theta[place] = values
        return theta

    def guess(self) -> np.ndarray:
        """A valid theta of about the right size."""
        theta = np.zeros(self.size)
        for parameter, place in self:
            theta[place] = 0.0 if parameter.is_polynomial else parameter.each(parameter.guess)
        return theta

    def describe(self) -> dict[str, str]:
        """The prior of each element, fixed ones too, in words."""
        return {name: text for p in self.parameters for name, text in p.describe().items()}

    def check_own(self) -> None:
        for parameter in self.free:
            if parameter.is_borrowed:
                raise ValueError(
                    f"{parameter.name} is a variable of your own PyMC model, which only `build` "
                    "can use. Call `build` inside that model, or give a prior made with `.dist`."
                )
