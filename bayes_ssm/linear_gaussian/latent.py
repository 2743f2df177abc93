"""Components with no data and no noise: their default priors, their start, and their future."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bayes_ssm.components.base import Component, Frame
from bayes_ssm.components.dating import dated, with_cycles
from bayes_ssm.components.multivariate.base import Joint
from bayes_ssm.data.observations import Observations
from bayes_ssm.kernels.paths.entries import Walker
from bayes_ssm.linear_gaussian import checks
from bayes_ssm.linear_gaussian.layout import lay_out
from bayes_ssm.linear_gaussian.pseudo import Pseudo
from bayes_ssm.linear_gaussian.sources import has_tails
from bayes_ssm.linear_gaussian.structure import Stretch, Structure, units_for
from bayes_ssm.posterior.space import Space


def latent_problem(
    components: Sequence[Component], data: Observations, scale: float, mean: float
) -> Pseudo:
    """`data.y` only says which times there are. The noise is what a partial form supposes."""
    if not (0 < scale < math.inf and math.isfinite(mean)):
        raise ValueError(f"scale should be positive and mean finite, not {scale} and {mean}.")
    for part in components:
        if isinstance(part, Joint) or has_tails(part) or getattr(part, "variance", None):
            raise ValueError(
                f"A latent is one series with normal shocks of one variance, which {part} is not. "
                "Use `StateSpace.build`, or make a latent for each series."
            )
    checks.check_size(components, n := len(data.y))
    data = with_cycles(data, components)
    parts = dated(components, data)
    # A random walk with shocks of this size strays by about `scale` over the sample.
    step = scale * min(0.5, 3 / math.sqrt(n))
    units = units_for(parts, data.y, data.columns)
    units = dataclasses.replace(units, mean=mean, sd=scale, step=step)
    units = dataclasses.replace(units, slack=sum(part.slack(units) for part in parts))
    structure = Structure(parts, units)
    return Pseudo(structure, Space(structure.parameters, {"noise_sigma": lambda _: scale}), data)


def start_priors(problem: Pseudo) -> tuple[np.ndarray, np.ndarray]:
    """Each state's mean and sd. A diffuse one moves the sum by at most about the scale.

    The first level holds the mean, under the prior that an intercept would have.
    """
    units, m = problem.structure.units, problem.template.layout.m
    means, sds, has_mean = np.zeros(m), np.full(m, np.nan), False
    for placed in problem.structure.place(
        problem.space.values(problem.space.guess()), problem.frame
    ):
        if not placed.states:
            has_mean |= placed.component.has_level
            continue
        reach = np.nanmax(np.abs(checks.responses(placed, len(problem.y))[0]), axis=0)
        sds[placed.states] = units.sd / np.where(reach > 0, reach, 1.0)
        if placed.component.has_level and placed.component.multiplier is None and not has_mean:
            first, has_mean = placed.states[0], True
            means[first], sds[first] = units.mean, 2.5 * units.sd * (1 + units.slack)
    return means, sds


def ahead(problem: Pseudo, frame: Frame) -> Walker:
    """Over `frame`. Its missing data are the first states, and then standardised shocks."""
    recorder, placed, matrices = problem.record(frame)
    matrices.diffuse, matrices.stationary = list(range(matrices.size)), []
    template, n = matrices.template(recorder), len(frame.steps)
    return Walker(
        n, template, lay_out(list(map(Stretch.of, placed)), template, n, "disturbance", None)[0]
    )
