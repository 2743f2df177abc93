"""The sizes from which a score-driven model's default priors are scaled."""

import dataclasses
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Component
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.law import DensityFamily, LocationScale
from bayes_ssm.linear_gaussian.structure import signal_units
from bayes_ssm.parameters.piece import Units


def location_units(
    components: Sequence[Component],
    family: DensityFamily,
    scaling: str,
    rough: np.ndarray,
    data: Observations,
) -> Units:
    """A usual gain is one that would undo a whole error in the signal."""
    units, information = signal_units(components, family, rough, data), 1.0
    if not isinstance(family, LocationScale) and np.isfinite(rough).any():
        given: dict[str, Scalar] = {
            p.keyword: cast(float, p.given if p.is_fixed else p.guess)
            for p in family.parameters(units)
        }
        given |= {role: units.columns[name] for role, name in family.roles.items()}
        information = float(np.mean(family.information(units.mean, given)))
    power = {"plain": 1.0, "root": 0.5, "inverse": 0.0}[scaling]
    return dataclasses.replace(
        units, gain=(1.0 if isinstance(family, LocationScale) else 0.5) / information**power
    )


def scale_units(
    components: Sequence[Component], location: Sequence[Component], units: Units
) -> Units:
    """Those of a log scale, which no change of y's units can stretch."""
    noise = min(units.sd, units.step) if any(part.size for part in location) else units.reach
    base = dataclasses.replace(units, mean=math.log(noise) - 0.3, sd=1.0, step=0.05, gain=0.15)
    centred = any(part.has_level and part.multiplier is None for part in components)
    base = dataclasses.replace(base, mean=base.mean * centred, centred=centred, is_scale=True)
    return dataclasses.replace(base, slack=sum(part.slack(base) for part in components))
