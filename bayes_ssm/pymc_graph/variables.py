"""Parameters as PyMC variables."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayes_ssm.parameters.derived import Derived
from bayes_ssm.parameters.foreign import to_prior
from bayes_ssm.parameters.parameter import REAL, Parameter
from bayes_ssm.parameters.polynomials import from_partials, partials_jacobian, to_partials
from bayes_ssm.parameters.prior import LogNormal, Prior, Standard
from bayes_ssm.posterior.space import Space
from bayes_ssm.posterior.transform import rescaling_centre
from bayes_ssm.pymc_graph import foreign_variables
from bayes_ssm.pymc_graph.foreign_variables import custom
from bayes_ssm.pymc_graph.priors import Foreign, General, Nested


class StableRoots(Transform):
    """Keeps a polynomial stationary or invertible, by sampling its partial autocorrelations."""

    name = "partials"
    ndim_supp = 1

    def __init__(self, size: int, sign: int) -> None:
        self.size, self.sign = size, sign

    def _split(self, vector: TensorVariable) -> list[TensorVariable]:
        return [vector[..., k] for k in range(self.size)]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.arctanh(pt.stack(to_partials(self._split(self.sign * value)), axis=-1))

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.sign * pt.stack(from_partials(self._split(pt.tanh(value))), axis=-1)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        r = pt.tanh(value)
        return pt.log(partials_jacobian(self._split(r))) + pt.log1p(-r * r).sum(axis=-1)


def add_dim(name: str, labels: Sequence[Hashable] | pd.Index) -> str:
    """A dimension of the model in context. Those of a named model carry its name."""
    model = pm.modelcontext(None)
    name, own = model.name_for(name), tuple(labels)
    while name in model.named_vars or model.coords.get(name, own) != own:
        name += "_"  # the user has taken it for something else
    model.add_coord(name, labels)
    return name


def distribution_of(prior: Prior, name: str) -> TensorVariable:
    """Its random arguments join the model in context, under names that begin with `name`."""
    if isinstance(prior, Derived):
        return prior.value(distribution_of(to_prior(prior.prior), name))
    if isinstance(prior, Foreign):
        return foreign_variables.distribution_of(prior, name)
    if not isinstance(prior, Standard):
        prior.logpdf(0.0)  # says why a saved prior cannot be used
        raise TypeError(f"PyMC has no form of the prior {prior}.")
    return getattr(pm, type(prior).__name__).dist(**_arguments([prior], vector=False))


def _arguments(priors: Sequence[Standard], vector: bool) -> dict[str, np.ndarray]:
    columns = {key: np.array([p.arguments()[key] for p in priors]) for key in priors[0].arguments()}
    return {key: x if vector else x[0] for key, x in columns.items() if np.isfinite(x).any()}


def register_prior(name: str, priors: Sequence[Prior], dim: str | None) -> TensorVariable:
    first, alike = priors[0], len({(type(p), p.support) for p in priors}) == 1
    if alike and isinstance(first, Standard):
        arguments = _arguments(
            [p for p in priors if isinstance(p, Standard)], vector=dim is not None
        )
        if isinstance(first, LogNormal) and np.max(arguments["sigma"]) > 2:
            # PyMC starts at the mean, which is then far out in the tail.
            return started_at(np.exp(arguments["mu"]), name, priors, dim, transforms.log)
        return getattr(pm, type(first).__name__)(name, **arguments, dims=dim)
    if alike and isinstance(first, Derived):
        inner = [to_prior(prior.prior) for prior in priors if isinstance(prior, Derived)]
        raw = register_prior(f"{name}_raw", inner, dim)
        return pm.Deterministic(name, first.value(raw), dims=dim)
    if dim is None and isinstance(first, General | Nested):
        return foreign_variables.register(first, name)
    if dim is None:
        return pm.modelcontext(None).register_rv(distribution_of(first, name), name)
    elements = [register_prior(f"{name}_{i}", [prior], None) for i, prior in enumerate(priors)]
    return pm.Deterministic(name, pt.stack(elements), dims=dim)


def started_at(
    start: np.ndarray, name: str, priors: Sequence[Prior], dim: str | None, transform: Transform
) -> TensorVariable:
    """For where PyMC's usual start will not do. An `initval` would break `pm.do`."""
    elements = [distribution_of(prior, name) for prior in priors]
    return custom(
        name,
        pt.stack(elements) if dim else elements[0],
        dims=dim,
        default_transform=transform,
        support_point=lambda *_: pt.constant(start, dtype="float64"),
    )


def _variable(parameter: Parameter) -> TensorVariable:
    """For a parameter with a `Transform`, what that takes."""
    name, size = parameter.name, parameter.size
    if parameter.through or (parameter.table and name == parameter.title and parameter.dim):
        name += "_raw"
    if parameter.is_borrowed:
        given: TensorVariable = parameter.given
        if given.ndim > 1 or (given.ndim and given.type.shape[0] not in (None, 1, size)):
            raise ValueError(f"{name} needs {size} values, but {given} has {given.type.shape}.")
        return given
    dim = add_dim(parameter.dim, parameter.labels) if parameter.dim else None
    if parameter.on_partials:
        partials = register_prior(f"{name}_partial", parameter.priors, dim)
        phi = pt.stack(from_partials([partials[k] for k in range(size)]))
        return pm.Deterministic(name, parameter.sign * phi, dims=dim)
    if parameter.is_polynomial:
        transform = StableRoots(size, parameter.sign)
        return started_at(np.zeros(size), name, parameter.priors, dim, transform)
    return register_prior(name, parameter.priors, dim)


def _rescaled(parameter: Parameter, coordinates: str, factor: TensorVariable) -> TensorVariable:
    """The parameter as a function of the quantity that these coordinates sample."""
    (prior,), centre = parameter.priors, rescaling_centre(parameter, coordinates)
    positive = prior.support[0] == 0
    raw = custom(
        f"{parameter.name}_{coordinates}",
        (distribution_of(prior, parameter.name) - centre) / factor,
        [factor],
        support_point=lambda *_: pt.constant(parameter.guess if positive else 0.0, dtype="float64"),
        default_transform=transforms.log if positive else None,
    )
    return pm.Deterministic(parameter.name, centre + factor * raw)


def _whole_tables(space: Space, theta: list[TensorVariable | None]) -> set[str]:
    """A table of one plain number for each series is one variable, which compiles sooner."""
    done = set()
    for name, (coords, places, _) in space.layouts.items():
        cells = [p for p in space.free if p.title == name and p.table]
        plain = not any(p.dim or p.through or p.is_borrowed for p in cells)
        if cells and plain and len(coords) == 1 and places.min() >= 0:
            vector = register_prior(
                name, [p.priors[0] for p in cells], add_dim(*next(iter(coords.items())))
            )
            for i, place in enumerate(places):
                theta[place] = vector[i]
            done.add(name)
    return done


def add_parameters(space: Space, coordinates: str) -> TensorVariable:
    """Register the free parameters in the model in context, and return theta."""
    theta: list[Any] = [None] * space.size  # tensors, which stand in for Scalars
    whole = _whole_tables(space, theta)
    for parameter, place in space:
        if coordinates not in parameter.factors and parameter.title not in whole:
            vector = pt.broadcast_to(_variable(parameter), (parameter.size,))
            theta[place] = [vector[k] for k in range(parameter.size)]
    for parameter, place in space:
        if coordinates in parameter.factors:
            factor = pt.as_tensor(parameter.factors[coordinates](space.values(theta)))
            theta[place] = [_rescaled(parameter, coordinates, factor)]
    space.apply_transforms(theta)
    stacked = pt.stack(theta).astype("float64") if theta else pt.zeros(0, "float64")
    for name in dict.fromkeys(p.title for p in space.free if p.table or p.through):
        coords, places, known = space.layouts[name]
        if pm.modelcontext(None).name_for(name) not in pm.modelcontext(None).named_vars:
            dims = [add_dim(dim, labels) for dim, labels in coords.items()]
            pm.Deterministic(name, pt.where(places >= 0, stacked[places], known), dims=dims)
    return stacked


def floors(space: Space) -> list[float]:
    """For each element of theta, a size that still means something where its value is near zero."""
    return [
        scale if p.bounds == REAL and not p.is_polynomial else 1e-3 * (abs(guess) or 1.0)
        for p in space.free
        for scale, guess in zip(p.each(p.scale), p.each(p.guess), strict=True)
    ]


PyMCModel = pm.Model


def model_in_context() -> pm.Model:
    """The one that the user has entered, or else a new one."""
    context = pm.Model.get_context(error_if_none=False)
    return pm.Model() if context is None else context
