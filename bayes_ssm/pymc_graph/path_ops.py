"""The path recursion and its adjoint, as Ops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply

from bayes_ssm.kernels.paths.entries import transform
from bayes_ssm.pymc_graph.ops import KernelOp, as_doubles


class Walk(KernelOp):
    """(packed, theta, x) to the signal, with the log prior of x as one more element."""

    def make_node(self, packed: Any, theta: Any, x: Any) -> Apply:
        return Apply(self, [packed, *as_doubles(theta, x)], [pt.dvector()])

    def wrap(self, kernel: Any) -> Callable[..., Any]:
        def walk(packed: Any, theta: Any, x: Any) -> Any:
            out, none = np.zeros(packed[0] + 1), np.zeros(0)  # a packed Walker starts with n
            value = kernel(
                packed.copy(), theta.copy(), x.copy(), np.zeros((0, 0)), out[:-1], none, none
            )
            out[-1] = value if value == value else -np.inf
            return out

        return walk

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [True], [True]]

    def adjoint(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        slopes = WalkBack(transform)(*inputs, cotangents[0])
        return [DisconnectedType()(), *slopes]


class WalkBack(KernelOp):
    def make_node(self, packed: Any, theta: Any, x: Any, cotangent: Any) -> Apply:
        return Apply(self, [packed, theta, x, cotangent], [theta.type(), x.type()])

    def wrap(self, kernel: Any) -> Callable[..., Any]:
        def walk_back(packed: Any, theta: Any, x: Any, cotangent: Any) -> Any:
            out, k = np.zeros(len(theta) + len(x)), len(theta)
            kernel(
                packed.copy(),
                theta.copy(),
                x.copy(),
                np.zeros((0, 0)),
                np.zeros(0),
                cotangent.copy(),
                out,
            )
            return out[:k].copy(), out[k:].copy()

        return walk_back
