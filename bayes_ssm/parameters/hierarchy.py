"""Parameters that are normal given some others: pooled effects, and shrunk coefficients.

They are stated noncentred, as standard normal numbers. A filter can integrate them out instead.
"""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.parameters.parameter import Parameter, Transform, Values

SPIKE = 1e-4  # the least standard deviation of a shrunk coefficient, as a share of its slab's


@dataclass(frozen=True)
class GivenOthers(Transform):
    """`reads` names the earlier parameters on which the law depends."""

    reads: tuple[str, ...]

    @abstractmethod
    def law(self, values: Values) -> list[tuple[Scalar, Scalar]]:
        """Each element's mean and standard deviation."""

    def __call__(self, stated: Sequence[Scalar], values: Values) -> list[Scalar]:
        rows = zip(self.law(values), stated, strict=True)
        return [sd * z + mean for (mean, sd), z in rows]

    def inverse(self, cells: np.ndarray, values: Values) -> np.ndarray:
        rows = zip(self.law(values), cells, strict=True)
        return np.array([(x - mean) / sd for (mean, sd), x in rows])

    def check(self, name: str, values: Sequence[float]) -> None:
        """Any values within the parameter's bounds can be reached."""

    def renamed(self, rename: Callable[[str], str]) -> Self:
        return dataclasses.replace(self, reads=tuple(map(rename, self.reads)))


def renamed(parameter: Parameter, rename: Callable[[str], str]) -> Parameter:
    """The parameter, for when those that it reads have other names."""
    if isinstance(parameter.through, GivenOthers):
        return dataclasses.replace(parameter, through=parameter.through.renamed(rename))
    return parameter


@dataclass(frozen=True)
class Pooled(GivenOthers):
    """It reads a centre and then a spread for each group."""

    groups: tuple[int, ...]  # of each element

    def law(self, values: Values) -> list[tuple[Scalar, Scalar]]:
        return [(values[self.reads[2 * g]], values[self.reads[2 * g + 1]]) for g in self.groups]

    def __str__(self) -> str:
        return f"normal about {' or '.join(self.reads[::2])}"


@dataclass(frozen=True)
class Shrunk(GivenOthers):
    """Each element has a local parameter, of one prior, and they may share a global one."""

    sizes: tuple[float, ...]

    @abstractmethod
    def share(self, local: Scalar, overall: Scalar) -> Scalar:
        """An element's variance, over the square of its size."""

    def law(self, values: Values) -> list[tuple[Scalar, Scalar]]:
        overall = values[self.reads[1]] if len(self.reads) > 1 else 1.0
        rows = zip(self.sizes, values[self.reads[0]], strict=True)
        return [(0.0, self.share(local, overall) ** 0.5 * each) for each, local in rows]


@dataclass(frozen=True)
class SpikeAndSlab(Shrunk):
    """George and McCulloch's (1993). A uniform local parameter below `chance` picks the slab."""

    chance: float

    def share(self, local: Scalar, overall: Scalar) -> Scalar:
        gap = self.chance - local
        is_slab = (1 + gap / (cast(Scalar, abs(gap)) + 1e-300)) / 2
        return is_slab * (1 - SPIKE**2) + SPIKE**2

    def __str__(self) -> str:
        return f"spike and slab, included with probability {self.chance:.3g}"


class Horseshoe(Shrunk):
    """Piironen and Vehtari's (2017), whose tails end in the slab."""

    def share(self, local: Scalar, overall: Scalar) -> Scalar:
        square = (local * overall) * (local * overall)
        return square / (1 + square) + SPIKE**2

    def __str__(self) -> str:
        return "regularised horseshoe, by {} and {}".format(*self.reads)


class TripleGamma(Shrunk):
    """Cadonna, Fruehwirth-Schnatter and Knaus's (2020), for scales. A Beta's odds are an F."""

    def share(self, local: Scalar, overall: Scalar) -> Scalar:
        return overall * overall * local / (1 - local + math.ulp(1.0))

    def __str__(self) -> str:
        return "triple gamma, by {} and {}".format(*self.reads)
