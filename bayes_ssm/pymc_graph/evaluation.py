"""The values of a user's tensors: at the start of sampling, and at each draw."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph.basic import Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, walk
from pytensor.tensor import TensorVariable

from bayes_ssm.pymc_graph.randomness import is_own, is_random, replaced


def varies(tensor: TensorVariable) -> bool:
    """Whether it is made from a random variable."""
    return any(map(is_random, ancestors([tensor])))


def _nearest(tensor: TensorVariable, wanted: Callable[[Variable], bool]) -> list[TensorVariable]:
    found = walk([tensor], lambda v: [] if wanted(v) or v.owner is None else v.owner.inputs)
    return [v for v in found if isinstance(v.type, pt.TensorType) and wanted(v)]


def _value(tensor: TensorVariable) -> np.ndarray:
    return np.array(tensor.eval(mode="FAST_COMPILE"))


def at_start(tensor: TensorVariable) -> np.ndarray:
    """With each random variable where PyMC would start it."""
    model = pm.Model.get_context(error_if_none=False)
    initial = {} if model is None else model.rvs_to_initial_values

    def start(rv: TensorVariable) -> TensorVariable:
        given = initial.get(rv)
        x = support_point(rv) if given is None or isinstance(given, str) else pt.as_tensor(given)
        return rv.type.filter_variable(pt.broadcast_to(x, support_point(rv).shape).astype(rv.dtype))

    while rvs := _nearest(tensor, is_random):
        tensor = (
            start(tensor) if is_random(tensor) else replaced(tensor, {x: start(x) for x in rvs})
        )
    return _value(tensor)


def at_draws(
    tensor: TensorVariable, has: Callable[[str], bool], get: Callable[[str], np.ndarray]
) -> np.ndarray:
    """(draws, ...), or (1, ...) if it is fixed. `get` gives a variable's, or raises."""
    known = _nearest(tensor, lambda v: is_own(v) and (is_random(v) or (v.owner and has(v.name))))
    if tensor in known:
        return get(tensor.name)
    if not known:
        if varies(tensor):
            raise ValueError(f"{tensor} is random, but belongs to no model, so it has no draws.")
        return _value(tensor)[None]
    values = np.broadcast_arrays(*(np.empty(len(get(v.name))) for v in known))[0]
    draws = {
        v: pt.constant(
            np.broadcast_to(x := get(v.name), (len(values), *x.shape[1:])), dtype=v.dtype
        )
        for v in known
    }
    return _value(vectorize_graph(tensor, draws))
