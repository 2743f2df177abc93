"""Censored Gaussian noise."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass

from bayes_ssm.families.base import Family
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Tobit(Family):
    """For `NonparametricRegression`: a value beyond `lower` or `upper` is recorded as that limit.

    With neither given, `lower` is zero. `sigma` is the noise's standard deviation before censoring.
    """

    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    sigma: PriorLike = None

    keywords = ("sigma",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower is None and self.upper is None:
            object.__setattr__(self, "lower", 0.0)
        for name in ("lower", "upper"):
            if (limit := getattr(self, name)) is not None:
                if not isinstance(limit, numbers.Real):
                    raise TypeError(f"Tobit's {name} should be a number or None, not {limit!r}.")
                object.__setattr__(self, name, float(limit))
        if not self.limits[0] < self.limits[1]:
            raise ValueError(f"Tobit's lower should be below its upper, not {self.limits}.")

    @property
    def limits(self) -> tuple[float, float]:
        lower, upper = self.lower, self.upper
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def parameters(self, units: Units) -> list[Parameter]:
        return [self.scale("sigma", 3 * units.sd, guess=units.sd / 2)]  # censoring hides spread
