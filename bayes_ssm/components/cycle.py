"""Stochastic cycles."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_ssm.components.base import (
    Block,
    Dynamic,
    Frame,
    State,
    Term,
    Values,
    drive_of,
    whole_number,
)
from bayes_ssm.parameters.derived import OnLog
from bayes_ssm.parameters.parameter import UNIT, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import Beta, Uniform


@dataclass(frozen=True, repr=False)
class Cycle(Dynamic):
    """A wave of length `period`, damped by `rho` at each step and kept going by shocks.

    A higher `order` passes it through the same filter again, which makes it smoother (Harvey and
    Trimbur's balanced form).
    """

    order: int = 1
    _: KW_ONLY
    period: PriorLike = None
    rho: PriorLike = None
    sigma: PriorLike = None
    kappa: PriorLike = None

    default_name = "cycle"
    keywords = ("period", "rho", "sigma", "kappa")

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.order, "A cycle's order", 1)

    @property
    def size(self) -> int:
        return 2 * self.order

    def parameters(self, units: Units) -> list[Parameter]:
        if units.gain is not None and self.order > 1:
            raise ValueError("A score-driven cycle has order 1. Use StateSpace for a higher one.")
        longest = max(units.n, 4)
        return [
            self.parameter(
                "period",
                default=OnLog(Uniform(math.log(2), math.log(longest))),
                guess=math.sqrt(2 * longest),
                bounds=(2.0, math.inf),
                starts=tuple(np.geomspace(2.3, longest / 1.5, 14)),
            ),
            self.parameter("rho", default=Beta(2, 1), guess=0.8, bounds=UNIT, role="ar"),
            self.drive(units, units.step),
        ]

    def block(self, values: Values, frame: Frame) -> Block:
        angle = 2 * np.pi / values["period"]
        cos, sin = values["rho"] * np.cos(angle), values["rho"] * np.sin(angle)
        drive = drive_of(values)
        # A score corrects the present value, which then turns with the cycle.
        drives = [drive * cos, -drive * sin] if "kappa" in values else [drive, drive]
        block = Block([State(None, each) for each in drives] + [State()] * (self.size - 2))
        block.states[-2] = block.states[-2]._replace(loading=Term(1.0))
        for i in range(0, self.size, 2):
            block.transition |= {
                (i, i): cos,
                (i, i + 1): sin,
                (i + 1, i): -sin,
                (i + 1, i + 1): cos,
            }
        block.transition |= {(i, i - 2): 1.0 for i in range(2, self.size)}
        return block
