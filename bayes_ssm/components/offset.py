"""What the `offset=` of `build` adds to a model."""

from dataclasses import dataclass

from bayes_ssm.components.base import Block, Component, Frame, Term, Values
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.piece import Units

OFFSET = "offset"


@dataclass(frozen=True, repr=False)
class Offset(Component):
    """The column "offset", added to the signal as it is."""

    default_name = OFFSET

    @property
    def needs(self) -> tuple[str, ...]:
        return (OFFSET,)

    def parameters(self, units: Units) -> list[Parameter]:
        return []

    def block(self, values: Values, frame: Frame) -> Block:
        return Block(offset=[Term(1.0, frame.columns[OFFSET])])
