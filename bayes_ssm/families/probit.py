"""A binary response."""

from dataclasses import dataclass

from bayes_ssm.families.base import Family
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Probit(Family):
    """For `NonparametricRegression`: y is 1 if the signal plus a standard normal is positive."""

    def parameters(self, units: Units) -> list[Parameter]:
        return []
