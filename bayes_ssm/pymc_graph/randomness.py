"""What is random in a graph that the user gave as a prior."""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.distribution import DiracDeltaRV
from pymc.distributions.mixture import _BaseMixtureRV
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import walk
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i

from bayes_ssm.pymc_graph.compat import inlined

_FLATTENING = ("Clip", "Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum")
_ROUNDING = (ps.Floor, ps.Ceil, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero)


def is_own(variable: Variable) -> bool:
    """Whether it belongs to the user's model, which names all that it holds."""
    return bool(variable.name) and not isinstance(variable, Constant)


def is_random(variable: Variable) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, MeasurableOp)


def _reached(roots: Iterable[Variable], stop: Callable[[Variable], bool]) -> Iterator[Variable]:
    def inputs(v: Variable) -> list[Variable]:
        ends = v.owner is None or stop(v) or isinstance(v.owner.op, Shape | Shape_i)
        return [] if ends else v.owner.inputs

    return (v for v in walk(roots, inputs) if isinstance(v.type, pt.TensorType))


def sources(roots: Iterable[Variable]) -> list[TensorVariable]:
    """The nearest distributions, and variables of the user's model, that these are made from."""

    def is_source(variable: Variable) -> bool:
        return is_random(variable) or is_own(variable)

    return [variable for variable in _reached(roots, is_source) if is_source(variable)]


def parts(variable: TensorVariable) -> list[TensorVariable]:
    """The distributions that define a censored distribution or a mixture."""
    op, inputs = variable.owner.op, variable.owner.inputs
    if isinstance(op, CensoredRV):
        return inputs[:1]
    return [x for x in inputs[2:] if is_random(x)] if isinstance(op, _BaseMixtureRV) else []


def arguments(variable: TensorVariable) -> list[TensorVariable]:
    """The `sources` of a distribution's arguments, and of those of its `parts`."""
    inner = parts(variable)
    found = sources(x for x in variable.owner.inputs if x not in inner)
    return list(dict.fromkeys(found + [x for part in inner for x in arguments(part)]))


def replaced(variable: TensorVariable, new: dict[TensorVariable, TensorVariable]) -> TensorVariable:
    return graph_replace(variable, new, strict=False) if new else variable


def _generators(distribution: TensorVariable) -> list[Variable]:
    own = [x for x in distribution.owner.inputs if isinstance(x.type, RandomType)]
    return own + [x for part in parts(distribution) for x in _generators(part)]


def copied(variable: TensorVariable) -> TensorVariable:
    """A distribution, or a function of some, with random numbers of its own.

    PyMC's `change_dist_size` would give a `CustomDist` back the arguments that it first had.
    """
    old = [rng for x in sources([variable]) if not is_own(x) for rng in _generators(x)]
    return replaced(variable, {rng: pytensor.shared(np.random.default_rng()) for rng in old})


def definition(variable: TensorVariable) -> TensorVariable | None:
    """The graph that the `dist` function of a `CustomDist` made."""
    if not isinstance(variable.owner.op, CustomSymbolicDistRV):
        return None
    return inlined(variable.owner)[variable.index]


def has_point_mass(variable: TensorVariable, cuts: Callable[[TensorVariable], bool]) -> bool:
    """`cuts` says whether a censored distribution's bounds lie within its support."""
    for each in _reached([variable], is_random):
        op = each.owner and each.owner.op
        scalar = getattr(op, "scalar_op", None)
        if isinstance(scalar, _ROUNDING) or type(scalar).__name__ in _FLATTENING:
            if sources([each]):
                return True
        elif is_random(each):
            if isinstance(op, DiracDeltaRV) or (isinstance(op, CensoredRV) and cuts(each)):
                return True
            inner = parts(each) if (made := definition(each)) is None else [made]
            if any(has_point_mass(part, cuts) for part in inner):
                return True
    return False


def _drawn_by(op: RandomVariable, *given: TensorVariable) -> TensorVariable:
    return op.make_node(pytensor.shared(np.random.default_rng()), None, *given).outputs[-1]


def elements(variable: TensorVariable, size: int) -> list[TensorVariable] | None:
    """A vector of independent numbers as one distribution for each, if it can be taken apart."""
    op = variable.owner.op
    if not is_random(variable) or op.ndim_supp or parts(variable):
        return None
    if isinstance(op, pm.SymbolicRandomVariable):
        if isinstance(op, CustomSymbolicDistRV | TruncatedRV):
            return None
        make = op.rv_op
    else:
        make = functools.partial(_drawn_by, op)
    given = op.dist_params(variable.owner)
    if any(x.ndim > 1 for x in given):
        return None
    return [make(*(pt.broadcast_to(x, (size,))[i] for x in given)) for i in range(size)]
