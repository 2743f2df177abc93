"""Plain functions of arrays: tests and other statistics."""

from bayes_ssm.stats.arch import mcleod_li
from bayes_ssm.stats.control.riccati import BreakdownError
from bayes_ssm.stats.control.rule import ControlRule, lqg
from bayes_ssm.stats.cramer import cramer_von_mises
from bayes_ssm.stats.cycles.hypotheses import (
    cycle_test,
    level_test,
    seasonal_test,
    trading_day_test,
)
from bayes_ssm.stats.markov.chain import HiddenChain
from bayes_ssm.stats.memory.estimate import LongMemory, long_memory
from bayes_ssm.stats.realised import RealisedMeasures, realised_variance
from bayes_ssm.stats.recursive import RecursiveLeastSquares, recursive_least_squares
from bayes_ssm.stats.residuals import changing_variance, ljung_box, normality
from bayes_ssm.stats.result import TestResult
from bayes_ssm.stats.spectral import anderson_stephens, cumulated_periodogram

__all__ = [
    "BreakdownError",
    "ControlRule",
    "HiddenChain",
    "LongMemory",
    "RealisedMeasures",
    "RecursiveLeastSquares",
    "TestResult",
    "anderson_stephens",
    "changing_variance",
    "cramer_von_mises",
    "cumulated_periodogram",
    "cycle_test",
    "level_test",
    "ljung_box",
    "long_memory",
    "lqg",
    "mcleod_li",
    "normality",
    "realised_variance",
    "recursive_least_squares",
    "seasonal_test",
    "trading_day_test",
]
