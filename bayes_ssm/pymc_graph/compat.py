"""What differs between PyTensor 2 (PyMC 5) and PyTensor 3 (PyMC 6)."""

from typing import Any

from pytensor.graph.op import Op


class DifferentiableOp(Op):
    """An Op that states its vector-Jacobian product once, as `adjoint`."""

    def adjoint(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        raise NotImplementedError


def _pullback(self: DifferentiableOp, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    return self.adjoint(inputs, outputs, cotangents)


setattr(DifferentiableOp, "pullback" if hasattr(Op, "pullback") else "L_op", _pullback)
