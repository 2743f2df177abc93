"""From a model's components and family to their parameters on several series."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ssm.components.base import Block, Component, Frame, State, Term, Values
from bayes_ssm.components.intercept import Intercept
from bayes_ssm.components.multivariate.base import Bound, Joint, Panel
from bayes_ssm.components.multivariate.common import Common
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.data.observations import Observations
from bayes_ssm.families.base import Family
from bayes_ssm.families.normal import Normal
from bayes_ssm.linear_gaussian.structure import sample_frame, units_for
from bayes_ssm.parameters.parameter import Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.posterior.problem import Integrate


@dataclass(frozen=True, repr=False)
class Noise(Component):
    """The normal family as a component, so that `Each` can correlate, share and pool it."""

    sigma: PriorLike = None

    default_name = "noise"
    keywords = ("sigma",)

    def parameters(self, units: Units) -> list[Parameter]:
        return Normal(sigma=self.sigma).parameters(units)

    def block(self, values: Values, frame: Frame) -> Block:
        return Block([State(Term(1.0), values["sigma"])], {(0, 0): 0.0})


def noise_of(family: Family | Each) -> Each:
    each = family if isinstance(family, Each) else Each(family)
    if not isinstance(each.part, Normal) or each.name:
        raise TypeError(
            f"Several series need normal noise, not {family}. Use bs.Normal() or "
            "bs.Each(bs.Normal(), ...), or fit each series by itself with bs.fit_many."
        )
    return dataclasses.replace(each, part=Noise(each.part.sigma))


def bind(
    components: Sequence[Component],
    family: Family | Each,
    data: Observations,
    weights: Mapping[str, np.ndarray],
    integrate: Integrate | None,
) -> list[Bound]:
    """One for each component, and last the noise."""
    parts = [part if isinstance(part, Joint) else Each(part) for part in components]
    units, y = {}, data.y.copy()
    for i, name in enumerate(data.series):
        y[:, i] /= (weights[name].sum() or 1.0) if name in weights else 1.0
        own = [part for part in parts if name in (part.series or data.series)]
        units[name] = units_for(own, y[:, i], data.columns)
    panel = Panel(units, y, sample_frame(data), integrate=integrate)
    bound = [part.bind(panel.only(part.series, part.label)) for part in parts]

    # A common level has no origin of its own, so the series that set its scale also set that.
    anchors: set[str] = set()
    for part in parts:
        if isinstance(part, Common) and part.has_level:
            names = tuple(part.series or data.series)
            anchors |= {names[i] for i in part.anchors(names)}
    for j, part in enumerate(parts):
        if anchors and part == Each(Intercept()):
            pinned = {panel.tag(part.label, name) for name in anchors}
            owned = [
                dataclasses.replace(p, given=0.0) if p.name in pinned else p
                for p in bound[j].parameters
            ]
            bound[j] = bound[j]._replace(parameters=owned)

    noise = noise_of(family)
    for name in weights:  # the noise is that of the aggregate
        seen = Units.of(data.y[:, data.series.index(name)], data.columns)
        units[name] = dataclasses.replace(seen, centred=units[name].centred)
    return [*bound, noise.bind(panel.only(noise.series, "noise"))]
