"""Every coefficient of an additive model in one vector, once the knots are chosen."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from bayes_ssm.models.nonparametric.additive.blocks import Block, Errors, Group
from bayes_ssm.models.nonparametric.additive.design import AdditiveDesign
from bayes_ssm.models.nonparametric.additive.shapes import Monotone, smoothed
from bayes_ssm.models.nonparametric.additive.specification import by_of
from bayes_ssm.models.nonparametric.additive.splines import Rows


class Layout:
    """`knots` has a count for each term, and then for each of the scale's.

    The blocks are the linear terms, the curves, the groups, the errors and the scale's curves.
    """

    def __init__(
        self, design: AdditiveDesign, knots: Sequence[int], lines: Mapping[str, list[int]]
    ) -> None:
        specification, columns = design.specification, design.columns
        self.design, self.knots = design, list(knots)
        counts = dict(zip(specification.terms, knots, strict=False))
        self.curves = [
            smoothed(s, columns, counts[s.term], lines.get(s.label)) for s in design.slots
        ]
        pairs = zip(design.scale_slots, knots[len(counts) :], strict=True)
        self.scales = [smoothed(slot, columns, count) for slot, count in pairs]
        self.groups = [
            Group(name, i, int(columns[name].max()) + 1)
            for i, name in enumerate(specification.groups)
        ]
        self.errors = Errors(specification.errors, design.steps) if specification.errors else None
        self.effects: list[Block] = [*self.groups, *([self.errors] if self.errors else [])]
        self.blocks: list[Block] = [design.linear, *self.curves, *self.effects, *self.scales]
        ends = np.cumsum([block.size for block in self.blocks]).tolist()
        self.places = {
            b: slice(end - b.size, end) for b, end in zip(self.blocks, ends, strict=True)
        }
        self.size: int = ends[-1]
        self.split = self.size - sum(block.size for block in self.scales)
        self.monotone = [block for block in self.curves if isinstance(block, Monotone)]
        self.adaptive = [b for b in self.curves if b.slot.is_adaptive]

    @functools.cached_property
    def matrices(self) -> list[Rows]:
        """What makes the signal at the observed rows from the heights, and any log scale.

        The log scale is centred, so that sigma is the noise's geometric mean.
        """
        columns, n = self.design.columns, len(self.design.y)
        parts = [b.design(columns) for b in self.blocks if b not in self.scales]
        found = [sparse.hstack([*parts, Rows((n, self.size - self.split))], format="csr")]
        if self.scales:
            parts = [Rows(b.design(columns).toarray() - b.mean) for b in self.scales]
            found.append(sparse.hstack([Rows((n, self.split)), *parts], format="csr"))
        return [Rows(each) for each in found]

    def heights(self, beta: np.ndarray) -> np.ndarray:
        found = beta.copy() if self.monotone else beta
        for block in self.monotone:
            found[..., self.places[block]] = block.heights(beta[..., self.places[block]])
        return found

    def predictors(self, beta: np.ndarray) -> np.ndarray:
        """For one draw, (rows, 1 or 2), with no offset."""
        heights = self.heights(beta)
        return np.column_stack([matrix @ heights for matrix in self.matrices])

    def jacobian(self, beta: np.ndarray) -> Rows:
        """Of the heights, at one draw."""
        each = [
            b.jacobian(beta[at]) if isinstance(b, Monotone) else sparse.eye_array(b.size)
            for b, at in self.places.items()
        ]
        return Rows(sparse.block_diag(each))

    @functools.cached_property
    def to_linear(self) -> np.ndarray:
        """What makes, from the heights, the linear coefficients that go with centred curves."""
        linear = self.design.linear
        found = np.eye(linear.size, self.size)
        for block in self.curves:
            carrier = linear.carrier(by_of(block.slot.term), block.slot.level)
            found[:, self.places[block]] = np.outer(carrier, block.mean)
        found[0] -= linear.means @ found
        return found

    def coefficients(self, beta: np.ndarray) -> np.ndarray:
        """The intercept and then those coefficients, (draws, size)."""
        found = self.heights(beta) @ self.to_linear.T
        found[:, 0] += self.design.centre
        return found
