"""The disturbances of a `StateSpace` that are more than Gaussian with one variance."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from bayes_ssm.autodiff.expression import Recorder, is_number
from bayes_ssm.components.base import Component, Frame, is_on
from bayes_ssm.components.variance import GARCH, SV
from bayes_ssm.families.base import Family
from bayes_ssm.linear_gaussian.structure import Structure
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.posterior.space import Space


class Source(NamedTuple):
    """The noise, or the first shock of a component."""

    owner: str
    state: int | None  # the state that it drives
    sigma: Parameter | None  # which a moving variance replaces
    nu: Parameter | None
    variance: Any  # None, or an SV or a GARCH as the kind of model decides

    @property
    def size(self) -> float:
        """A usual standard deviation."""
        return 2 * cast(float, self.sigma.guess) if self.sigma else 1.0


def variances(components: Sequence[Component], family: Family | Component) -> list[SV | GARCH]:
    found = [
        x for part in (*components, family) if (x := getattr(part, "variance", None)) is not None
    ]
    for variance in found:
        if not isinstance(variance, SV | GARCH):
            raise TypeError(f"variance takes bs.SV(), bs.GARCH() or bs.ARCH(), not {variance!r}.")
    return found


def has_tails(component: Component) -> bool:
    return is_on(getattr(component, "nu", False))


def _source(
    owner: str, state: int | None, owned: Sequence[Parameter], variance: SV | GARCH | None
) -> Source:
    sigma = next((p for p in owned if p.role == "scale"), None)
    if variance is not None and sigma is not None and sigma.given is not None:
        raise ValueError(f"{variance} sets the variance of {owner}, so drop {sigma.name}.")
    return Source(
        owner, state, sigma, next((p for p in owned if p.keyword == "nu"), None), variance
    )


def find_sources(
    structure: Structure, family: Family, noise: Sequence[Parameter], frame: Frame
) -> list[Source]:
    """The noise first, and then each component that has `variance` or `nu`."""
    found = [_source("noise", None, noise, getattr(family, "variance", None))]
    space = Space(structure.parameters)
    values = space.values(Recorder(space.size).inputs)
    for (part, block, states, _), owned in zip(
        structure.place(values, frame), structure.owned, strict=True
    ):
        variance = getattr(part, "variance", None)
        if variance is None and not has_tails(part):
            continue
        source = _source(part.label, None, owned, variance)
        sigma = values[source.sigma.name] if source.sigma else 0.0
        driven = [j for j, state in enumerate(block.states) if state.drive == sigma]
        if len(driven) != 1 or is_number(sigma, 0):
            raise ValueError(
                f"variance= and nu= need a component with one shock, which {part} is not."
            )
        if not isinstance(variance, GARCH) and not block.states[driven[0]].diffuse:
            raise ValueError(
                f"With SV or t shocks, {part} would have no known stationary law to start from. "
                "Put them on a Level, a Trend or the noise, or use variance=GARCH()."
            )
        if isinstance(variance, SV) and is_on(variance.leverage):
            raise ValueError("Leverage belongs to the SV of the noise, not to that of a component.")
        found.append(source._replace(state=states[driven[0]]))
    return found
