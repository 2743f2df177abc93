"""The path recursion and its adjoint, as Ops."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorLike

from bayes_ssm.kernels.paths.entries import tapped
from bayes_ssm.kernels.terms import MISFIT
from bayes_ssm.pymc_graph.compat import Variables
from bayes_ssm.pymc_graph.ops import OTHER_DATA, KernelOp, Shape, as_doubles, connected, differenced


class Walk(KernelOp):
    """(packed, floors, theta, x, like) to what is tapped, shaped as `like`, and x's log prior.

    `floors` has a usual size for each element of theta.
    """

    def make_node(self, packed: Variable, *rest: TensorLike) -> Apply:
        inputs = as_doubles(*rest)
        return Apply(self, [packed, *inputs], [inputs[-1].type(), pt.dscalar()])

    def shapes(self, given: Sequence[Shape]) -> list[Shape]:
        return [given[4], ()]

    def wrap(self, kernel: Callable[..., float]) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        def walk(
            packed: np.ndarray, _: np.ndarray, theta: np.ndarray, x: np.ndarray, like: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            out = np.zeros(like.shape)
            value = kernel(packed.copy(), theta.copy(), x.copy(), out, 0.0, np.zeros(0))
            if value == MISFIT:
                raise ValueError(OTHER_DATA)
            return out, np.array(value)

        return walk

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[live] * 2 for live in (False, False, True, True, False)]

    def adjoint(
        self, inputs: Variables, outputs: Variables, cotangents: Variables
    ) -> list[Variable]:
        weights = connected(cotangents[0], inputs[4]), connected(cotangents[1], pt.zeros(()))
        none = DisconnectedType()
        return [none(), none(), *WalkBack(tapped)(*inputs[:4], *weights), none()]


class WalkBack(KernelOp):
    """`Walk`'s first four inputs and its two cotangents, to the gradients for theta and x."""

    def make_node(self, packed: Variable, *rest: TensorLike) -> Apply:
        inputs = as_doubles(*rest)
        return Apply(self, [packed, *inputs], [inputs[1].type(), inputs[2].type()])

    def shapes(self, given: Sequence[Shape]) -> list[Shape]:
        return list(given[2:4])

    def wrap(self, kernel: Callable[..., float]) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        def walk_back(
            packed: np.ndarray,
            _: np.ndarray,
            theta: np.ndarray,
            x: np.ndarray,
            slopes: np.ndarray,
            weight: np.ndarray,
        ) -> tuple[np.ndarray, np.ndarray]:
            out, k = np.zeros(len(theta) + len(x)), len(theta)
            kernel(packed.copy(), theta.copy(), x.copy(), slopes.copy(), weight.item(), out)
            return out[:k].copy(), out[k:].copy()

        return walk_back

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i > 1] * 2 for i in range(6)]

    def adjoint(
        self, inputs: Variables, outputs: Variables, cotangents: Variables
    ) -> list[Variable]:
        packed, floors, theta, x, slopes, weight = inputs

        def both(*point: Variable) -> Variables:
            back = self(packed, floors, *point, slopes, weight)
            return [*back, *Walk(tapped)(packed, floors, *point, slopes)]

        direction = list(map(connected, cotangents, (theta, x)))
        found = differenced(both, (theta, x), direction, (pt.abs(theta) + floors, pt.abs(x) + 1))
        return [DisconnectedType()(), DisconnectedType()(), *found]
