"""The path recursion and its adjoint, as Ops."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorLike

from bayes_ssm.kernels.paths.entries import transform
from bayes_ssm.pymc_graph.compat import Variables
from bayes_ssm.pymc_graph.ops import KernelOp, as_doubles


class Walk(KernelOp):
    """(packed, theta, x) to the signal, with the log prior of x as one more element."""

    def make_node(self, packed: Variable, theta: TensorLike, x: TensorLike) -> Apply:
        return Apply(self, [packed, *as_doubles(theta, x)], [pt.dvector()])

    def wrap(self, kernel: Callable[..., float]) -> Callable[..., np.ndarray]:
        def walk(packed: np.ndarray, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
            out, none = np.zeros(packed[0] + 1), np.zeros(0)  # a packed Walker starts with n
            value = kernel(
                packed.copy(), theta.copy(), x.copy(), np.zeros((0, 0)), out[:-1], none, none
            )
            out[-1] = value if value == value else -np.inf
            return out

        return walk

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [True], [True]]

    def adjoint(
        self, inputs: Variables, outputs: Variables, cotangents: Variables
    ) -> list[Variable]:
        slopes = WalkBack(transform)(*inputs, cotangents[0])
        return [DisconnectedType()(), *slopes]


class WalkBack(KernelOp):
    def make_node(
        self, packed: Variable, theta: Variable, x: Variable, cotangent: Variable
    ) -> Apply:
        return Apply(self, [packed, theta, x, cotangent], [theta.type(), x.type()])

    def wrap(self, kernel: Callable[..., float]) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        def walk_back(
            packed: np.ndarray, theta: np.ndarray, x: np.ndarray, cotangent: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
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
