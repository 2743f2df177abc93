"""One step of a score-driven filter, traced. Likelihood, filtering and simulation all use it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ssm.autodiff.expression import Expression, Scalar, is_number
from bayes_ssm.autodiff.recursion import Recursion, sign
from bayes_ssm.components.base import Frame
from bayes_ssm.families.law import DensityFamily, Known, Scores, family_values
from bayes_ssm.linear_gaussian.signal import Signal
from bayes_ssm.linear_gaussian.structure import Structure

SCALINGS = ("plain", "inverse", "root")


def drives(
    family: DensityFamily,
    scaling: str,
    y: Expression,
    signal: Expression,
    given: Known,
    counts: Scalar = 1.0,
) -> tuple[Scores, Scalar]:
    """The scores, as the gains take them, and the term that a leverage multiplies."""
    logpdf, u, u_scale = family.scores(y, signal, given)
    if scaling != "plain":
        information = family.information(signal, given) + 1e-300
        u = u / (information if scaling == "inverse" else np.sqrt(information))
    return Scores(logpdf, u, u_scale), (counts * sign(signal - y)) * (u_scale + 1)


class ScoredSignal(Signal):
    def first(self, starts: Sequence[Scalar]) -> list[Scalar]:
        """Stationary states start at zero, since their means are among the offsets."""
        given = iter(starts)
        return [next(given) if spec.diffuse else 0.0 for spec in self.specs]

    def following(self, u: Scalar, leverage: Scalar = 0.0) -> list[Scalar]:
        found = self.predict(self.states)
        for _, block, place, multiplier in self.placed:
            for j, state in zip(place, block.states, strict=True):
                found[j] += state.drive * self.series(state.direction) * self.series(multiplier) * u
                if not is_number(state.leverage, 0):
                    found[j] += state.leverage * self.series(multiplier) * leverage
        return found


class Moved(NamedTuple):
    following: list[Scalar]
    scores: Scores  # zero where y does not count


class Dynamics:
    """The signal and the log scale at the current time, and how an observation moves them."""

    def __init__(
        self,
        recursion: Recursion,
        structures: Sequence[Structure],
        family: DensityFamily,
        scaling: str,
        values: Known,
        frame: Frame,
    ) -> None:
        self.family, self.scaling = family, scaling
        self.location, self.scale = (ScoredSignal(recursion, s, values, frame) for s in structures)
        columns = {
            name: recursion.series(np.nan_to_num(frame.columns[name], nan=1.0))
            for name in family.roles.values()
        }
        self.given = family_values(family, values, columns)
        self.given["log_scale"] += self.scale.value
        self.signal = Expression(recursion.tracer, recursion.tracer.register(self.location.value))
        self.states = self.location.states + self.scale.states

    def move(self, y: Expression, counts: Scalar) -> Moved:
        found, leverage = drives(self.family, self.scaling, y, self.signal, self.given, counts)
        scores = Scores(*(x * counts for x in found))
        return Moved(
            self.location.following(scores.signal) + self.scale.following(scores.scale, leverage),
            scores,
        )
