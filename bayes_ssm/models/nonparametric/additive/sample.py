"""Draws of an additive model's coefficients, and what they give at any rows."""

import numpy as np

from bayes_ssm.kernels.nonparametric.sweeps import SHARPEST
from bayes_ssm.models.nonparametric import noise
from bayes_ssm.models.nonparametric.additive.blocks import Block, Errors
from bayes_ssm.models.nonparametric.additive.categories import Columns
from bayes_ssm.models.nonparametric.additive.layout import Layout
from bayes_ssm.models.nonparametric.additive.smooths import Smoothed
from bayes_ssm.models.nonparametric.additive.specification import by_of
from bayes_ssm.posterior.problem import Paths


class Sample:
    """Each array has a row a draw. `off` holds the switches."""

    def __init__(
        self, layout: Layout, thetas: np.ndarray, beta: np.ndarray, off: np.ndarray
    ) -> None:
        self.layout, self.design = layout, layout.design
        self.thetas, self.beta, self.off = thetas, beta, off
        self.values = self.design.completed(self.design.space.values(thetas.T), list(off.T))

    def __getitem__(self, draws: np.ndarray | slice) -> "Sample":
        return Sample(self.layout, self.thetas[draws], self.beta[draws], self.off[draws])

    def own(self, block: Block) -> np.ndarray:
        return self.beta[:, self.layout.places[block]]

    def path(self, block: Block, columns: Columns, rng: np.random.Generator) -> np.ndarray:
        return block.path(self.own(block), columns, self.values, rng)

    def effect(self, name: str, columns: Columns) -> np.ndarray:
        """Of one linear column."""
        linear = self.design.linear
        coefficients = self.layout.coefficients(self.beta)[:, linear.of(name)]
        return coefficients @ linear.raw(name, columns).T

    def curve(
        self, block: Smoothed, columns: Columns, rng: np.random.Generator, derivative: int = 0
    ) -> np.ndarray:
        """As it is shown: with its category's level, or as the coefficient of its `by`."""
        by, level = by_of(block.slot.term), block.slot.level
        if by is not None:
            count = len(columns[block.slot.term.axes[0]])
            columns = {**columns, by: np.full(count, 1.0 if level is None else level)}
        found = block.path(self.own(block), columns, self.values, rng, derivative)
        if derivative or block in self.layout.scales:
            return found
        if by is not None:
            return found + self.effect(by, columns)
        return found + self._intercept if self.design.has_one_curve else found

    @property
    def _intercept(self) -> np.ndarray:
        return self.layout.coefficients(self.beta)[:, :1]

    def paths(self, columns: Columns, rng: np.random.Generator, errors: bool = True) -> Paths:
        """The components, and their sum as "signal"."""
        layout, specification, found = self.layout, self.design.specification, Paths()
        for block in layout.curves:
            found[block.name] = found.get(block.name, 0.0) + self.path(block, columns, rng)
        blank = np.zeros(found[block.name].shape)
        level = block.name if self.design.has_one_curve else "intercept"
        found[level] = found.get(level, blank) + self._intercept
        if specification.regressors:
            found["regression"] = sum(
                (self.effect(x, columns) for x in specification.regressors), blank
            )
        for effect in layout.effects:
            if errors or not isinstance(effect, Errors):
                found[effect.name] = self.path(effect, columns, rng)
        if specification.offset:
            found["offset"] = blank + columns[specification.offset]
        return found | {"signal": sum(found.values(), blank)}

    def signal(self, columns: Columns, rng: np.random.Generator, errors: bool = True) -> np.ndarray:
        return self.paths(columns, rng, errors)["signal"]

    def given(self, columns: Columns, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """What the family's functions take, each broadcasting to (draws, rows)."""
        design = self.design
        found = {
            p.keyword: np.reshape(self.values[p.name], (-1, 1)) for p in design.noise.parameters
        }
        found |= {k: columns[x] for k, x in design.specification.roles.items() if x in columns}
        moving = sum(self.path(block, columns, rng) for block in self.layout.scales)
        return found | {"log_scale": np.log(found.get("sigma", np.ones((1, 1)))) + moving}

    def observe(self, signal: np.ndarray, columns: Columns, rng: np.random.Generator) -> np.ndarray:
        return noise.draw(self.design.specification.family, signal, self.given(columns, rng), rng)


def local_scales(rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
    """Half-Cauchy draws, cut off where the sampler cuts them."""
    return np.tan(rng.uniform(np.arctan(1 / SHARPEST), np.pi / 2, size))


def _block_from_prior(sample: Sample, block: Block, rng: np.random.Generator) -> np.ndarray:
    if isinstance(block, Errors):
        return block.draw(sample.values, len(sample.beta), rng)
    normals, whitened = rng.standard_normal(sample.own(block).shape), block.whitened(sample.values)
    assert whitened is not None
    squares = sum(x * np.reshape(factor, (-1, 1)) ** 2 for x, factor in whitened.weights)
    normals /= np.sqrt(squares)
    if isinstance(block, Smoothed):
        lines = len(block.lines)
        if block.slot.switch is None:
            normals[:, :lines] = 0.0
        normals[:, block.local] *= local_scales(rng, (len(normals), block.local.sum()))
    beta = normals if whitened.basis is None else normals @ whitened.basis.T
    if (
        isinstance(block, Smoothed)
        and block.slot.switch is None
        and block not in sample.layout.monotone
    ):
        beta[:, :lines] -= beta @ block.nearest_lines(sample.design.columns)
    return beta


def from_prior(layout: Layout, thetas: np.ndarray, rng: np.random.Generator, level: bool) -> Sample:
    """Curves with no line in them. The signal is centred on the data's if `level`, else on zero."""
    design, count = layout.design, len(thetas)
    off = np.zeros((count, design.switches))
    for block in layout.curves:
        if (at := block.slot.switch) is not None:
            state = rng.choice([0, 1, 2] if block.lines else [0, 2], count)
            off[:, at], off[:, at + 1] = state > 0, state > 1
    sample = Sample(layout, thetas, np.zeros((count, layout.size)), off)
    for each in layout.blocks[1:]:
        sample.own(each)[:] = _block_from_prior(sample, each, rng)
    wanted = np.zeros((count, design.linear.size))
    wanted[:, 0] = design.centre * level
    wanted[:, 1:] = design.space.split(thetas).get("regression_beta", 0.0)
    change = wanted - layout.coefficients(sample.beta)
    change[:, 0] += change @ design.linear.means
    sample.beta[:, : design.linear.size] += change
    return sample
