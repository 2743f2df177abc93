"""What differs between PyTensor 2 (PyMC 5) and PyTensor 3 (PyMC 6)."""

from collections.abc import Sequence
from typing import TypeAlias

from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

Variables: TypeAlias = Sequence[Variable]


def inlined(node: Apply) -> Variables:
    """The outputs of an Op that holds a graph, as that graph of the node's inputs."""
    try:
        from pytensor.compile.rewriting import inline_ofg_node
    except ImportError:
        from pytensor.tensor.rewriting.ofg import inline_ofg_node
    return inline_ofg_node(node)


class DifferentiableOp(Op):
    """An Op that states its vector-Jacobian product once, as `adjoint`."""

    def adjoint(
        self, inputs: Variables, outputs: Variables, cotangents: Variables
    ) -> list[Variable]:
        raise NotImplementedError


def _pullback(
    self: DifferentiableOp, inputs: Variables, outputs: Variables, cotangents: Variables
) -> list[Variable]:
    return self.adjoint(inputs, outputs, cotangents)


setattr(DifferentiableOp, "pullback" if hasattr(Op, "pullback") else "L_op", _pullback)
