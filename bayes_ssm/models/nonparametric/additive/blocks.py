"""Sets of coefficients that share a Gaussian prior, and those of them that are no smooth."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.autoregression import AR, coefficients
from bayes_ssm.models.nonparametric.additive.categories import STEP, Columns, Levels
from bayes_ssm.models.nonparametric.additive.splines import Rows, diagonal
from bayes_ssm.parameters.parameter import Values
from bayes_ssm.parameters.polynomials import from_partials, to_partials


class BlockPrior(NamedTuple):
    """exp(-|D beta|^2 / 2), where D adds up the `parts`, each a matrix times a factor."""

    parts: Sequence[tuple[Rows, Scalar]]
    log_volume: Scalar  # half the log determinant of D'D, but for a constant


class Whitened(NamedTuple):
    """beta = basis @ (z / weights), for standard normal z. No basis is the identity."""

    basis: np.ndarray | None
    weights: list[tuple[np.ndarray, Scalar]]  # their squares add up these arrays times factors^2


class Block(ABC):
    """`name` is that of the component that it belongs to."""

    name: str
    size: int

    @property
    def variable(self) -> str:
        """What its variables' names begin with, in a graph."""
        return self.name

    @property
    def banded(self) -> np.ndarray:
        """The coefficients that each meet only a few of the others, in the prior and the data."""
        return np.arange(self.size)

    @abstractmethod
    def design(self, columns: Columns) -> Rows: ...

    @abstractmethod
    def prior(self, values: Values) -> BlockPrior: ...

    def whitened(self, values: Values) -> Whitened | None:
        """The prior in coordinates where it is diagonal, if there are any."""
        parts = self.prior(values).parts
        return Whitened(None, [(rows.power(2).sum(axis=0), factor) for rows, factor in parts])

    def path(
        self, beta: np.ndarray, columns: Columns, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """Its part of the predictor (draws, rows), for coefficients (draws, size)."""
        return beta @ self.design(columns).T


def indicators(codes: np.ndarray, size: int) -> Rows:
    """A code outside the range gives a row of zeros."""
    rows = np.flatnonzero((codes >= 0) & (codes < size))
    return Rows((np.ones(len(rows)), (rows, codes[rows].astype(int))), (len(codes), size))


class Linear(Block):
    """The intercept, each number less its mean, and each category but the first.

    A coefficient's prior sd is `width` over its column's sd, or `width` itself for a category.
    """

    name = "regression"

    def __init__(
        self, names: Sequence[str], columns: Columns, levels: Levels, level: float, width: float
    ) -> None:
        self._counts = {x: int(columns[x].max()) + 1 if x in levels else 0 for x in names}
        self.labels, self.owners, means, sds = list[str](), [""], [0.0], [level]
        for name, count in self._counts.items():
            labels = [f"{name}={each}" for each in levels[name][1:count]] if count else [name]
            self.labels += labels
            self.owners += [name] * len(labels)
            means += [0.0 if count else columns[name].mean()] * len(labels)
            sds += [width / (1.0 if count else columns[name].std() or 1.0)] * len(labels)
        self.means, self.sds, self.size = np.array(means), np.array(sds), len(sds)

    @property
    def banded(self) -> np.ndarray:
        return np.arange(0)

    def of(self, name: str) -> np.ndarray:
        """The places of a column's coefficients."""
        return np.flatnonzero(np.array(self.owners) == name)

    def raw(self, name: str, columns: Columns) -> Rows:
        """A column's regressors, with no mean taken off."""
        x, count = columns[name], self._counts[name]
        return indicators(x - 1, count - 1) if count else Rows(x[:, None])

    def design(self, columns: Columns) -> Rows:
        parts = [Rows(np.ones((len(next(iter(columns.values()))), 1)))]
        for name, count in self._counts.items():
            centred = {name: columns[name] - (0 if count else self.means[self.of(name)])}
            parts.append(self.raw(name, centred))
        return Rows(sparse.hstack(parts))

    def carrier(self, by: str | None, level: int | None) -> np.ndarray:
        """The coefficients that add up to one, to a number `by`, or to a category's indicator."""
        found = np.zeros(self.size)
        if by is None:
            found[0] = 1.0
        elif level is None:
            found[0], found[self.of(by)] = self.means[self.of(by)[0]], 1.0
        elif level:
            found[self.of(by)[level - 1]] = 1.0
        else:
            found[0], found[self.of(by)] = 1.0, -1.0
        return found

    def prior(self, values: Values) -> BlockPrior:
        return BlockPrior([(diagonal(1 / self.sds), 1.0)], 0.0)


class Group(Block):
    """Random intercepts. A code beyond the range is a new group, and a negative one no group."""

    def __init__(self, column: str, index: int, size: int) -> None:
        self.name, self.column, self._index, self.size = f"group_{column}", column, index, size

    def design(self, columns: Columns) -> Rows:
        return indicators(columns[self.column], self.size)

    def prior(self, values: Values) -> BlockPrior:
        sigma = values["group_sigma"][self._index] + 1e-50
        return BlockPrior([(diagonal(np.ones(self.size)), 1 / sigma)], -self.size * np.log(sigma))

    def path(
        self, beta: np.ndarray, columns: Columns, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        found, codes = super().path(beta, columns, values, rng), columns[self.column]
        new, inverse = np.unique(codes[codes >= self.size], return_inverse=True)
        drawn = values["group_sigma"][self._index] * rng.standard_normal((len(new), len(beta)))
        found[:, codes >= self.size] = drawn[inverse].T
        return found


class Errors(Block):
    """A stationary autoregression, with a coefficient for each row."""

    def __init__(self, component: AR, size: int) -> None:
        self.name, self._component, self.size = component.label, component, size

    def design(self, columns: Columns) -> Rows:
        return indicators(columns[STEP], self.size)

    def _predictors(self, values: Values) -> list[tuple[list[Scalar], Scalar]]:
        """The coefficients and the error's sd, in predicting from 0 to p earlier values."""
        partials = to_partials(coefficients(values, self._component.full_name("phi")))
        sds = [values[self._component.full_name("sigma")] + 1e-50]
        for r in reversed(partials):
            sds.insert(0, sds[0] / np.sqrt(1 - r * r))
        return [(from_partials(partials[:k]), sd) for k, sd in enumerate(sds)]

    def prior(self, values: Values) -> BlockPrior:
        parts, volume = list[tuple[Rows, Scalar]](), list[Scalar]()
        for k, (phi, sd) in enumerate(self._predictors(values)):
            rows = np.arange(k, self.size if k == self._component.p else k + 1)
            for lag, weight in enumerate([-1.0, *phi]):
                cells = np.ones(len(rows)), (rows, rows - lag)
                parts.append((Rows(cells, (self.size, self.size)), weight / sd))
            volume.append(-len(rows) * np.log(sd))
        return BlockPrior(parts, sum(volume))

    def whitened(self, values: Values) -> None:
        return None

    def draw(self, values: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        """From the prior, for values that each have one number a draw."""
        found, predictors = rng.standard_normal((self.size, count)), self._predictors(values)
        for t in range(self.size):
            phi, sd = predictors[min(t, self._component.p)]
            found[t] = sd * found[t] + sum(x * found[t - lag] for lag, x in enumerate(phi, 1))
        return found.T

    def path(
        self, beta: np.ndarray, columns: Columns, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """Rows with no place in time get independent draws from the stationary law."""
        if STEP in columns:
            return super().path(beta, columns, values, rng)
        shape = len(next(iter(columns.values()))), len(beta)
        return np.asarray(self._predictors(values)[0][1] * rng.standard_normal(shape)).T
