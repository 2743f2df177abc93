"""Gaussian noise."""

from dataclasses import dataclass

from bayes_ssm.families.base import Family
from bayes_ssm.parameters.parameter import Given, Parameter
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Normal(Family):
    """Gaussian noise with standard deviation `sigma`. `Normal(sigma=0)` is no noise."""

    sigma: Given = None

    keywords = ("sigma",)

    def parameters(self, units: Units) -> list[Parameter]:
        return [self.scale("sigma", units.reach, guess=min(units.step, units.sd) / 2)]
