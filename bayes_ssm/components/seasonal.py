"""Seasonal patterns that change slowly."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import (
    Block,
    Dynamic,
    Frame,
    State,
    Term,
    Values,
    drive_of,
    drives_of,
    whole_number,
)
from bayes_ssm.parameters.parameter import Details, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units


@dataclass(frozen=True, repr=False)
class Seasonal(Dynamic):
    """A pattern that repeats every `period` steps, and sums to zero over them.

    - "trig": sine waves whose coefficients are random walks. The period need not be whole, and
      `harmonics` keeps only the first few, or those listed. With `shared=False` each harmonic has
      its own `sigma`.
    - "dummy": the last `period` effects sum to a shock.
    - "balanced": each season's effect is a random walk, with shocks that sum to zero.

    A score moves the season at hand, and the last two forms are then the same.
    """

    period: float
    form: str = "trig"
    harmonics: int | Sequence[int] | None = None
    _: KW_ONLY
    sigma: PriorLike = None
    kappa: PriorLike = None
    shared: bool = True

    default_name = "seasonal"
    keywords = ("sigma", "kappa")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.period, numbers.Real) and 2 <= float(self.period) < math.inf):
            raise ValueError(f"A seasonal period should be 2 or more, not {self.period!r}.")
        if self.form not in ("trig", "dummy", "balanced"):
            raise ValueError(f"form should be 'trig', 'dummy' or 'balanced', not {self.form!r}.")
        if self.form != "trig" and (self.period % 1 or self.harmonics is not None):
            raise ValueError("Harmonics, and periods that are not whole, need form='trig'.")
        if self.form != "trig" and not self.shared:
            raise ValueError("shared=False gives each harmonic a sigma, and needs form='trig'.")
        if self.harmonics is None:
            return
        listed = isinstance(self.harmonics, Sequence | np.ndarray)
        given = [whole_number(j, "harmonics", 1) for j in np.ravel(self.harmonics).tolist()]
        if not given or max(given) > self.period / 2:
            raise ValueError(
                f"A period of {self.period:g} has harmonics 1 to {int(self.period // 2)}."
            )
        object.__setattr__(self, "harmonics", tuple(sorted(set(given))) if listed else given[0])

    @property
    def kept_harmonics(self) -> Sequence[int]:
        if isinstance(self.harmonics, Sequence):
            return self.harmonics
        return range(1, (self.harmonics or int(self.period // 2)) + 1)

    @property
    def size(self) -> int:
        last = self.kept_harmonics[-1]  # a range can be too long for `len`
        count = len(self.harmonics) if isinstance(self.harmonics, Sequence) else last
        return 2 * count - (2 * last == self.period)

    def distinction(self, place: int) -> str:
        return f"seasonal_{int(self.period)}"

    def parameters(self, units: Units) -> list[Parameter]:
        waves = len(self.kept_harmonics) if self.form == "trig" else 1
        shock, share = units.step / 4 / math.sqrt(waves), 0.5 / waves
        if self.shared:
            return [self.drive(units, shock, share)]
        vector: Details = {
            "dim": self.full_name("harmonic"),
            "labels": (*self.kept_harmonics,),
        }
        return [self.drive(units, (shock,) * waves, [share] * waves, **vector)]

    def block(self, values: Values, frame: Frame) -> Block:
        drive = drive_of(values)
        if "kappa" in values and self.form != "trig":  # the season at hand then gains kappa
            drive = drive * (self.period / (self.period - 1))
        if self.form == "dummy" and "sigma" in values:
            states = [State(Term(1.0), drive, diffuse=True)]
            states += [State(diffuse=True)] * (self.size - 1)
            transition: dict[tuple[int, int], Scalar]
            transition = {(0, j): -1.0 for j in range(self.size)}
            return Block(states, transition | {(j, j - 1): 1.0 for j in range(1, self.size)})
        # The usual rotating pairs, seen from a frame that turns with them: T is then the identity.
        states, drives = (
            [],
            [drive] * len(self.kept_harmonics) if self.shared else drives_of(values),
        )
        for j, drive in zip(self.kept_harmonics, drives, strict=True):
            angle = 2 * np.pi * (j * frame.steps % self.period) / self.period
            pair = [np.cos(angle)] if 2 * j == self.period else [np.cos(angle), np.sin(angle)]
            # Scaled so, the waves are an orthonormal basis of the patterns that sum to zero.
            norm = math.sqrt(len(pair) / self.period) if self.form != "trig" else 1.0
            waves = [norm * np.where(np.abs(wave) < 1e-14, 0.0, wave) for wave in pair]
            states += [State(Term(1.0, x), drive, diffuse=True, direction=x) for x in waves]
        return Block(states)
