"""The local linear trend."""

from dataclasses import KW_ONLY, dataclass

from bayes_ssm.components.base import Block, Dynamic, Frame, State, Term, Values
from bayes_ssm.parameters.parameter import UNIT, Given, Parameter
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import Beta


@dataclass(frozen=True, repr=False)
class Trend(Dynamic):
    """A level that moves by a slope, each with its own shocks.

    `smooth=True` leaves the level no shock (an integrated random walk). `damped=True` pulls the
    slope towards zero by the factor `slope_phi` at each step.
    """

    damped: bool = False
    _: KW_ONLY
    smooth: bool = False
    level_sigma: Given = None
    slope_sigma: Given = None
    slope_phi: Given = None

    default_name = "level"
    keywords = ("level_sigma", "slope_sigma", "slope_phi")
    size = 2
    has_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.damped, bool):
            raise TypeError("damped should be True or False. Give its factor as slope_phi.")
        if self.slope_phi is not None and not self.damped:
            raise ValueError("slope_phi belongs to a damped trend. Add damped=True.")
        if self.smooth and self.level_sigma is not None:
            raise ValueError("A smooth trend has no level_sigma. Give one or the other.")

    def full_name(self, keyword: str) -> str:
        return f"{self.name}_{keyword}" if self.name else keyword

    def parameters(self, units: Units) -> list[Parameter]:
        found = [] if self.smooth else [self.scale("level_sigma", units.step)]
        found.append(self.scale("slope_sigma", units.step / (2 if self.smooth else 5)))
        if self.damped:
            details = {"default": Beta(8, 2), "guess": 0.8, "bounds": UNIT, "role": "ar"}
            found.append(self.parameter("slope_phi", **details))
        return found

    def block(self, values: Values, frame: Frame) -> Block:
        level = State(Term(1.0), values.get("level_sigma", 0.0), diffuse=True)
        slope = State(
            None, values["slope_sigma"], diffuse=not self.damped, path=self.full_name("slope")
        )
        transition = {(0, 0): 1.0, (0, 1): 1.0, (1, 1): values.get("slope_phi", 1.0)}
        return Block([level, slope], transition)
