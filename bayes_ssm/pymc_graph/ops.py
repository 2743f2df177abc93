"""Kernels as PyTensor Ops. Each has a Numba dispatch, so a compiled graph never enters Python."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from bayes_ssm.kernels.jit import source_hash
from bayes_ssm.kernels.native import pack
from bayes_ssm.kernels.terms import MISFIT
from bayes_ssm.pymc_graph.compat import DifferentiableOp, Variables

Shape: TypeAlias = tuple[Variable | int, ...]

OTHER_DATA = (
    "This graph was built for data of another length, or with gaps in other places, on which its "
    "model depends. Call `build` again with the new data."
)


def shared_record(record: tuple[object, ...], name: str) -> SharedVariable:
    """A packed record as a shared variable, so that new data leave the graph's structure alone."""
    return pytensor.shared(pack(record), name=pm.modelcontext(None).name_for(name))


class KernelOp(DifferentiableOp):
    """An Op around a kernel. It holds the kernel's name, which pickles, and not the kernel."""

    __props__ = ("module", "kernel_name", "version")

    def __init__(self, kernel: Callable[..., object]) -> None:
        self.module, self.kernel_name = kernel.__module__, kernel.__name__
        # PyTensor's cache would not see a change in the kernel, or in how it is called.
        self.version = source_hash(self.module) + source_hash(type(self).__module__)

    @property
    def kernel(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(self.module), self.kernel_name)

    def wrap(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        """The function from inputs to outputs, in the part of Python that Numba compiles."""
        raise NotImplementedError

    def shapes(self, given: Sequence[Shape]) -> list[Shape]:
        """Those of the outputs, from those of the inputs."""
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> list[Shape]:  # PyTensor 3 passes one fewer
        return self.shapes(arguments[-1])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray | None]]
    ) -> None:
        values = self.wrap(self.kernel)(*inputs)
        for slot, value in zip(outputs, values if len(outputs) > 1 else [values], strict=True):
            slot[0] = value


@register_funcify_default_op_cache_key(KernelOp)
def _compile(op: KernelOp, **_: object) -> Callable[..., object]:
    return numba_njit(op.wrap(op.kernel))


class _LoadJaxForms(GraphRewriter):
    """It runs first when a graph is made ready for JAX, which no one else need wait to import."""

    def apply(self, fgraph: object) -> None:
        importlib.import_module("bayes_ssm.pymc_graph.jax_forms")


optdb.register("bayes_ssm_jax_forms", _LoadJaxForms(), "jax", position=0)


def as_doubles(*values: TensorLike) -> list[TensorVariable]:
    arrays = (x.to_numpy() if isinstance(x, pd.Index) else x for x in values)
    return [pt.as_tensor(value).astype("float64") for value in arrays]


def connected(cotangent: Variable, like: Variable) -> TensorVariable:
    return pt.zeros_like(like) if isinstance(cotangent.type, DisconnectedType) else cotangent


def differenced(
    function: Callable[..., Variables], point: Variables, direction: Variables, sizes: Variables
) -> list[TensorVariable]:
    """A function's derivative in one direction, by central differences of about 1e-5 `sizes`.

    Of a gradient, which the kernels give exactly, it is a product with the Hessian.
    """
    ratios = [pt.abs(v / size).ravel() for v, size in zip(direction, sizes, strict=True)]
    reach = pt.concatenate([*ratios, pt.zeros(1)]).max()
    step = 1e-5 / pt.switch(reach > 0, reach, 1.0)
    above, below = (
        function(*(x + sign * step * v for x, v in zip(point, direction, strict=True)))
        for sign in (1, -1)
    )
    return [(a - b) / (2 * step) for a, b in zip(above, below, strict=True)]


class Density(KernelOp):
    """Its outputs are a log density, and then the gradient for each input after the `known` few.

    The density may come as terms, but the kernel gives only the gradient of their sum. That of any
    other function of them is NaN.
    """

    known: ClassVar[int] = 0

    def sizes(self, inputs: Variables) -> Variables:
        """For each input with a gradient, a change over which that alters noticeably."""
        raise NotImplementedError

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i >= self.known] * len(node.outputs) for i in range(len(node.inputs))]

    def adjoint(
        self, inputs: Variables, outputs: Variables, cotangents: Variables
    ) -> list[Variable]:
        known, point = inputs[: self.known], inputs[self.known :]
        weights = connected(cotangents[0], outputs[0]).ravel()
        weight = pt.switch(pt.eq(weights, weights[0]).all(), weights[0], np.nan)
        slopes = [weight * slope for slope in outputs[1:]]
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            direction = list(map(connected, cotangents[1:], point))
            more = differenced(
                lambda *x: self(*known, *x)[1:], point, direction, self.sizes(inputs)
            )
            slopes = [a + b for a, b in zip(slopes, more, strict=True)]
        return [*(DisconnectedType()() for _ in known), *slopes]


class Terms(Density):
    """(packed, floors, theta, live) to a log density for each time. See `kernels.terms`.

    `floors` has a usual size for each element of theta, and then for each column of `live`.
    """

    known = 2

    def make_node(self, packed: Variable, *rest: TensorLike) -> Apply:
        floors, theta, live = as_doubles(*rest)
        outputs = [pt.dvector(shape=live.type.shape[:1]), theta.type(), live.type()]
        return Apply(self, [packed, floors, theta, live], outputs)

    def shapes(self, given: Sequence[Shape]) -> list[Shape]:
        return [given[3][:1], given[2], given[3]]

    def sizes(self, inputs: Variables) -> Variables:
        _, floors, theta, _ = inputs
        return pt.abs(theta) + floors[: theta.shape[0]], floors[theta.shape[0] :]

    def wrap(
        self, kernel: Callable[..., float], address: Callable[[], int] | None = None
    ) -> Callable[..., tuple[np.ndarray, ...]]:
        def terms(
            packed: np.ndarray, floors: np.ndarray, theta: np.ndarray, live: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            out, dtheta, dlive = np.zeros(len(live)), np.zeros(len(theta)), np.zeros(live.shape)
            # Copies, because a read-only or strided array would compile the kernel again.
            record = packed.copy()
            if address is not None:
                record[0] = address()
            value = kernel(record, theta.copy(), live.copy(), out, dtheta, dlive)
            if value == MISFIT:
                raise ValueError(OTHER_DATA)
            if value == -np.inf:
                out[:] = value
            return out, dtheta, dlive

        return terms
