"""The result of a hypothesis test."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TestResult:
    """A statistic, its p-value, and the null hypothesis in words."""

    __test__ = False  # not a class for pytest to collect

    name: str
    statistic: float
    pvalue: float
    null: str

    def __str__(self) -> str:
        pvalue = "p < 0.001" if self.pvalue < 0.001 else f"p = {self.pvalue:.3f}"
        return f"{self.name} = {self.statistic:.4g}, {pvalue} (null hypothesis: {self.null})"
