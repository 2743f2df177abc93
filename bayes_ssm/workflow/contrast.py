"""One series after an intervention, against draws of what it would have been."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssm.results.intervals import describe
from bayes_ssm.results.report import words


@dataclass(frozen=True, eq=False)
class Contrast:
    """`expected` is (draws, time) over the last times of `y`, and NaN where it is not known.

    The intervention came at the step `at` of y, and its effect is counted from the step `since`.
    """

    y: pd.Series
    expected: np.ndarray
    at: int
    since: int

    @property
    def observed(self) -> pd.Series:
        return self.y.iloc[self.since :]

    @property
    def counterfactual(self) -> np.ndarray:
        return self.expected[:, -len(self.observed) :]

    @property
    def pointwise(self) -> np.ndarray:
        return self.observed.to_numpy() - self.counterfactual

    @property
    def cumulative(self) -> np.ndarray:
        return np.nancumsum(self.pointwise, axis=1)

    @property
    def total(self) -> np.ndarray:
        return self.cumulative[:, -1] if self.observed.count() else self.pointwise[:, -1]

    @property
    def average(self) -> np.ndarray:
        return self.total / max(self.observed.count(), 1)

    @property
    def expected_total(self) -> np.ndarray:
        return self.counterfactual[:, self.observed.notna().to_numpy()].sum(axis=1)

    def unlogged(self) -> "Contrast":
        """A series named "log(x)" as x."""
        scale = words.Scale.of(self.y)
        y = scale.observed.rename(scale.name)
        return dataclasses.replace(self, y=y, expected=scale.value(self.expected))

    @property
    def relative(self) -> np.ndarray:
        """The total effect as a share of the expected total. NaN if that may well be zero."""
        own = self.unlogged()
        expected = own.expected_total
        if not words.is_clear(expected):
            return np.full(len(expected), np.nan)
        with np.errstate(all="ignore"):
            return own.observed.sum() / np.abs(expected) - np.sign(expected)

    def summary(self, level: float) -> pd.DataFrame:
        draws = np.column_stack([self.average, self.total, self.relative])
        table = describe(draws[None], ["average", "cumulative", "relative"], level)
        known = np.where(table["median"].isna(), np.nan, 1.0)
        above, below = (draws > 0).mean(axis=0), (draws < 0).mean(axis=0)
        return table.assign(p_positive=known * above, p_effect=known * np.maximum(above, below))

    def by_time(self, level: float) -> pd.DataFrame:
        columns = {"observed": self.observed}
        paths = self.counterfactual, self.pointwise, self.cumulative
        for name, draws in zip(("counterfactual", "effect", "cumulative"), paths, strict=True):
            table = describe(draws[None], self.observed.index, level)
            columns[name] = table["mean"]
            columns |= {f"{name}_{end}": table[end] for end in ("lower", "upper")}
        return pd.DataFrame(columns).rename_axis("time")
