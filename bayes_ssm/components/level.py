"""The local level."""

from dataclasses import KW_ONLY, dataclass

from bayes_ssm.components.base import Block, Dynamic, Frame, State, Term, Values, drive_of, is_on
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Level(Dynamic):
    """A random walk. `drift` (True, a number or a prior) adds a constant to each step.

    `nu` (the same) gives it Student-t shocks, so that it can hold still and then break.
    """

    drift: PriorLike = False
    _: KW_ONLY
    sigma: PriorLike = None
    kappa: PriorLike = None
    nu: PriorLike = False

    default_name = "level"
    keywords = ("drift", "sigma", "kappa", "nu")
    size = 1
    has_level = True

    def parameters(self, units: Units) -> list[Parameter]:
        drift = [self.location("drift", 0.0, units.step)] if is_on(self.drift) else []
        return [self.drive(units, units.step), *drift, *self.tails(units, "nu")]

    def block(self, values: Values, frame: Frame) -> Block:
        return Block([State(Term(1.0), drive_of(values), values.get("drift", 0.0), diffuse=True)])
