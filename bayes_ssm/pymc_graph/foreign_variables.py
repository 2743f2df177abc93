"""Priors that came from PyMC, as variables of the model in context."""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import support_point
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayes_ssm.pymc_graph.priors import Foreign, General, Nested, convert
from bayes_ssm.pymc_graph.randomness import (
    arguments,
    copied,
    definition,
    is_own,
    is_random,
    replaced,
    sources,
)
from bayes_ssm.pymc_graph.support import number

# For each model, the name under which a `.dist` joined it. Priors that share one share a variable.
_NAMES: WeakKeyDictionary[pm.Model, dict[TensorVariable, str]] = WeakKeyDictionary()


def custom(
    name: str, graph: TensorVariable, given: Sequence[TensorVariable] = (), **options: object
) -> TensorVariable:
    """Register a function of distributions, of the model's variables, and of those `given`."""
    inputs = list(given)
    for source in sources([replaced(graph, {x: x.type() for x in given})]):
        inputs += [source] if is_own(source) else arguments(source)
    inputs = list(dict.fromkeys(inputs))

    def dist(*values: TensorVariable) -> TensorVariable:  # the last is the size
        return copied(replaced(graph, dict(zip(inputs, values, strict=False))))

    return pm.CustomDist(name, *inputs, dist=dist, **options)


def _hyperparameter(variable: TensorVariable, owner: str) -> TensorVariable:
    model = pm.modelcontext(None)
    names = _NAMES.setdefault(model.root, {})
    if variable not in names:
        name, count = f"{owner}_hyper", 1
        while model.name_for(name) in model.root.named_vars:
            count += 1
            name = f"{owner}_hyper{count}"
        is_plain = variable.ndim or not variable.dtype.startswith("float")
        if not is_plain and isinstance(prior := convert(variable), General | Nested):
            names[variable] = register(prior, name).name
        else:
            names[variable] = model.register_rv(_given_its_arguments(variable, name), name).name
    return model.root.named_vars[names[variable]]


def _registered(
    variables: Sequence[TensorVariable], owner: str
) -> dict[TensorVariable, TensorVariable]:
    return {x: _hyperparameter(x, owner) for x in variables if not is_own(x)}


def _given_its_arguments(variable: TensorVariable, name: str) -> TensorVariable:
    return copied(replaced(variable, _registered(arguments(variable), name)))


def distribution_of(prior: Foreign, name: str) -> TensorVariable:
    """A copy, whose random arguments have joined the model."""
    variable = prior.distribution
    if is_random(variable):
        return _given_its_arguments(variable, name)
    *earlier, last = [x for x in sources([variable]) if not is_own(x)]
    return replaced(variable, _registered(earlier, name) | {last: _given_its_arguments(last, name)})


def _onto(low: float, high: float) -> Transform | None:
    if (low, high) == (0, math.inf):
        return transforms.log
    ends = [end if math.isfinite(end) else None for end in (low, high)]
    return None if ends == [None, None] else transforms.Interval(*ends)


def _starts_inside(prior: General) -> bool:
    """Whether PyMC's own starting point will do, which for a `CustomDist` is often zero."""
    try:
        return (
            prior.support[0] < float(number(support_point(prior.distribution))) < prior.support[1]
        )
    except NotImplementedError:
        return False


def register(prior: General | Nested, name: str) -> TensorVariable:
    model, variable = pm.modelcontext(None), prior.distribution
    if not (is_random(variable) or isinstance(prior, General)):
        own = {x: _given_its_arguments(x, name) for x in sources([variable]) if not is_own(x)}
        for count, each in enumerate(own.values(), 1):
            model.register_rv(each, f"{name}_raw{count}")
        return pm.Deterministic(name, replaced(variable, own))
    distribution = distribution_of(prior, name)
    if any(map(math.isnan, prior.support)):  # it moves, as PyMC's own transform does
        return model.register_rv(distribution, name)
    transform = _onto(*prior.support)
    known = prior.given_a_draw(0) if isinstance(prior, Nested) else prior
    if is_random(variable) and definition(variable) is None and _starts_inside(known):
        return model.register_rv(distribution, name, default_transform=transform)
    start = pt.constant(known.likely, dtype="float64")  # an `initval` would break `pm.do`
    return custom(name, distribution, default_transform=transform, support_point=lambda *_: start)
