"""Regression on columns of X."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self, TypeAlias

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components import shrinkage
from bayes_ssm.components.base import (
    Block,
    Dynamic,
    Frame,
    State,
    Term,
    Values,
    drives_of,
    items_of,
)
from bayes_ssm.parameters.parameter import ElementLike, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.plain import by_name

PerColumn: TypeAlias = PriorLike | Mapping[str, ElementLike]


def effects(beta: Sequence[Scalar] | None, regressors: Sequence[np.ndarray]) -> Block:
    """Fixed coefficients: parameters if there are values for them, and else diffuse states."""
    if beta is None:
        return Block([State(Term(1.0, x), diffuse=True) for x in regressors])
    return Block(offset=[Term(b, x) for b, x in zip(beta, regressors, strict=True)])


def walks(
    drives: Sequence[Scalar], regressors: Sequence[np.ndarray], names: Sequence[str]
) -> Block:
    """Coefficients that are random walks, each reported under its name."""
    rows = zip(drives, regressors, names, strict=True)
    return Block([State(Term(1.0, x), d, diffuse=True, path=k, direction=x) for d, x, k in rows])


def check_varying(varying: bool, beta: PerColumn, sigma: PerColumn, kappa: PerColumn) -> None:
    if not varying and not (sigma is None and kappa is None):
        raise ValueError("sigma and kappa are for coefficients that move. Add varying=True.")
    if beta is not None and varying:
        raise ValueError("Coefficients that vary start diffuse, and have no beta.")


@dataclass(frozen=True, repr=False)
class Regression(Dynamic):
    """The named columns of X, times the coefficients `beta`.

    Parameters
    ----------
    columns : str or list of str
        Columns of X.
    varying : bool
        Whether each coefficient is a random walk, which is reported as the path `<name>_<column>`.
    beta, sigma, kappa : number, prior, list or dict by column, optional
        The fixed coefficients, or what moves each: the standard deviation of its shocks in
        `StateSpace`, and its gain in `ScoreDriven`.
    shrink : {"spike_slab", "horseshoe", "triple_gamma"}, optional
        A prior under which most coefficients are about zero or, for the last, about constant.
        `beta=Normal(0, s)` then gives the size of those that are not. `mle` ignores it.
    expected : float, optional
        How many of the fixed coefficients are thought to matter. By default 3, or half of few.

    Examples
    --------
    >>> Level() + Regression(["price", "promotion"])
    >>> Level() + Regression(list(controls), shrink="spike_slab", expected=3)

    References
    ----------
    Scott and Varian (2014); Piironen and Vehtari (2017); Cadonna, Fruehwirth-Schnatter and Knaus
    (2020).
    """

    columns: Sequence[str]
    _: KW_ONLY
    varying: bool = False
    beta: PerColumn = None
    sigma: PerColumn = None
    kappa: PerColumn = None
    shrink: str | None = None
    expected: float | None = None

    default_name = "regression"
    keywords = ("beta", "sigma", "kappa")

    def __post_init__(self) -> None:
        columns = items_of(self.columns)
        if not columns or not all(isinstance(name, str) for name in columns):
            raise TypeError("Regression takes names of columns of X, such as ['price', 'law'].")
        if len(set(columns)) < len(columns):
            raise ValueError(f"Regression names a column twice: {list(columns)}.")
        object.__setattr__(self, "columns", columns)
        for keyword in self.keywords:
            if isinstance(given := by_name(getattr(self, keyword)), Mapping):
                if unknown := set(given) - set(columns):
                    raise ValueError(f"{keyword} names {unknown}, which is not in {list(columns)}.")
                object.__setattr__(self, keyword, [given.get(name) for name in columns])
        super().__post_init__()
        check_varying(self.varying, self.beta, self.sigma, self.kappa)
        shrinkage.check(self.shrink, self.expected, self.varying)

    def for_likelihood(self) -> Self:
        return dataclasses.replace(self, shrink=None, expected=None) if self.shrink else self

    @property
    def needs(self) -> tuple[str, ...]:
        return (*self.columns, *super().needs)

    @property
    def size(self) -> int:
        return len(self.columns) * self.varying

    def slack(self, units: Units) -> float:
        columns = [units.columns[name] for name in self.columns]
        return float(sum(abs(x.mean()) * units.coefficient(x) for x in columns)) / units.sd

    def parameters(self, units: Units) -> list[Parameter]:
        plain = self._plain(units)
        return (
            shrinkage.shrunk(plain, self.shrink, self.expected, units) if self.shrink else [plain]
        )

    def _plain(self, units: Units) -> Parameter:
        dim = "regressor" if self.name is None else f"{self.name}_regressor"
        labels = tuple(self.columns)
        if self.varying:
            shocks = tuple(units.per(x).step for x in self.columns)
            shares = [0.2 * (shock / units.step) ** 2 for shock in shocks]
            return self.drive(units, shocks, shares, dim=dim, labels=labels)
        sizes = tuple(units.coefficient(units.columns[name]) for name in self.columns)
        return self.location("beta", 0.0, sizes, integrable=True, dim=dim, labels=labels)

    def block(self, values: Values, frame: Frame) -> Block:
        regressors = [frame.columns[name] for name in self.columns]
        if not self.varying:
            return effects(values.get("beta"), regressors)
        return walks(drives_of(values), regressors, [self.full_name(k) for k in self.columns])
