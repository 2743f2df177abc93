"""The free parameters of a model, as one vector theta."""

import difflib
import functools
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.data.types import Params
from bayes_ssm.parameters.parameter import Parameter, Values
from bayes_ssm.parameters.table import Labels


class Layout(NamedTuple):
    """Where the cells of one named array come from."""

    coords: Mapping[str, Labels]
    places: np.ndarray  # in theta, and -1 for a cell that is fixed
    known: np.ndarray  # the fixed cells


class Space:
    """Translates between theta and values by name. `derived` are functions of the other values."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        derived: Mapping[str, Callable[[Values], Scalar]] | None = None,
    ):
        self.parameters, self.derived = tuple(parameters), dict(derived or {})
        self.free = tuple(parameter for parameter in parameters if not parameter.is_fixed)
        names = [parameter.name for parameter in parameters]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"Two parameters are called {repeated[0]}. Rename a component.")
        self.names = [name for parameter in self.free for name in parameter.element_names]
        self.size = len(self.names)

    def __iter__(self) -> Iterator[tuple[Parameter, slice]]:
        """Each free parameter, with its place in theta."""
        start = 0
        for parameter in self.free:
            yield parameter, slice(start, start + parameter.size)
            start += parameter.size

    def values(self, theta: Sequence[Scalar] | np.ndarray) -> dict[str, Any]:
        """Every parameter by name, a list if it is a vector. theta is indexed on its first axis."""
        found: dict[str, list[Scalar]] = {
            p.name: list(p.fixed_values) for p in self.parameters if p.is_fixed
        }
        found |= {parameter.name: list(theta[place]) for parameter, place in self}
        values = {p.name: found[p.name] if p.dim else found[p.name][0] for p in self.parameters}
        return values | {name: function(values) for name, function in self.derived.items()}

    @functools.cached_property
    def layouts(self) -> dict[str, Layout]:
        """The free parameters as users see them: those of one table are one array."""
        found: dict[str, Layout] = {}
        for p, place in self:
            if p.table is None:
                coords = {p.dim: p.labels} if p.dim else {}
                shape = tuple(map(len, coords.values()))
                places = np.arange(place.start, place.stop).reshape(shape)
                found[p.name] = Layout(coords, places, np.zeros(shape))
                continue
            shape = p.table.shape
            blank = np.eye(shape[0]) if p.table.is_correlation else np.zeros(shape)
            layout = found.setdefault(p.title, Layout(p.table.coords, np.full(shape, -1), blank))
            layout.places.flat[list(p.cells)] = range(place.start, place.stop)
            if p.table.is_correlation:
                layout.places[:] = np.maximum(layout.places, layout.places.T)
        for p in self.parameters:
            if p.is_fixed and p.title in found:
                found[p.title].known.flat[list(p.cells)] = p.fixed_values
        return found

    def split(self, thetas: np.ndarray, fixed: float | None = None) -> dict[str, np.ndarray]:
        """The free parameters by name, from an array whose last axis is theta.

        `fixed` stands in for the fixed cells of a table.
        """
        return {
            name: np.where(places >= 0, thetas[..., places], known if fixed is None else fixed)
            for name, (_, places, known) in self.layouts.items()
        }

    def join(
        self, arrays: Mapping[str, np.ndarray] | xr.Dataset, shape: tuple[int, ...] = ()
    ) -> np.ndarray:
        """The inverse of `split`. `shape` is that of the leading axes."""
        thetas = np.empty((*shape, self.size))
        for name, (_, places, _) in self.layouts.items():
            free = places.ravel() >= 0
            thetas[..., places.ravel()[free]] = np.asarray(arrays[name]).reshape(*shape, -1)[
                ..., free
            ]
        return thetas

    def theta(self, params: Params) -> np.ndarray:
        """The vector for values that a user gave by name, checked."""
        wanted = list(self.layouts)
        if not hasattr(params, "keys"):
            raise ValueError(f"params should be a dict that gives each of {wanted} by name.")
        for name in set(params.keys()) - set(wanted):
            if any(parameter.title == name for parameter in self.parameters):
                raise ValueError(f"{name} is fixed in the model, so params should leave it out.")
            near = difflib.get_close_matches(str(name), wanted, n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise ValueError(f"Unknown parameter {name!r}.{hint} The model's are {wanted}.")
        if missing := [name for name in wanted if name not in params]:
            raise ValueError(f"params lacks {missing}. It needs a value for each of {wanted}.")
        owners = {parameter.title: parameter for parameter in self.free}
        theta = self.join({name: self._read(owners[name], params[name]) for name in wanted})
        for parameter, place in self:
            parameter.check(theta[place])
        return theta

    def _read(self, parameter: Parameter, given: Any) -> np.ndarray:
        if parameter.table:
            _, places, known = self.layouts[parameter.title]
            return parameter.table.read(given, places >= 0, known)
        if hasattr(given, "keys") and set(given.keys()) == set(parameter.labels):
            given = [given[label] for label in parameter.labels]
        try:
            values = np.ravel(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            raise ValueError(f"{parameter.name} should be numbers, not {given!r}.") from None
        if len(values) != parameter.size:
            raise ValueError(f"{parameter.name} needs {parameter.size} values, not {given}.")
        return values

    def apply_transforms(
        self, theta: list[Scalar] | np.ndarray, held: Collection[str] = ()
    ) -> None:
        """Put the values of parameters that have a `Transform` in place of what it takes."""
        for parameter, place in self:
            if parameter.through and parameter.name not in held:
                theta[place] = parameter.through(list(theta[place]), self.values(theta))

    def guess(self) -> np.ndarray:
        """A valid theta of about the right size."""
        theta = np.zeros(self.size)
        for parameter, place in self:
            theta[place] = 0.0 if parameter.is_polynomial else parameter.each(parameter.guess)
        self.apply_transforms(theta)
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
            for prior in parameter.priors:
                if prior.is_nested:
                    raise prior.refusal(parameter.name)
