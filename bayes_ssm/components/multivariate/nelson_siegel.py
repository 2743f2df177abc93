"""The dynamic Nelson-Siegel yield curve (Diebold, Rudebusch and Aruoba 2006)."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_ssm.autodiff.expression import Scalar
from bayes_ssm.components.autoregression import AR
from bayes_ssm.components.base import Component, Frame, Values
from bayes_ssm.components.multivariate.base import Bound, Joint, JointBlock, Panel
from bayes_ssm.components.multivariate.common import loaded
from bayes_ssm.components.multivariate.each import Each
from bayes_ssm.components.multivariate.vasicek import in_years
from bayes_ssm.parameters.parameter import POSITIVE, PriorLike
from bayes_ssm.parameters.piece import Units
from bayes_ssm.parameters.prior import LogNormal

FACTORS = ("level", "slope", "curvature")
USUAL = 0.73  # Diebold and Li's decay a year, at which the curvature peaks at 30 months


def _loadings(decay: Scalar, years: float) -> list[Scalar]:
    fall = np.exp(decay * -years)
    slope = (1 - fall) / (decay * years)
    return [1.0, slope, slope - fall]


@dataclass(frozen=True, repr=False)
class NelsonSiegel(Joint):
    """Yields as a level, a slope and a curvature that move, with loadings set by one `decay`.

    Parameters
    ----------
    maturities : list of float
        In years, one for each series.
    factors : component, optional
        What the three follow. By default each is an `AR(1, mean=True)`. `VAR(1, mean=True)` lets
        them move each other, and `Level()` makes them random walks.
    decay : number or prior, optional
        A year. The curvature's loading peaks at a maturity of 1.79 over it.

    Notes
    -----
    The path `nelson_siegel` has the factors, and `nelson_siegel_effect` the fitted yields. The
    slope is the shortest yield less the longest.

    Examples
    --------
    >>> StateSpace(NelsonSiegel([0.25, 1, 2, 5, 10])).fit(yields)
    """

    maturities: Sequence[float]
    factors: Component = AR(1, mean=True)  # noqa: RUF009 (it is frozen)
    _: KW_ONLY
    decay: PriorLike = None

    default_name = "nelson_siegel"
    keywords = ("decay",)
    has_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "maturities", in_years(self.maturities))
        if len(set(self.maturities)) < 3:
            raise ValueError("Three factors need yields at three or more maturities.")
        if not isinstance(self.factors, Component) or getattr(self.factors, "series", None):
            raise TypeError(f"factors should be one component for all three, not {self.factors}.")

    @property
    def needs(self) -> tuple[str, ...]:
        return self.factors.needs

    @property
    def size(self) -> int:
        return 3 * self.factors.size

    def _rough(self, y: np.ndarray) -> np.ndarray:
        """The factors by least squares at each time, from which the default priors are scaled."""
        design = np.array([_loadings(USUAL, years) for years in self.maturities])
        found, seen = np.full((len(y), 3), np.nan), np.isfinite(y)
        for pattern in np.unique(seen[seen.sum(axis=1) >= 3], axis=0):
            rows = (seen == pattern).all(axis=1)
            found[rows] = y[rows][:, pattern] @ np.linalg.pinv(design[pattern], 1e-3).T
        return found

    def bind(self, panel: Panel) -> Bound:
        if len(self.maturities) != len(panel.names):
            raise ValueError(f"NelsonSiegel needs a maturity for each of {list(panel.names)}.")
        if max(self.maturities) > 100:
            raise ValueError("maturities are in years. If these are months, divide them by 12.")
        rough = self._rough(panel.y)
        units = {x: Units.of(y, panel.frame.columns) for x, y in zip(FACTORS, rough.T, strict=True)}
        inner = self.factors if isinstance(self.factors, Joint) else Each(self.factors)
        bound = dataclasses.replace(inner, name=self.label).bind(
            dataclasses.replace(panel, units=units, y=rough, dim=f"{self.label}_factor")
        )
        prior = LogNormal(math.log(USUAL), 0.7)
        decay = self.parameter("decay", default=prior, guess=USUAL, bounds=POSITIVE)
        kept = [dataclasses.replace(p, integrable=False) for p in bound.parameters]
        return Bound([*kept, decay], functools.partial(self._joint_block, bound, panel))

    def _joint_block(self, inner: Bound, panel: Panel, values: Values, frame: Frame) -> JointBlock:
        rows = [_loadings(values[self.full_name("decay")], years) for years in self.maturities]
        return loaded(inner.joint_block(values, frame), rows, panel, self.label)
