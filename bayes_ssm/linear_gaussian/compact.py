"""A Gaussian problem on its components' compact forms, for work that only the filter does."""

import copy
from typing import Any

from bayes_ssm.autodiff.expression import Recorder
from bayes_ssm.components.base import Frame
from bayes_ssm.components.compact import Compactable, CompactBlock
from bayes_ssm.linear_gaussian.matrices import Matrices
from bayes_ssm.linear_gaussian.problem import GaussianProblem
from bayes_ssm.linear_gaussian.structure import Placed


def _shrinks(component: Any) -> bool:
    return isinstance(component, Compactable) and component.is_compactable


def _shrunk(component: Any) -> Any:
    if not _shrinks(component):
        return component
    twin = copy.copy(component)
    object.__setattr__(twin, "block", component.compact_block)
    return twin


class CompactProblem(GaussianProblem):
    """The same likelihood. Its states are not those of the full problem."""

    def __init__(self, full: GaussianProblem) -> None:
        vars(self).update(vars(full))
        vars(self).pop("packed", None)
        self.structure = copy.copy(full.structure)
        self.structure.components = tuple(map(_shrunk, full.structure.components))
        self.recorder, self.placed, matrices = self.record(self.frame)
        self.template = matrices.template(self.recorder)

    def record(self, frame: Frame) -> tuple[Recorder, list[Placed], Matrices]:
        recorder, placed, matrices = super().record(frame)
        for each in placed:
            if isinstance(each.block, CompactBlock):
                for matrix, i, j, coefficient, series in each.block.cells:
                    matrices.put(matrix, each.states[i], each.states[j], coefficient, series)
        return recorder, placed, matrices


def compacted(problem: GaussianProblem) -> GaussianProblem | None:
    """None if there is nothing to gain."""
    if type(problem) is GaussianProblem and any(map(_shrinks, problem.structure.components)):
        return CompactProblem(problem)
    return None
