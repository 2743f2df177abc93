"""The local linear trend."""

from dataclasses import KW_ONLY, dataclass

from bayes_ssm.components.base import Block, Dynamic, Frame, State, Term, Values, drive_of
from bayes_ssm.parameters.derived import Stretched
from bayes_ssm.parameters.parameter import UNIT, Details, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import Beta, HalfNormal, HalfStudentT, Prior


def former_slope_prior(prior: Prior) -> Prior:
    """The default that the first release had in the place of today's. Saved fits may hold it."""
    return HalfNormal(10 * prior.sigma) if isinstance(prior, HalfStudentT) else prior


@dataclass(frozen=True, repr=False)
class Trend(Dynamic):
    """A level that moves by a slope, each with its own shocks.

    `smooth=True` leaves the level no shock (an integrated random walk), or ties the slope's gain
    to the level's as that model would. `damped=True` pulls the slope
    towards zero by the factor `slope_phi` at each step. `nu` gives its first shock t tails.
    """

    damped: bool = False
    _: KW_ONLY
    smooth: bool = False
    level_sigma: PriorLike = None
    slope_sigma: PriorLike = None
    level_kappa: PriorLike = None
    slope_kappa: PriorLike = None
    slope_phi: PriorLike = None
    nu: PriorLike = False

    default_name = "level"
    keywords = ("level_sigma", "slope_sigma", "level_kappa", "slope_kappa", "slope_phi", "nu")
    size = 2
    has_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.damped, bool):
            raise TypeError("damped should be True or False. Give its factor as slope_phi.")
        if self.slope_phi is not None and not self.damped:
            raise ValueError("slope_phi belongs to a damped trend. Add damped=True.")
        if self.smooth and not (self.level_sigma is None and self.slope_kappa is None):
            raise ValueError("A smooth trend has no level_sigma or slope_kappa. Drop smooth=True.")

    def full_name(self, keyword: str) -> str:
        if keyword == "nu":
            return super().full_name(keyword)
        return f"{self.name}_{keyword}" if self.name else keyword

    def parameters(self, units: Units) -> list[Parameter]:
        if not self.smooth:
            found = [self.drive(units, units.step, 1.0, "level_")]
            # Most slopes barely move and a few move a lot: see docs/priors.md.
            is_walk = units.gain is None and not self.damped
            usual: Details = {"default": HalfStudentT(3, units.step / 50)} if is_walk else {}
            found.append(self.drive(units, units.step / 5, 0.1, "slope_", **usual))
        elif units.gain is None:
            found = [self.drive(units, units.step / 2, part="slope_")]
        else:
            tied: Details = {"default": Stretched(Beta(1, 3), 0, 2), "bounds": (0.0, 2.0)}
            found = [self.drive(units, None, 1.0, "level_", **tied)]
        if self.damped:
            details: Details = {"default": Beta(8, 2), "guess": 0.8, "bounds": UNIT, "role": "ar"}
            found.append(self.parameter("slope_phi", **details))
        return found + self.tails(units, "nu")

    def block(self, values: Values, frame: Frame) -> Block:
        level_drive, slope_drive = drive_of(values, "level_"), drive_of(values, "slope_")
        if self.smooth and "level_kappa" in values:  # Harvey and Luati (2014), 6.3
            slope_drive = level_drive * level_drive / (2 - level_drive)
        level = State(Term(1.0), level_drive, diffuse=True)
        slope = State(None, slope_drive, diffuse=not self.damped, path=self.full_name("slope"))
        transition = {(0, 0): 1.0, (0, 1): 1.0, (1, 1): values.get("slope_phi", 1.0)}
        return Block([level, slope], transition)
