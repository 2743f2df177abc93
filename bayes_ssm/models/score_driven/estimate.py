"""The maximum likelihood fit of a score-driven model."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_ssm.families import EGB2, GED, Normal, SkewT
from bayes_ssm.families.law import DensityFamily
from bayes_ssm.inference.likelihood import maximise
from bayes_ssm.models.score_driven import theory
from bayes_ssm.models.score_driven.result import ScoreResult
from bayes_ssm.parameters.parameter import Parameter
from bayes_ssm.posterior.jacobian import tilts
from bayes_ssm.results.diagnostics import FitWarning
from bayes_ssm.results.estimate import Estimate
from bayes_ssm.results.result import ModelT
from bayes_ssm.stats import TestResult


class ScoreEstimate(ScoreResult[ModelT], Estimate[ModelT]):
    """What `ScoreDriven.mle` returns."""

    @functools.cached_property
    def _outside_theory(self) -> list[str]:
        if not (b := self.stability().get("b", 0.0)) > 1 + theory.ROUNDING:
            return []
        return [
            f"b is {b:.3g}, and the asymptotic theory needs it below one, so the standard errors "
            "are doubtful. Use `fit`, or a family whose score is smoother."
        ]

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *(self._not_invertible or self._outside_theory)]

    def stability(self) -> pd.Series:
        """a, b and the contraction: the mean factor by which a step shrinks an error in the state.

        a and b are left out where the papers do not define them.
        """
        found = self._stability(self._draws.point[None])
        return pd.Series({name: x[0] for name, x in found.items()}, name="stability")

    def information(self, *, feedback: bool = True) -> pd.DataFrame:
        """The sample's expected information, for a filter with one state and any regressors.

        u depends on the family's parameters, so they feed back into the signal. The papers leave
        that out, and `feedback=False` gives their matrix.
        """
        try:
            matrix = theory.information(self._problem, self._draws.point, feedback)
        except theory.NotCovered as reason:
            raise ValueError(
                f"This model has no analytic information matrix, because {reason}. Use `se`, "
                "which comes from the observed information."
            ) from None
        return pd.DataFrame(matrix, self._problem.space.names, self._problem.space.names)

    def analytic_se(self, *, feedback: bool = True) -> dict[str, Any]:
        """Standard errors from `information`, by name. NaN at the edge of a parameter's range."""
        matrix, se = self.information(feedback=feedback).to_numpy(), self._table["se"].values.copy()
        inside = np.isfinite(se)
        matrix = matrix[np.ix_(inside, inside)]
        with np.errstate(all="ignore"):
            size = np.sqrt(np.diag(matrix))
            matrix = matrix / np.outer(size, size)
        if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix).min(initial=1) < 1e-12:
            raise ValueError(
                "The information matrix is singular or infinite at these estimates, as it is when "
                "a gain is zero or b is above one. Fix or drop a parameter."
            )
        se[inside] = np.sqrt(np.diag(np.linalg.inv(matrix))) / size
        split = self._problem.space.split(se)
        return {name: value if value.ndim else float(value) for name, value in split.items()}

    def _ratio(self, family: DensityFamily) -> float:
        """Twice the log likelihood that is lost with this family in place of the model's."""
        maximum = maximise(self._problem.with_family(family))
        theta = self._draws.point
        own = self._problem.loglike(theta) + float(tilts(self._problem, theta[None])[0])
        statistic = 2 * (own - maximum.loglike)
        if not (maximum.converged and self.converged) or statistic < -1e-2:
            text = "One of the two likelihoods has no clear peak, so the test is doubtful."
            warnings.warn(text, FitWarning, stacklevel=3)
        return statistic if statistic > 1e-6 else 0.0

    @property
    def _shapes(self) -> list[Parameter]:
        return self._noise("This test").shapes()

    def symmetry_test(self) -> TestResult:
        """The likelihood ratio test that a skew t or an EGB2 is symmetric."""
        family = self._problem.family
        free = {p.keyword for p in self._shapes if not p.is_fixed}
        if isinstance(family, SkewT) and "skew" in free:
            statistic = self._ratio(dataclasses.replace(family, skew=1.0))
        elif isinstance(family, EGB2) and "zeta" in free:
            statistic = self._ratio(dataclasses.replace(family, symmetric=True, zeta=None))
        else:
            raise ValueError(f"{family} has no free skewness to test. Fit SkewT() or EGB2().")
        pvalue = float(special.chdtrc(1, statistic))
        return TestResult("LR", statistic, pvalue, "the noise is symmetric")

    def normality_test(self) -> TestResult:
        """The likelihood ratio test that the noise is normal.

        But for the GED, the normal is at the edge of the family, so the p-value comes from an
        equal mixture of two chi-squares (Chernoff 1954).
        """
        family, shapes = self._noise("This test"), self._shapes
        if not shapes or any(p.is_fixed for p in shapes):
            raise ValueError(f"{family} has no free shape to test. Fit one such as StudentT().")
        statistic = self._ratio(Normal(family.sigma))
        degrees = [1] if isinstance(family, GED) else [len(shapes) - 1, len(shapes)]
        pvalues = [special.chdtrc(k, statistic) if k else statistic == 0 for k in degrees]
        return TestResult("LR", statistic, float(np.mean(pvalues)), "the noise is normal")
