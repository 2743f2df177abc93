"""Recursive least squares, and Brown, Durbin and Evans's (1975) tests of constant coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayes_ssm.data.observations import Observations, prepare
from bayes_ssm.data.types import ColumnLike
from bayes_ssm.stats.result import TestResult
from bayes_ssm.stats.series import Regressors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_RESIDUALS = 10  # below this the approximate p-values fail


def _cusum_pvalue(size: float) -> float:
    """The chance that Brownian motion on [0, 1] crosses either line +-size (1 + 2 t)."""
    return min(1.0, 2 * (special.ndtr(-3 * size) + np.exp(-4 * size * size) * special.ndtr(size)))


def _squares_shift(count: int) -> tuple[float, float]:
    """The scale and shift that give Kolmogorov's law, as in Edgerton and Wells's approximation."""
    n = count / 2 - 1
    return n**0.5, 0.6701 / n**0.5 + 0.8858 / n


@dataclass(frozen=True, eq=False, repr=False)
class RecursiveLeastSquares:
    """The regression on the data up to each time. What those leave open is NaN."""

    coefficients: pd.DataFrame
    se: pd.DataFrame  # with the whole sample's sigma
    residuals: pd.Series  # one-step errors, scaled to have the variance of the noise
    sigma: float

    @property
    def cusum(self) -> pd.Series:
        """The running sum of the residuals, over their standard deviation."""
        seen = self.residuals.dropna()
        return (seen.cumsum() / seen.std()).rename("cusum")

    @property
    def cusum_of_squares(self) -> pd.Series:
        """The running share of the residuals' sum of squares."""
        squares = self.residuals.dropna() ** 2
        return (squares.cumsum() / squares.sum()).rename("cusum_of_squares")

    @property
    def _elapsed(self) -> np.ndarray:
        count = self.residuals.count()
        return np.arange(1, count + 1) / count

    @property
    def _widths(self) -> np.ndarray:
        return len(self._elapsed) ** 0.5 * (1 + 2 * self._elapsed)

    @property
    def cusum_test(self) -> TestResult:
        """The test for a drift in the mean. The statistic's 5% point is 0.948."""
        size = float((self.cusum.abs() / self._widths).max())
        return TestResult(
            "CUSUM", size, float(_cusum_pvalue(size)), "the coefficients are constant"
        )

    @property
    def cusum_of_squares_test(self) -> TestResult:
        """The test for a change in the errors' size. It needs normal noise."""
        size = float((self.cusum_of_squares - self._elapsed).abs().max())
        scale, shift = _squares_shift(len(self._elapsed))
        null = "the coefficients and the variance are constant"
        pvalue = float(special.kolmogorov(scale * size + shift))
        return TestResult("CUSUM of squares", size, pvalue, null)

    def bands(self, level: float = 0.95) -> pd.DataFrame:
        """The lines between which each sum stays throughout, with this probability."""
        if not 0.5 <= level < 1:
            raise ValueError(f"level is a probability from 0.5 up, such as 0.95, not {level}.")
        reach = self._widths * optimize.brentq(lambda x: _cusum_pvalue(x) - 1 + level, 0.1, 10)
        scale, shift = _squares_shift(len(reach))
        gap = (special.kolmogi(1 - level) - shift) / scale
        columns = {"cusum_lower": -reach, "cusum_upper": reach}
        columns |= {"cusum_of_squares_lower": self._elapsed - gap}
        columns |= {"cusum_of_squares_upper": self._elapsed + gap}
        return pd.DataFrame(columns, self.cusum.index)

    def plot(self) -> "Figure":
        """Each coefficient with two standard errors, and the two sums inside their 95% bands."""
        from bayes_ssm.stats import recursive_plot

        sums = (self.cusum, self.cusum_test), (self.cusum_of_squares, self.cusum_of_squares_test)
        return recursive_plot.plot(self.coefficients, self.se, self.bands(), sums)

    def __repr__(self) -> str:
        table = pd.DataFrame({"estimate": self.coefficients.iloc[-1], "se": self.se.iloc[-1]})
        lines = [f"Least squares, with sigma {self.sigma:.5g}", f"{table}"]
        return "\n".join([*lines, str(self.cusum_test), str(self.cusum_of_squares_test)])


def _read(y: ColumnLike, X: Regressors | None) -> Observations:
    if isinstance(X, pd.Series):
        X = X.to_frame("x" if X.name is None else X.name)
    if isinstance(X, np.ndarray | list | tuple):
        table = np.reshape(X, (len(X), -1))
        X = {f"x{j}": column for j, column in enumerate(table.T, 1)}
    names = () if X is None else X if isinstance(X, Mapping) else X.columns  # type: ignore[union-attr]
    return prepare(y, X, [str(name) for name in names], absent="skip")


def recursive_least_squares(
    y: ColumnLike, X: Regressors | None = None, *, intercept: bool = True
) -> RecursiveLeastSquares:
    """Regress y on every column of X, adding one observation at a time. NaN in y is a gap."""
    from bayes_ssm.stats import kalman

    data = _read(y, X)
    if intercept and "intercept" in data.columns:
        raise ValueError("X has a column named intercept. Drop it, or pass intercept=False.")
    columns = ({"intercept": np.ones(len(data.y))} if intercept else {}) | data.columns
    if not columns:
        raise ValueError("There is nothing to regress on. Pass X, or intercept=True.")
    design, seen, k = np.column_stack(list(columns.values())), np.isfinite(data.y), len(columns)
    if seen.sum() < k + FEWEST_RESIDUALS:
        raise ValueError(
            f"y is too short: it has {seen.sum()} observations, and {k} coefficients need at "
            f"least {k + FEWEST_RESIDUALS}."
        )
    norms = np.maximum(np.linalg.norm(design[seen], axis=0), 1e-300)
    pivots = np.abs(np.diag(np.linalg.qr(design[seen] / norms, mode="r")))
    if (pivots < 1e-8).any():
        raise ValueError(
            f"{list(columns)[(pivots < 1e-8).argmax()]} is zero, or a combination of the columns "
            "before it and any intercept. Drop it."
        )
    Z = (design / norms)[:, None]
    system = kalman.System(Z=Z, T=np.eye(k), Q=np.zeros((k, k)), H=1.0, diffuse=True)
    run, index = kalman.filter(system, data.y), data.calendar.index
    residuals = (run.error / np.sqrt(run.error_var))[:, 0]
    sigma = float(np.sqrt(np.nanmean(residuals**2)))
    if sigma < 1e-13 * np.abs(data.y[seen]).max():
        raise ValueError("X explains y exactly, so there are no residuals to test.")
    se = sigma * np.sqrt(np.diagonal(run.state_cov, axis1=1, axis2=2))
    tables = [pd.DataFrame(each / norms, index, list(columns)) for each in (run.state, se)]
    return RecursiveLeastSquares(
        tables[0], tables[1], pd.Series(residuals, index, name="residual"), sigma
    )
