"""A test for ARCH in standardised residuals."""

import dataclasses

from numpy.typing import ArrayLike

from bayes_ssm.stats.residuals import checked_values, ljung_box
from bayes_ssm.stats.result import TestResult


def mcleod_li(x: ArrayLike, lags: int | None = None) -> TestResult:
    """The McLeod-Li test: `ljung_box` on the squares of residuals, whose mean should be zero.

    Estimating the model behind them costs it no degrees of freedom. NaN marks a gap.
    """
    values, seen = checked_values(x, 3)
    if abs(seen).min() == abs(seen).max():
        raise ValueError("The squares of x are constant, so there is nothing to test.")
    test = ljung_box(values**2, lags)
    return dataclasses.replace(
        test,
        name=test.name.replace("Ljung-Box Q", "McLeod-Li Q2"),
        null=test.null.replace("correlation", "correlation in the squares"),
    )
