"""Plain functions of arrays: tests and other statistics."""

from bayes_ssm.stats.arch import mcleod_li
from bayes_ssm.stats.residuals import changing_variance, ljung_box, normality
from bayes_ssm.stats.result import TestResult

__all__ = ["TestResult", "changing_variance", "ljung_box", "mcleod_li", "normality"]
