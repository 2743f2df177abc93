"""A second form of a component, with the same law and fewer states.

A `Block` has independent shocks and a constant transition, which every sampler can use. The Kalman
filter needs neither, so a component may offer it a smaller block through `compact_block`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.base import Block, Frame, KnownSeries, Values


class Cell(NamedTuple):
    """What is added to the block's transition ("T") or to the covariance of its shocks ("Q")."""

    matrix: str
    row: int
    column: int
    coefficient: Scalar
    series: KnownSeries = 1.0


@dataclass
class CompactBlock(Block):
    cells: list[Cell] = field(default_factory=list)


class Compactable(ABC):
    @property
    @abstractmethod
    def is_compactable(self) -> bool:
        """Whether `compact_block` is worth using."""

    @abstractmethod
    def compact_block(self, values: Values, frame: Frame) -> CompactBlock:
        """A block with the same diffuse likelihood as `block`, and the same law for its path."""
