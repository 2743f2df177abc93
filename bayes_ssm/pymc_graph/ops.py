"""Kernels as PyTensor Ops. Each has a Numba dispatch, so a compiled graph never enters Python."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from bayes_ssm.kernels.jit import source_hash
from bayes_ssm.kernels.native import pack
from bayes_ssm.pymc_graph.compat import DifferentiableOp, Variables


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

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray | None]]
    ) -> None:
        values = self.wrap(self.kernel)(*inputs)
        for slot, value in zip(outputs, values if len(outputs) > 1 else [values], strict=True):
            slot[0] = value


@register_funcify_default_op_cache_key(KernelOp)
def _compile(op: KernelOp, **_: object) -> Callable[..., object]:
    return numba_njit(op.wrap(op.kernel))


def as_doubles(*values: TensorLike) -> list[TensorVariable]:
    arrays = (x.to_numpy() if isinstance(x, pd.Index) else x for x in values)
    return [pt.as_tensor(value).astype("float64") for value in arrays]


class Likelihood(KernelOp):
    """(packed, y, theta) to the log likelihood and its gradient, from one pass of a kernel."""

    def make_node(self, packed: Variable, y: TensorLike, theta: TensorLike) -> Apply:
        y, theta = as_doubles(y, theta)
        return Apply(self, [packed, y, theta], [pt.dscalar(), theta.type()])

    def wrap(self, kernel: Callable[..., float]) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        def likelihood(
            packed: np.ndarray, y: np.ndarray, theta: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            gradient = np.zeros(len(theta))
            # Copies, because a read-only or strided array would compile the kernel again.
            value = kernel(packed.copy(), y.copy(), theta.copy(), gradient)
            return np.array(value if value == value else -np.inf), gradient

        return likelihood

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [True, True], [True, True]]

    def adjoint(
        self, inputs: Variables, outputs: Variables, cotangents: Variables
    ) -> list[Variable]:
        _, y, theta = inputs
        if isinstance(cotangents[1].type, DisconnectedType):
            slope = cotangents[0] * outputs[1]
        else:
            slope = grad_not_implemented(self, 2, theta, "There is no second derivative.")
        return [DisconnectedType()(), grad_not_implemented(self, 1, y), slope]
