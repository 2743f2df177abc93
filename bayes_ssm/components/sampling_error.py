"""The sampling error of a repeated survey."""

import functools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.autoregression import companion
from bayes_ssm.components.base import Block, Dynamic, Frame, KnownSeries, State, Term, Values
from bayes_ssm.components.compact import Cell, Compactable, CompactBlock
from bayes_ssm.components.intervention import TimeLike, TimesLike, listed
from bayes_ssm.parameters.parameter import POSITIVE, Parameter, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.polynomials import lags, multiply, to_partials
from bayes_ssm.parameters.prior import HalfNormal

LONGEST_LAG = 400

ByLag: TypeAlias = Mapping[int, float] | Mapping[str, float]  # a formula's lags are text
LagsLike: TypeAlias = float | Sequence[float] | np.ndarray | ByLag | Sequence[ByLag]


def _expanded(given: LagsLike, keyword: str, sign: int) -> tuple[float, ...]:
    """Coefficients from lag 1 on, from a number, a list, a dict by lag or a list of such dicts."""
    items = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not any(isinstance(item, Mapping) for item in items):
        items = [dict(enumerate(items, 1))]
    product = {0: 1.0}
    for factor in items:
        if not isinstance(factor, Mapping) or not all(
            str(lag).isdecimal() and int(lag) and isinstance(c, numbers.Real) and math.isfinite(c)
            for lag, c in factor.items()
        ):
            raise ValueError(
                f"SamplingError's {keyword} is known from the survey. Give numbers, as in "
                f"[0.5, 0.2] or {{12: 0.7}}, or factors, as in [{{1: 0.5}}, {{12: 0.7}}], not "
                f"{given!r}. To estimate it, use ARIMA."
            )
        product = multiply(product, {0: 1.0} | {int(k): sign * float(c) for k, c in factor.items()})
    if max(product) > LONGEST_LAG:
        raise ValueError(f"{keyword} reaches lag {max(product)}, and the limit is {LONGEST_LAG}.")
    return tuple(sign * product.get(lag, 0.0) + 0.0 for lag in range(1, max(product) + 1))


@dataclass(frozen=True, repr=False, kw_only=True)
class SamplingError(Dynamic, Compactable):
    """An ARMA error whose coefficients are known from the survey (Bell 2004, 12.4).

    `phi` and `theta` have ARIMA's signs. Each is a number, a list, a dict by lag, or a list of such
    dicts, which are factors to be multiplied. `sigma` is the standard deviation of the shocks.
    Without it the variance is one, and `times` names the column of standard errors.
    `breaks` are the first times of new samples, whose errors are independent of those before.
    """

    phi: LagsLike = ()
    theta: LagsLike = ()
    sigma: PriorLike = None
    breaks: TimesLike = ()

    default_name = "sampling_error"
    keywords = ("sigma",)

    def __post_init__(self) -> None:
        for keyword in ("phi", "theta"):  # a Series labelled from 1 on is by lag
            if isinstance(given := getattr(self, keyword), pd.Series) and 0 not in given.index:
                object.__setattr__(self, keyword, given.to_dict())
        super().__post_init__()
        object.__setattr__(self, "phi", _expanded(self.phi, "phi", -1))
        object.__setattr__(self, "theta", _expanded(self.theta, "theta", 1))
        object.__setattr__(self, "breaks", listed(self._breaks))
        with np.errstate(all="ignore"):
            if not (np.abs(to_partials(list(np.array(self._phi)))) < 1).all():
                raise ValueError(f"A sampling error is stationary, and phi = {self.phi} is not.")
        if self.sigma is None and self.times is None:
            raise ValueError(
                "SamplingError needs its size: times='se' for a column of standard errors, or "
                "sigma= for the standard deviation of its shocks."
            )
        if self.variance is not None:
            raise ValueError("A sampling error's variance is known. Give it through `times`.")

    # The fields' types are those that a user may give. These are what `__post_init__` leaves.
    @property
    def _phi(self) -> tuple[float, ...]:
        return cast("tuple[float, ...]", self.phi)

    @property
    def _theta(self) -> tuple[float, ...]:
        return cast("tuple[float, ...]", self.theta)

    @property
    def _breaks(self) -> tuple[TimeLike, ...]:
        return cast("tuple[TimeLike, ...]", self.breaks)

    @property
    def _order(self) -> int:
        return max(len(self._phi), len(self._theta) + 1)

    @property
    def size(self) -> int:
        return self._order * (len(self._breaks) + 1)

    @property
    def is_compactable(self) -> bool:
        return bool(self._breaks)

    @functools.cached_property
    def _covariance(self) -> np.ndarray:
        """Of the states, which are an autoregression and its lags, for shocks of variance one."""
        T, first = np.eye(self._order, k=-1), np.eye(self._order)[0]
        T[0, : len(self._phi)] = self._phi
        covariance = solve_discrete_lyapunov(T, np.outer(first, first))
        return (covariance + covariance.T) / 2

    def parameters(self, units: Units) -> list[Parameter]:
        if units.gain is not None:
            raise ValueError("A sampling error has shocks of its own, so it needs StateSpace.")
        weights = np.array([1.0, *self._theta])
        unit = float(weights @ self._covariance[: len(weights), : len(weights)] @ weights) ** -0.5
        given, size = unit if self.sigma is None else self.sigma, unit * units.step
        name = self.full_name("sigma")
        return [Parameter(name, "sigma", given, HalfNormal(size), size / 3, POSITIVE, role="scale")]

    def _samples(self, frame: Frame, ahead: int = 0) -> np.ndarray:
        """Which sample is in use, counted from zero."""
        starts = sorted(map(frame.calendar.position, self._breaks))
        return np.searchsorted(starts, frame.steps + ahead, side="right")

    def _add_sample(self, block: Block, sigma: Scalar, in_use: KnownSeries) -> None:
        top, ma = len(block.states), lags(self._theta, 1)
        block.states += [
            State(Term(ma[j], in_use) if ma.get(j) else None, sigma if j == 0 else 0.0)
            for j in range(self._order)
        ]
        block.transition |= companion(dict(enumerate(self._phi, top)), self._order, top)

    def block(self, values: Values, frame: Frame) -> Block:
        # Each sample has a process of its own, which is seen only while the sample is in use.
        block, samples = Block(), self._samples(frame)
        for k in range(len(self._breaks) + 1):
            self._add_sample(block, values["sigma"], 1.0 * (samples == k) if self.breaks else 1.0)
        return block

    def compact_block(self, values: Values, frame: Frame) -> CompactBlock:
        # One process, which at a break forgets its state and draws another.
        block, variance = CompactBlock(), values["sigma"] * values["sigma"]
        self._add_sample(block, values["sigma"], 1.0)
        last = 1.0 * (self._samples(frame, 1) != self._samples(frame))
        block.cells += [Cell("T", i, j, -c, last) for (i, j), c in block.transition.items()]
        block.cells.append(Cell("Q", 0, 0, variance, -last))
        block.cells += [
            Cell("Q", i, j, variance, c * last) for (i, j), c in np.ndenumerate(self._covariance)
        ]
        return block
