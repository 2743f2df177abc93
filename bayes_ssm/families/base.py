"""What a family is: the law of an observation, given the components."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.piece import Piece, Units


@dataclass(frozen=True, repr=False)
class Family(Piece, ABC):
    """Its parameters are named `noise_<keyword>`."""

    @property
    def label(self) -> str:
        return "noise"

    @abstractmethod
    def parameters(self, units: Units) -> list[Parameter]:
        """All its parameters, fixed or not."""
