"""A constant."""

from dataclasses import dataclass

from bayes_ssm.components.base import Block, Component, Frame, Term, Values
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Intercept(Component):
    """A constant. Its one parameter carries the component's own name."""

    value: PriorLike = None

    default_name = "intercept"
    keywords = ("value",)
    has_level = True

    def full_name(self, keyword: str) -> str:
        return self.label

    def parameters(self, units: Units) -> list[Parameter]:
        return [self.mean_parameter("value", units)]

    def block(self, values: Values, frame: Frame) -> Block:
        return Block(offset=[Term(values["value"])])
